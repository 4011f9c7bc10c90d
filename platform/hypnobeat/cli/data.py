"""Commands that bring recordings into the store."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hypnobeat.cli import options
from hypnobeat.cluster import Cluster
from hypnobeat.console import say
from hypnobeat.workspace import Workspace

if TYPE_CHECKING:
    from hypnobeat.store.people import SameNames


@click.command()
@click.argument("folder", metavar="DIR", type=options.FOLDER)
@click.option("--nights", type=click.IntRange(min=1), required=True, help="How many nights.")
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="The same seed gives the same files."
)
@click.option("--hours", type=click.FloatRange(0.1, 168), default=8.0, show_default=True, help="Each night's length.")
@click.option("--ecg", is_flag=True, help="Write ECG and no beats, so that ingest must detect them.")
@click.option("--format", default="folder", show_default=True, help="The layout: folder, or an NSRR cohort's name.")
@options.workspace_option(expose=False)
def simulate(folder: Path, nights: int, seed: int, hours: float, ecg: bool, format: str) -> None:
    """Write a simulated cohort that `ingest` reads.

    It replaces an earlier simulation in DIR, and refuses a folder that holds anything else.
    """
    from hypnobeat.simulator.cohort import write_folder

    write_folder(folder, nights, seed, hours, ecg=ecg, format=format)
    say(f"Wrote {nights} simulated nights to {folder}")


@click.command()
@click.argument("source")
@click.option("--record", "records", metavar="NAME", multiple=True, help="Only this record; may be repeated.")
@click.option("--limit", type=click.IntRange(min=1), metavar="N", help="Only the first N records.")
@click.option("--detect", is_flag=True, help="Get the signals even where annotations give the beats.")
@options.workspace_option()
@options.json_option
def fetch(
    source: str, records: tuple[str, ...], limit: int | None, detect: bool, workspace: Workspace, as_json: bool
) -> None:
    """Download the files of a cohort that Hypnobeat needs.

    From PhysioNet, SOURCE is slpdb, apnea-ecg, ucddb, mmash, sleep-accel, challenge-2018, capslpdb or hmc.
    From the NSRR, with your token in NSRR_TOKEN, it is shhs1, shhs2, shhs (both), mesa, cfs, mros, chat or wsc.
    Run it again to resume.
    """
    from hypnobeat.steps import fetch as step

    options.finish(step.fetch(workspace, source, records=records, limit=limit, detect=detect).counts, as_json)


@click.command()
@click.argument("cohort")
@click.argument("path", type=click.Path(path_type=Path))
@options.format_option
@click.option("--detect/--no-detect", default=None, help="Detect beats in the ECG even where a file gives them.")
@options.channel_option
@options.fs_option
@options.timezone_option
@click.option("--prune", is_flag=True, help="Remove the records whose files are gone.")
@options.set_option("A setting, such as cleaning.shortest=250.")
@options.cluster_options
def ingest(
    cohort: str,
    path: Path,
    format: str | None,
    detect: bool | None,
    channel: str | None,
    fs: float | None,
    timezone: str | None,
    prune: bool,
    settings: dict[str, Any],
    workspace: Workspace,
    cluster: Cluster,
    as_json: bool,
) -> None:
    """Store the recordings in a folder, or the nights of a wearable's export, as a cohort.

    Only new and changed recordings are read. One that cannot be read fails alone. A stored cohort keeps its
    settings, apart from those that are given; --channel "" gives up a chosen channel.
    """
    from hypnobeat.steps import ingest as step

    given = {"detect": detect, "channel": channel, "fs": fs, "timezone": timezone}
    settings = settings | {name: value for name, value in given.items() if value is not None}
    outcome = step.ingest(workspace, cluster, cohort, path, format, settings, prune=prune, where="--set")
    options.finish(outcome.counts, as_json)


@click.command()
@click.argument("cohort")
@click.option("--record", "records", metavar="NAME", multiple=True, help="Only this record; may be repeated.")
@click.option("--subject", metavar="NAME", help="All of this person's nights, in any cohort. They then stay out.")
@click.option("--purge", is_flag=True, help="Also delete the results, runs, models and reports that rest on them.")
@click.option("--undo", is_flag=True, help="With --subject: let the next ingest store the person's nights again.")
@click.option("--yes", is_flag=True, help="Do not ask first.")
@options.same_names_option
@options.workspace_option()
@options.json_option
def remove(
    cohort: str,
    records: tuple[str, ...],
    subject: str | None,
    purge: bool,
    undo: bool,
    yes: bool,
    same_names: "SameNames",
    workspace: Workspace,
    as_json: bool,
) -> None:
    """Remove a cohort, some of its records, or a person who withdrew, with their features and predictions.

    It names the results, reports and models that still rest on them. --purge deletes those, now or in a later
    call. Source files are never touched. After a kill, the same command finishes the work.
    """
    from hypnobeat.steps import remove as step
    from hypnobeat.steps.removal import Request

    if subject is not None and records:
        raise click.UsageError("Give --subject or --record, but not both.")
    if undo:
        if subject is None or purge:
            raise click.UsageError("--undo needs --subject, and cannot go with --purge.")
        step.readmit(workspace, cohort, subject)
        if as_json:
            options.print_json({"readmitted": subject})
        return
    request = Request(cohort, records, subject, same_names, purge)
    count = step.preview(workspace, request)
    if not yes:
        what = f"{count:,} records of {cohort}" if subject is None else f"{subject}, with {count:,} records"
        if purge:
            what += ", and delete all that is listed for good"
        options.confirm(f"remove {what}")
    found = step.remove(workspace, request)
    if as_json:
        options.print_json(found)


@click.command()
@click.argument("path", type=click.Path(path_type=Path))
@click.option("--format", help="The files' layout. Default: recognised.")
@click.option("--detect", is_flag=True, help="Detect beats in the ECG even where a file gives them.")
@options.channel_option
@options.fs_option
@options.timezone_option
@options.json_option
def inspect(path: Path, format: str | None, as_json: bool, **reading: Any) -> None:
    """Show how each file of a folder, or one file, would be read. Nothing is stored.

    For each file: its night, what it is taken for, the columns used and passed over, its clock and its counts.
    The exit status is that of `ingest`.
    """
    from hypnobeat.steps import inspection
    from hypnobeat.steps.ingest import IngestSettings

    with Cluster(Workspace.locate(), workers=0) as cluster:
        found = inspection.inspect(cluster, path, format, IngestSettings.parse(reading, "hypnobeat inspect"))
    if as_json:
        options.print_json(found)
    else:
        click.echo("\n".join(inspection.lines(found)))
    failed = sum(1 for night in found["nights"] if night["error"])
    any_usable = failed < len(found["nights"])
    options.exit_with(any_failed=failed > 0 or not any_usable, any_usable=any_usable)


@click.command()
@click.argument("cohort", required=False)
@options.cluster_options
def verify(cohort: str | None, workspace: Workspace, cluster: Cluster, as_json: bool) -> None:
    """Check a cohort, or all, against its checksums and source files.

    Damaged records are withdrawn, so that the command that made them makes them again. The exit status is 1
    if there is any problem, and 2 if no night is left.
    """
    from hypnobeat.steps import verify as step

    cohorts = step.cohorts_to_verify(workspace, cohort)
    verdicts = {stored.name: step.verify(cluster, stored) for stored in cohorts}
    # With --json, standard output holds nothing else.
    show = say if as_json else click.echo
    for name, verdict in verdicts.items():
        for line in verdict.lines(name):
            show(line)
    is_sound = not any(verdict.problems for verdict in verdicts.values())
    if as_json:
        options.print_json({"ok": is_sound, "cohorts": {name: asdict(verdict) for name, verdict in verdicts.items()}})
    any_usable = any(verdict.usable for verdict in verdicts.values())
    options.exit_with(any_failed=not (is_sound and any_usable), any_usable=any_usable)
