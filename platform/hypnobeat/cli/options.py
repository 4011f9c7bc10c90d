"""Options and output that the commands share."""

import functools
import json
import os
import sys
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

from hypnobeat.cluster import Cluster
from hypnobeat.console import say
from hypnobeat.workspace import Workspace

if TYPE_CHECKING:
    from hypnobeat.steps.tracked_result import TrackedResult

FOLDER = click.Path(file_okay=False, path_type=Path)
FILE = click.Path(dir_okay=False, path_type=Path)


def workspace_option(expose: bool = True) -> Callable[..., Any]:
    """`--workspace` may stand before or after the command's name."""

    def locate(context: click.Context, _option: click.Parameter, given: Path | None) -> Workspace:
        workspace = Workspace.locate(given or context.meta.get("workspace"))
        context.meta["workspace"] = workspace.root
        if expose:
            os.environ.setdefault("MPLCONFIGDIR", str(workspace.scratch / "matplotlib"))
        return workspace

    return click.option(
        "--workspace",
        type=FOLDER,
        callback=locate,
        expose_value=expose,
        help="Folder for stores, runs and reports. Default: $HYPNOBEAT_WORKSPACE, else ./hypnobeat-workspace.",
    )


def _parse_settings(_context: click.Context, _option: click.Parameter, given: Iterable[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for assignment in given:
        key, equals, text = assignment.partition("=")
        *parents, last = key.strip().split(".")
        level = settings
        for parent in parents:
            level = level.setdefault(parent, {}) if isinstance(level, dict) else level
        if not equals or not isinstance(level, dict):
            raise click.BadParameter(f"'{assignment}' is not of the form KEY=VALUE, or repeats a key")
        try:
            level[last] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            level[last] = text.strip()
    return settings


def set_option(text: str) -> Callable[..., Any]:
    return click.option("--set", "settings", metavar="KEY=VALUE", multiple=True, callback=_parse_settings, help=text)


def _parse_bands(_context: click.Context, _option: click.Parameter, given: Iterable[str]) -> dict[str, list[float]]:
    bands = {}
    for assignment in given:
        name, _, edges = assignment.partition("=")
        try:
            low, high = map(float, edges.replace(",", "-").split("-"))
        except ValueError:
            raise click.BadParameter(f"'{assignment}' is not of the form hf=0.15-0.5") from None
        bands[name.strip().lower()] = [low, high]
    return bands


band_option = click.option(
    "--band",
    "bands",
    metavar="NAME=LOW-HIGH",
    multiple=True,
    callback=_parse_bands,
    help="Other edges in Hz for vlf, lf or hf, such as hf=0.15-0.5. It may be repeated.",
)
workers_option = click.option(
    "--workers",
    type=click.IntRange(min=0),
    help="Local Dask workers; 0 works in this process. Default: $HYPNOBEAT_WORKERS, else one for each core.",
)
same_names_option = click.option(
    "--same-names",
    type=click.Choice(["auto", "join", "separate"]),
    default="auto",
    help="Whether subjects of the same name in two cohorts are one person. "
    "Default: if tables name them so, and sex and age agree.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
channel_option = click.option(
    "--channel", metavar="LABEL", help="The ECG channel, or the source in a wearable's export, if not the usual."
)
fs_option = click.option("--fs", type=float, metavar="HZ", help="The sampling rate of an ECG in text without times.")
timezone_option = click.option(
    "--timezone", metavar="ZONE", help="Where it was recorded, such as Europe/Berlin. It sets UTC against local time."
)
format_option = click.option("--format", help="The files' layout. Default: COHORT if that names one, else recognised.")


def cluster_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--workspace`, `--workers` and `--json`. The command gets `workspace`, an open `cluster` and `as_json`."""

    @workspace_option()
    @workers_option
    @json_option
    @functools.wraps(command)
    def with_cluster(workspace: Workspace, workers: int | None, **given: Any) -> None:
        with Cluster(workspace, workers) as cluster:
            command(workspace=workspace, cluster=cluster, **given)

    return with_cluster


def confirm(action: str) -> None:
    """Ask before an `action` such as "remove 3 records". Where nobody can answer, refuse."""
    if not sys.stdin.isatty():
        raise click.UsageError(f"This would {action}. Add --yes to go ahead.")
    click.confirm(f"{action[0].upper()}{action[1:]}?", abort=True, err=True)


def print_json(content: Mapping[str, Any]) -> None:
    click.echo(json.dumps(content, allow_nan=False))


def finish(counts: Mapping[str, int], as_json: bool) -> NoReturn:
    """Exit with the status that a step's counts of records call for."""
    if as_json:
        print_json(counts)
    exit_with(any_failed=counts["failed"] > 0, any_usable=counts["done"] + counts["skipped"] > 0)


def exit_with(*, any_failed: bool, any_usable: bool) -> NoReturn:
    if not any_failed:
        sys.exit(0)
    sys.exit(1 if any_usable else 2)


def finish_study(run: "TrackedResult", as_json: bool) -> NoReturn:
    if run.result.simulated:
        say("Simulated nights: these scores are not accuracy.")
    if as_json:
        print_json({"run_id": run.result.run_id, "metrics": run.result.metrics})
    else:
        click.echo(run.result.summary)
    sys.exit(1 if run.failed else 0)
