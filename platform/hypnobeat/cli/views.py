"""Commands that show what is there."""

import sys
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import click

from hypnobeat.cli import options
from hypnobeat.cluster import Cluster
from hypnobeat.console import say
from hypnobeat.workspace import Workspace

_ABSENT_SHOWN = 10


@click.command()
@click.argument("cohort", required=False)
@options.workspace_option()
@options.json_option
def status(cohort: str | None, workspace: Workspace, as_json: bool) -> None:
    """Show what is stored, stale or failed, for one cohort or all."""
    from hypnobeat.steps.status import cohort_status
    from hypnobeat.store.cohort import cohort_names
    from hypnobeat.store.files import StoreError

    cohorts = {}
    if cohort:
        cohorts[cohort] = cohort_status(workspace, cohort)
    else:
        for name in cohort_names(workspace):
            try:
                cohorts[name] = cohort_status(workspace, name)
            except StoreError as error:
                cohorts[name] = {"error": str(error)}
    if as_json:
        options.print_json({"cohorts": cohorts})
    elif not cohorts:
        click.echo("No cohort is stored. Try `hypnobeat demo`, or `hypnobeat ingest COHORT PATH`.")
    else:
        click.echo("\n\n".join("\n".join(_status_lines(name, status)) for name, status in cohorts.items()))
    sys.exit(1 if any("error" in status for status in cohorts.values()) else 0)


def _status_lines(name: str, status: dict[str, Any]) -> list[str]:
    from hypnobeat.results.saved import COMPARISON

    if "error" in status:
        return [f"{name}: {status['error']}"]
    title = f"{name} (simulated)" if status["simulated"] else name
    lines = [
        f"{title}: {status['records']:,} records, {status['subjects']:,} subjects, "
        f"{status['beats']:,} beats, {status['staged_epochs']:,} staged epochs",
        f"  store: {status['store']}",
        *_origin_lines(status),
        *(f"  failed: {record}: {reason}" for record, reason in status["failed"].items()),
        *(f"  warning: {record}: {text}" for record, text in status["warnings"].items()),
        *(f"  counted once: {record} is the same night as {kept}" for record, kept in status["copies"].items()),
        *(f"  one person: {one} is nearly the same night as {other}" for one, other in status["near_copies"].items()),
        *(f"  absent: {record}: {reason}" for record, reason in list(status["absent"].items())[:_ABSENT_SHOWN]),
        *(f"  to be read again: {record}" for record in status["interrupted"]),
    ]
    if len(status["absent"]) > _ABSENT_SHOWN:
        lines.append(f"  absent: {len(status['absent']) - _ABSENT_SHOWN:,} more, which --json lists")
    for key, features in status["features"].items():
        lines.append(f"  features {key}: {features['current']:,} current, {features['stale']:,} missing or stale")
        lines += [f"    failed: {record}: {reason}" for record, reason in features["failed"].items()]
    for model, stored in status["predictions"].items():
        counts = f"{stored['current']:,} current, {stored['stale']:,} missing or stale"
        lines.append(f"  predictions of {model}, version {stored['version']}: {counts}")
    for study in status["studies"]:
        run = f"MLflow run {study['run_id']}" if study["run_id"] else "not yet in MLflow"
        state = f"stale, since {study['why_stale']}" if study["stale"] else "current"
        title = f"comparison of {study['title']}" if study["study"] == COMPARISON else f"study {study['study']}"
        lines.append(f"  {title} on {' + '.join(study['cohorts'])}: {state}, {run}")
    return lines


def _origin_lines(status: dict[str, Any]) -> list[str]:
    counts: Counter[str] = Counter()
    for origin in status["origins"]:
        counts[origin["folder"]] += origin["records"]
    lines = [f"  from {folder}: {count:,} records" for folder, count in counts.items()] if len(counts) > 1 else []
    if status["mixture_warning"]:
        lines.append(f"  warning: {status['mixture_warning']}")
    return lines


@click.command()
@click.argument("cohort")
@click.option(
    "--out", type=options.FILE, help="Default: reports/COHORT.html or COHORT.aggregate.html in the workspace."
)
@click.option("--aggregate", is_flag=True, help="Show nothing about any one person, and no group under five.")
@options.cluster_options
def report(
    cohort: str, out: Path | None, aggregate: bool, workspace: Workspace, cluster: Cluster, as_json: bool
) -> None:
    """Write a cohort's report as one HTML file.

    It shows each study's newest result. Without --aggregate it holds personal data.
    """
    from hypnobeat.steps.report import write_aggregate_report, write_report

    if aggregate:
        path = write_aggregate_report(workspace, cluster, cohort, out)
    else:
        path = write_report(workspace, cluster, cohort, out, force=True)
    if as_json:
        options.print_json({"report": str(path)})
    else:
        click.echo(f"Report: {path}")


@click.command()
@click.argument("cohorts", metavar="COHORT...", nargs=-1, required=True)
@click.option("--out", type=options.FILE, required=True, help="A name that ends in .parquet or .csv.")
@click.option("--per", help="What a row is: record, epoch, minute, beat or event. Default: epoch.")
@click.option("--variables", metavar="A,B,...", help="The columns. Default: all that fit --per.")
@click.option("--where", help="Which nights, such as 'ahi >= 30 and age < 60'.")
@click.option("--feature-set", help="A name that `status` shows. Default: the 270 s features.")
@options.workspace_option()
def export(variables: str | None, out: Path, **choices: Any) -> None:
    """Write cohorts as one Parquet or CSV table."""
    from hypnobeat.api import cohort_table
    from hypnobeat.api.cohorts import StaleFeaturesWarning

    names = variables.replace(",", " ").split() if variables else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", category=StaleFeaturesWarning)
        records = cohort_table.export(out=out, variables=names, **choices)
    for warning in caught:
        say(f"Warning: {warning.message}")
    say(f"Wrote {records:,} records to {out}")


@click.command()
@click.option("--port", type=click.IntRange(1, 65535), default=5000, show_default=True, help="The port to listen on.")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on. The UI has no login.")
@options.workspace_option()
def ui(port: int, host: str, workspace: Workspace) -> None:
    """Serve MLflow's UI, to compare runs and models."""
    from hypnobeat.tracking.ui import serve_ui

    serve_ui(workspace, host, port)
