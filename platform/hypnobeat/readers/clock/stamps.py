"""Reading a time stamp: its date, its time of day and its zone."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Self

import numpy as np

from hypnobeat.night import UNIX_DAY, Moment
from hypnobeat.schema import DAY_S

_CLOCK = re.compile(r"(?:.*[\sT])?(\d{1,2})([:.])(\d\d)(?:\2(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.I)
_ZONE = re.compile(r"(?<=:\d\d)((?:[.,]\d+)?(?:\s?[AP]M)?)\s?(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)$")
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([01]\d):?(\d\d)?")
_DATE_THEN_TIME = re.compile(r"(.+?)(?:,?\s+|T)(\d\d?[:.]\d\d.*)")
_TIME_THEN_DATE = re.compile(r"(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:\s?[AP]M)?),?\s+(\w.{5,})", re.I)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-./])(\d\d?)\2(\d{2,4})(?:[\sT,]|$)")
_WORDED_DATES = ("%d %B %Y", "%d %b %Y", "%d-%b-%Y", "%B %d %Y", "%b %d %Y")


@dataclass(frozen=True)
class Stamps:
    """Many times with dates, as a file writes them."""

    written: np.ndarray
    """Seconds from 1970 on the file's own clock."""
    utc_offset: np.ndarray | float = np.nan
    """Seconds by which that clock is ahead of UTC, for each or for all. NaN for a local clock that does not say."""

    @classmethod
    def of_unix(cls, seconds: Sequence[float] | np.ndarray) -> Self:
        return cls(np.asarray(seconds, float), 0.0)

    @property
    def has_offsets(self) -> bool:
        return bool(np.isfinite(self.utc_offset).all())

    @property
    def unix(self) -> np.ndarray:
        """For a clock that does not say, the times are taken to be in UTC."""
        return self.written - np.nan_to_num(self.utc_offset)

    def __getitem__(self, rows: np.ndarray) -> "Stamps":
        offset = self.utc_offset
        return Stamps(self.written[rows], offset[rows] if isinstance(offset, np.ndarray) else offset)

    def later(self, seconds: np.ndarray | float) -> "Stamps":
        return Stamps(self.written + seconds, self.utc_offset)

    def then(self, seconds: np.ndarray) -> "Stamps":
        """The times that lie these seconds after the first."""
        return self[np.zeros(seconds.size, int)].later(seconds)

    def in_utc(self) -> "Stamps":
        """For a clock that is UTC's, whether or not it says so."""
        return Stamps.of_unix(self.unix)

    def with_offsets(self, utc_offset: np.ndarray | float) -> "Stamps":
        """The same moments on a clock that is so far ahead of UTC."""
        return Stamps(self.unix + utc_offset, utc_offset)


def clock_seconds(text: str) -> float | None:
    """Seconds from midnight for `23:07`, `23:07:50.5`, `23.07.50` or `11:07 PM`; a date before it is ignored."""
    match = _CLOCK.fullmatch(text.strip())
    if not match:
        return None
    hours, separator, minutes, seconds, half_of_day = match.groups()
    if separator == "." and not seconds:
        # 23.07 is a decimal number.
        return None
    hour, minute = int(hours), int(minutes)
    second = float(seconds.replace(",", ".")) if seconds else 0.0
    if hour > (12 if half_of_day else 24) or minute > 59 or second >= 61:
        return None
    if half_of_day:
        hour = hour % 12 + (12 if half_of_day.lower() == "p" else 0)
    return hour * 3600 + minute * 60 + second


def parse_moment(text: str) -> Moment | None:
    date, time = date_and_time(text.strip())
    clock, offset = clock_and_offset(time)
    if clock is None:
        return None
    days = tuple(dict.fromkeys(day for day in days_of(date) if day))
    return Moment(clock, days, offset, is_local=not time.endswith(("Z", "UTC")))


def date_and_time(stamp: str) -> tuple[str, str]:
    """A stamp's two parts, in whichever order it has them. The date is empty if there is none."""
    # Two common forms, 2024-03-01T23:10 and 3/1/2024 23:10, are split without a pattern, which is quicker.
    if stamp[4:5] == "-" and stamp[10:11] in ("T", " "):
        return stamp[:10], stamp[11:]
    date, _, time = stamp.partition(" ")
    if "/" in date and ":" in time[1:3] and date[-1].isdecimal():
        return date, time
    if (match := _TIME_THEN_DATE.fullmatch(stamp)) and any(days_of(match[2])):
        return match[2], match[1]
    match = _DATE_THEN_TIME.fullmatch(stamp)
    return (match[1], match[2]) if match else ("", stamp)


# A day has 86,400 whole seconds, which a long export goes through again and again.
@lru_cache(1 << 17)
def clock_and_offset(time: str) -> tuple[float | None, float | None]:
    if not (zone := _ZONE.search(time)):
        return clock_seconds(time), None
    return clock_seconds(time[: zone.start()] + zone[1]), offset_seconds(zone[2])


def offset_seconds(text: str) -> float:
    """The offset from UTC for `Z`, `+02:00`, `UTC-0500` and the like, and NaN for anything else."""
    if text in ("Z", "UTC", "GMT"):
        return 0.0
    if not (offset := _OFFSET.fullmatch(text)):
        return np.nan
    seconds = 3600.0 * int(offset[2]) + 60 * int(offset[3] or 0)
    return -seconds if offset[1] == "-" else seconds


def split_stamps(cells: Sequence[str]) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Each stamp's seconds from midnight and offset, or NaN, and its seconds from 1970 to that midnight.

    The last is given for each order of day and month that fits all of the stamps, so for none if they have no dates.
    """
    # Each part is numbered as it comes, since an export repeats few dates and times over millions of rows.
    dates: dict[str, int] = {}
    times: dict[str, int] = {}
    parts = ((dates.setdefault(d, len(dates)), times.setdefault(t, len(times))) for d, t in map(date_and_time, cells))
    date_index, time_index = np.fromiter(chain.from_iterable(parts), np.int32, 2 * len(cells)).reshape(-1, 2).T
    clock, offset = np.array(list(map(clock_and_offset, times)), float).reshape(-1, 2).T
    day_first, month_first = np.array(list(map(days_of, dates))).reshape(-1, 2).T
    midnights = [((days - UNIX_DAY) * DAY_S)[date_index] for days in (day_first, month_first) if days.all()]
    return clock[time_index], offset[time_index], midnights


@lru_cache(4096)
def days_of(text: str) -> tuple[int, int]:
    """A date's ordinal when it is read with the day first, and with the month first. 0 stands for no date."""
    if match := _NUMERIC_DATE.match(text):
        first, second, third = int(match[1]), int(match[3]), int(match[4])
        if len(match[1]) == 4:
            day = _ordinal(first, second, third)
            return day, day
        year = third
        if year <= 99:
            year += 1900 if year >= 85 else 2000
        day_first = _ordinal(year, second, first)
        # A date with dots is taken to have its day first.
        month_first = 0 if match[2] == "." else _ordinal(year, first, second)
        return day_first, month_first
    for form in _WORDED_DATES:
        try:
            day = datetime.datetime.strptime(text.replace(",", ""), form).toordinal()
        except ValueError:
            continue
        return day, day
    return 0, 0


def _ordinal(year: int, month: int, day: int) -> int:
    try:
        return datetime.date(year, month, day).toordinal()
    except ValueError:
        return 0
