"""The columns that say when a row of a table happened."""

import re

import numpy as np

from hypnobeat.night import Moment
from hypnobeat.readers.clock.stamps import clock_and_offset, date_text, days_of, parse_moment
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
    return clock_and_offset(cell)[0] is not None


def clock_column(table: InputTable, column: str) -> tuple[np.ndarray, Moment]:
    """Seconds from the first row, and that row's moment. Days are told from dates, else from the clock's wrapping."""
    table.check_rows()
    cells = table.columns[column]
    clock, offset = np.array([clock_and_offset(cell) for cell in cells], float).T
    if np.isnan(clock).any():
        raise table.cell_error(int(np.argmax(np.isnan(clock))), column, "is no time of day", "Write it as HH:MM:SS")
    first = parse_moment(cells[0])
    assert first is not None
    orders = [days for days in np.array([days_of(date_text(cell)) for cell in cells]).T if days.all()]
    if orders:
        # The wrong order of day and month leaps by a month at midnight.
        fitting = [days for days in orders if np.ptp(days) == min(map(np.ptp, orders))]
        seconds = clock + DAY_S * (fitting[0] - fitting[0][0])
        first = Moment(first.clock, tuple({int(days[0]): 0 for days in fitting}), first.utc_offset, first.is_local)
    elif first.days:
        row = next(row for row, cell in enumerate(cells) if not all(days_of(date_text(cell))))
        raise table.cell_error(row, column, "has no date like those before it", "Correct it")
    else:
        seconds = clock - DAY_S * np.cumsum(np.rint(np.diff(clock, prepend=clock[0]) / DAY_S))
    seconds = seconds - offset if np.isfinite(offset).all() else _without_clock_change(seconds)
    return seconds - seconds[0], first


def _without_clock_change(seconds: np.ndarray) -> np.ndarray:
    """Between close rows, a leap of just one hour at 01:00, 02:00 or 03:00 is the change to or from summer time."""
    steps = np.diff(seconds)
    if steps.size < 10 or (usual := np.median(np.abs(steps))) > 60:
        return seconds
    slack = 3 + usual
    to_the_hour = -seconds[:-1] % DAY_S - DAY_S + 3600 * np.array([[1], [2], [3]])
    leaps = (np.abs(np.abs(steps - usual) - 3600) <= 3) & (np.abs(to_the_hour) <= slack).any(axis=0)
    return seconds - np.append(0, np.cumsum(3600 * np.sign(steps) * leaps))
