"""Irregular rhythm, such as atrial fibrillation, from the intervals alone.

A sinus rhythm nearly repeats an interval within a few beats, even with deep sinus arrhythmia, the swings of apnea or
bigeminy. Fibrillation does so only by chance. docs/beats.md has the accuracy.
"""

import numpy as np

from hypnobeat.schema import EPOCH_S, Flag, Rhythm, Values

LIKENESS = 0.03
"""Two intervals are alike if their logarithms differ by less."""
LAGS = 6
WINDOW_S = 60
MIN_REPEATS = 0.18
"""An epoch is irregular if, at every lag, a smaller share of the intervals around it are alike."""
IRREGULAR_NIGHT_SHARE = 0.3

_PLAUSIBLE_MS = (250, 2500)
_MIN_PAIRS = 20


def epoch_rhythm(night: Values) -> np.ndarray:
    """A `Rhythm` code for each epoch. It reads only the beats, so nights of any release and bare beat times will do."""
    irregular = irregular_epochs(night)
    return np.select([irregular == 1, irregular == 0], [Rhythm.FIBRILLATION, Rhythm.SINUS], Rhythm.UNKNOWN).astype(
        np.int8
    )


def irregular_epochs(night: Values) -> np.ndarray:
    """1, 0, or -1 for an epoch with too few intervals to tell."""
    # Cleaning rejects much of a fibrillation as spikes, so its flags are not heeded.
    rr = np.where(night["rr_flag"] == Flag.UNUSABLE_SIGNAL, np.nan, night["rr"])
    share = repeat_share(night["beat_time"], rr, night["n_epochs"])
    return np.where(np.isnan(share), -1, share < MIN_REPEATS).astype(np.int8)


def irregular_share(flags: np.ndarray) -> float:
    """The share of irregular epochs among those that `irregular_epochs` could judge."""
    return float(flags[flags >= 0].mean()) if (flags >= 0).any() else np.nan


def repeat_share(
    time: np.ndarray, rr: np.ndarray, epochs: int, likeness: float = LIKENESS, lags: int = LAGS, span: int = WINDOW_S
) -> np.ndarray:
    """For each epoch, the share of the intervals around it that are like an earlier one, at the lag with the most."""
    level = np.log(np.where((rr > _PLAUSIBLE_MS[0]) & (rr < _PLAUSIBLE_MS[1]), rr, np.nan))
    centres = (np.arange(epochs) + 0.5) * EPOCH_S
    start, stop = np.searchsorted(time, [centres - span / 2, centres + span / 2])

    def count(marked: np.ndarray) -> np.ndarray:
        before = np.searchsorted(np.flatnonzero(marked), [start, stop])
        return before[1] - before[0]

    best = np.full(epochs, np.nan)
    for lag in range(1, lags + 1):
        change = np.abs(level - np.append(np.full(lag, np.nan), level)[: level.size])
        pairs = count(np.isfinite(change))
        best = np.fmax(best, count(change < likeness) / np.where(pairs >= _MIN_PAIRS, pairs, np.nan))
    return best
