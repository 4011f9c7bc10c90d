"""Times of day."""

import math
import re

from hypnobeat.schema import DAY_S

_CLOCK = re.compile(r"(?:.*[\sT])?(\d{1,2})([:.])(\d\d)(?:\2(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.I)
_EARLY_S = 3 * 3600


def clock_seconds(text: str) -> float | None:
    """Seconds from midnight for `23:07`, `23:07:50.5`, `23.07.50` or `11:07 PM`; a date before it is ignored."""
    match = _CLOCK.fullmatch(text.strip())
    if not match or (match[2] == "." and not match[4]):
        return None
    hour, minute, second = int(match[1]), int(match[3]), float((match[4] or "0").replace(",", "."))
    if hour > (12 if match[5] else 24) or minute > 59 or second >= 61:
        return None
    if match[5]:
        hour = hour % 12 + 12 * (match[5].lower() == "p")
    return hour * 3600 + minute * 60 + second


def seconds_after(start_clock: float, clock: float) -> float:
    """The seconds from a recording's start to a time of day, which may lie up to three hours before it."""
    return (clock - start_clock + _EARLY_S) % DAY_S - _EARLY_S


def bed_and_rise(
    bed: float | str | None, rise: float | str | None, start_clock: float, duration: float
) -> tuple[float | None, float | None]:
    """Seconds from a recording's start, for seconds, for times such as `1.5h`, or for times of day.

    Rising is the first such time of day after going to bed. `start_clock` is NaN if unknown.
    """
    bed_s, is_clock = _given_time(bed, start_clock)
    if bed_s is not None and is_clock:
        bed_s = seconds_after(start_clock, bed_s)
    rise_s, is_clock = _given_time(rise, start_clock)
    if rise_s is not None and is_clock:
        rise_s = (bed_s or 0) + (rise_s - start_clock - (bed_s or 0)) % DAY_S
        # A Holter that was put on at 09:00 holds the next morning's 07:00, and not that day's.
        if bed_s is not None and rise_s <= 0 < rise_s + DAY_S <= duration + _EARLY_S:
            return bed_s + DAY_S, rise_s + DAY_S
    return bed_s, rise_s


def _given_time(given: float | str | None, start_clock: float) -> tuple[float | None, bool]:
    """The seconds, and whether they count from midnight."""
    if given is None:
        return None, False
    if elapsed := re.fullmatch(r"(-?\d+(?:[.,]\d*)?)\s*(s|min|h|)", str(given).strip()):
        return float(elapsed[1].replace(",", ".")) * {"min": 60, "h": 3600}.get(elapsed[2], 1), False
    if (clock := clock_seconds(str(given))) is None:
        raise ValueError(f"'{given}' is neither a time of day, as 23:10, nor a time from the start, as 5400 or 1.5h")
    if math.isnan(start_clock):
        raise ValueError(f"the recording has no clock to place {given} by; count from its start, as in 1.5h")
    return clock, True
