"""Commands for heart rate variability by stage, and for comparing it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hypnobeat.cli import options
from hypnobeat.cluster import Cluster
from hypnobeat.console import say
from hypnobeat.workspace import Workspace

if TYPE_CHECKING:
    from hypnobeat.store.people import SameNames


def _names(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> list[str]:
    return [name.strip() for name in ",".join(given).split(",") if name.strip()]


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
    from hypnobeat.hrv.bands import Bands
    from hypnobeat.hrv.night import night_measures
    from hypnobeat.output import table_writer
    from hypnobeat.steps.hrv import hrv_frame, update_hrv
    from hypnobeat.store.cohort import Cohort

    in_use = Bands.parse(bands, "--band")
    cohorts = tuple(dict.fromkeys(cohorts))
    # A wrong ending is refused before the work.
    write = table_writer(out) if out else None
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
    "--features",
    metavar="F,G,...",
    multiple=True,
    callback=_names,
    help="Measures of HRV or of sleep, all (of HRV), or architecture. Default: eight common ones of HRV.",
)
@click.option(
    "--adjust", metavar="A,B,...", multiple=True, callback=_names, help="Attributes to allow for, such as age,sex."
)
@click.option(
    "--factor",
    metavar="NAME",
    multiple=True,
    callback=_names,
    help="Take this attribute's values for categories. It may be repeated.",
)
@click.option("--reference", metavar="GROUP", help="The group to set the others against.")
@click.option("--keep-irregular", is_flag=True, help="Also use the nights of irregular rhythm.")
@click.option("--keep-doubtful", is_flag=True, help="Also use the nights that carry a doubt.")
@options.same_names_option
@options.band_option
@click.option("--out", type=options.FILE, help="CSV file with a row for each test.")
@options.cluster_options
def compare(
    cohorts: tuple[str, ...],
    out: Path | None,
    same_names: "SameNames",
    workspace: Workspace,
    cluster: Cluster,
    as_json: bool,
    **given: Any,
) -> None:
    """Test HRV in each sleep stage, or sleep architecture, for a difference between groups or for a slope.

    What changes within subjects is estimated within them, and false discoveries are controlled over all tests.
    The result is logged to MLflow, and shows in the cohort's report.
    """
    from hypnobeat.comparisons.settings import Comparison
    from hypnobeat.output import write_csv
    from hypnobeat.steps import compare as step

    settings = Comparison.parse({name: value for name, value in given.items() if value}, "hypnobeat compare")
    table, run = step.compare(workspace, cluster, cohorts, settings, same_names)
    if out:
        write_csv(table, out)
    options.finish_study(run, as_json)
