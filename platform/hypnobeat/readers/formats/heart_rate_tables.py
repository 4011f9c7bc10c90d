"""Tables of heart rate without beats, as watches and rings give them."""

import re

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import HeartRate, Moment, heart_rate_problem
from hypnobeat.readers.formats.beat_tables import TIMES, from_the_start
from hypnobeat.readers.formats.columns import Columns, unit_name
from hypnobeat.readers.formats.time_columns import stem_and_unit

HEADING = re.compile(
    r"(hr|heart_?rate|puls(e|_?rate|e_?rate)?|herzfrequenz|fc|fréquence_cardiaque)(_?(bpm|1_min))?|bpm"
)


def read_heart_rate(columns: Columns) -> HeartRate:
    """A rate that is blank or 0 is a sample that the device missed. Rows may repeat, and come in any order."""
    headed = [name for name in columns.of_kind("number") if HEADING.fullmatch(name)]
    rates = headed[:1] or [name for name in columns.of_kind("number") if 25 <= np.nanmedian(columns.peek(name)) <= 220]
    rates = [name for name in rates if name in headed or not columns.rises(name)]
    if len(rates) != 1:
        raise columns.error("it is not clear which column holds the heart rate", "Head it hr_bpm")
    bpm = columns.take(rates[0], "heart rate, in beats a minute")
    time, start = _times(columns)
    kept = (bpm > 0) & from_the_start(columns, time)
    time, first = np.unique(time[kept], return_index=True)
    if problem := heart_rate_problem(time, bpm[kept][first]):
        raise InputError(columns.path, *problem)
    return HeartRate(time, bpm[kept][first], start, columns.account("heart rate"))


def _times(columns: Columns) -> tuple[np.ndarray, Moment | None]:
    headed = [name for name in columns.headed(TIMES) if name not in columns.absolute_times and stem_and_unit(name)[1]]
    if columns.absolute_times and not headed:
        seconds, first = columns.take_moments(columns.absolute_times[0], "times")
        is_elapsed = first.clock < 2 and not first.days
        return seconds - seconds.min(), None if is_elapsed else first.later(seconds.min())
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
