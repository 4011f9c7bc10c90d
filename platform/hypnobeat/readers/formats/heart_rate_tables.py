"""Tables of heart rate without beats, as watches and rings give them."""

import re
from collections.abc import Iterator

import numpy as np

from hypnobeat.night import LONGEST_RECORDING_S, HeartRate, Moment
from hypnobeat.readers.formats.beat_tables import TIMES, from_the_start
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
    kept = from_the_start(columns, time)
    return heart_rate(columns.path, time[kept], bpm[kept], start, columns.account("heart rate", is_timed=True))


def read_dated_rates(columns: Columns) -> Iterator[Part]:
    """For a table of many nights or of several people."""
    bpm, times, people = _rates(columns), columns.absolute_times[0], columns.people()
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
    rates = [name for name in numbers if HEADING.fullmatch(name)][:1]
    if not rates:
        rates = [name for name in numbers if like_a_pulse(columns, name)]
    if len(rates) != 1:
        raise columns.error("it is not clear which column holds the heart rate", "Head it hr_bpm")
    return columns.take(rates[0], "heart rate, in beats a minute")


def like_a_pulse(columns: Columns, name: str) -> bool:
    values = columns.peek(name)[columns.peek(name) > 0]
    values = values[values != 255]
    return bool(name != "hrv" and not columns.rises(name) and values.size and 25 <= np.median(values) <= 220)


def _times(columns: Columns) -> tuple[np.ndarray, Moment | None]:
    headed = [name for name in columns.headed(TIMES) if name not in columns.absolute_times and stem_and_unit(name)[1]]
    if columns.absolute_times and not headed:
        seconds, first = columns.take_moments(columns.absolute_times[0], "times")
        return seconds - seconds.min(), first.later(seconds.min()) if unless_elapsed(first) else None
    rising = sorted(filter(columns.rises, columns.of_kind("number")), key=columns.counts_rows)
    if not (column := next(iter(headed or rising), None)):
        raise columns.error("it has heart rates and no times", "Add a column time_s, in seconds from the start")
    step = np.nanmedian(np.abs(np.diff(columns.peek(column)))) if len(columns) > 1 else 1
    if not (unit := stem_and_unit(column)[1]):
        unit = 0.001 if step >= 500 else 1.0
        if step < 0.2 or (columns.counts_rows(column) and column not in columns.headed(TIMES)):
            raise columns.error(f"the unit of the times in column {column} is not clear", "Head it time_s or time_min")
        if step == 1:
            columns.warnings.append(f"the times in column {column} have no unit, and were taken for seconds")
    return columns.take_filled(column, f"times, in {unit_name(unit)}") * unit, None
