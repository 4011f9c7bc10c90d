"""Commands that run the whole flow."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

from hypnobeat.cli import options
from hypnobeat.workspace import Workspace

if TYPE_CHECKING:
    from hypnobeat.flows.pipeline import Pipeline


@click.command()
@click.argument("target", metavar="COHORT|FILE.toml")
@click.option(
    "--from",
    "path",
    type=click.Path(path_type=Path),
    help="The recordings. Default: the folder last ingested, else a download.",
)
@options.format_option
@click.option("--record", "records", multiple=True, help="Download only this record; may be repeated.")
@click.option("--limit", type=click.IntRange(min=1), help="Download only the first so many records.")
@click.option("--drop-signals", is_flag=True, help="Delete each downloaded signal file once its night is stored.")
@click.option("--detect/--no-detect", default=None, help="Detect beats in the ECG even where the cohort gives them.")
@click.option("--study", "studies", multiple=True, help="Run only this study; may be repeated.")
@options.set_option("A study's setting, such as entropy-staging.tuning_trials=30.")
@options.workspace_option()
@options.workers_option
@options.json_option
def run(
    target: str, detect: bool | None, workspace: Workspace, workers: int | None, as_json: bool, **given: Any
) -> None:
    """Take a cohort from its source to its report, as a Prefect flow.

    It runs every study that the cohort's labels allow, predicts the stages and apnea that were not scored, and
    redoes only what has changed. With a pipeline file, options take the place of the file's keys.
    """
    from hypnobeat.flows.pipeline import Pipeline, read_pipeline
    from hypnobeat.flows.source import with_source

    where = "hypnobeat run"
    changes = {key: value for key, value in given.items() if value}
    if "path" in changes:
        changes["path"] = changes["path"].expanduser().resolve()
    if detect is not None:
        changes["ingest"] = {"detect": detect}
    if target.lower().endswith(".toml"):
        pipeline, where = read_pipeline(Path(target)), target
    else:
        pipeline = Pipeline.parse({"cohort": target}, where)
    _run(with_source(pipeline.changed(changes, "hypnobeat run"), workspace, where), workspace, workers, as_json)


@click.command()
@click.argument("files", metavar="FILE.toml...", type=options.FILE, nargs=-1, required=True)
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    default=4200,
    show_default=True,
    help="The port on 127.0.0.1 for Prefect's server and UI, unless $PREFECT_API_URL names a server.",
)
@options.workspace_option()
@options.workers_option
def serve(files: tuple[Path, ...], port: int, workspace: Workspace, workers: int | None) -> None:
    """Run pipeline files on their schedules, until stopped."""
    from hypnobeat.flows.serve import serve

    serve(files, workspace, workers, port)


@click.command()
@options.workspace_option()
@options.workers_option
@options.json_option
def demo(workspace: Workspace, workers: int | None, as_json: bool) -> None:
    """Simulate a small cohort and run the whole flow on it, offline."""
    from hypnobeat.flows.demo import simulate_demo
    from hypnobeat.flows.environment import keep_files_in_workspace

    keep_files_in_workspace(workspace)
    _run(simulate_demo(workspace), workspace, workers, as_json)


def _run(pipeline: "Pipeline", workspace: Workspace, workers: int | None, as_json: bool) -> NoReturn:
    from hypnobeat.flows.on_demand import run_pipeline

    summary = run_pipeline(pipeline, workspace, workers)
    if as_json:
        options.print_json(summary.as_json())
    elif summary.report:
        click.echo(f"Report: {summary.report}")
    sys.exit(summary.exit_status)
