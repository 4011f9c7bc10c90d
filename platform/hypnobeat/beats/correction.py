"""The beat correction of Lipponen and Tarvainen (2019), which Kubios uses. docs/hrv.md lists the departures."""

import numpy as np
from scipy import ndimage

from hypnobeat.schema import Flag

# These three have the names that the paper gives them.
_ALPHA = 5.2
_C1 = 0.13
_C2 = 0.17
_THRESHOLD_SPAN = 91
_MEDIAN_SPAN = 11
# A steady rhythm on a coarse grid has a quartile deviation of 0, which would make every step an artifact.
_MIN_THRESHOLD_MS = 10.0
_FAULTS = (Flag.MISPLACED_BEAT, Flag.MISSED_BEAT, Flag.EXTRA_BEAT)


def beat_faults(x: np.ndarray) -> np.ndarray:
    """A `Flag` for each of the intervals `x`, in ms."""
    step = np.diff(x, prepend=x[0])
    step = step / _threshold(step)
    median = ndimage.median_filter(x, _MEDIAN_SPAN, mode="mirror")
    departure = np.where(x < median, 2, 1) * (x - median)
    tolerance = _threshold(departure)

    # Signs are turned so that each interval's own step counts as a rise.
    before, after, later = (np.sign(step) * _shifted_or_zero(step, by) for by in (-1, 1, 2))
    sudden = np.abs(step) > 1
    far = np.abs(departure) > 3 * tolerance
    ectopic = sudden & (np.maximum(before, after) < -_C1 * np.abs(step) - _C2)
    returns = sudden & (np.minimum(after, later) < -1)
    candidate = sudden & ~ectopic
    candidate |= _shifted_or_zero(candidate & (np.abs(after) < np.abs(later)), -1)
    long_or_short = candidate & (returns | far)

    flag = np.where(ectopic | _shifted_or_zero(ectopic, 1) | long_or_short, Flag.MISPLACED_BEAT, Flag.ACCEPTED).astype(
        np.int8
    )
    flag[long_or_short & (step > 0) & (np.abs(x / 2 - median) < tolerance)] = Flag.MISSED_BEAT
    extra = long_or_short & (step < 0) & (np.abs(x + _shifted_or_zero(x, 1) - median) < tolerance)
    extra[-1] = False
    extra &= ~_shifted_or_zero(extra, -1)
    flag[extra | _shifted_or_zero(extra, -1)] = Flag.EXTRA_BEAT
    return flag


def corrected(time: np.ndarray, rr: np.ndarray, flag: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The beats with the faults that `flag` marks put right, and those intervals accepted."""
    if not np.isin(flag, _FAULTS).any():
        return time, rr, flag
    good = flag == Flag.ACCEPTED
    if np.count_nonzero(good) < 2:
        return time, rr, flag
    from scipy.interpolate import PchipInterpolator

    rr = rr.copy()
    misplaced = flag == Flag.MISPLACED_BEAT
    good_time = time[good]
    interpolate = PchipInterpolator(good_time, rr[good])
    rr[misplaced] = interpolate(time[misplaced].clip(good_time[0], good_time[-1]))

    # The two intervals around an extra beat become one, and the interval with a missed beat becomes two.
    halves = np.flatnonzero(flag == Flag.EXTRA_BEAT)
    first_halves, second_halves = halves[::2], halves[1::2]
    rr[second_halves] += rr[first_halves]
    copies = np.where(flag == Flag.MISSED_BEAT, 2, 1)
    rr /= copies
    copies[first_halves] = 0
    time, rr, flag = (values.repeat(copies) for values in (time, rr, flag))
    inserted = np.flatnonzero(np.diff(time) == 0)
    time[inserted] -= rr[inserted] / 1000
    return time, rr, np.where(np.isin(flag, _FAULTS), Flag.ACCEPTED, flag).astype(np.int8)


def _threshold(values: np.ndarray) -> np.ndarray:
    low, high = (ndimage.percentile_filter(np.abs(values), q, _THRESHOLD_SPAN, mode="mirror") for q in (25, 75))
    return np.maximum(_ALPHA * (high - low) / 2, _MIN_THRESHOLD_MS)


def _shifted_or_zero(values: np.ndarray, by: int) -> np.ndarray:
    """Each element's value `by` places later, and 0 beyond the ends."""
    return np.pad(values, abs(by))[abs(by) + by :][: values.size]
