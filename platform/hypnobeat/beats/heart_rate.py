"""How often a device really measured the heart rate, and which stretches it only repeated or filled in."""

from enum import IntEnum

import numpy as np

from hypnobeat.beats.arrays import marked_runs
from hypnobeat.schema import EPOCH_S, MAX_HR_STEP_S, Rhythm, Values

COARSEST_STEP_S = 400.0
"""Heart rates that are further apart than this tell nothing of a night. Devices that aim at 5 minutes stay under it."""

# A longer pause is time off the wrist, whatever the device.
_LONGEST_PAUSE_S = 3600
# A coarse device may miss one measurement without leaving a hole.
_BRIDGED_STEPS = 2.25
# A sleeping heart can hold one whole number for some minutes, but not for this long and this many samples.
_FROZEN_S = 20 * 60
_FROZEN_SAMPLES = 12
# A stretch is filled in if it brings no more than a new value every 4 minutes, for three quarters of an hour.
_FILLED_GAP_S = 240
_FILLED_STRETCH_S = 45 * 60
# New values count as rarer than the samples only if their gap is this many times the samples' step.
_FILLED_STEP_RATIO = 1.5
# Values on a straight line stray from it by this much, if written with two decimals or as whole numbers.
_DECIMALS_ERROR_BPM = 0.021
_ROUNDING_ERROR_BPM = 1.01
_MIN_GAPS = 15


class Signal(IntEnum):
    """How finely the heart was followed, from fine to coarse. Each kind has its own models and scores."""

    BEATS = 0
    SECONDS = 1
    ONE_MINUTE = 2
    TWO_MINUTES = 3
    FIVE_MINUTES = 4

    @classmethod
    def of_step(cls, step_s: float) -> "Signal":
        """The kind of signal that has this `measuring_step`."""
        return cls(int(np.searchsorted(_LONGEST_STEPS_S, step_s)))


SIGNAL_WORDS = {
    Signal.BEATS: "heartbeats",
    Signal.SECONDS: "a heart rate every few seconds",
    Signal.ONE_MINUTE: "a heart rate about every minute",
    Signal.TWO_MINUTES: "a heart rate about every 2 minutes",
    Signal.FIVE_MINUTES: "a heart rate about every 5 minutes",
}
# The longest step of each kind of signal but the last.
_LONGEST_STEPS_S = (0, 20, MAX_HR_STEP_S, 165)


def written_step(night: Values) -> float:
    """The usual seconds between samples. It is weighted by time, so that a densely measured workout does not set it."""
    steps = np.diff(night["hr_time"])
    if not steps.size:
        return np.inf
    if (steps <= _LONGEST_PAUSE_S).any():
        steps = steps[steps <= _LONGEST_PAUSE_S]
    # The weights are capped, or a few long holes that take up much of the time would pass for the usual step.
    weights = np.minimum(steps, COARSEST_STEP_S)
    return float(np.quantile(steps, 0.5, weights=weights, method="inverted_cdf"))


def measuring_step(night: Values) -> float:
    """The usual seconds between measurements, or 0 for beats. It exceeds `written_step` if an export filled them in."""
    if night["n_beats"] > 0:
        return 0.0
    time, bpm = night["hr_time"], night["hr_bpm"]
    step = written_step(night)
    filled_step = max(_shortest_usual_gap(time[_new_values(bpm)]), _shortest_usual_gap(_bends(time, bpm)))
    # A smooth heart rate in whole numbers also repeats itself, but never for over a minute as a rule.
    if filled_step > max(MAX_HR_STEP_S, _FILLED_STEP_RATIO * step):
        return filled_step
    return step


def longest_bridged_step(night: Values) -> float:
    """A longer step between two of this night's samples is a hole."""
    step = written_step(night)
    if MAX_HR_STEP_S < step <= COARSEST_STEP_S:
        return _BRIDGED_STEPS * step
    return MAX_HR_STEP_S


def repeated_epochs(night: Values) -> np.ndarray:
    """`Rhythm.FROZEN` or `Rhythm.FILLED_IN` for the epochs whose samples were not measured, and else `UNKNOWN`."""
    time, bpm = night["hr_time"], night["hr_bpm"]
    rhythm = np.full(night["n_epochs"], Rhythm.UNKNOWN, np.int8)

    def mark(start_s: float, end_s: float, code: Rhythm) -> None:
        rhythm[int(start_s // EPOCH_S) : int(end_s // EPOCH_S) + 1] = code

    step = measuring_step(night)
    if step < _FILLED_GAP_S / _FILLED_STEP_RATIO:
        for start_s, end_s in _filled_stretches(time, bpm, longest_bridged_step(night)):
            mark(start_s, end_s, Rhythm.FILLED_IN)
    # These are the first and the last sample of each run of equal values.
    firsts = np.flatnonzero(np.diff(bpm, prepend=np.nan) != 0)
    lasts = np.append(firsts[1:], bpm.size) - 1
    is_frozen = time[lasts] - time[firsts] >= max(_FROZEN_S, _FROZEN_SAMPLES * step)
    is_frozen &= lasts - firsts >= _FROZEN_SAMPLES
    for first, last in zip(firsts[is_frozen], lasts[is_frozen], strict=True):
        mark(time[first], time[last], Rhythm.FROZEN)
    return rhythm


def _new_values(bpm: np.ndarray) -> np.ndarray:
    """Marks the samples that neither repeat the one before nor continue its straight line."""
    change = np.diff(bpm, prepend=bpm[0])
    return (change != 0) & (np.abs(np.diff(change, prepend=0)) > _DECIMALS_ERROR_BPM)


def _bends(time: np.ndarray, bpm: np.ndarray) -> np.ndarray:
    """The times at which one sample a minute leaves a straight line by more than rounding explains."""
    _, each_minute = np.unique((time - time[0]) // 60, return_index=True)
    is_bend = np.abs(np.diff(bpm[each_minute], 2)) > _ROUNDING_ERROR_BPM
    return time[each_minute][1:-1][is_bend]


def _shortest_usual_gap(time: np.ndarray) -> float:
    """The 10th percentile of the gaps between these times, or 0 if they are too few to tell."""
    if time.size <= _MIN_GAPS:
        return 0.0
    return float(np.percentile(np.diff(time), 10))


def _filled_stretches(time: np.ndarray, bpm: np.ndarray, longest_step: float) -> list[tuple[float, float]]:
    # The samples on both sides of a hole count as new, so that the hole is not taken for a filling.
    after_hole = np.diff(time, prepend=-np.inf) > longest_step
    new = np.flatnonzero(_new_values(bpm) | after_hole | np.roll(after_hole, -1))
    is_slow = (np.diff(time[new]) >= _FILLED_GAP_S) & ~after_hole[new[1:]]
    bounds = time[new[marked_runs(is_slow)]]
    return [(start, end) for start, end in bounds.tolist() if end - start >= _FILLED_STRETCH_S]
