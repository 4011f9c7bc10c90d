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
from hypnobeat.sleep.periods import Basis, Period, SleepPeriods, other_nights, recorded_epochs
from hypnobeat.sleep.stretches import HOUR_EPOCHS, bed_epochs

LONGEST_NIGHT_H = 12
_DAY_EPOCHS = 24 * HOUR_EPOCHS
# Restfulness is counted in steps of a tenth of the heart rate. The constants were chosen on MMASH.
_STEADINESS_WEIGHT = 2
_DAY_AND_NIGHT_PERCENTILES = (30, 92)
_MIN_HALF_RANGE = 1.5
_MIN_CONTRAST = 2.0
_MIN_EVIDENCE = 1.5 * HOUR_EPOCHS
# A short rest, as in a night of which much was lost, has to stand out more.
_MIN_EVIDENCE_TIMES_CONTRAST = 6 * HOUR_EPOCHS
# A hole leans to wake, so that a period ends where the device was taken off but goes on across a drop-out.
_EVIDENCE_OF_A_HOLE = -0.1
_LONGEST_PERIOD = 16 * HOUR_EPOCHS
# Rest within this many epochs of a sleep period is not another one.
_APART = 4 * HOUR_EPOCHS
# A rest is a nap if one that starts within this time of it has over twice its evidence.
_NAP_REACH = 0.7 * _DAY_EPOCHS


def periods_by_length(night: Values) -> SleepPeriods:
    heart = replace(EpochHeart.of(night), bpm=epoch_pulse(night, MAX_HR_STEP_S).bpm)
    given = bed_epochs(night)
    is_long = heart.bpm.size > LONGEST_NIGHT_H * HOUR_EPOCHS
    found = _rest_periods(heart.bpm) if is_long else []
    others = []
    if given is not None:
        spans, basis = [given], Basis.GIVEN
        others = other_nights(found, given)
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
    share = heart.irregular_share
    if share >= IRREGULAR_NIGHT_SHARE:
        return f"its rhythm is too irregular: {share:.0%} of it is like atrial fibrillation or falsely detected beats"
    hours = heart.bpm.size * EPOCH_MIN / 60
    if basis == Basis.WHOLE and hours > LONGEST_NIGHT_H:
        return f"it lasts {hours:.0f} h and no sleep period stands out in it; give its bed and rise times"
    return ""


def _rest_periods(bpm: np.ndarray) -> list[slice]:
    """The epochs of each period, in order, from each epoch's heart rate. Naps do not count."""
    known = np.flatnonzero(np.isfinite(bpm))
    if known.size < _MIN_EVIDENCE:
        return []
    rest = _restfulness(-100 * np.log(bpm[known]))
    day, night = (_daily_percentile(rest, percentile) for percentile in _DAY_AND_NIGHT_PERCENTILES)
    half_range = np.maximum((night - day) / 2, _MIN_HALF_RANGE)
    evidence = np.full(bpm.size, _EVIDENCE_OF_A_HOLE)
    evidence[known] = np.clip(1 + (rest - night) / half_range, -1, 1)

    # Each round takes the stretch with the most evidence, and then rules out that stretch and the hours beside it.
    periods: dict[tuple[int, int], float] = {}
    while True:
        summed = np.append(0, np.cumsum(evidence))
        end = int(np.argmax(summed - np.minimum.accumulate(summed)))
        first = int(np.argmin(summed[: end + 1]))
        weight = summed[end] - summed[first]
        if weight < _MIN_EVIDENCE:
            return [slice(*bounds) for bounds in sorted(periods)]
        inside = (known >= first) & (known < end)
        around = ~inside & (known >= first - _DAY_EPOCHS // 2) & (known < end + _DAY_EPOCHS // 2)
        contrast = np.median(rest[inside]) - np.median(rest[around]) if around.any() else 0
        nearby_weights = [other for (start, _), other in periods.items() if abs(start - first) < _NAP_REACH]
        is_nap = any(other > 2 * weight for other in nearby_weights)
        stands_out = contrast >= max(_MIN_CONTRAST, _MIN_EVIDENCE_TIMES_CONTRAST / weight)
        if stands_out and not is_nap and end - first <= _LONGEST_PERIOD:
            periods[first, end] = weight
        evidence[max(0, first - _APART) : end + _APART] = -1


def _restfulness(level: np.ndarray) -> np.ndarray:
    """Medians leave out arousals. A slow heart alone would also be found in those who sit still."""
    unsteadiness = ndimage.median_filter(np.abs(np.diff(level, prepend=level[0])), 61, mode="mirror")
    return ndimage.median_filter(level, 21, mode="mirror") / 10 - _STEADINESS_WEIGHT * np.log(unsteadiness + 0.3)


def _daily_percentile(rest: np.ndarray, percentile: int) -> np.ndarray:
    """The percentile over a day's worth of epochs around each, since a fever or a drink moves a whole day."""
    starts = np.arange(0, max(1, rest.size - _DAY_EPOCHS + 1), HOUR_EPOCHS)
    values = [np.percentile(rest[start : start + _DAY_EPOCHS], percentile) for start in starts]
    return np.interp(np.arange(rest.size), starts + _DAY_EPOCHS / 2, values)
