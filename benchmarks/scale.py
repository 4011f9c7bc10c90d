"""A small and a tenfold cohort of simulated nights through every step that `run` starts.

It needs about 5 GB in FOLDER, and idle cores. Each step is a command of its own, so that it has its own peak of memory.
"""

import shutil
from pathlib import Path

import click

from commands import Cost, hypnobeat, python, simulated
from hypnobeat.studies.catalog import all_studies

QUERY = "import sys, hypnobeat as h; print(h.stage_summary(h.open_cohort('sim', workspace=sys.argv[1]), 'sampen'))"


def through_the_pipeline(workspace: Path, nights: Path, studies: list[str]) -> dict[str, Cost]:
    steps = {
        "ingest": ["ingest", "sim", nights],
        "features": ["features", "sim"],
        **{study: ["study", study, "sim"] for study in studies},
        **{f"predict {model}": ["predict", model, "sim"] for model in ("staging", "apnea-minutes")},
        "hrv": ["hrv", "sim"],
        "report": ["report", "sim"],
    }
    costs = {}
    for name, arguments in steps.items():
        costs[name] = hypnobeat(workspace, *arguments, "--workers", 2)
        print(f"<!-- {nights.name}, {name}: {costs[name]} -->", flush=True)
    return costs


def megabytes(path: Path) -> float:
    return sum(own.stat().st_size for own in [path, *path.rglob("*")] if own.is_file()) / 1e6


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(path_type=Path, resolve_path=True))
@click.argument("small", default=200)
@click.option("--hours", default=8.0, help="The length of each night.")
@click.option("--no-studies", is_flag=True, help="Leave out the studies, which take longest.")
def main(folder: Path, small: int, hours: float, no_studies: bool) -> None:
    large = 10 * small
    studies = [] if no_studies else [study.name for study in all_studies()]
    shutil.rmtree(folder / "workspaces", ignore_errors=True)
    workspace = {size: folder / "workspaces" / str(size) for size in (small, large)}
    # A first pass compiles the kernels.
    through_the_pipeline(folder / "workspaces" / "first", simulated(folder, 8, hours), studies)
    few, many = (through_the_pipeline(workspace[size], simulated(folder, size, hours), studies) for size in workspace)

    print(f"| Step | {small:,} nights (s) | {large:,} nights (s) | Ratio | Peak memory (MB) | Ratio |")
    print("|---|---:|---:|---:|---:|---:|")
    for costs in (few, many):
        costs["all"] = Cost(sum(own.seconds for own in costs.values()), max(own.peak_mb for own in costs.values()))
    for step in few:
        a, b = few[step], many[step]
        memory = f"{a.peak_mb:,.0f} to {b.peak_mb:,.0f} | {b.peak_mb / a.peak_mb:.2f}"
        print(f"| {step} | {a.seconds:.1f} | {b.seconds:.1f} | {b.seconds / a.seconds:.1f} | {memory} |", flush=True)

    big, nights = workspace[large], simulated(folder, large, hours)
    print(f"\nOn {large:,} nights:\n")
    print(f"- Store: {megabytes(big / 'stores'):,.0f} MB. Report: {megabytes(big / 'reports'):.1f} MB.")
    print(f"- One feature's mean by stage, in a new Python process: {python('-c', QUERY, big).seconds:.1f} s.")
    for command in (["ingest", "sim", nights], ["features", "sim"]):
        print(f"- `{command[0]}` with nothing to do: {hypnobeat(big, *command).seconds:.1f} s.", flush=True)
    if studies:
        flow = ["run", "sim", "--from", nights]
        hypnobeat(big, *flow)  # It creates Prefect's database.
        print(f"- `run` with nothing to do: {hypnobeat(big, *flow).seconds:.1f} s.", flush=True)


if __name__ == "__main__":
    main()
