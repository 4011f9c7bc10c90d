"""Setting a night's files on one axis, whose 0 is the start of the file that gives the beats."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Moment
from hypnobeat.readers.clock.times_of_day import seconds_after
from hypnobeat.readers.scoring import Marks, Scoring
from hypnobeat.schema import DAY_S, EPOCH_S

# Dates further apart than this were changed to hide them. Nearer ones belong to two different nights.
_DISGUISED_DAYS = 31
# A clock in UTC and a local one are taken to be in one zone if the two files start this close together.
_SAME_ZONE_WITHIN_S = 1800
# In a shorter recording, labels that cover only a part of it get no warning.
_SHORT_RECORDING_S = 1800


@dataclass
class Timeline:
    start: Moment | None
    end: float
    """The length of the recording that gives the beats."""
    scored_from: float | None = 0.0
    """Where scoring without a clock of its own begins: at the start of the polysomnogram. None if that is unknown."""
    is_whole: bool = True
    """False if the recording is known to be cut short, so that its scoring is cut to fit."""
    warnings: dict[Path, list[str]] = field(default_factory=dict)

    def place(self, marks: Marks) -> tuple[Scoring, float]:
        """The scoring on this axis, and the shift that put it there."""
        shift, by_clock = self._shift(marks)
        if self.end:
            self._check_events_fit(marks, shift, by_clock)
            self._check_stages_fit(marks, shift, by_clock)
        scoring = marks.placed(shift, self.end or None)
        if scoring.stages is not None and not self.is_whole:
            scoring = replace(scoring, stages=scoring.stages[: math.ceil(self.end / EPOCH_S)])
        return scoring, shift

    def seconds_to(self, path: Path, other: Moment, length: float) -> float:
        """The seconds from this axis's 0 to `other`, the start of a file that lasts `length`."""
        ours = self.start
        assert ours is not None
        if ours.utc_offset is not None and other.utc_offset is not None:
            other = other.in_zone(ours.utc_offset)
        elif ours.is_local != other.is_local:
            self._assume_utc(path, ours, other)
        by_clock = seconds_after(ours.clock, other.clock)
        nearest = max((by_clock, by_clock - DAY_S), key=lambda shift: self._overlap(shift, length))
        dated = [other.clock - ours.clock + DAY_S * (theirs - day) for day in ours.days for theirs in other.days]
        if not dated:
            return nearest
        shift = min(dated, key=abs)
        if self._overlap(shift, length) > 0 or abs(shift) < DAY_S / 2:
            return shift
        if abs(shift) <= _DISGUISED_DAYS * DAY_S:
            cause = f"it starts on {other}, and the recording on {ours}, so it seems to be of another night"
            raise InputError(path, cause, "Check that the files belong together, or give start_clock in subjects.csv")
        self.warn(path, f"its date, {other}, is far from the recording's, so only the times of day were used")
        return nearest

    def warn(self, path: Path, text: str) -> None:
        self.warnings.setdefault(path, []).append(text)

    def _assume_utc(self, path: Path, ours: Moment, other: Moment) -> None:
        if abs((other.clock - ours.clock + DAY_S / 2) % DAY_S - DAY_S / 2) > _SAME_ZONE_WITHIN_S:
            cause = f"it starts at {other} and the recording at {ours}: one is in UTC, and the other in local time"
            raise InputError(path, cause, "Give --timezone, or the night's utc_offset, in hours, in subjects.csv")
        self.start = replace(ours, is_local=True)
        self.warn(path, "one clock is in UTC, and the other was taken to be; if not, give --timezone")

    def _overlap(self, shift: float, length: float) -> float:
        return max(0.0, min(self.end or DAY_S, shift + max(length, 1)) - max(0, shift))

    def _shift(self, marks: Marks) -> tuple[float, bool]:
        """The file's start on this axis, and whether two clocks gave it."""
        spans = [*marks.stages, *(marks.events or ()), *(marks.minutes or ())]
        length = max((onset + duration for onset, duration, _ in spans), default=marks.lights.on or 0.0)
        # A table that opens at 00:00:00 without a date may count the time that has passed.
        may_be_elapsed = marks.start is not None and marks.start.clock == 0 and not marks.start.days
        if marks.start and self.start:
            shift = self.seconds_to(marks.path, marks.start, length)
            if not may_be_elapsed or shift == self.scored_from:
                return shift, True
            if shift >= 0 and shift + length <= self.end + 30:
                cause = "its times open at 00:00:00, which could be midnight or the start of the recording"
                raise InputError(marks.path, cause, "Add the dates, or give seconds from the start as onset_s")
        elif marks.start and not may_be_elapsed and not marks.counts_from_start:
            cause = "it has times of day, and nothing tells when the recording started"
            raise InputError(marks.path, cause, "Give seconds from its start, or a start_clock in subjects.csv")
        if self.scored_from is None:
            cause = "it counts from the start of a recording whose clock is unknown, and the beats have their own"
            raise InputError(marks.path, cause, "Give that recording's start_clock in subjects.csv")
        return self.scored_from, self.scored_from != 0

    def _check_events_fit(self, marks: Marks, shift: float, by_clock: bool) -> None:
        """A list of events that mostly lies past the end is probably in another unit."""
        if not marks.events or marks.stages or by_clock or not self.is_whole:
            return
        onsets = sorted(shift + onset for onset, _, _ in marks.events)
        if onsets[len(onsets) // 2] > self.end + 60:
            cause = f"most of its events start after the recording has ended, at {self.end:.0f} s"
            raise InputError(marks.path, cause, "Give onset_s in seconds from the recording's start")

    def _check_stages_fit(self, marks: Marks, shift: float, by_clock: bool) -> None:
        if not marks.end:
            return
        first = shift + min(onset for onset, _, _ in marks.stages)
        last = shift + marks.end
        hours = f"{self.end / 3600:.2g} h"
        if last <= 0 or first >= self.end:
            cause = f"its stages lie wholly outside the recording's {hours}"
            raise InputError(marks.path, cause, "Check that the files belong together, and their clocks")
        # Labels that were counted as 30 s each are too many if their epochs are shorter, and half if they last 60 s.
        are_too_many = last > 1.1 * self.end + 120
        are_half = 0.47 < last / self.end < 0.53
        if marks.is_counted and self.is_whole and (are_too_many or are_half):
            if are_too_many or len(marks.stages) >= 10:
                many = "far too many" if are_too_many else "just half of those"
                cause = f"its {len(marks.stages):,} labels are {many} for a recording of {hours} at 30 s each"
                cause += f", and seem to last {self.end / len(marks.stages):.2g} s"
                raise InputError(marks.path, cause, "Add a column onset_s, and check that no beats are missing")
        elif last > 1.25 * self.end + 300 and self.is_whole and not by_clock:
            cause = f"its stages run to {last / 3600:.2g} h, far past the recording's {hours}"
            raise InputError(marks.path, cause, "Give its times in seconds, and check that the recording is whole")
        elif last > 1.1 * self.end + 300:
            self.warn(marks.path, f"its stages run to {last / 3600:.2g} h, past the recording's {hours}")
        elif marks.is_counted and self.end > _SHORT_RECORDING_S and last < 0.75 * self.end:
            self.warn(marks.path, f"at 30 s each, its labels cover only {last / 3600:.2g} h of the recording's {hours}")
