"""Setting times of day, with or without dates, against a recording's start."""

import datetime
import math
import re

from hypnobeat.night import Moment
from hypnobeat.readers.clock.stamps import date_and_time, days_of, parse_moment
from hypnobeat.readers.clock.zones import in_zone
from hypnobeat.schema import DAY_S

_EARLY_S = 3 * 3600

GivenTime = float | str | None


def seconds_after(start_clock: float, clock: float) -> float:
    """The seconds from a recording's start to a time of day, which may lie up to three hours before it."""
    return (clock - start_clock + _EARLY_S) % DAY_S - _EARLY_S


def has_date(given: GivenTime) -> bool:
    return isinstance(given, str) and any(days_of(date_and_time(given.strip())[0]))


def bed_and_rise(
    bed: GivenTime,
    rise: GivenTime,
    start_clock: float,
    duration: float,
    start_date: str | None = None,
    zone: datetime.tzinfo | None = None,
) -> tuple[float | None, float | None]:
    """Seconds from a recording's start, for seconds, for times such as `1.5h`, or for times of day.

    A time with a date needs the ISO date of the recording's start, and is refused without it. Without a date, rising is
    the first such time of day after going to bed. `start_clock` is NaN if unknown. `zone` may change the clocks.
    """
    days = (datetime.date.fromisoformat(start_date).toordinal(),) if start_date else ()
    start = Moment(start_clock, days)
    bed_at, rise_at = (_given_time(given, start, zone) for given in (bed, rise))
    bed_s = _from_start(bed_at, start, -_EARLY_S)
    rise_s = _from_start(rise_at, start, bed_s or 0)
    if isinstance(bed_at, Moment) and not bed_at.days and isinstance(rise_at, Moment):
        assert bed_s is not None and rise_s is not None
        if rise_at.days:
            # Only rising has a date, so going to bed is the last such time of day before it.
            bed_s = rise_s - (rise_s - bed_s) % DAY_S
        elif rise_s <= 0 < rise_s + DAY_S <= duration + _EARLY_S:
            # A Holter that was put on at 09:00 holds the next morning's 07:00, and not that day's.
            bed_s, rise_s = bed_s + DAY_S, rise_s + DAY_S
    return _elapsed(bed_at, bed_s, start, zone), _elapsed(rise_at, rise_s, start, zone)


def _given_time(given: GivenTime, start: Moment, zone: datetime.tzinfo | None) -> Moment | float | None:
    if given is None:
        return None
    text = str(given).strip()
    if elapsed := re.fullmatch(r"(-?\d+(?:[.,]\d*)?)\s*(s|min|h|)", text):
        return float(elapsed[1].replace(",", ".")) * {"min": 60, "h": 3600}.get(elapsed[2], 1)
    moment = parse_moment(text)
    if moment is None or (date_and_time(text)[0] and not moment.days):
        forms = "a time of day, as 23:10 or 2024-03-01 23:10, nor a time from the start, as 5400 or 1.5h"
        raise ValueError(f"'{given}' is neither {forms}")
    if math.isnan(start.clock):
        raise ValueError(
            f"the recording has no local clock to place {given} by; count from its start, as in 1.5h, "
            "or give the time zone if its times are in UTC"
        )
    if moment.days and not start.days:
        raise ValueError(f"the recording has no date to place {given} by; give the time of day alone")
    if moment.utc_offset is not None and zone is None:
        raise ValueError(f"{given} has an offset from UTC; give the local time alone, or the time zone too")
    return moment if moment.utc_offset is None else in_zone(moment, zone)


def _from_start(given: Moment | float | None, start: Moment, earliest: float) -> float | None:
    """Seconds from the start, as if the clocks never changed. A time without a date is the first from `earliest` on."""
    if not isinstance(given, Moment):
        return given
    if not given.days:
        return earliest + (given.clock - start.clock - earliest) % DAY_S
    # Where day and month could be swapped, the date that is nearer to the recording is meant.
    return min((given.clock - start.clock + DAY_S * (day - start.days[0]) for day in given.days), key=abs)


def _elapsed(
    given: Moment | float | None, on_the_clock: float | None, start: Moment, zone: datetime.tzinfo | None
) -> float | None:
    """The seconds that really passed: those `on_the_clock`, less any hour by which the clocks went forward."""
    if on_the_clock is None or not isinstance(given, Moment) or not start.days:
        return on_the_clock
    then, now = (in_zone(moment, zone).utc_offset or 0 for moment in (start, start.later(on_the_clock)))
    return on_the_clock - (now - then)
