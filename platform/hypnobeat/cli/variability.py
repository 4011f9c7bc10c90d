"""Commands for heart rate variability by stage, and for comparing it."""

from pathlib import Path
from typing import Any

import click

from hypnobeat.cli import options
from hypnobeat.cluster import Cluster
from hypnobeat.console import say
from hypnobeat.workspace import Workspace


def _names(_context: click.Context, _option: click.Parameter, given: str | None) -> list[str] | None:
    return [name.strip() for name in given.split(",") if name.strip()] if given else None


@click.command()
@click.argument("cohorts", metavar="COHORT...", nargs=-1, required=True)
@click.option("--by", type=click.Choice(["stage", "cycle"]), help="A row for each of these. Default: for each night.")
@click.option("--out", type=options.FILE, help="A name that ends in .parquet or .csv.")
@options.band_option
@options.cluster_options
def hrv(
    cohorts: tuple[str, ...],
    by: str | None,
    bands: dict[str, list[float]],
    out: Path | None,
    workspace: Workspace,
    cluster: Cluster,
    as_json: bool,
) -> None:
    """Store each night's heart rate variability: whole, by sleep stage and by sleep cycle.

    Stages are the scored ones, else predicted; the column `stages` says which.
    """
    from hypnobeat.exports import table_writer
    from hypnobeat.features.bands import Bands
    from hypnobeat.features.night_hrv import night_measures
    from hypnobeat.steps.hrv import hrv_frame, update_hrv
    from hypnobeat.store.cohort import Cohort

    in_use = Bands.parse(bands, "--band")
    cohorts = tuple(dict.fromkeys(cohorts))
    write = out and table_writer(out)
    counts = [update_hrv(workspace, cluster, name, in_use).counts for name in cohorts]
    if out and write:
        measures = list(night_measures())
        write((hrv_frame(Cohort.stored(workspace, name), by, measures, in_use) for name in cohorts), out)
        say(f"Wrote {out}")
    options.finish({kind: sum(count[kind] for count in counts) for kind in counts[0]}, as_json)


@click.command()
@click.argument("cohorts", metavar="COHORT...", nargs=-1, required=True)
@click.option(
    "--by", metavar="ATTRIBUTE", required=True, help="Text or two values make groups; other numbers, a slope."
)
@click.option(
    "--features", metavar="F,G,...", callback=_names, help="The measures, or all. Default: eight common ones."
)
@click.option("--adjust", metavar="A,B,...", callback=_names, help="Attributes to allow for, such as age,sex.")
@click.option("--reference", metavar="GROUP", help="The group to set the others against.")
@click.option("--keep-irregular", is_flag=True, help="Also use the nights of irregular rhythm.")
@click.option("--out", type=options.FILE, help="CSV file with a row for each test.")
@options.cluster_options
def compare(
    cohorts: tuple[str, ...], out: Path | None, workspace: Workspace, cluster: Cluster, as_json: bool, **given: Any
) -> None:
    """Test heart rate variability in each sleep stage for a difference between groups, or for a slope.

    A subject's nights count as one, and false discoveries are controlled over all tests. The result is logged to
    MLflow, and shows in the cohort's report.
    """
    from hypnobeat.comparisons.settings import Comparison
    from hypnobeat.exports import write_csv
    from hypnobeat.steps import compare as step

    settings = Comparison.parse({name: value for name, value in given.items() if value}, "hypnobeat compare")
    table, run = step.compare(workspace, cluster, cohorts, settings)
    if out:
        write_csv(table, out)
    options.finish_study(run, as_json)
