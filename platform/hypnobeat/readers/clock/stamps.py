"""Reading a time stamp: its date, its time of day and its zone."""

import datetime
import re
from functools import lru_cache

from hypnobeat.night import Moment
from hypnobeat.readers.clock.times_of_day import clock_seconds

ZONE = re.compile(r"(?<=:\d\d)([.,]\d+)?\s?(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)$")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-./])(\d\d?)\2(\d{2,4})(?:[\sT,]|$)")
_WORDED_DATES = ("%d %B %Y", "%d %b %Y", "%d-%b-%Y", "%B %d %Y", "%b %d %Y")


def parse_moment(text: str) -> Moment | None:
    text = text.strip()
    clock, offset = clock_and_offset(text)
    if clock is None:
        return None
    days = tuple(dict.fromkeys(day for day in days_of(date_text(text)) if day))
    return Moment(clock, days, offset, is_local=not text.endswith(("Z", "UTC")))


def clock_and_offset(text: str) -> tuple[float | None, float | None]:
    if not (zone := ZONE.search(text)):
        return clock_seconds(text), None
    digits = re.sub(r"\D", "", zone[2]).ljust(4, "0")
    offset = (3600 * int(digits[:2]) + 60 * int(digits[2:])) * (-1 if "-" in zone[2] else 1)
    return clock_seconds(text[: zone.start()] + (zone[1] or "")), offset


def date_text(stamp: str) -> str:
    """What stands before the time of day."""
    match = re.match(r"(.+?)(?:,?\s+|T)\d\d?[:.]\d\d", stamp)
    return match[1] if match else ""


@lru_cache(256)
def days_of(text: str) -> tuple[int, int]:
    """A date's ordinal if its day comes before its month, and if after. 0 stands for no date."""
    if match := _NUMERIC_DATE.match(text):
        first, second, third = int(match[1]), int(match[3]), int(match[4])
        if len(match[1]) == 4:
            return (_ordinal(first, second, third),) * 2
        year = third if third > 99 else third + (1900 if third >= 85 else 2000)
        return _ordinal(year, second, first), 0 if match[2] == "." else _ordinal(year, first, second)
    for form in _WORDED_DATES:
        try:
            return (datetime.datetime.strptime(text.replace(",", ""), form).toordinal(),) * 2
        except ValueError:
            continue
    return 0, 0


def _ordinal(year: int, month: int, day: int) -> int:
    try:
        return datetime.date(year, month, day).toordinal()
    except ValueError:
        return 0
