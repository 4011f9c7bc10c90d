"""The recordings that a model serves, and the sleep periods that it finds in them."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from hypnobeat.beats.heart_rate import Signal, measuring_step
from hypnobeat.beats.pulse import has_beats
from hypnobeat.schema import Values
from hypnobeat.sleep import checks
from hypnobeat.sleep.periods import Period, SleepPeriods
from hypnobeat.sleep.rest import periods_by_length

_FILE = "scope.json"
# An earlier model's period is in doubt if over this share of it lies outside those that are found today.
_MAX_SHARE_OUTSIDE = 0.25


@dataclass(frozen=True)
class Scope:
    """The defaults are those of a model that was saved without a scope."""

    beats: bool = True
    heart_rate: bool = False
    finds_periods: bool = False
    """Without this, any recording is taken for one night, and none is declined."""
    checks_sleep: bool = False
    """Without this, periods are found by the rule of `sleep.rest`, and no rhythm is masked."""
    two_minutes: bool = False
    """Whether it serves watches that measure about every 2 minutes."""

    @classmethod
    def learnt_from(cls, nights: Iterable[Values]) -> Self:
        kinds = {has_beats(night) for night in nights}
        return cls(beats=True in kinds, heart_rate=False in kinds, finds_periods=True, checks_sleep=True)

    def periods(self, night: Values, found: SleepPeriods) -> SleepPeriods:
        """The periods that the model is to judge, given those that `SleepPeriods.of` found."""
        if not self.checks_sleep:
            found = self._earlier_periods(night, found)
        if problem := self._problem(found.heart.step_s):
            unserved = [
                replace(period, problem=self._problem_to_report(period.problem, problem)) for period in found.periods
            ]
            return replace(found, periods=unserved, p_awake=np.full_like(found.p_awake, np.nan))
        return found

    def _problem_to_report(self, of_period: str, of_scope: str) -> str:
        """A night with heart rate alone is told that the model needs beats, whatever else is wrong with it."""
        if self.heart_rate and of_period:
            return of_period
        return of_scope

    def problem(self, night: Values) -> str:
        """Why the model does not serve this kind of recording, or "" if it does."""
        return self._problem(measuring_step(night))

    def _problem(self, step_s: float) -> str:
        signal = Signal.of_step(step_s)
        if signal == Signal.BEATS:
            return "" if self.beats else "it has beats, and the model learnt from heart rate alone"
        if not self.heart_rate:
            return "it has heart rate alone, and the model needs beats"
        if not self.checks_sleep or signal <= Signal.ONE_MINUTE:
            return ""
        if signal > Signal.TWO_MINUTES:
            return checks.step_problem(step_s)
        if not self.two_minutes:
            return "its heart rate was measured about every 2 minutes, which only the built-in stager serves"
        return ""

    def _earlier_periods(self, night: Values, found: SleepPeriods) -> SleepPeriods:
        """An earlier model judges what it always did, with a doubt wherever today's checks object."""
        earlier = periods_by_length(night) if self.finds_periods else SleepPeriods.whole(night)
        periods = [replace(period, doubts=_doubts_by_todays_checks(period, found)) for period in earlier.periods]
        return replace(earlier, periods=periods)

    def save(self, folder: Path) -> None:
        (folder / _FILE).write_text(json.dumps(asdict(self)))

    @classmethod
    def load(cls, folder: Path) -> Self:
        if not (folder / _FILE).exists():
            return cls()
        return cls(**json.loads((folder / _FILE).read_text()))


def _doubts_by_todays_checks(earlier: Period, found: SleepPeriods) -> tuple[str, ...]:
    start, stop = earlier.epochs.start, earlier.epochs.stop
    if start == stop:
        return ()
    objections = []
    for period in found.periods:
        if period.epochs.start < stop and period.epochs.stop > start:
            objections += [text for text in (period.problem, *period.doubts) if text]
    outside = 1 - found.inside[earlier.epochs].mean()
    if outside > _MAX_SHARE_OUTSIDE:
        objections.append(f"{outside:.0%} of it lies outside the sleep that the heart shows")
    if masked := checks.masked_part(found.heart[earlier.epochs]):
        objections.append(masked)
    if not objections:
        return ()
    return (f"this version of the model judges what later ones would not: {'; '.join(objections)}",)
