"""Flagging implausible RR intervals. The measured values are never changed."""

from typing import Literal

import numpy as np
from pydantic import Field
from scipy import ndimage

from hypnobeat.beats.correction import beat_faults
from hypnobeat.beats.prematurity import premature_beats
from hypnobeat.schema import Flag, is_measured
from hypnobeat.settings import Settings

_MIN_INTERVALS = 5
# Spans are numbers of intervals.
_MEDIAN_SPAN = 5
_IMPULSE_SPAN = 301
_OUTLIER_SPAN = 100
_RHYTHM_SPAN = 61
_IMPULSE_THRESHOLD_SD = 4.0
# This turns a median absolute deviation into the standard deviation of a normal distribution.
_MAD_TO_SD = 1.483
# A steady rhythm on a coarse grid has a median deviation of 0, which would make every step a spike.
_MIN_DEVIATION_SHARE = 0.005
_DEFAULT_SPIKE_SHARE = 0.2
# The peak of a sinus arrhythmia may depart from the median by this many usual steps, and by this share of the median,
# which is less than a missed beat does. Both limits shrink with a `spike_share` under the default.
_MAX_ARRHYTHMIA_STEPS = 5
_MAX_ARRHYTHMIA_SHARE = 0.6
# A premature beat's interval is under this share of the usual one, and the pause after it is this many times longer.
_PREMATURE_SHARE = 0.8
_PAUSE_RATIO = 1.3

SpikeRule = Literal["sinus", "adaptive", "relative", "impulse", "lipponen", "off"]


class Cleaning(Settings):
    """Which RR intervals are rejected."""

    shortest: float = Field(300.0, ge=0)
    """Intervals under this many ms are out of range."""
    longest: float = Field(2000.0, gt=0)
    """Intervals over this many ms are out of range."""
    spikes: SpikeRule = "relative"
    """A spike departs from the median of five by `spike_share` of it (relative), or by four robust
    standard deviations of the surrounding 301 intervals (impulse, after McNames 2004)."""
    spike_share: float = Field(_DEFAULT_SPIKE_SHARE, gt=0)
    """The relative threshold for spikes."""
    outlier_sd: float | None = Field(None, gt=0)
    """Also reject intervals this many standard deviations from the mean of the surrounding 100."""


class NightCleaning(Cleaning):
    """Which of a night's RR intervals are rejected or corrected."""

    spikes: SpikeRule = "sinus"
    """`adaptive` is `relative`, less the peaks of a deep sinus arrhythmia. `sinus` also rejects the intervals on both
    sides of each ectopic beat. `lipponen` corrects beats where the others reject them. A stored cohort keeps its
    rule."""


def flag_intervals(
    rr: np.ndarray, flag: np.ndarray, cleaning: Cleaning, ectopic: np.ndarray | None = None
) -> np.ndarray:
    """A `Flag` for each interval. The source's own flags stay; those of an earlier cleaning do not.

    `ectopic` marks the ectopic beats. Without it, a rule that needs them finds them by their timing.
    """
    flag = np.where(is_measured(flag), Flag.ACCEPTED, flag).astype(np.int8)
    if cleaning.spikes == "sinus":
        if ectopic is None:
            ectopic = premature_beats(rr, flag)
        flag[(flag == Flag.ACCEPTED) & ectopic] = Flag.ECTOPIC
        flag[1:][(flag[1:] == Flag.ACCEPTED) & ectopic[:-1]] = Flag.AFTER_ECTOPIC
    if cleaning.spikes == "lipponen":
        measured = np.flatnonzero(flag == Flag.ACCEPTED)
        if measured.size >= _MIN_INTERVALS:
            flag[measured] = _correctable_faults(rr[measured], np.diff(measured) == 1, cleaning)
    flag[(flag == Flag.ACCEPTED) & ((rr < cleaning.shortest) | (rr > cleaning.longest))] = Flag.OUT_OF_RANGE
    kept = np.flatnonzero(flag == Flag.ACCEPTED)
    if kept.size < _MIN_INTERVALS:
        return flag
    x = rr[kept]
    median = _moving_median(x, _MEDIAN_SPAN)
    spike = np.abs(x - median) > _spike_limit(x, median, cleaning)
    if cleaning.spikes in ("adaptive", "sinus") and spike.any():
        spike &= ~_sinus_arrhythmia(x, median, min(1, cleaning.spike_share / _DEFAULT_SPIKE_SHARE))
    flag[kept[spike]] = Flag.SPIKE
    if cleaning.outlier_sd is not None:
        outlier = _outliers(np.where(spike, median, x), cleaning.outlier_sd)
        flag[kept[outlier & ~spike]] = Flag.OUTLIER
    return flag


