"""The wall time of `hypnobeat run` from files to report, beside that of release 0.2.

Usage: python benchmarks/runs.py FOLDER [slpdb] [unscored], from a git checkout, on idle cores. Each run has a new
workspace and compiled kernels. It prints medians with their ranges, and takes about 40 minutes.
"""

import json
import os
import shutil
import sys
from collections import defaultdict
from pathlib import Path
from statistics import median

from commands import earlier_release, hypnobeat, simulated

EARLIER = "2a26767"
ROUNDS = 3
IDLE_RUNS_PER_ROUND = 2
HEADLINE_SCORES = ("kappa", "kappa_4", "balanced_accuracy")


def row(job: str, earlier_s: list[float], now_s: list[float]) -> None:
    cells = [f"{median(times):.1f} ({min(times):.1f} to {max(times):.1f})" for times in (earlier_s, now_s)]
    print(f"| {job} | {' | '.join(cells)} | {median(earlier_s) / median(now_s):.2f} |", flush=True)


def compare_runs(folder: Path, job: str, cohort: str, nights: Path) -> None:
    """The releases take turns, since a machine's speed drifts."""
    releases = {"earlier": earlier_release(folder, EARLIER), "now": None}
    first, idle = defaultdict(list), defaultdict(list)
    for _ in range(ROUNDS):
        for label, release in releases.items():
            workspace = folder / f"{cohort} {label}"
            shutil.rmtree(workspace, ignore_errors=True)
            first[label].append(hypnobeat(workspace, "run", cohort, "--from", nights, release=release).seconds)
        for _ in range(IDLE_RUNS_PER_ROUND):
            for label, release in releases.items():
                idle[label].append(hypnobeat(folder / f"{cohort} {label}", "run", cohort, release=release).seconds)
    row(job, first["earlier"], first["now"])
    row("The same, with nothing to do", idle["earlier"], idle["now"])


def unscored_nights(folder: Path, count: int) -> Path:
    nights = folder / f"unscored-{count}"
    nights.mkdir(exist_ok=True)
    for beats in simulated(folder, count).glob("*.beats.csv"):
        shutil.copy(beats, nights)
    return nights


def scores(workspace: Path) -> dict[str, float]:
    found = {}
    for result in sorted(workspace.glob("results/*/*/result.json")):
        metrics = json.loads(result.read_text(encoding="utf-8"))["metrics"]
        found |= {f"{result.parts[-3]} {name}": metrics[name] for name in HEADLINE_SCORES if name in metrics}
    return found


def main(folder: Path, parts: list[str]) -> None:
    # The demo compiles every study's kernels. A later benchmark finds it up to date.
    for label, release in (("earlier", earlier_release(folder, EARLIER)), ("now", None)):
        hypnobeat(folder / f"demo {label}", "demo", release=release)
    print(f"| Run | {EARLIER} (s) | Now (s) | Times as fast |\n|---|---:|---:|---:|")
    if "unscored" in parts:
        compare_runs(folder, "100 unscored nights of 8 h", "unscored", unscored_nights(folder, 100))
    if "slpdb" in parts:
        compare_runs(folder, "`slpdb`, with six studies", "slpdb", Path(os.environ["HYPNOBEAT_TEST_DATA"], "slpdb"))
        now = scores(folder / "slpdb now")
        for name, earlier in scores(folder / "slpdb earlier").items():
            print(f"{name}: {earlier:.3f} in {EARLIER}, and {now[name]:.3f} now")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]).resolve(), sys.argv[2:] or ["unscored", "slpdb"])
