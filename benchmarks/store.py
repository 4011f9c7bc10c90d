"""The store's files, its speed beside pandas and beside format 1, and the requests that S3 gets.

Usage: python benchmarks/store.py FOLDER [PART...], from a git checkout. The parts are query, requests, adding and
files. It needs about 3 GB in FOLDER, where a later run reuses the cohorts.
"""

from common import cpu_seconds  # isort: skip

import os
import shutil
import sys
from collections import Counter
from pathlib import Path
from unittest import mock

import fsspec
import numpy as np
import pandas as pd

import hypnobeat as api
from commands import earlier_release, hypnobeat, python, simulated
from hypnobeat.cluster import Cluster
from hypnobeat.steps.features import compute_features
from hypnobeat.studies.catalog import all_studies
from hypnobeat.workspace import Workspace

FORMAT_1 = "2a26767"
FEATURES = ["rmssd", "sdnn", "lf_hf", "sampen"]
EVERYDAY_STEPS = [["features"], ["predict", "staging"], ["predict", "apnea-minutes"], ["hrv"]]


def stored(workspace: Path, nights: Path, steps: list[list[str]], release: Path | None = None) -> Path:
    hypnobeat(workspace, "ingest", "sim", nights, release=release)
    for step in steps:
        hypnobeat(workspace, *step, "sim", release=release)
    return workspace


def file_count(workspace: Path) -> int:
    return sum(path.is_file() for path in (workspace / "stores").rglob("*"))


def query(folder: Path) -> None:
    workspace = stored(folder / "300", simulated(folder, 300), EVERYDAY_STEPS)
    print(f"300 nights with features, both predictions and HRV: {file_count(workspace):,} files.")
    hypnobeat(workspace, "export", "sim", "--out", parquet := folder / "epochs.parquet")

    def ours() -> pd.DataFrame:
        return api.stage_summary(api.open_cohort("sim", workspace=workspace), FEATURES)

    def theirs() -> pd.DataFrame:
        epochs = pd.read_parquet(parquet, columns=["subject", "stage", "irregular", *FEATURES])
        means = epochs[epochs["irregular"] != 1].groupby(["stage", "subject"], observed=True)[FEATURES].mean()
        return means.groupby("stage", observed=True).agg(["count", "mean", "std"])

    assert abs(ours().loc[("rmssd", "N2"), "mean"] / theirs().loc["N2", ("rmssd", "mean")] - 1) < 1e-4
    # The two take turns, so that a slow spell of the machine hits both.
    our_time, their_time = np.median([[cpu_seconds(ours, 1), cpu_seconds(theirs, 1)] for _ in range(31)], axis=0)
    print(
        f"`stage_summary` of four features, opening included: {our_time * 1e3:.0f} ms of CPU. "
        f"pandas on Parquet: {their_time * 1e3:.0f} ms. Ratio: {our_time / their_time:.2f}."
    )


def requests(folder: Path) -> None:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from support.object_storage import object_storage

    opening = "import hypnobeat as h; c = h.open_cohort('sim'); "
    jobs = {
        "`stage_summary` of four features": ["-c", f"{opening}h.stage_summary(c, {FEATURES})"],
        "`export`": ["-m", "hypnobeat", "export", "sim", "--out", folder / "exported.parquet"],
        "One night's `rr`": ["-c", f"{opening}c.rr.sel(record='sim0007').values"],
    }
    counts: dict[str, dict[str, int]] = {job: {} for job in jobs}
    for label, release in (("Format 1", earlier_release(folder, FORMAT_1)), ("Format 2", None)):
        bucket = f"requests-in-format-{label[-1]}"
        local = stored(folder / bucket, simulated(folder, 100, hours=1), [["features"]], release)
        with (
            object_storage() as s3,
            mock.patch.dict(os.environ, s3.environment, HYPNOBEAT_STORE=f"s3://{bucket}/stores"),
        ):
            storage = fsspec.filesystem("s3", skip_instance_cache=True)
            storage.mkdir(bucket)
            storage.put(str(local / "stores"), f"{bucket}/stores", recursive=True)
            for job, arguments in jobs.items():
                seen: Counter[str] = Counter()
                s3.refuses = lambda method, _path, seen=seen: seen.update([method])
                python(*arguments, release=release)
                counts[job][label] = seen.total()
    print("| Requests, for 100 nights with features | Format 1 | Format 2 |\n|---|---:|---:|")
    for job, own in counts.items():
        print(f"| {job} | {own['Format 1']:,} | {own['Format 2']:,} |")


def adding(folder: Path) -> None:
    """Each release takes five further nights, one at a time, in turn with the other."""
    # Only the last shard is rewritten, so only its nights need their full length.
    short, full, rounds = simulated(folder, 2000, hours=1), simulated(folder, 300), 5
    growing = folder / "growing"
    shutil.rmtree(growing, ignore_errors=True)
    growing.mkdir()

    def link(numbers: range) -> None:
        for number in numbers:
            for role in ("beats", "hypnogram", "events"):
                nights, own = (short, number) if number <= 7 * 256 else (full, number - 7 * 256)
                (growing / f"sim{number:04}.{role}.csv").hardlink_to(nights / f"sim{own:04}.{role}.csv")

    link(range(1, 2001))
    releases = {"format 1": earlier_release(folder, FORMAT_1), "format 2": None}
    for label, release in releases.items():
        shutil.rmtree(folder / label, ignore_errors=True)
        stored(folder / label, growing, [["features"]], release)
    seconds: dict[str, list[float]] = {label: [] for label in releases}
    for number in range(2001, 2001 + rounds):
        link(range(number, number + 1))
        for label, release in releases.items():
            commands = (["ingest", "sim", growing], ["features", "sim"])
            seconds[label].append(sum(hypnobeat(folder / label, *own, release=release).seconds for own in commands))
    medians = ", ".join(f"{label} {pd.Series(own).median():.1f} s" for label, own in seconds.items())
    print(f"`ingest` and `features` of one night more than 2,000, as the median of {rounds}: {medians}.")


def files(folder: Path) -> None:
    """A study stores its features and nothing else, so they are computed without training. Length adds no file."""
    workspace = Workspace(stored(folder / "2000", simulated(folder, 2000, hours=1), EVERYDAY_STEPS))
    needed = [feature_set for study in all_studies() for feature_set in study.feature_sets(study.settings())]
    with Cluster(workspace) as cluster:
        failed = compute_features(workspace, cluster, "sim", needed).failed
    assert not failed, failed
    print(f"2,000 nights with all studies' features, both predictions and HRV: {file_count(workspace.root):,} files.")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    parts = {part.__name__: part for part in (query, requests, adding, files)}
    for name in sys.argv[2:] or parts:
        parts[name](Path(sys.argv[1]).resolve())