def with_spikes_replaced(rr: np.ndarray, flag: np.ndarray) -> np.ndarray:
    """A copy of `rr` in which each spike is the median of the five intervals around it."""
    kept = np.flatnonzero((flag == Flag.ACCEPTED) | ((flag >= Flag.SPIKE) & (flag <= Flag.EXTRA_BEAT)))
    replaced = rr.copy()
    replaced[kept] = np.where(flag[kept] == Flag.SPIKE, _moving_median(rr[kept], _MEDIAN_SPAN), rr[kept])
    return replaced


def _moving_median(x: np.ndarray, span: int) -> np.ndarray:
    return ndimage.median_filter(x, size=min(span, max(1, x.size)), mode="mirror")


def _spike_limit(x: np.ndarray, median: np.ndarray, cleaning: Cleaning) -> np.ndarray | float:
    if cleaning.spikes in ("off", "lipponen"):
        return np.inf
    if cleaning.spikes in ("relative", "adaptive", "sinus"):
        return cleaning.spike_share * median
    spread = _moving_median(np.abs(x - _moving_median(x, _IMPULSE_SPAN)), _IMPULSE_SPAN)
    return _IMPULSE_THRESHOLD_SD * _MAD_TO_SD * np.maximum(spread, _MIN_DEVIATION_SHARE * median)


def _sinus_arrhythmia(x: np.ndarray, median: np.ndarray, leniency: float) -> np.ndarray:
    """Marks the intervals that the rhythm's usual steps explain, apart from premature beats and their pauses."""
    usual_step = _moving_median(np.abs(np.diff(x, prepend=x[0])), _RHYTHM_SPAN)
    premature = x < _PREMATURE_SHARE * np.minimum(np.roll(x, 1), _moving_median(x, _RHYTHM_SPAN))
    premature &= np.roll(x, -1) > _PAUSE_RATIO * x
    limit = leniency * np.minimum(_MAX_ARRHYTHMIA_STEPS * usual_step, _MAX_ARRHYTHMIA_SHARE * median)
    explained = np.abs(x - median) <= limit
    return explained & ~premature & ~np.roll(premature, 1)


def _correctable_faults(x: np.ndarray, follows: np.ndarray, cleaning: Cleaning) -> np.ndarray:
    """`beat_faults`, except that no two intervals are joined across a break, and no gap is taken for one interval."""
    flag = beat_faults(x)
    pairs = np.flatnonzero(flag == Flag.EXTRA_BEAT).reshape(-1, 2)
    is_across_break = ~follows[pairs[:, 0]]
    flag[pairs[is_across_break]] = Flag.MISPLACED_BEAT
    flag[(flag == Flag.MISPLACED_BEAT) & (x > cleaning.longest)] = Flag.OUT_OF_RANGE
    return flag


def _outliers(x: np.ndarray, limit_sd: float) -> np.ndarray:
    centred = x - np.median(x)
    mean = ndimage.uniform_filter1d(centred, _OUTLIER_SPAN, mode="mirror")
    variance = ndimage.uniform_filter1d(centred**2, _OUTLIER_SPAN, mode="mirror") - mean**2
    return (centred - mean) ** 2 > limit_sd**2 * variance + 1e-6
