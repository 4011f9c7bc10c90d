"""Scoring as a file gives it, and laid on the 30 s grid."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import LONGEST_RECORDING_S, Account, Events, Moment
from hypnobeat.schema import EPOCH_S, Scored

Span = tuple[float, float, int]
"""An onset and a duration in seconds, and a code."""
Legend = Mapping[str, int]
"""The `Scored` code for each of a user's own labels, in lower case."""


# People doze before the lights are noted. More sleep than this outside them means that a note is missing or wrong.
_MOST_SLEEP_IN_THE_LIGHT_S = 1800


@dataclass(frozen=True)
class Lights:
    """When the lights went off and came on, in seconds. None means that it is not known."""

    off: float | None = None
    on: float | None = None

    def later(self, seconds: float) -> "Lights":
        return Lights(*(None if time is None else time + seconds for time in (self.off, self.on)))

    def bed_times(self, stages: np.ndarray | None) -> tuple[dict[str, float], list[str]]:
        """A night's `bed_time` and `rise_time`, and a warning for each that its stages contradict."""
        codes = np.empty(0) if stages is None else stages
        asleep = EPOCH_S * (np.flatnonzero((codes > Scored.W) & (codes <= Scored.REM)) + 0.5)
        if self.off is not None and self.on is not None and self.on <= max(self.off, 0):
            return {}, ["its lights come on before they go off, so neither time was used"]
        times, warnings = {}, []
        for name, word, time, is_outside in (
            ("bed_time", "off", self.off, np.less),
            ("rise_time", "on", self.on, np.greater),
        ):
            if time is None:
                continue
            outside = EPOCH_S * np.count_nonzero(is_outside(asleep, time))
            if outside > _MOST_SLEEP_IN_THE_LIGHT_S:
                warnings.append(f"its lights {word} would leave out {outside / 60:.0f} min of sleep, and was not used")
            else:
                times[name] = time
        return times, warnings


@dataclass(frozen=True)
class Scoring:
    """What was scored, on the recording's own axis. None means that the file does not say."""

    stages: np.ndarray | None = None
    events: Events | None = None
    duration: float | None = None
    start_clock: float | None = None
    lights: Lights = Lights()


@dataclass(frozen=True)
class Marks:
    """What a scoring file holds, in seconds from its own start."""

    path: Path
    stages: Sequence[Span] = ()
    """If none has a duration, each lasts until the next."""
    events: Sequence[Span] | None = None
    minutes: Sequence[Span] | None = None
    start: Moment | None = None
    """None if the file counts from the start of the recording that was scored."""
    counts_from_start: bool = False
    """Whether `start` is that of the recording that was scored, and not that of the first row."""
    duration: float | None = None
    is_counted: bool = False
    """Whether its rows have no times, and were taken for one epoch each."""
    lights: Lights = Lights()
    account: Account = field(default_factory=Account)

    @property
    def is_empty(self) -> bool:
        return not self.stages and self.events is None and self.minutes is None and self.lights == Lights()

    @property
    def end(self) -> float:
        """Where its last stage ends, apart from epochs that are marked as unscored."""
        return max((onset + length for onset, length, code in self.stages if code >= 0), default=0.0)

    def placed(self, shift: float = 0.0, end: float | None = None) -> Scoring:
        """The marks on a recording's axis, on which this file starts at `shift` and the recording ends at `end`."""
        stages = _shifted(self.stages, shift)
        if not any(length for _, length, _ in stages):
            changes = sorted((onset, code) for onset, _, code in stages)
            repeats = sum(this == following for (_, this), (_, following) in pairwise(changes))
            # Where stages repeat, every epoch has its own mark, so the last does not run on to the end.
            marks_every_epoch = repeats > len(changes) / 10
            stages = until_the_next(changes, None if marks_every_epoch else end)
        grid = on_grid(self.path, stages) if stages else None
        events = None
        if self.events is not None:
            shifted = _shifted(self.events, shift)
            events = checked_events(self.path, [(at, length, kind) for at, length, kind in shifted if at + length >= 0])
        start_clock = self.start.clock if self.start else None
        return Scoring(grid, events, self.duration, start_clock, self.lights.later(shift))


def _shifted(spans: Iterable[Span], shift: float) -> list[Span]:
    return [(onset + shift, length, code) for onset, length, code in spans]


def scored_events(events: Sequence[Span], covers_breathing: bool) -> Sequence[Span] | None:
    """The one rule for whether breathing was scored: it was if there is an apnea or a hypopnea.

    Without any, it was only if the source `covers_breathing`: a list that is for nothing else, or a cohort that scored
    it in every night. Arousals, desaturations or lights alone say nothing about it.
    """
    return events if events or covers_breathing else None


def on_grid(path: Path, spans: Iterable[Span], step: float = EPOCH_S) -> np.ndarray:
    """For each step, the code of the span that covers its middle, else -1."""
    onset, duration, codes = _checked(path, spans).T
    first, stop = (np.ceil(np.maximum(edge, 0) / step - 0.5).astype(int) for edge in (onset, onset + duration))
    grid = np.full(stop.max(initial=0), -1, np.int8)
    for i, j, code in zip(first.tolist(), stop.tolist(), codes.tolist(), strict=True):
        grid[i:j] = code
    return grid


def until_the_next(changes: Iterable[tuple[float, int]], end: float | None, step: float = EPOCH_S) -> list[Span]:
    """Spans for stages that are noted when they begin. The last runs to `end`, else for one step."""
    ordered = sorted(changes)
    if not ordered:
        return []
    onsets = [onset for onset, _ in ordered]
    last_end = end if end and end > onsets[-1] else onsets[-1] + step
    ends = [*onsets[1:], last_end]
    return [(onset, stop - onset, code) for (onset, code), stop in zip(ordered, ends, strict=True)]


def checked_events(path: Path, spans: Iterable[Span]) -> Events:
    return Events.of(map(tuple, _checked(path, spans).tolist()))


def _checked(path: Path, spans: Iterable[Span]) -> np.ndarray:
    table = np.array(list(spans), float).reshape(-1, 3)
    onset, duration = table[:, 0], table[:, 1]
    is_sound = (duration >= 0) & (np.abs(onset) + duration <= LONGEST_RECORDING_S)
    if not is_sound.all():
        i = np.argmin(is_sound)
        cause = f"an entry starts at {onset[i]:g} s and lasts {duration[i]:g} s, which fits no recording of 31 days"
        raise InputError(path, cause, "Give each onset and duration in seconds from the recording's start")
    return table
