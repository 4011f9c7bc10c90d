"""Zorko 2020's shapelets: the whole pool of a night, searched for the one that best tells sleep from wake."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field

from hypnobeat.features.base import FeatureSet
from hypnobeat.schema import EPOCH_S, Stage, Values, Variable, is_measured
from hypnobeat.settings import Settings
from hypnobeat.studies.sleep_onset.shapelets import BLOCKS, SPANS, Split, Targets, best_split

SEGMENT_S = 120.0
BLOCK_S = SEGMENT_S / BLOCKS
VOTERS = 50

_SHORTEST_MS, _LONGEST_MS = 60_000 / 180, 60_000 / 40
_LENGTHS_S = (SPANS[:, 1] - SPANS[:, 0]) * BLOCK_S
# The last of a segment's unshifted 30 s shapelets stands for it in the distance matrix.
_MATRIX_SPAN = (12, 16)
_DRAWS_PER_VOTER = 100


class Holes(Settings):
    """How shapelets treat missing and removed intervals."""

    join: bool = True
    """Join what is left, as the paper does. False lets no shapelet or alignment span a break."""
    min_coverage: float = Field(0.5, gt=0, le=1)
    """A segment or shapelet is left out if its intervals cover a smaller share of its length."""


@dataclass(frozen=True)
class SegmentedNight:
    """A night's intervals from 40 to 180 beats a minute, in 2 min segments counted from its start."""

    t: np.ndarray
    x: np.ndarray
    follows: np.ndarray
    count: int
    holes: Holes

    @classmethod
    def of(cls, night: Values, holes: Holes) -> Self:
        rr, flag = night["rr"], night["rr_flag"]
        kept = np.flatnonzero(is_measured(flag) & (rr >= _SHORTEST_MS) & (rr <= _LONGEST_MS))
        follows = (np.diff(kept, prepend=-1) == 1) | holes.join
        return cls(night["beat_time"][kept], rr[kept], follows, int(night["n_epochs"] * EPOCH_S // SEGMENT_S), holes)

    @cached_property
    def _elapsed(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(self.x)]) / 1000

    @cached_property
    def _breaks(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(~self.follows), [0]])

    @cached_property
    def cuts(self) -> np.ndarray:
        """For each segment, the positions at which its blocks begin, and that of its end."""
        return np.searchsorted(self.t, np.arange(self.count)[:, None] * SEGMENT_S + np.arange(BLOCKS + 1) * BLOCK_S)

    @cached_property
    def mean_rr(self) -> np.ndarray:
        """NaN in the segments that are left out."""
        start, stop = self.cuts[:, 0], self.cuts[:, -1]
        covered = self._elapsed[stop] - self._elapsed[start]
        enough = covered >= self.holes.min_coverage * SEGMENT_S
        return np.where(enough, 1000 * covered / np.maximum(stop - start, 1), np.nan)

    @cached_property
    def used(self) -> np.ndarray:
        """The numbers of the segments that are not left out. Distances have a column for each."""
        return np.flatnonzero(np.isfinite(self.mean_rr))

    @cached_property
    def targets(self) -> Targets:
        return self._targets(self.used)

    def _targets(self, segments: np.ndarray) -> Targets:
        return Targets.of(self.x, self.follows, self.cuts[segments, 0], self.cuts[segments, -1])

    def is_shapelet(self, start: np.ndarray, stop: np.ndarray, seconds: np.ndarray | float) -> np.ndarray:
        covered = self._elapsed[stop] - self._elapsed[start] >= self.holes.min_coverage * seconds
        return covered & (self._breaks[stop] == self._breaks[start + 1])

    def pool(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each segment's number, its shapelets as rows of `SPANS`, and their distances to all segments."""
        for segment in self.used:
            cuts = self.cuts[segment]
            rows = np.flatnonzero(self.is_shapelet(cuts[SPANS[:, 0]], cuts[SPANS[:, 1]], _LENGTHS_S))
            if rows.size:
                yield segment, rows, self.targets.from_pool(self.x, cuts)[rows]

    def distance_matrix(self, segments: np.ndarray) -> np.ndarray:
        """The distances from each of `segments` in the rows to each in the columns; NaN for those that are left out."""
        present = np.flatnonzero(np.isin(segments, self.used))
        targets, matrix = self._targets(segments[present]), np.full((segments.size,) * 2, np.nan, np.float32)
        start, stop = self.cuts[segments][:, _MATRIX_SPAN].T
        whole = self.is_shapelet(start, stop, (_MATRIX_SPAN[1] - _MATRIX_SPAN[0]) * BLOCK_S)
        for row in present[whole[present]]:
            matrix[row, present] = targets.from_shapelet(self.x[start[row] : stop[row]])
        return matrix

    def random_shapelets(self, count: int, seed: int) -> list[np.ndarray]:
        """Up to `count`, of any of the three lengths and from anywhere in the night."""
        rng, draws = np.random.default_rng(seed), count * _DRAWS_PER_VOTER
        seconds = rng.choice(np.unique(_LENGTHS_S), draws)
        begin = rng.uniform(0, self.count * SEGMENT_S - seconds)
        start, stop = np.searchsorted(self.t, [begin, begin + seconds])
        return [self.x[start[i] : stop[i]] for i in np.flatnonzero(self.is_shapelet(start, stop, seconds))[:count]]


def reference_sleep(night: Values, segments: int) -> tuple[np.ndarray, float]:
    """Whether each segment is asleep (-1 if unknown), and the onset: as scored, or else as reported."""
    stage = night["stage"]
    if (stage >= 0).any():
        epochs_by_segment = stage[: segments * 4].reshape(segments, 4)
        asleep = (epochs_by_segment > Stage.W).sum(axis=1)
        scored = (epochs_by_segment >= 0).sum(axis=1)
        first = np.argmax(stage > Stage.W)
        # If scoring begins in sleep, the onset came at some unknown time before.
        onset = first * EPOCH_S if (stage[:first] == Stage.W).any() else np.nan
        return np.where(scored > 0, 2 * asleep > scored, -1), onset
    bed, rise = night["bed_time"], night["rise_time"]
    if not bed < rise:
        return np.full(segments, -1), np.nan
    middle = (np.arange(segments) + 0.5) * SEGMENT_S
    in_bed = (middle >= bed) & (middle < rise)
    onset = bed if 0 < bed < segments * SEGMENT_S else np.nan
    return in_bed.astype(int), onset


class ShapeletPool(FeatureSet):
    """The best shapelet of a night and what it makes of each segment. All of it has seen the night's labels."""

    kind = "shapelet-pool"
    version = 1
    attributes = ("bed_time", "rise_time")

    holes: Holes = Holes()
    seed: int = Field(0, ge=0)
    """Seeds the shapelets of the vigilance score."""

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (
            Variable("mrr", "segment", "float32", "ms", "mean RR interval of the 2 min segment"),
            Variable("asleep", "segment", "int8", "", "1 scored or reported asleep, 0 awake, -1 unknown"),
            Variable("distance", "segment", "float32", "ms", "least Euclidean distance from the best shapelet"),
            Variable("found_asleep", "segment", "int8", "", "1 asleep by the best shapelet, 0 awake, -1 left out"),
            Variable("vigilance", "segment", "float32", "", f"share of {VOTERS} random shapelets that say awake"),
            Variable("shapelet", "shapelet_beat", "float32", "ms", "the best shapelet's intervals"),
            Variable("onset", None, "float64", "s", "first scored epoch of sleep, or else the reported bed time"),
            Variable("pool_size", None, "int32", "", "number of shapelets searched"),
            Variable("shapelet_start", None, "float64", "s", "time at which the best shapelet begins"),
            Variable("shapelet_length", None, "float64", "s", "length of the best shapelet"),
            Variable("threshold", None, "float64", "ms", "distance that splits the two classes best"),
            Variable("gain", None, "float64", "bit", "information that this split gives about sleep"),
        )

    def compute(self, night: Values) -> dict[str, Any]:
        segmented = SegmentedNight.of(night, self.holes)
        asleep, onset = reference_sleep(night, segmented.count)
        values = {"mrr": segmented.mean_rr, "asleep": asleep, "onset": onset}
        labels = asleep[segmented.used]
        has_sleep_and_wake = (labels == 0).any() and (labels == 1).any()
        if not has_sleep_and_wake:
            return values
        return values | _best_shapelet(segmented, labels) | {"vigilance": self._vigilance(segmented, labels)}

    def _vigilance(self, night: SegmentedNight, labels: np.ndarray) -> np.ndarray | None:
        votes = []
        for shapelet in night.random_shapelets(VOTERS, self.seed):
            distances = night.targets.from_shapelet(shapelet)
            _, split = _split(distances, labels)
            if split.gain >= 0:
                votes.append(~split.marks(distances))
        return _spread(night, np.mean(votes, axis=0), np.nan) if votes else None


def _split(distances: np.ndarray, labels: np.ndarray) -> tuple[int, Split]:
    return best_split(distances[..., labels >= 0], labels[labels >= 0] == 1)


def _spread(night: SegmentedNight, values: np.ndarray, fill: float) -> np.ndarray:
    """Values of the used segments as values of all segments, with `fill` for the others."""
    spread = np.full(night.count, fill)
    spread[night.used] = values
    return spread


def _best_shapelet(night: SegmentedNight, labels: np.ndarray) -> dict[str, Any]:
    best: dict[str, Any] = {}
    size = 0
    for segment, rows, distances in night.pool():
        size += rows.size
        row, split = _split(distances, labels)
        if split.gain > best.get("gain", 0):
            first, end = SPANS[rows[row]]
            best = {
                "distance": _spread(night, distances[row], np.nan),
                "found_asleep": _spread(night, split.marks(distances[row]), -1),
                "shapelet": night.x[night.cuts[segment, first] : night.cuts[segment, end]],
                "shapelet_start": segment * SEGMENT_S + first * BLOCK_S,
                "shapelet_length": (end - first) * BLOCK_S,
                "threshold": split.threshold,
                "gain": split.gain,
            }
    return best | {"pool_size": size}
