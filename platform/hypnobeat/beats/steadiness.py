"""Rhythms too steady for a sinus node: a pacemaker's, and values that a device held or a program filled in.

Each function takes readable intervals in ms, with the epoch that each ends in, and marks epochs. docs/beats.md says how
much of real nights they mark.
"""

import numpy as np
from scipy import ndimage

# Real hearts repeat an interval up to 16 times on a 10 ms grid.
_MIN_REPEATS = 40
_EQUAL_WITHIN_MS = 0.01
# Rounding to whole ms leaves 0.3 to 0.5 ms around a line, and the steadiest real hearts 1 ms.
_LINE_SCATTER_MS = 0.6
_LINE_BEATS = 30
# A line slopes if its slope is this many standard errors from 0.
_SLOPE_ERRORS = 4
_MADE_UP_SHARE = 0.5

# Pacemakers rest at 40 to 100 beats a minute.
_PACED_MS = (590, 1520)
# A detector's jitter and its sampling grid scatter paced intervals by up to this standard deviation.
_JITTER_MS = 12.0
# An interval further than this share from the usual one belongs to an ectopic or a missed beat.
_STRAY_SHARE = 0.06
_MIN_INTERVALS = 8
# At a fixed rate, the epochs' means stay within 0.25 % for 15 minutes, besides what jitter adds.
_FIXED_EPOCHS = 31
_FIXED_RANGE = 0.0025
# At a drifting rate, they stay within 2.5 % for an hour, and follow a smooth curve.
_DRIFT_EPOCHS = 121
_DRIFT_RANGE = 0.025
_DRIFT_BEND = 0.0018

# Under demand pacing, runs of intervals lie at the floor rate's interval, and next to none are longer.
_RUN_BEATS = 12
_MIN_RUNS = 25
_AT_FLOOR_MS = 12
_RUN_AT_FLOOR_MS = 2
_MIN_EXACT_RUN_SHARE = 0.7
_MAX_SHARE_BEYOND_FLOOR = 0.03
# An interval that is over this many times the floor's is that of a missed beat.
_MISSED_BEAT_RATIO = 1.3
_PACED_SHARE = 1 / 3


def frozen_epochs(epoch: np.ndarray, rr: np.ndarray, epochs: int) -> np.ndarray:
    """Marks the epochs in which one interval is repeated."""
    run = np.cumsum(np.abs(np.diff(rr, prepend=0)) > _EQUAL_WITHIN_MS)
    run_length = np.bincount(run)[run]
    return _share(epoch, run_length >= _MIN_REPEATS, epochs) >= _MADE_UP_SHARE


def filled_in_epochs(epoch: np.ndarray, rr: np.ndarray, epochs: int) -> np.ndarray:
    """Marks the epochs whose intervals lie on a sloping line."""
    if rr.size < _LINE_BEATS or _is_rough_throughout(rr):
        return np.zeros(epochs, bool)
    ramp = np.arange(_LINE_BEATS) - (_LINE_BEATS - 1) / 2
    # A slight bend is allowed, since a line over time or in heart rate is a curve over beats.
    shapes = np.linalg.qr(np.vander(ramp, 3, increasing=True))[0].T
    level, slope, bend = (np.correlate(rr, shape) for shape in shapes)
    scatter = np.correlate(rr**2, np.ones(_LINE_BEATS)) - level**2 - slope**2 - bend**2
    deviation = np.sqrt(np.maximum(0, scatter) / _LINE_BEATS)
    # A pacemaker's intervals, or equal ones on a coarse grid, lie on a line too, but on one that is level.
    starts = (deviation < _LINE_SCATTER_MS) & (np.abs(slope) > _SLOPE_ERRORS * deviation + 0.01)
    if not starts.any():
        return np.zeros(epochs, bool)
    on_line = np.convolve(starts, np.ones(_LINE_BEATS)) > 0
    return _share(epoch, on_line, epochs) >= _MADE_UP_SHARE


def _is_rough_throughout(rr: np.ndarray) -> bool:
    """Whether no run of intervals can lie on a line, which is far quicker to tell than fitting each.

    Third differences are blind to a line and its bend, and are at most 8 times as large as the scatter around it.
    """
    total = np.append(0, np.cumsum(np.diff(rr, 3) ** 2))
    steps = _LINE_BEATS - 3
    return bool((total[steps:] - total[:-steps]).min() > _LINE_BEATS * (8 * _LINE_SCATTER_MS) ** 2)


def paced_epochs(epoch: np.ndarray, rr: np.ndarray, epochs: int) -> np.ndarray:
    """Marks the epochs in which a pacemaker sets the rate, throughout or whenever the heart's own falls to a floor."""
    paced = _steady_epochs(epoch, rr, epochs)
    floor = _floor_interval(rr)
    if floor is not None:
        paced |= _share(epoch, np.abs(rr - floor) <= _AT_FLOOR_MS, epochs) >= _PACED_SHARE
    return paced


