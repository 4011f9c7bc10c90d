"""Every shapelet of a real 24 h recording against every segment, beside STUMPY's non-normalised `mass`."""

from common import Comparison, cpu_seconds, print_table, real_data  # isort: skip

from dataclasses import replace

import numpy as np
import stumpy

from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.beats.night_values import night_values
from hypnobeat.night import Reading
from hypnobeat.readers.cohorts import mmash
from hypnobeat.studies.sleep_onset.features import Holes, SegmentedNight
from hypnobeat.studies.sleep_onset.shapelets import SPANS

SAMPLE = 400
TOLERANCE = 1e-5


def day() -> SegmentedNight:
    recordings = mmash.ADAPTER.find(real_data() / "mmash", Reading()).recordings
    (recording,) = (own for own in recordings if own.record == "user_1")
    return SegmentedNight.of(night_values(recording.record, recording.read(), {}, Cleaning()), Holes())


def least_by_segment(night: SegmentedNight, profile: np.ndarray, length: int) -> list[float]:
    bounds = night.cuts[night.used][:, [0, -1]]
    return [profile[start : stop - length + 1].min() if stop - start >= length else np.nan for start, stop in bounds]


def compare() -> list[Comparison]:
    night = day()
    pool = [
        (night.x[slice(*night.cuts[segment, SPANS[row]])], own)
        for segment, rows, distances in night.pool()
        for row, own in zip(rows, distances, strict=True)
    ]
    sample = [pool[i] for i in np.random.default_rng(0).choice(len(pool), SAMPLE, replace=False)]
    for shapelet, ours in sample:
        theirs = least_by_segment(night, stumpy.mass(shapelet, night.x, normalize=False), shapelet.size)
        np.testing.assert_allclose(ours, theirs, rtol=TOLERANCE)

    # Our time includes laying out the segments afresh. STUMPY's leaves out taking each segment's minimum.
    ours = cpu_seconds(lambda: sum(1 for _ in replace(night).pool()), 2)
    theirs = cpu_seconds(lambda: [stumpy.mass(shapelet, night.x, normalize=False).size for shapelet, _ in sample], 1)
    return [
        Comparison(
            f"{len(pool):,} shapelets against {night.used.size} segments, {night.x.size:,} beats",
            f"STUMPY mass, timed on a random {SAMPLE} and scaled; these agree within {TOLERANCE:g}",
            ours,
            theirs * len(pool) / SAMPLE,
        )
    ]


if __name__ == "__main__":
    print_table(compare())
