"""Which parts of a recording are sleep periods, and which of those can be judged."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.special import expit

from hypnobeat.beats.epoch_heart import EpochHeart
from hypnobeat.beats.heart_rate import COARSEST_STEP_S
from hypnobeat.schema import EPOCH_MIN, Values
from hypnobeat.sleep import checks
from hypnobeat.sleep.bed_inputs import LEVEL, epoch_series
from hypnobeat.sleep.search import SHORTEST_EPOCHS, BedDetector, sleep_spans
from hypnobeat.sleep.stretches import HOUR_EPOCHS, bed_epochs

NO_SLEEP = "no sleep was found in it: the heart behaves as in someone who is up"
_HOLE_REACH_EPOCHS = 10
# Nothing shows that a sleep ended where the signal did, so up to this much lost time beside it counts as missing.
_LONGEST_LOST_END = 4 * HOUR_EPOCHS
# In this much usable signal, the lack of sleep is a finding, however broken the rest is.
_ENOUGH_TO_SEARCH = 4 * HOUR_EPOCHS
# Rest that lies this near to the given times is not another night.
_NIGHTS_APART = 4 * HOUR_EPOCHS
# Given bed times are in doubt if the heart shows sleep in less than this share of them.
_MIN_SHARE_FOUND = 0.5
_LONGEST_USUAL_SLEEP = 12 * HOUR_EPOCHS
# A scorer may mark a whole day as wake, of which this much on each side of the sleep counts as its night.
_WAKE_AROUND_SCORED_SLEEP = 2 * HOUR_EPOCHS


class Basis(StrEnum):
    """What set a period's bounds."""

    GIVEN = "given times"
    HEART = "heart rate"
    WHOLE = "whole recording"
    SCORED = "scored stages"


@dataclass(frozen=True)
class Period:
    epochs: slice
    basis: Basis
    problem: str = ""
    """Why it cannot be judged, if it cannot."""
    doubts: tuple[str, ...] = ()
    """Why it may not be a sleep period, or not a whole one."""

    @property
    def minutes(self) -> float:
        return (self.epochs.stop - self.epochs.start) * EPOCH_MIN


@dataclass(frozen=True)
class SleepPeriods:
    periods: list[Period]
    """There is at least one. If no sleep was found, it is the whole recording, with that as its problem."""
    heart: EpochHeart
    p_awake: np.ndarray
    """The probability of wake for the epochs that were recorded outside all periods; NaN for the others."""
    passed_over: int = 0
    """The number of other nights in a recording whose bed times were given."""

    @classmethod
    def of(cls, night: Values, heart: EpochHeart | None = None) -> Self:
        """The given time in bed, or else the periods in which the heart shows sleep."""
        heart = heart or EpochHeart.of(night)
        given = bed_epochs(night)
        odds = _log_odds_of_bed(night, heart)
        found = sleep_spans(odds)
        others = []
        if given is not None:
            periods = [_given_period(given, heart, found)]
            others = other_nights(found, given)
        elif found:
            periods = [_found_period(span, heart, odds) for span in _with_lost_ends(found, heart)]
        else:
            periods = [_without_sleep(heart)]
        # Outside the periods the search has decided for wake, though single epochs may look like a nap.
        p_awake = np.fmax(0.5, expit(-odds))
        p_awake[~recorded_epochs(heart.usable) | heart.masked] = np.nan
        for span in (*(period.epochs for period in periods), *others):
            p_awake[span] = np.nan
        return cls(periods, heart, p_awake, len(others))

    @classmethod
    def scored_or_found(cls, night: Values, heart: EpochHeart | None = None) -> Self:
        """The time around the scored sleep, or the periods of `of` if no sleep was scored."""
        heart = heart or EpochHeart.of(night)
        asleep = np.flatnonzero(night["stage"] > 0)
        if not asleep.size:
            return cls.of(night, heart)
        if (given := bed_epochs(night)) is not None:
            return cls.single(Period(given, Basis.GIVEN), heart)
        staged = np.flatnonzero(night["stage"] >= 0)
        first = max(staged[0], asleep[0] - _WAKE_AROUND_SCORED_SLEEP)
        last = min(staged[-1], asleep[-1] + _WAKE_AROUND_SCORED_SLEEP)
        return cls.single(Period(slice(int(first), int(last) + 1), Basis.SCORED), heart)

    @classmethod
    def single(cls, period: Period, heart: EpochHeart) -> Self:
        return cls([period], heart, np.full(heart.bpm.size, np.nan))

    @classmethod
    def whole(cls, night: Values) -> Self:
        """The recording as one period with nothing masked, whatever it is like."""
        return cls.single(Period(slice(0, night["n_epochs"]), Basis.WHOLE), EpochHeart.of(night).unmasked())

    @property
    def any_judged(self) -> bool:
        return any(not period.problem for period in self.periods)

    @property
    def inside(self) -> np.ndarray:
        """Marks the epochs of all periods."""
        inside = np.zeros(self.p_awake.size, bool)
        for period in self.periods:
            inside[period.epochs] = True
        return inside


