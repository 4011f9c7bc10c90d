"""Sleep periods for the models that were saved before the search for sleep, and must predict as they did.

A recording of up to 12 hours is one night. In a longer one, the heart is slower and steadier in the sleep periods.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from hypnobeat.beats.epoch_heart import EpochHeart
from hypnobeat.beats.pulse import epoch_pulse
from hypnobeat.beats.rhythm import IRREGULAR_NIGHT_SHARE
from hypnobeat.schema import EPOCH_MIN, MAX_HR_STEP_S, Values
from hypnobeat.sleep.checks import signal_problem
from hypnobeat.sleep.periods import Basis, Period, SleepPeriods, recorded_epochs
from hypnobeat.sleep.stretches import bed_epochs

LONGEST_NIGHT_H = 12
_HOUR = 120
_DAY = 24 * _HOUR
# Restfulness is counted in steps of a tenth of the heart rate. The constants were chosen on MMASH.
_STEADINESS_WEIGHT = 2
_DAY_AND_NIGHT_PERCENTILES = (30, 92)
_MIN_HALF_RANGE = 1.5
_MIN_CONTRAST = 2.0
_MIN_EVIDENCE = 1.5 * _HOUR
# A short rest, as in a night of which much was lost, has to stand out more.
_MIN_EVIDENCE_TIMES_CONTRAST = 6 * _HOUR
# A hole leans to wake, so that a period ends where the device was taken off but goes on across a drop-out.
_EVIDENCE_OF_A_HOLE = -0.1
_LONGEST = 16 * _HOUR
# Rest within so many epochs of a sleep period is not another one.
_APART = 4 * _HOUR


def periods_by_length(night: Values) -> SleepPeriods:
    heart = replace(EpochHeart.of(night), bpm=epoch_pulse(night, MAX_HR_STEP_S)[0])
    given, is_long = bed_epochs(night), heart.bpm.size > LONGEST_NIGHT_H * _HOUR
    found, others = _rest_periods(heart.bpm) if is_long else [], []
    if given is not None:
        spans, basis = [given], Basis.GIVEN
        others = [span for span in found if span.stop < given.start - _APART or span.start > given.stop + _APART]
    elif found:
        spans, basis = found, Basis.HEART
    else:
        spans, basis = [slice(0, heart.bpm.size)], Basis.WHOLE
    p_awake = np.where(recorded_epochs(np.isfinite(heart.bpm)), 1, np.nan)
    for span in (*spans, *others):
        p_awake[span] = np.nan
    periods = [Period(span, basis, _problem(heart[span], basis)) for span in spans]
    return SleepPeriods(periods, heart.unmasked(), p_awake, len(others))


def _problem(heart: EpochHeart, basis: Basis) -> str:
    if problem := signal_problem(heart.unmasked()):
        return problem
    if (share := heart.irregular_share) >= IRREGULAR_NIGHT_SHARE:
        return f"its rhythm is too irregular: {share:.0%} of it is like atrial fibrillation or falsely detected beats"
    if basis == Basis.WHOLE and (hours := heart.bpm.size * EPOCH_MIN / 60) > LONGEST_NIGHT_H:
        return f"it lasts {hours:.0f} h and no sleep period stands out in it; give its bed and rise times"
    return ""


def _rest_periods(bpm: np.ndarray) -> list[slice]:
    """The epochs of each period, in order, from each epoch's heart rate. Naps do not count."""
    known = np.flatnonzero(np.isfinite(bpm))
    if known.size < _MIN_EVIDENCE:
        return []
    rest = _restfulness(-100 * np.log(bpm[known]))
    day, night = (_usual(rest, percentile) for percentile in _DAY_AND_NIGHT_PERCENTILES)
    half_range = np.maximum((night - day) / 2, _MIN_HALF_RANGE)
    evidence = np.full(bpm.size, _EVIDENCE_OF_A_HOLE)
    evidence[known] = np.clip(1 + (rest - night) / half_range, -1, 1)

    periods: dict[tuple[int, int], float] = {}
    while True:
        summed = np.append(0, np.cumsum(evidence))
        end = int(np.argmax(summed - np.minimum.accumulate(summed)))
        first = int(np.argmin(summed[: end + 1]))
        if summed[end] - summed[first] < _MIN_EVIDENCE:
            return [slice(*bounds) for bounds in sorted(periods)]
        inside = (known >= first) & (known < end)
        around = ~inside & (known >= first - _DAY // 2) & (known < end + _DAY // 2)
        contrast = np.median(rest[inside]) - np.median(rest[around]) if around.any() else 0
        weight = summed[end] - summed[first]
        is_nap = any(abs(start - first) < 0.7 * _DAY and other > 2 * weight for (start, _), other in periods.items())
        stands_out = contrast >= max(_MIN_CONTRAST, _MIN_EVIDENCE_TIMES_CONTRAST / weight)
        if stands_out and not is_nap and end - first <= _LONGEST:
            periods[first, end] = weight
        evidence[max(0, first - _APART) : end + _APART] = -1


def _restfulness(level: np.ndarray) -> np.ndarray:
    """Medians leave out arousals. A slow heart alone would also be found in those who sit still."""
    unsteadiness = ndimage.median_filter(np.abs(np.diff(level, prepend=level[0])), 61, mode="mirror")
    return ndimage.median_filter(level, 21, mode="mirror") / 10 - _STEADINESS_WEIGHT * np.log(unsteadiness + 0.3)


def _usual(rest: np.ndarray, percentile: int) -> np.ndarray:
    """The percentile over a day's worth of epochs around each, since a fever or a drink moves a whole day."""
    starts = np.arange(0, max(1, rest.size - _DAY + 1), _HOUR)
    values = [np.percentile(rest[start : start + _DAY], percentile) for start in starts]
    return np.interp(np.arange(rest.size), starts + _DAY / 2, values)
