"""Where the time of a cohort run goes: ingest, features and `staging` on simulated full nights, with one worker.

Usage: python benchmarks/shares.py FOLDER [NIGHTS]. A profiler splits the work, done in one process. Dask and
Prefect are timed with no work to do, since their cost is smaller than the noise of a whole run. Training is cut
short, as its cost does not grow with the cohort.
"""

import pstats
import shutil
import sys
import time
from pathlib import Path

from commands import hypnobeat, python, simulated
from hypnobeat.cluster import Cluster
from hypnobeat.store.cohort import Cohort
from hypnobeat.workspace import Workspace

# The functions whose time, with that of all they call, makes up each part.
PARTS = {
    "Kernels: cleaning and features": [
        ("night_values.py", "night_values"),
        ("window_features.py", "of_intervals"),
        ("features.py", "compute"),
    ],
    "I/O: source files and the store": [
        ("folder.py", "_find"),
        ("folder_night.py", "read_night"),
        ("ingest.py", "_sha256"),
        ("rows.py", "encode"),
        ("rows.py", "read_series"),
        ("writer.py", "commit"),
        ("table.py", "open"),
    ],
    "Training the stagers": [("ensembles.py", "train_ensembles"), ("training.py", "_calibrated")],
    "Scoring held-out nights": [("model.py", "probabilities")],
    "Figures and the report": [("saved.py", "save_result"), ("page.py", "render")],
    "MLflow": [("results.py", "_track")],
}
SETTINGS = {"folds": 2, "networks": 2, "steps": 40, "robustness_nights": 2}
STEPS = f"""
import sys
from pathlib import Path
from hypnobeat.cluster import Cluster
from hypnobeat.steps import ingest, report, study
from hypnobeat.workspace import Workspace

workspace = Workspace.locate(sys.argv[1])
cluster = Cluster(workspace, 0)
ingest.ingest(workspace, cluster, "sim", Path(sys.argv[2]))
study.run_study(workspace, cluster, "staging", ["sim"], {SETTINGS})
report.write_report(workspace, cluster, "sim")
"""
PASSES_OVER_THE_NIGHTS = 7


def dask_seconds(workspace: Workspace) -> float:
    """Starting a worker, sending it every night as often as a run does, and stopping it."""
    records = list(Cohort.stored(workspace, "sim").nights().records().values())
    started = time.perf_counter()
    with Cluster(workspace, 1) as cluster:
        for _ in range(PASSES_OVER_THE_NIGHTS):
            cluster.map_all(bool, records, "Nothing")
    return time.perf_counter() - started


def main(folder: Path, nights: int = 200) -> None:
    cohort, scratch = simulated(folder, nights), folder / "shares"
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    script, profile = scratch / "steps.py", scratch / "steps.prof"
    script.write_text(STEPS)
    python("-m", "cProfile", "-o", profile, script, scratch, cohort)
    stats = pstats.Stats(str(profile))
    cumulative = {
        (Path(file).name, name): own[3] for (file, _, name), own in stats.stats.items() if "hypnobeat" in file
    }
    seconds = {part: sum(cumulative[key] for key in keys) for part, keys in PARTS.items()}
    seconds["Imports, statistics and all else"] = stats.total_tt - sum(seconds.values())
    seconds["Dask"] = dask_seconds(Workspace(scratch))
    options = ["--study=staging", *(f"--set=staging.{key}={value}" for key, value in SETTINGS.items())]
    in_a_flow = hypnobeat(scratch, "run", "sim", "--from", cohort, *options).seconds
    seconds["Prefect, with creating its database"] = in_a_flow - python(script, scratch, cohort).seconds

    whole = sum(seconds.values())
    print("| Part | Seconds | Share (%) |\n|---|---:|---:|")
    for part, own in (seconds | {"All": whole}).items():
        print(f"| {part} | {own:.0f} | {100 * own / whole:.0f} |")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]).resolve(), *map(int, sys.argv[2:3]))