def recorded_epochs(usable: np.ndarray) -> np.ndarray:
    """Marks the usable epochs, and the short holes between them."""
    return ndimage.maximum_filter1d(usable, 2 * _HOLE_REACH_EPOCHS + 1)


def other_nights(found: list[slice], given: slice) -> list[slice]:
    """The spans that lie too far from the given time in bed to be part of its night."""
    earliest = given.start - _NIGHTS_APART
    latest = given.stop + _NIGHTS_APART
    return [span for span in found if span.stop < earliest or span.start > latest]


def _log_odds_of_bed(night: Values, heart: EpochHeart) -> np.ndarray:
    if heart.bpm.size < SHORTEST_EPOCHS or heart.step_s > COARSEST_STEP_S:
        return np.full(heart.bpm.size, np.nan)
    series = epoch_series(night, heart.bpm)
    series[heart.masked, LEVEL] = np.nan
    return BedDetector.builtin(heart.signal).log_odds(series)


def _given_period(epochs: slice, heart: EpochHeart, found: list[slice]) -> Period:
    within = heart[epochs]
    if problem := checks.signal_problem(within):
        return Period(epochs, Basis.GIVEN, problem)
    if checks.is_noise(within):
        return Period(epochs, Basis.GIVEN, doubts=(checks.NOISE,))
    in_found = np.zeros(heart.bpm.size, bool)
    for span in found:
        in_found[span] = True
    share = in_found[epochs][within.usable].mean()
    if share < _MIN_SHARE_FOUND:
        doubt = f"the heart contradicts the given bed times: it shows sleep in {share:.0%} of them"
        return Period(epochs, Basis.GIVEN, doubts=(doubt,))
    return Period(epochs, Basis.GIVEN)


def _with_lost_ends(found: list[slice], heart: EpochHeart) -> list[slice]:
    """Each span with the masked time beside it, or with the hole between it and the recording's end."""
    usable = np.flatnonzero(heart.usable)
    spans: list[slice] = []

    def is_part_of_sleep(lost: slice) -> bool:
        if not 0 < lost.stop - lost.start <= _LONGEST_LOST_END:
            return False
        is_at_edge = lost.start == 0 or lost.stop == heart.bpm.size
        return is_at_edge or heart.masked[lost].mean() > 0.5

    for span in found:
        last_usable_before = int(usable[usable < span.start].max(initial=-1))
        first_usable_after = int(usable[usable >= span.stop].min(initial=heart.bpm.size))
        before = slice(last_usable_before + 1, span.start)
        after = slice(span.stop, first_usable_after)
        start = before.start if is_part_of_sleep(before) else span.start
        if spans and start <= spans[-1].stop:
            start = spans.pop().start
        spans.append(slice(start, after.stop if is_part_of_sleep(after) else span.stop))
    return spans


def _found_period(epochs: slice, heart: EpochHeart, odds: np.ndarray) -> Period:
    basis = Basis.WHOLE if epochs == slice(0, heart.bpm.size) else Basis.HEART
    within = heart[epochs]
    if problem := checks.signal_problem(within):
        return Period(epochs, basis, problem)
    if checks.is_noise(within):
        return Period(epochs, basis, checks.NOISE)
    doubts = []
    if np.nanmean(odds[epochs]) < 0:
        doubts.append("the heart gives only weak evidence of sleep, and quiet rest can look the same")
    if recorded_epochs(within.usable).sum() > _LONGEST_USUAL_SLEEP:
        hours = within.usable.size / HOUR_EPOCHS
        doubts.append(f"it lasts {hours:.0f} h, so it likely includes quiet hours awake; give the bed times")
    hour_before = heart[max(0, epochs.start - HOUR_EPOCHS) : epochs.start]
    hour_after = heart[epochs.stop : epochs.stop + HOUR_EPOCHS]
    for beside in (hour_before, hour_after):
        if beside.masked.sum() > HOUR_EPOCHS / 2:
            doubts.append(f"it borders on {beside.masked_cause}, so the sleep may have lasted longer")
            break
    return Period(epochs, basis, doubts=tuple(doubts))


def _without_sleep(heart: EpochHeart) -> Period:
    whole = slice(0, heart.bpm.size)
    problem = checks.signal_problem(heart)
    is_searched = heart.usable.sum() >= _ENOUGH_TO_SEARCH and heart.step_s <= COARSEST_STEP_S
    if problem and not is_searched:
        return Period(whole, Basis.WHOLE, problem)
    if checks.is_noise(heart):
        return Period(whole, Basis.WHOLE, checks.NOISE)
    problem = NO_SLEEP
    if masked := checks.masked_part(heart):
        problem = f"{masked}, and no sleep was found in the rest"
    hours = heart.bpm.size * EPOCH_MIN / 60
    return Period(whole, Basis.WHOLE, f"{problem}; if some of these {hours:.0f} h were slept, give the bed times")
