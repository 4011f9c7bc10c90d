"""Liang 2021's segments of cleaned intervals, and the HRV on either side of each change out of a stage of sleep."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from pydantic import Field

from hypnobeat.features.base import FeatureSet
from hypnobeat.hrv.declarations import declared_features
from hypnobeat.hrv.series import mean_and_variance, run_lengths
from hypnobeat.hrv.windowed import Windowed
from hypnobeat.jit import kernel
from hypnobeat.schema import EPOCH_S, Scored, Values, Variable, codes_of, is_measured
from hypnobeat.settings import Settings

_SHORTEST_MS, _LONGEST_MS = 500.0, 1500.0
_NEIGHBOUR_SHARE = 0.2
_LIMIT_SD = 3.0
_WINDOWS_PER_BATCH = 1024
SLEEP = (Scored.REM, Scored.S1, Scored.S2, Scored.S3, Scored.S4)
POINTS = {"scored": "the scored change", "searched": "the point of the largest drop in SampEn"}
SIDES = ("before", "after")
# Each measure's name here, and the window feature that gives it. `sampen_sd` is SampEn with r 0.2 SD.
_WINDOW_FEATURES = {
    "sampen_sd": "sampen",
    "mrr": "mrr",
    "sdnn": "sdnn",
    "rmssd": "rmssd",
    "pnn50": "pnn50",
    "nlf": "nlf",
    "lf_hf": "lf_hf",
}
MEASURES = ("sampen", *_WINDOW_FEATURES)
# This gap is longer than any step that the spectrum's spline bends across, so that no window affects the next.
_SECONDS_BETWEEN_WINDOWS = 10


class Segmenting(Settings):
    """How a night is cut into segments, and SampEn taken in each."""

    beats: int = Field(200, ge=50, le=2000)
    """Intervals in a segment."""
    tolerance_ms: float = Field(20.0, gt=0)
    """SampEn's r. 20 ms matches the same pairs as the paper's 2.5 sampling periods at 125 Hz, and as its
    20.5 at 1000 Hz."""
    join: bool = True
    """Join what is left after cleaning, as the paper does. False lets no pattern span a break."""
    min_coverage: float = Field(0.5, ge=0, le=1)
    """A segment has no values if its intervals cover a smaller share of the time that it spans."""


def plausible(rr: np.ndarray, flag: np.ndarray) -> np.ndarray:
    """Positions of the intervals from 0.5 to 1.5 s that lie within 20 % of the mean of four neighbours."""
    measured = np.flatnonzero(is_measured(flag))
    x = rr[measured]
    neighbours = [1, 1, 0, 1, 1]
    if x.size < len(neighbours):
        return measured[:0]
    mean = np.convolve(x, neighbours, "same") / np.convolve(np.ones(x.size), neighbours, "same")
    return measured[(np.abs(x - mean) < _NEIGHBOUR_SHARE * mean) & (x >= _SHORTEST_MS) & (x <= _LONGEST_MS)]


@dataclass(frozen=True)
class CleanedNight:
    """The intervals that the paper's rule keeps. A segment is named by the position of its first."""

    t: np.ndarray
    x: np.ndarray
    follows: np.ndarray
    stage: np.ndarray
    segmenting: Segmenting

    @classmethod
    def of(cls, night: Values, segmenting: Segmenting) -> "CleanedNight":
        rr, stage = night["rr"], night["stage_rk"]
        kept = plausible(rr, night["rr_flag"])
        t = night["beat_time"][kept]
        epoch = np.minimum(t // EPOCH_S, stage.size - 1).astype(np.int64)
        return cls(t, rr[kept], np.diff(kept, prepend=-1) == 1, stage[epoch], segmenting)

    def usable(self, start: np.ndarray) -> np.ndarray:
        """Which segments lie within the night and are covered well enough."""
        usable = (start >= 0) & (start + self.segmenting.beats <= self.x.size)
        first = start[usable]
        last = first + self.segmenting.beats - 1
        elapsed = np.concatenate([[0], np.cumsum(self.x)]) / 1000
        # A hole just before a segment counts against it, so that two usable neighbours are close in time.
        span = self.t[last] - self.t[np.maximum(first - 1, 0)]
        usable[usable] = elapsed[last + 1] - elapsed[first] >= self.segmenting.min_coverage * span
        return usable

    def windows(self, start: np.ndarray) -> Windowed:
        follows = None if self.segmenting.join else self.follows
        return trimmed_windows(self.t, self.x, follows, start, self.segmenting.beats, _LIMIT_SD)

    def sampen(self, start: np.ndarray) -> np.ndarray:
        """NaN for the segments that are not usable."""
        usable = self.usable(start)
        sampen = np.full(start.shape, np.nan)
        distinct, position = np.unique(start[usable], return_inverse=True)
        if distinct.size:
            batches = np.array_split(distinct, math.ceil(distinct.size / _WINDOWS_PER_BATCH))
            values = [self.windows(batch).apen_and_sampen(r=self.segmenting.tolerance_ms)[1] for batch in batches]
            sampen[usable] = np.concatenate(values)[position]
        return sampen


class BeatSegments(FeatureSet):
    """SampEn and mean RR in consecutive segments, each with the stage of most of its beats."""

    kind = "beat-segments"
    version = 1

    segmenting: Segmenting = Segmenting()

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (
            Variable("start_s", "segment", "float64", "s", "time of the segment's first beat"),
            Variable("end_s", "segment", "float64", "s", "time of the segment's last beat"),
            Variable("majority", "segment", "int8", "", "stage of most of its beats", codes_of(Scored)),
            Variable("sampen", "segment", "float32", "nat", "sample entropy; m 2, r in ms"),
            Variable("mrr", "segment", "float32", "ms", "mean RR interval"),
        )

    def compute(self, night: Values) -> dict[str, Any]:
        cleaned, beats = CleanedNight.of(night, self.segmenting), self.segmenting.beats
        start = np.arange(cleaned.x.size // beats) * beats
        stages = cleaned.stage[: start.size * beats].reshape(-1, beats)
        codes = np.array(Scored)
        beats_by_code = (stages[:, :, None] == codes).sum(axis=1)
        windows = cleaned.windows(start)
        mean = np.add.reduceat(windows.x, windows.start) / (windows.stop - windows.start)
        return {
            "start_s": cleaned.t[start],
            "end_s": cleaned.t[start + beats - 1],
            "majority": codes[beats_by_code.argmax(axis=1)],
            "sampen": cleaned.sampen(start),
            "mrr": np.where(cleaned.usable(start), mean, np.nan),
        }


class StageChanges(FeatureSet):
    """The segments on either side of each change, at the scored point and at the searched one."""

    kind = "stage-changes"
    version = 1

    segmenting: Segmenting = Segmenting()
    search_beats: int = Field(50, ge=0, le=500)
    """The search reaches this many beats to either side of the scored change."""

    @property
    def variables(self) -> tuple[Variable, ...]:
        described = {"sampen": ("nat", "sample entropy; m 2, r in ms")}
        for name, source in _WINDOW_FEATURES.items():
            feature, _ = declared_features()[source]
            described[name] = (feature.unit, feature.meaning)
        return (
            Variable("from_stage", "transition", "int8", "", "stage that ends", codes_of(Scored)),
            Variable("to_stage", "transition", "int8", "", "stage that begins", codes_of(Scored)),
            Variable("from_beats", "transition", "int32", "", "intervals in the stage that ends"),
            Variable("to_beats", "transition", "int32", "", "intervals in the stage that begins"),
            *(
                Variable(f"{point}_s", "transition", "float64", "s", f"time of {what}")
                for point, what in POINTS.items()
            ),
            *(
                Variable(f"{name}_{side}_{point}", "transition", "float32", unit, f"{meaning}; {side} {what}")
                for (name, (unit, meaning)), (point, what), side in product(described.items(), POINTS.items(), SIDES)
            ),
        )

    def compute(self, night: Values) -> dict[str, Any]:
        cleaned, beats = CleanedNight.of(night, self.segmenting), self.segmenting.beats
        change = np.flatnonzero(np.diff(cleaned.stage)) + 1
        lasted = np.diff(np.concatenate([[0], change, [cleaned.x.size]]))
        keep = np.isin(cleaned.stage[change - 1], SLEEP) & np.isin(cleaned.stage[change], (Scored.W, *SLEEP))
        keep &= cleaned.usable(change - beats) & cleaned.usable(change)
        scored = change[keep]
        values = {
            "from_stage": cleaned.stage[scored - 1],
            "to_stage": cleaned.stage[scored],
            "from_beats": lasted[:-1][keep],
            "to_beats": lasted[1:][keep],
        }
        for point, position in {"scored": scored, "searched": self._search(cleaned, scored)}.items():
            values[f"{point}_s"] = cleaned.t[position]
            for side, start in {"before": position - beats, "after": position}.items():
                values |= {f"{name}_{side}_{point}": column for name, column in _measures(cleaned, start).items()}
        return values

    def _search(self, cleaned: CleanedNight, scored: np.ndarray) -> np.ndarray:
        """The position near each scored change at which SampEn drops most."""
        # The smallest shifts come first, so that a tie goes to the point closest to the scored one.
        shifts = np.array(sorted(range(-self.search_beats, self.search_beats + 1), key=abs))
        candidates = scored[:, None] + shifts
        before, after = cleaned.sampen(np.stack([candidates - self.segmenting.beats, candidates]))
        return scored + shifts[np.nan_to_num(before - after, nan=-np.inf).argmax(axis=1)]


def _measures(cleaned: CleanedNight, start: np.ndarray) -> dict[str, np.ndarray]:
    if not start.size:
        return dict.fromkeys(MEASURES, np.empty(0))
    windows, found = cleaned.windows(start), {}
    for declared in dict.fromkeys(declared_features()[source].group for source in _WINDOW_FEATURES.values()):
        for feature, column in zip(declared.features, declared.compute(windows), strict=True):
            found[feature.name] = np.where(np.isfinite(column), column, np.nan)
    return {"sampen": cleaned.sampen(start)} | {name: found[source] for name, source in _WINDOW_FEATURES.items()}


@kernel
def _trim(
    t: np.ndarray, x: np.ndarray, start: np.ndarray, length: int, limit_sd: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions that stay, their times with the windows laid end to end, and each window's bounds."""
    kept, times = np.empty(start.size * length, np.int64), np.empty(start.size * length)
    bounds, count, offset = np.zeros(start.size + 1, np.int64), 0, 0.0
    for w in range(start.size):
        a, b = start[w], start[w] + length
        mean, variance = mean_and_variance(x[a:b])
        limit = limit_sd * np.sqrt(variance * length / (length - 1))
        for i in range(a, b):
            if abs(x[i] - mean) <= limit:
                kept[count], times[count] = i, offset + (t[i] - t[a])
                count += 1
        bounds[w + 1] = count
        offset += np.ceil(t[b - 1] - t[a]) + _SECONDS_BETWEEN_WINDOWS
    return kept[:count], times[:count], bounds


def trimmed_windows(
    t: np.ndarray, x: np.ndarray, follows: np.ndarray | None, start: np.ndarray, length: int, limit_sd: float
) -> Windowed:
    """`length` values from each of `start`, less those beyond `limit_sd` of the window's mean.

    Windows may overlap and come in any order. If `follows` is None, what is left of each is joined.
    """
    kept, times, bounds = _trim(t, x, start, length, limit_sd)
    unbroken = np.ones(kept.size, bool) if follows is None else follows[kept] & (np.diff(kept, prepend=-1) == 1)
    return Windowed(times, x[kept], run_lengths(unbroken), bounds[:-1], bounds[1:])
