"""The dates in a user's `--start` and `--end`, which choose among many nights."""

import datetime
import math
from dataclasses import dataclass
from typing import Self

from hypnobeat.night import UNIX_DAY, Moment
from hypnobeat.readers.clock.stamps import days_of, parse_moment
from hypnobeat.readers.clock.zones import in_zone
from hypnobeat.schema import DAY_S

_USUAL_NIGHT_S = 8 * 3600


@dataclass(frozen=True)
class Dates:
    """A stretch of time from `first` to `end`, in seconds from 1970 on the local clock."""

    first: float
    end: float
    are_bed_times: bool
    """Whether they are the bounds of one sleep. Otherwise they choose each night whose midnight lies between them."""

    @classmethod
    def of(cls, start: str | None, end: str | None, zone: datetime.tzinfo | None) -> Self | None:
        """None if neither has a date. A date alone stands for the night that begins on its evening."""
        first, first_is_timed = _local(start, zone, days_on=0)
        last, last_is_timed = _local(end, zone, days_on=1)
        if first is None and last is None:
            return None
        if first is not None and last is not None:
            if last < first:
                raise ValueError(f"the end, {end}, comes before the start, {start}")
            return cls(first, last, are_bed_times=first_is_timed and last_is_timed and last - first <= DAY_S)
        if first is not None:
            return cls(first, first + _USUAL_NIGHT_S if first_is_timed else math.inf, are_bed_times=first_is_timed)
        assert last is not None
        return cls(last - _USUAL_NIGHT_S if last_is_timed else -math.inf, last, are_bed_times=last_is_timed)

    def hold_the_night_of(self, day: int) -> bool:
        """Whether they choose the night that begins on the evening of `day`, which is counted from 1970."""
        return self.first <= (day + 1) * DAY_S <= self.end


def _local(text: str | None, zone: datetime.tzinfo | None, days_on: int) -> tuple[float | None, bool]:
    """The time, and whether it has a time of day. A date alone is taken at noon, `days_on` days later."""
    text = (text or "").strip()
    moment = parse_moment(text) if ":" in text else None
    if moment is None:
        days = tuple(dict.fromkeys(day for day in days_of(text) if day))
        if len(days) > 1:
            raise ValueError(f"the day and the month of {text} could be swapped; write it as 2024-03-01")
        noon = (days[0] - UNIX_DAY + days_on + 0.5) * DAY_S if days else None
        return noon, False
    if len(moment.days) > 1:
        raise ValueError(f"the day and the month of {text} could be swapped; write it as 2024-03-01 23:00")
    seconds = in_zone(moment, zone).written if moment.days else None
    return seconds, True


def on_the_night_of(date: str, text: str | None) -> str | None:
    """A time of day with its date, in the night that begins on this evening."""
    moment = parse_moment(text or "")
    if moment is None or moment.days:
        return text
    day = datetime.date.fromisoformat(date).toordinal()
    if moment.clock < DAY_S / 2:
        day += 1
    return str(Moment(moment.clock, (day,)))
