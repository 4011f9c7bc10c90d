"""When each row of a table of scoring begins, and how long it lasts."""

import re
from dataclasses import dataclass

import numpy as np

from hypnobeat.night import Moment
from hypnobeat.readers.clock.stamps import split_stamps
from hypnobeat.readers.formats.columns import Columns, unit_name
from hypnobeat.readers.formats.time_columns import stem_and_unit
from hypnobeat.schema import DAY_S, EPOCH_S

ONSETS = (
    *("onset", "start", "recording_onset", "start_time", "starttime", "begin", "time", "seconds", "clock", "elapsed"),
    *("heure_de_début", "début", "heure", "startzeit", "beginn", "zeit"),
)
DURATIONS = ("duration", "length", "dur", "durée", "dauer")
ENDS = ("end", "stop", "end_time", "endtime", "stop_time", "heure_de_fin", "fin", "endzeit", "ende")
_EPOCH_NUMBER = re.compile(r"(epoch|epoche|époque|page)(_?(number|no|nr|num|index|id))?")
_EPOCH_LENGTHS_S = (20, 30, 60)


@dataclass(frozen=True)
class RowTimes:
    onset: np.ndarray
    duration: np.ndarray | None
    start: Moment | None = None
    column: str = ""
    """The column of the onsets, if there is one."""
    is_counted: bool = False


def row_times(columns: Columns, step: float, is_runs: bool, is_even: bool) -> RowTimes:
    """`is_runs` if no label follows itself, and `is_even` if the rows should be a `step` or so apart."""
    numbers = columns.of_kind("number")
    ends, lengths = columns.headed(ENDS), columns.headed(DURATIONS)
    clocks = [name for name in columns.absolute_times if name not in (*ends, *lengths)]
    headed = [name for name in columns.headed(ONSETS) if name in numbers and name not in clocks]
    counters = [n for n in numbers if _EPOCH_NUMBER.fullmatch(n) or (n == "minute" and step == 60)]
    rising = [n for n in numbers if n not in (*ends, *lengths, *counters, *clocks) and _ascends(columns.peek(n))]
    timed = [name for name in rising if not columns.counts_rows(name)]

    if headed and not (clocks and columns.counts_rows(headed[0])):
        times = _from_numbers(columns, headed[0], is_even and not is_runs)
    elif clocks:
        seconds, start = columns.take_moments(clocks[0], "onsets")
        times = RowTimes(seconds, None, start, clocks[0])
    elif counters:
        number = columns.take(counters[0], "onsets, as numbers of epochs")
        onset = (number - (0 not in number)) * step
        times = RowTimes(
            onset, None if is_runs and number.size > 3 else np.full(onset.size, step), None, counters[0], True
        )
    elif timed:
        if is_runs and columns.peek(timed[0])[0] != 0 and len(timed) == 1 and not lengths:
            cause = f"column {timed[0]} could hold the stages' onsets, their ends or their durations"
            raise columns.error(cause, "Head it onset_s, end_s or duration_s")
        times = _from_numbers(columns, timed[0], is_even and not is_runs)
    else:
        return _end_to_end(columns, step, is_runs, ends, lengths)
    duration = _durations(columns, times, ends, lengths)
    return RowTimes(
        times.onset, times.duration if duration is None else duration, times.start, times.column, times.is_counted
    )


def _ascends(values: np.ndarray) -> bool:
    return bool(values.size > 1 and np.mean(np.diff(values) >= 0) > 0.8 and np.mean(np.diff(values) > 0) > 0.4)


def _from_numbers(columns: Columns, name: str, is_even: bool) -> RowTimes:
    values, (stem, unit) = columns.peek(name), stem_and_unit(name)
    if is_even and values.size > 1:
        step = float(np.nanmedian(np.diff(values)))
        fitting = [u for u in (1.0, 0.001) if round(step * u) in _EPOCH_LENGTHS_S]
        if not (1 <= step * unit <= 300 if unit else fitting) and step > 0:
            cause = f"its rows are {step:g} apart in column {name}, which is no epoch's length in seconds"
            raise columns.error(cause, "Give onset_s and duration_s in seconds")
        unit = unit or next(iter(fitting), 1.0)
    elif not unit and stem not in ONSETS and np.mean(np.diff(values) % 10 == 0) < 0.5:
        raise columns.error(f"the unit of the times in column {name} is not clear", "Head it onset_s, or epoch")
    return RowTimes(columns.take(name, f"onsets, in {unit_name(unit or 1)}") * (unit or 1), None, None, name)


def _durations(columns: Columns, times: RowTimes, ends: list[str], lengths: list[str]) -> np.ndarray | None:
    later = [name for name in columns.absolute_times if name not in columns.used]
    if lengths and columns.kinds[lengths[0]] != "blank":
        return _lengths(columns, lengths[0])
    if times.start and (column := next(iter([name for name in ends if name in later] or later), None)):
        seconds, first = columns.take_moments(column, "ends")
        duration = (first.clock - times.start.clock + seconds - times.onset) % DAY_S
        return duration if column in ends or 0 < np.median(duration) < 3600 else None
    gaps, unit = np.diff(times.onset), stem_and_unit(times.column)[1] or 1.0
    for name in [] if times.start and ends else ends[:1] or columns.of_kind("number"):
        values = columns.peek(name) * (stem_and_unit(name)[1] or unit)
        # Without a known heading, a column counts only if it takes most rows to the next one's onset.
        for meaning, duration in (("ends", values - times.onset), ("durations", values)):
            if name in ends or (gaps.size and np.mean(np.abs(duration[:-1] - gaps) < 0.01) > 0.5):
                columns.take(name, meaning)
                return duration
    return None


def _lengths(columns: Columns, name: str) -> np.ndarray:
    if columns.kinds[name] == "clock":
        columns.used[name] = "durations"
        return split_stamps(columns.table.columns[name])[0] % DAY_S
    unit = stem_and_unit(name)[1] or 1.0
    return columns.take(name, f"durations, in {unit_name(unit)}") * unit


def _end_to_end(columns: Columns, step: float, is_runs: bool, ends: list[str], lengths: list[str]) -> RowTimes:
    others = [name for name in columns.of_kind("number") if not columns.counts_rows(name) and columns.peek(name).all()]
    if ends and columns.kinds[ends[0]] == "number":
        unit = stem_and_unit(ends[0])[1] or 1.0
        duration = np.diff(columns.take_filled(ends[0], f"ends, in {unit_name(unit)}") * unit, prepend=0)
    elif ends:
        raise columns.error("it tells when its rows end, and not when they begin", "Add a column of onsets")
    elif lengths:
        duration = _lengths(columns, lengths[0])
        if not stem_and_unit(lengths[0])[1] and columns.kinds[lengths[0]] == "number" and (duration % 10).any():
            raise columns.error(f"the unit of column {lengths[0]} is not clear", "Head it duration_s or duration_min")
    elif others and (is_runs or np.isin(columns.peek(others[0]), _EPOCH_LENGTHS_S).all()):
        cause = f"column {others[0]} may tell how long each row lasts"
        raise columns.error(cause, "Head it duration_s if it does, and remove it if not")
    else:
        return RowTimes(np.arange(len(columns)) * step, np.full(len(columns), step), is_counted=True)
    return RowTimes(np.cumsum(duration) - duration, duration)


def epoch_durations(times: RowTimes) -> np.ndarray:
    """For rows that have onsets alone and come at an even step."""
    return np.full(times.onset.size, float(np.median(np.diff(times.onset))) if times.onset.size > 1 else EPOCH_S)
