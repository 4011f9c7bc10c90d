"""Tables of heart rate without beats, as watches and rings give them."""

import re
from collections.abc import Iterator

import numpy as np

from hypnobeat.night import LONGEST_RECORDING_S, HeartRate, Moment, is_plausible_rate
from hypnobeat.readers.formats.beat_tables import TIMES, rows_from_time_zero
from hypnobeat.readers.formats.columns import Columns, unit_name
from hypnobeat.readers.formats.heart_rates import heart_rate
from hypnobeat.readers.formats.history import Doubt, LocalTimes, Part, Rates, column_or_blanks, grouped
from hypnobeat.readers.formats.time_columns import stamp_column, stem_and_unit, unless_elapsed
from hypnobeat.schema import DAY_S

HEADING = re.compile(
    r"(hr|heart_?rate|puls(e|_?rate|e_?rate)?|herzfrequenz|fc|fréquence_cardiaque)(_?(bpm|1_min|count_min))?"
    r"|bpm|beats_per_minute"
)


def read_heart_rate(columns: Columns) -> HeartRate:
    bpm = _rates(columns)
    time, start = _times(columns)
    if start and start.days and time.max() > LONGEST_RECORDING_S:
        cause = f"it spans {time.max() / DAY_S:.0f} days, which is too long for one recording"
        raise columns.error(cause, "Sort its rows by time, and give it to `ingest` or `analyze`, which split it")
    kept = rows_from_time_zero(columns, time)
    return heart_rate(columns.path, time[kept], bpm[kept], start, columns.account("heart rate", is_timed=True))


def read_dated_rates(columns: Columns) -> Iterator[Part]:
    """Read a table of many nights or of several people, as the parts of a wearable's export."""
    bpm = _rates(columns)
    times = columns.absolute_times[0]
    people = columns.person_column()
    stamps = stamp_column(columns.table, times)
    columns.used[times] = "times"
    for person, rows in grouped(column_or_blanks(columns.table.columns, people)):
        yield Rates(stamps[rows], bpm[rows], person=person)
        # An offset that is always 0 is that of a server, and tells nothing of the wearer.
        if stamps.has_offsets and np.any(stamps.utc_offset):
            yield LocalTimes(stamps[rows], person=person)
    yield from map(Doubt, columns.account("heart rate", is_timed=True).warnings)


def _rates(columns: Columns) -> np.ndarray:
    numbers = columns.of_kind("number")
    headed = [name for name in numbers if HEADING.fullmatch(name)]
    rates = headed[:1] if headed else [name for name in numbers if like_a_pulse(columns, name)]
    if len(rates) != 1:
        raise columns.error("it is not clear which column holds the heart rate", "Head it hr_bpm")
    return columns.take(rates[0], "heart rate, in beats a minute")


def like_a_pulse(columns: Columns, name: str) -> bool:
    """Whether a column's values could be heart rates, apart from the placeholders 0 and 255."""
    if name == "hrv" or columns.rises(name):
        return False
    values = columns.peek(name)
    values = values[(values > 0) & (values != 255)]
    return bool(values.size and is_plausible_rate(np.median(values)))


def _times(columns: Columns) -> tuple[np.ndarray, Moment | None]:
    """Each row's seconds from the start, and that start if a clock gives it."""
    headed = [name for name in columns.headed(TIMES) if name not in columns.absolute_times and stem_and_unit(name)[1]]
    if columns.absolute_times and not headed:
        seconds, first = columns.take_moments(columns.absolute_times[0], "times")
        start = first.later(seconds.min()) if unless_elapsed(first) else None
        return seconds - seconds.min(), start
    # Row numbers rise too, so they come last.
    rising = sorted(filter(columns.rises, columns.of_kind("number")), key=columns.counts_rows)
    candidates = headed or rising
    if not candidates:
        raise columns.error("it has heart rates and no times", "Add a column time_s, in seconds from the start")
    column = candidates[0]
    unit = stem_and_unit(column)[1] or _guess_time_unit(columns, column)
    return columns.take_filled(column, f"times, in {unit_name(unit)}") * unit, None


def _guess_time_unit(columns: Columns, column: str) -> float:
    """Milliseconds or seconds, by the usual step between two rows."""
    step = np.nanmedian(np.abs(np.diff(columns.peek(column)))) if len(columns) > 1 else 1
    may_be_row_numbers = columns.counts_rows(column) and column not in columns.headed(TIMES)
    if step < 0.2 or may_be_row_numbers:
        raise columns.error(f"the unit of the times in column {column} is not clear", "Head it time_s or time_min")
    if step == 1:
        columns.warnings.append(f"the times in column {column} have no unit, and were taken for seconds")
    return 0.001 if step >= 500 else 1.0
