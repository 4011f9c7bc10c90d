"""A searched night, and its time of falling asleep from a verdict on each segment.

Segments without a verdict are passed over.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hypnobeat.schema import read_values
from hypnobeat.store.rows import StoredRecord
from hypnobeat.studies.sleep_onset.features import SEGMENT_S

_SERIES = ("mrr", "asleep", "distance", "found_asleep", "vigilance", "shapelet")
_SCALARS = ("onset", "pool_size", "shapelet_length", "threshold", "gain")
RUN = 5


@dataclass(frozen=True)
class Searched:
    """A night whose pool has been searched. The fields are `ShapeletPool`'s variables."""

    mrr: np.ndarray
    asleep: np.ndarray
    distance: np.ndarray
    found_asleep: np.ndarray
    vigilance: np.ndarray
    shapelet: np.ndarray
    onset: float
    pool_size: int
    shapelet_length: float
    threshold: float
    gain: float

    @classmethod
    def read(cls, row: StoredRecord) -> Self:
        return cls(**read_values(row, _SERIES), **{name: row[name] for name in _SCALARS})

    @property
    def used(self) -> np.ndarray:
        return np.isfinite(self.mrr)

    @property
    def labels(self) -> np.ndarray:
        return self.asleep[self.used]

    @property
    def median_rr(self) -> float:
        return float(np.nanmedian(self.mrr))

    @property
    def separation(self) -> float:
        """The mean distance of the far class less that of the near one, in ms for each beat of the shapelet."""
        far, near = (self.distance[side] for side in (self.distance > self.threshold, self.distance <= self.threshold))
        return float((far.mean() - near.mean()) / np.sqrt(self.shapelet.size))

    def spread(self, asleep: ArrayLike) -> np.ndarray:
        """Verdicts on the used segments as verdicts on all, with -1 for the others."""
        verdicts = np.full(self.mrr.size, -1, np.int8)
        verdicts[self.used] = asleep
        return verdicts


def _run_starts(verdicts: np.ndarray) -> np.ndarray:
    """The first segment of each run of at least `RUN` segments of sleep."""
    judged = np.flatnonzero(verdicts >= 0)
    first, end = np.flatnonzero(np.diff(verdicts[judged], prepend=0, append=0)).reshape(-1, 2).T
    return judged[first[end - first >= RUN]]


def nearest_onset(verdicts: np.ndarray, reported: float) -> float:
    """The start of the run of sleep nearest the reported onset. This is the paper's rule, and it knows the answer."""
    starts = _run_starts(verdicts) * SEGMENT_S
    return float(starts[np.argmin(np.abs(starts - reported))]) if starts.size else np.nan


def main_onset(verdicts: np.ndarray) -> float:
    """The first run of sleep in the stretch where segments of sleep most outnumber those of wake."""
    lead = np.concatenate([[0], np.cumsum((verdicts == 1).astype(int) - (verdicts == 0))])
    end = np.argmax(lead - np.minimum.accumulate(lead))
    starts = _run_starts(verdicts)
    inside = starts[(starts >= np.argmin(lead[: end + 1])) & (starts < end)]
    return float(inside[0] * SEGMENT_S) if inside.size else np.nan


def errors_min(onsets: np.ndarray, nights: Sequence[Searched]) -> np.ndarray:
    """Found minus reference onset, in minutes. A missed onset counts as the recording's end, so that it costs."""
    ends = np.array([night.mrr.size * SEGMENT_S for night in nights])
    return (np.where(np.isnan(onsets), ends, onsets) - [night.onset for night in nights]) / 60
