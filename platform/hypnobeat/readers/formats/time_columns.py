"""The columns that say when a row of a table happened."""

import datetime
import re
from dataclasses import replace

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import UNIX_DAY, Moment
from hypnobeat.readers.clock.stamps import Stamps, clock_and_offset, date_and_time, days_of, parse_moment, split_stamps
from hypnobeat.readers.clock.zones import CHANGE_WAS_ASSUMED, missed_a_change, to_unix, zone_of_change
from hypnobeat.readers.formats.tables.numerals import is_number
from hypnobeat.readers.formats.tables.reader import InputTable
from hypnobeat.schema import DAY_S

UNITS = dict.fromkeys(("s", "sec", "secs", "seconds", "sek", "sekunden", "secondes"), 1.0)
UNITS |= dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3) | {"us": 1e-6, "μs": 1e-6, "ns": 1e-9}
UNITS |= dict.fromkeys(("min", "mins", "minute", "minutes", "minuten"), 60.0) | dict.fromkeys(("h", "hours"), 3600.0)
_HEADING = re.compile(rf"(?:(.*?)_(?:in_)?|(.+?)(?=ms|sec))??({'|'.join(UNITS)})")
# Numbers count as Unix times if they fall between about 1990 and 2060.
_EARLIEST_UNIX_S, _LATEST_UNIX_S = 6e8, 2.9e9
# A step back counts as one of an hour if it is this close to it.
_HOUR_TOLERANCE_S = 70


def with_units(stems: str) -> set[str]:
    """The headings made of a stem, with and without a usual unit."""
    return {stem + unit for stem in stems.split() for unit in ("", "_s", "_sec", "_seconds", "_ms", "_min", "_ns")}


def stem_and_unit(heading: str) -> tuple[str, float | None]:
    """A heading without its unit, and that unit in seconds or None: `time_ms` gives `time` and 0.001."""
    match = _HEADING.fullmatch(heading)
    if not match:
        return heading, None
    return match[1] or match[2] or "", UNITS[match[3]]


def unix_unit(values: np.ndarray) -> float | None:
    """The unit of these times, if they are Unix times."""
    for unit in (1, 1e-3, 1e-6, 1e-9):
        if _EARLIEST_UNIX_S < np.nanmin(values) * unit < _LATEST_UNIX_S:
            return unit
    return None


def is_clock(cell: str) -> bool:
    return clock_and_offset(date_and_time(cell)[1])[0] is not None


def unless_elapsed(first: Moment | None) -> Moment | None:
    """The first row's moment, or None if it is 00:00:00 without a date, since such times count from the start."""
    if first and first.clock < 2 and not first.days:
        return None
    return first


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
        # The step across midnight rounds to -1 day, so this adds a day to all later rows.
        seconds = clock - DAY_S * np.cumsum(np.rint(np.diff(clock, prepend=clock[0]) / DAY_S))
    warnings: list[str] = []
    if np.isfinite(offset).all():
        seconds = seconds - offset
    elif midnights:
        seconds, warnings = _across_clock_changes(table, seconds, zone)
    else:
        _refuse_an_hour_back(table, column, seconds)
    return seconds - seconds[0], first, warnings


def _refuse_an_hour_back(table: InputTable, column: str, seconds: np.ndarray) -> None:
    """Without dates, the end of summer time cannot be told from rows that are out of order."""
    is_an_hour_back = np.abs(np.diff(seconds) + 3600) < _HOUR_TOLERANCE_S
    if is_an_hour_back.any():
        row = 1 + int(np.argmax(is_an_hour_back))
        remedy = "If the clocks went back, add the dates, so that a time zone can tell"
        raise table.cell_error(row, column, "is an hour before the row above it", remedy)


def _split_column(table: InputTable, column: str) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """As `split_stamps`, but a bad cell is an error, and only the likeliest orders of day and month are kept."""
    table.check_rows()
    cells = table.columns[column]
    clock, offset, midnights = split_stamps(cells)
    if np.isnan(clock).any():
        row = int(np.argmax(np.isnan(clock)))
        raise table.cell_error(row, column, "is no time of day", "Write it as HH:MM:SS, or remove the row")
    if not midnights and any(days_of(date_and_time(cells[0])[0])):
        row = next(row for row, cell in enumerate(cells) if not all(days_of(date_and_time(cell)[0])))
        raise table.cell_error(row, column, "has no date like those before it", "Correct it")
    # With day and month swapped, the dates leap by a month at midnight, so the right order spans the least time.
    shortest_span = min(map(np.ptp, midnights), default=0)
    return clock, offset, [days for days in midnights if np.ptp(days) == shortest_span]


def _across_clock_changes(
    table: InputTable, local: np.ndarray, zone: datetime.tzinfo | None
) -> tuple[np.ndarray, list[str]]:
    warnings = []
    if zone is None:
        zone = zone_of_change(local)
        if zone is None:
            return local, []
        warnings.append(CHANGE_WAS_ASSUMED.format(zone))
    if np.ptp(local) < 2 * DAY_S and missed_a_change(zone, local):
        return local, [f"the clocks of {zone} changed during it, and its own clock ran on"]
    seconds = to_unix(zone, local)
    if np.isnan(seconds).any():
        cause = "the clocks went back, and sorting has mixed the rows of the hour that came twice"
        raise InputError(table.path, cause, "Export it in the order of recording, or with offsets from UTC")
    return seconds, warnings
