"""The wall time of `hypnobeat run` from files to report, beside that of release 0.2.

Usage: python benchmarks/runs.py FOLDER [slpdb] [unscored], from a git checkout, on idle cores. Each run has a new
workspace and compiled kernels.
"""

import json
import os
import shutil
import sys
from pathlib import Path

from commands import earlier_release, hypnobeat, simulated

EARLIER = "2a26767"
HEADLINE_SCORES = ("kappa", "kappa_4", "balanced_accuracy")


def row(job: str, earlier_s: float, now_s: float) -> None:
    print(f"| {job} | {earlier_s:.1f} | {now_s:.1f} | {earlier_s / now_s:.2f} |", flush=True)


def first_and_second_run(workspace: Path, cohort: str, nights: Path, release: Path | None) -> tuple[float, float]:
    shutil.rmtree(workspace, ignore_errors=True)
    first = hypnobeat(workspace, "run", cohort, "--from", nights, release=release).seconds
    return first, min(hypnobeat(workspace, "run", cohort, release=release).seconds for _ in range(2))


def compare_runs(folder: Path, job: str, cohort: str, nights: Path) -> None:
    earlier = first_and_second_run(folder / f"{cohort} earlier", cohort, nights, earlier_release(folder, EARLIER))
    now = first_and_second_run(folder / f"{cohort} now", cohort, nights, None)
    row(job, earlier[0], now[0])
    row("The same, with nothing to do", earlier[1], now[1])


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
