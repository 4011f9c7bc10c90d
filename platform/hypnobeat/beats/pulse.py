"""The heart rate of a night, and where it is known, whether the night has beats or a heart rate alone."""

from typing import NamedTuple

import numpy as np

from hypnobeat.beats.heart_rate import longest_bridged_step
from hypnobeat.beats.intervals import epoch_of
from hypnobeat.schema import EPOCH_S, MAX_HR_STEP_S, Flag, Values, is_measured

MIN_COVERAGE = 1 / 3
"""An epoch is usable if the heart was followed for this share of it."""
_PLAUSIBLE_MS = (300, 2200)


class EpochPulse(NamedTuple):
    bpm: np.ndarray
    """Each epoch's heart rate in beats a minute, or NaN if the epoch is not usable."""
    coverage: np.ndarray
    """The share of each epoch in which the heart was followed."""


def has_beats(night: Values) -> bool:
    return bool(night["n_beats"] > 0)


def plausible_intervals(night: Values) -> np.ndarray:
    """Marks the intervals that a heart could have given, ectopic ones included."""
    rr, flag = night["rr"], night["rr_flag"]
    return (is_measured(flag) | (flag == Flag.MARKED_ABNORMAL)) & (rr > _PLAUSIBLE_MS[0]) & (rr < _PLAUSIBLE_MS[1])


def rate_each_second(night: Values, longest_step: float = MAX_HR_STEP_S) -> tuple[np.ndarray, np.ndarray]:
    """The seconds that a night of heart rate alone covers, and the length in ms of a heartbeat at each."""
    time, bpm = night["hr_time"], night["hr_bpm"]
    seconds = np.arange(0.5, night["n_epochs"] * EPOCH_S)
    steps = np.diff(time, prepend=-np.inf, append=np.inf)
    seconds = seconds[steps[np.searchsorted(time, seconds)] <= longest_step]
    if not seconds.size:
        return seconds, seconds
    return seconds, np.interp(seconds, time, 60_000 / bpm)


def epoch_pulse(night: Values, longest_step: float | None = None) -> EpochPulse:
    """Each epoch's heart rate and coverage.

    It does not depend on the cohort's cleaning, which would take an irregular rhythm for a broken recording.
    Heart rates that are further apart than `longest_step` leave a hole. By default that depends on the device's step.
    """
    if has_beats(night):
        kept = plausible_intervals(night)
        time = night["beat_time"][kept]
        seconds = night["rr"][kept] / 1000
        beats = np.ones(time.size)
    else:
        time, rr = rate_each_second(night, longest_step or longest_bridged_step(night))
        seconds = np.ones(time.size)
        beats = 1000 / rr
    epoch = epoch_of(time)
    epochs = night["n_epochs"]
    covered_s = np.bincount(epoch, seconds, epochs)[:epochs]
    beat_count = np.bincount(epoch, beats, epochs)[:epochs]
    bpm = 60 * beat_count / np.where(covered_s >= MIN_COVERAGE * EPOCH_S, covered_s, np.nan)
    return EpochPulse(bpm, np.minimum(1, covered_s / EPOCH_S))
