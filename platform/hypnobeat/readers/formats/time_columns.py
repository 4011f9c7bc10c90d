"""The columns that say when a row of a table happened."""

import datetime
import re
from dataclasses import replace

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import UNIX_DAY, Moment
from hypnobeat.readers.clock.stamps import Stamps, clock_and_offset, date_and_time, days_of, parse_moment, split_stamps
from hypnobeat.readers.clock.zones import CHANGE_WAS_ASSUMED, ran_on, to_unix, zone_of_change
from hypnobeat.readers.formats.tables.numerals import is_number
from hypnobeat.readers.formats.tables.reader import InputTable
from hypnobeat.schema import DAY_S

UNITS = dict.fromkeys(("s", "sec", "secs", "seconds", "sek", "sekunden", "secondes"), 1.0)
UNITS |= dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3) | {"us": 1e-6, "μs": 1e-6, "ns": 1e-9}
UNITS |= dict.fromkeys(("min", "mins", "minute", "minutes", "minuten"), 60.0) | dict.fromkeys(("h", "hours"), 3600.0)
_HEADING = re.compile(rf"(?:(.*?)_(?:in_)?|(.+?)(?=ms|sec))??({'|'.join(UNITS)})")
# Unix times of 1990 to 2060.
_UNIX_S = (6e8, 2.9e9)


def with_units(stems: str) -> set[str]:
    """The headings made of a stem, with and without a usual unit."""
    return {stem + unit for stem in stems.split() for unit in ("", "_s", "_sec", "_seconds", "_ms", "_min", "_ns")}


def stem_and_unit(heading: str) -> tuple[str, float | None]:
    """`time_ms` is a time in units of 0.001 s."""
    match = _HEADING.fullmatch(heading)
    return (match[1] or match[2] or "", UNITS[match[3]]) if match else (heading, None)


def unix_unit(values: np.ndarray) -> float | None:
    """The unit of these times, if they are Unix times."""
    return next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if _UNIX_S[0] < np.nanmin(values) * unit < _UNIX_S[1]), None)


def is_clock(cell: str) -> bool:
    return clock_and_offset(date_and_time(cell)[1])[0] is not None


def unless_elapsed(first: Moment | None) -> Moment | None:
    """Times without dates that open at 00:00:00 count the time that has passed, and tell no time of day."""
    return None if first and first.clock < 2 and not first.days else first


def stamp_column(table: InputTable, column: str, month_first: bool = False) -> Stamps:
    """Times with dates, or Unix times in any unit. `month_first` decides where the dates leave their order open."""
    table.require(column)
    cells = table.columns[column]
    if not cells:
        return Stamps.of_unix([])
    if is_number(cells[0]) and (unit := unix_unit(table.numbers(column))):
        return Stamps.of_unix(table.numbers(column) * unit)
    clock, offset, midnights = _split_column(table, column)
    if not midnights:
        raise table.cell_error(0, column, "has no date", "Write it as 2024-03-01 23:10:00")
    return Stamps(clock + midnights[-1 if month_first else 0], offset)


def clock_column(
    table: InputTable, column: str, zone: datetime.tzinfo | None = None
) -> tuple[np.ndarray, Moment, list[str]]:
    """Seconds from the first row, that row's moment, and warnings. Without dates, the clock wraps at midnight."""
    clock, offset, midnights = _split_column(table, column)
    first = parse_moment(table.columns[column][0])
    assert first is not None
    if midnights:
        seconds = clock + midnights[0]
        first = replace(first, days=tuple(dict.fromkeys(UNIX_DAY + int(days[0] // DAY_S) for days in midnights)))
    else:
        seconds = clock - DAY_S * np.cumsum(np.rint(np.diff(clock, prepend=clock[0]) / DAY_S))
    warnings: list[str] = []
    if np.isfinite(offset).all():
        seconds = seconds - offset
    elif midnights:
        seconds, warnings = _across_clock_changes(table, seconds, zone)
    elif (np.abs(np.diff(seconds) + 3600) < 70).any():
        row = 1 + int(np.argmax(np.abs(np.diff(seconds) + 3600) < 70))
        remedy = "If the clocks went back, add the dates, so that a time zone can tell"
        raise table.cell_error(row, column, "is an hour before the row above it", remedy)
    return seconds - seconds[0], first, warnings


def _split_column(table: InputTable, column: str) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    table.check_rows()
    cells = table.columns[column]
    clock, offset, midnights = split_stamps(cells)
    if np.isnan(clock).any():
        raise table.cell_error(
            int(np.argmax(np.isnan(clock))), column, "is no time of day", "Write it as HH:MM:SS, or remove the row"
        )
    if not midnights and any(days_of(date_and_time(cells[0])[0])):
        row = next(row for row, cell in enumerate(cells) if not all(days_of(date_and_time(cell)[0])))
        raise table.cell_error(row, column, "has no date like those before it", "Correct it")
    # The wrong order of day and month leaps by a month at midnight.
    return clock, offset, [days for days in midnights if np.ptp(days) == min(map(np.ptp, midnights))]


def _across_clock_changes(
    table: InputTable, local: np.ndarray, zone: datetime.tzinfo | None
) -> tuple[np.ndarray, list[str]]:
    warnings = []
    if zone is None:
        if not (zone := zone_of_change(local)):
            return local, []
        warnings.append(CHANGE_WAS_ASSUMED.format(zone))
    if np.ptp(local) < 2 * DAY_S and ran_on(zone, local):
        return local, [f"the clocks of {zone} changed during it, and its own clock ran on"]
    seconds = to_unix(zone, local)
    if np.isnan(seconds).any():
        cause = "the clocks went back, and sorting has mixed the rows of the hour that came twice"
        raise InputError(table.path, cause, "Export it in the order of recording, or with offsets from UTC")
    return seconds, warnings