def _steady_epochs(epoch: np.ndarray, rr: np.ndarray, epochs: int) -> np.ndarray:
    """Marks the epochs in which the rate is fixed, or drifts along a smooth curve."""
    usual = np.abs(rr / ndimage.median_filter(rr, min(31, rr.size), mode="mirror") - 1) < _STRAY_SHARE
    epoch, rr = epoch[usual], rr[usual]
    count, total, squares = (np.bincount(epoch, rr**power, epochs) for power in range(3))
    judged = np.flatnonzero(count >= _MIN_INTERVALS)
    steady = np.zeros(epochs, bool)
    if judged.size < _FIXED_EPOCHS:
        return steady
    mean = total[judged] / count[judged]
    scatter = np.sqrt(np.maximum(0, squares[judged] / count[judged] - mean**2))
    # The error is a moving median, or one disturbed epoch would widen the range for all the epochs around it.
    error_of_mean = ndimage.median_filter(scatter / np.sqrt(count[judged]) / mean, _FIXED_EPOCHS, mode="mirror")

    is_fixed = _steady_stretches(mean, scatter, _FIXED_EPOCHS, _FIXED_RANGE + error_of_mean, most_bend=np.inf)
    is_drifting = _steady_stretches(mean, scatter, _DRIFT_EPOCHS, _DRIFT_RANGE, most_bend=_DRIFT_BEND)
    steady[judged] = is_fixed | is_drifting
    return steady


def _steady_stretches(
    mean: np.ndarray, scatter: np.ndarray, span: int, widest: np.ndarray | float, most_bend: float
) -> np.ndarray:
    """Marks the stretches in which `span` epochs' mean intervals stay within the share `widest` of each other."""
    if mean.size < span:
        return np.zeros(mean.size, bool)
    level = np.log(mean)
    bend = np.abs(level - ndimage.uniform_filter1d(level, 3)) * 3
    low, high = (ndimage.percentile_filter(level, percent, span, mode="mirror") for percent in (15, 85))
    jitter = ndimage.median_filter(scatter, span, mode="mirror")
    usual_bend = ndimage.median_filter(bend, span, mode="mirror")
    is_core = (high - low < widest) & (jitter < _JITTER_MS) & (usual_bend < most_bend)
    is_core &= (mean > _PACED_MS[0]) & (mean < _PACED_MS[1])
    # Near either end of the recording the mirrored window would count the same epochs twice.
    is_core[: span // 2] = is_core[mean.size - span // 2 :] = False

    # The stretch reaches as far as the windows that found it, but only epochs like theirs belong to it.
    lowest = ndimage.minimum_filter1d(np.where(is_core, low - widest / 2, np.inf), span)
    highest = ndimage.maximum_filter1d(np.where(is_core, high + widest / 2, -np.inf), span)
    most_scatter = ndimage.maximum_filter1d(np.where(is_core, 2 * jitter + 1, 0), span)
    return (level >= lowest) & (level <= highest) & (scatter <= most_scatter)


def _floor_interval(rr: np.ndarray) -> float | None:
    """The interval at which a demand pacemaker takes over, if the recording shows one."""
    runs = rr[: rr.size // _RUN_BEATS * _RUN_BEATS].reshape(-1, _RUN_BEATS)
    is_level = np.ptp(runs, axis=1) <= 2 * _AT_FLOOR_MS
    means = np.sort(runs[is_level].mean(axis=1))
    means = means[(means > _PACED_MS[0]) & (means < _PACED_MS[1])]
    if means.size < _MIN_RUNS:
        return None
    alike = np.searchsorted(means, means + _RUN_AT_FLOOR_MS) - np.searchsorted(means, means - _RUN_AT_FLOOR_MS)
    floor = float(means[alike.argmax()])
    runs_near_floor = np.count_nonzero(np.abs(means - floor) <= _AT_FLOOR_MS)
    has_enough_runs = alike.max() >= max(_MIN_RUNS, _MIN_EXACT_RUN_SHARE * runs_near_floor)
    at_floor = np.count_nonzero(np.abs(rr - floor) <= _AT_FLOOR_MS)
    beyond_floor = np.count_nonzero((rr > floor + _AT_FLOOR_MS) & (rr < _MISSED_BEAT_RATIO * floor))
    if has_enough_runs and beyond_floor <= _MAX_SHARE_BEYOND_FLOOR * at_floor:
        return floor
    return None


def _share(epoch: np.ndarray, marked: np.ndarray, epochs: int) -> np.ndarray:
    """The share of each epoch's intervals that are marked."""
    return np.bincount(epoch, marked, epochs) / np.maximum(1, np.bincount(epoch, minlength=epochs))
