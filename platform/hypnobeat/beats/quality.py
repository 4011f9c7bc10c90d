"""Telling beats from noise, and readable signal from lost."""

import math

import numpy as np
from scipy import ndimage

from hypnobeat.beats.scanning import Scan
from hypnobeat.jit import kernel
from hypnobeat.schema import EPOCH_S

# A switch from ECG to noise or back costs this much evidence within a run of beats, and less across a pause or an end.
_SWITCH_COST = 2.5
_PAUSE_COST = 0.8
_PAUSE_S = 3.0
_LONGEST_READABLE_S = 4.0
_LONGEST_FLAT_S = 2.0
# An interval that is this many times as long as its neighbours may hide a beat.
_HIDDEN_BEAT_RATIO = 1.5
# A peak has a beat's shape if it is like its neighbours, and if the signal comes back to its level after it.
_MIN_BEAT_LIKENESS = 0.9
_MAX_BEAT_DRIFT = 0.3
# A peak with more drift than this, so close to flat signal, is the step into or out of that.
_MIN_EDGE_DRIFT = 0.6
_NEAR_FLAT_S = 0.2
_NEAR_MISSING_S = 0.04
_LOWEST_EVIDENCE = -1.5
# An interval is steady if it differs from the one before by less than this share.
_STEADY_SHARE = 0.12
# The peaks of pure noise have the first contrast, and a beat in a clean signal has the second.
_NOISE_CONTRAST, _CLEAN_CONTRAST = 2.5, 15.0


def genuine_beats(found: Scan) -> np.ndarray:
    """Which of the beats lie in ECG, and are neither a jump nor the edge of lost signal."""
    time = found.centre
    intervals = np.diff(time, prepend=-np.inf, append=np.inf)
    pause = intervals > _PAUSE_S
    kept = best_stretches(_evidence(found), np.where(pause, _PAUSE_COST, _SWITCH_COST))
    # Where noise begins or ends, a peak of it stands out against the quiet side. Only its shape gives it away.
    is_beat_shaped = (found.likeness > _MIN_BEAT_LIKENESS) & (found.drift < _MAX_BEAT_DRIFT)
    for _ in range(2):
        inside = ~pause[1:-1] & (kept[1:] == kept[:-1])
        kept[1:] &= inside | is_beat_shaped[1:]
        kept[:-1] &= inside | is_beat_shaped[:-1]
    kept &= np.minimum(intervals[:-1], intervals[1:]) < _LONGEST_READABLE_S
    into_flat = (found.drift > _MIN_EDGE_DRIFT) & _overlaps(time - _NEAR_FLAT_S, time + _NEAR_FLAT_S, found.flat)
    near_missing = _overlaps(time - _NEAR_MISSING_S, time + _NEAR_MISSING_S, found.missing)
    return kept & ~found.jump & ~into_flat & ~near_missing


def _evidence(found: Scan) -> np.ndarray:
    """Negative for noise, and up to 1 for a clear beat: one that stands out, repeats, and keeps time."""
    evidence = 1.5 * np.log(found.contrast / 4) + np.maximum(5 * (found.likeness - 0.85), _LOWEST_EVIDENCE)
    intervals = np.diff(found.centre)
    is_steady = np.abs(np.diff(intervals)) < _STEADY_SHARE * intervals[1:]
    evidence[1:-1] += np.where(is_steady, 0.5, 0)
    evidence[found.jump] = _LOWEST_EVIDENCE
    evidence = evidence.clip(_LOWEST_EVIDENCE, 1)
    # Negative evidence is weighted by the time that it covers, since noise gives few peaks and a run of odd beats many.
    weight = ((intervals[1:] + intervals[:-1]) / 1.6).clip(0.3, 2)
    evidence[1:-1] *= np.where(evidence[1:-1] < 0, weight, 1)
    return evidence


def unusable_intervals(time: np.ndarray, rejected: np.ndarray, found: Scan) -> np.ndarray:
    """For each beat, whether the interval that ends at it spans signal in which a beat may have been lost."""
    start, stop = time[:-1], time[1:]
    is_long_flat = found.flat[:, 1] - found.flat[:, 0] > _LONGEST_FLAT_S
    lost = np.concatenate([found.missing, found.flat[is_long_flat]])
    unusable = (stop - start > _LONGEST_READABLE_S) | _overlaps(start, stop, lost)
    unusable |= _overlaps(start, stop, np.column_stack([rejected, rejected]))
    # A coarse converter gives short flat runs between any two beats, so these count only in a long interval.
    flat = _overlaps(start, stop, found.flat)
    if flat.any():
        usual_interval = ndimage.median_filter(stop - start, 9, mode="mirror")
        unusable |= flat & (stop - start > _HIDDEN_BEAT_RATIO * usual_interval)
    return np.concatenate([[False], unusable])[: time.size]


def epoch_quality(time: np.ndarray, contrast: np.ndarray, unusable: np.ndarray, duration: float) -> np.ndarray:
    """The mean over each epoch's time of a score: 0 in unusable signal, and up to 1 between two clear beats."""
    bounds = np.minimum(np.arange(math.ceil(duration / EPOCH_S) + 1) * EPOCH_S, duration)
    if time.size == 0:
        return np.zeros(bounds.size - 1)
    knots = np.concatenate([[0], time, [duration]])
    score = np.log(contrast / _NOISE_CONTRAST) / np.log(_CLEAN_CONTRAST / _NOISE_CONTRAST)
    score = np.pad(score.clip(0, 1), 1, mode="edge")
    lengths = np.diff(knots)
    readable = np.append(~unusable, True)
    readable[[0, -1]] = lengths[[0, -1]] < _LONGEST_FLAT_S
    area = np.concatenate([[0], np.cumsum(lengths * readable * np.minimum(score[:-1], score[1:]))])
    return (np.diff(np.interp(bounds, knots, area)) / np.diff(bounds)).clip(0, 1)


def best_stretches(evidence: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The items to choose for the maximum sum of evidence, less `cost[i]` for each change of choice before item `i`.

    `cost` has one more value, for after the last item. Nothing is chosen beyond the ends.
    """
    chosen = np.empty(evidence.size, bool)
    _choose(evidence, cost, np.empty(evidence.size), chosen)
    return chosen


@kernel
def _choose(evidence: np.ndarray, cost: np.ndarray, lead: np.ndarray, chosen: np.ndarray) -> None:
    """`lead` becomes how far the best path that chooses each item is ahead of the best that leaves it out."""
    ahead = -np.inf
    for i in range(evidence.size):
        ahead = min(max(ahead, -cost[i]), cost[i]) + evidence[i]
        lead[i] = ahead
    choose = False
    for i in range(evidence.size - 1, -1, -1):
        needed_lead = -cost[i + 1] if choose else cost[i + 1]
        choose = lead[i] > needed_lead
        chosen[i] = choose


def _overlaps(start: np.ndarray, stop: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Whether each range meets any of the spans."""
    if spans.size == 0:
        return np.zeros(start.size, bool)
    return np.searchsorted(np.sort(spans[:, 0]), stop) > np.searchsorted(np.sort(spans[:, 1]), start)
