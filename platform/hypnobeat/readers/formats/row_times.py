"""When each row of a table of scoring begins, and how long it lasts."""

import re
from dataclasses import dataclass, replace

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
LONGEST_EPOCH_S = 300
_LONGEST_USUAL_ROW_S = 3600


@dataclass(frozen=True)
class RowTimes:
    onset: np.ndarray
    duration: np.ndarray | None
    start: Moment | None = None
    column: str = ""
    """The column of the onsets, if there is one."""
    is_counted: bool = False
    """Whether the onsets come from counting rows or epochs, and not from times."""


def row_times(columns: Columns, step: float, is_runs: bool, is_even: bool) -> RowTimes:
    """The onsets from the best column that gives them, or else from laying the rows end to end.

    `step` is the usual length of a row in seconds. `is_runs` says that each row is a whole run of one label, and
    `is_even` that the rows should be about a `step` apart.
    """
    ends = columns.headed(ENDS)
    lengths = columns.headed(DURATIONS)
    times = _onsets(columns, step, is_runs, is_even and not is_runs, ends, lengths)
    if times is None:
        return _end_to_end(columns, step, is_runs, ends, lengths)
    duration = _durations(columns, times, ends, lengths)
    return times if duration is None else replace(times, duration=duration)


def _onsets(
    columns: Columns, step: float, is_runs: bool, is_even: bool, ends: list[str], lengths: list[str]
) -> RowTimes | None:
    """The best is a column headed as onsets, then one of clock times, then epoch numbers, then any rising numbers."""
    numbers = columns.of_kind("number")
    clocks = [name for name in columns.absolute_times if name not in (*ends, *lengths)]
    headed = [name for name in columns.headed(ONSETS) if name in numbers and name not in clocks]
    counters = [name for name in numbers if _EPOCH_NUMBER.fullmatch(name) or (name == "minute" and step == 60)]
    unknown = [name for name in numbers if name not in (*ends, *lengths, *counters, *clocks)]
    rising = [name for name in unknown if _mostly_rises(columns.peek(name)) and not columns.counts_rows(name)]

    if headed and not (clocks and columns.counts_rows(headed[0])):
        return _from_numbers(columns, headed[0], is_even)
    if clocks:
        seconds, start = columns.take_moments(clocks[0], "onsets")
        return RowTimes(seconds, duration=None, start=start, column=clocks[0])
    if counters:
        return _from_epoch_numbers(columns, counters[0], step, is_runs)
    if not rising:
        return None
    if is_runs and columns.peek(rising[0])[0] != 0 and len(rising) == 1 and not lengths:
        cause = f"column {rising[0]} could hold the stages' onsets, their ends or their durations"
        raise columns.error(cause, "Head it onset_s, end_s or duration_s")
    return _from_numbers(columns, rising[0], is_even)


def _mostly_rises(values: np.ndarray) -> bool:
    """Whether few rows step back and many step forward. Events may share an onset, or be a little out of order."""
    steps = np.diff(values)
    return bool(steps.size and np.mean(steps >= 0) > 0.8 and np.mean(steps > 0) > 0.4)


def _from_epoch_numbers(columns: Columns, name: str, step: float, is_runs: bool) -> RowTimes:
    number = columns.take(name, "onsets, as numbers of epochs")
    first_number = 0 if 0 in number else 1
    onset = (number - first_number) * step
    lasts_until_the_next = is_runs and number.size > 3
    duration = None if lasts_until_the_next else np.full(onset.size, step)
    return RowTimes(onset, duration, column=name, is_counted=True)


def _from_numbers(columns: Columns, name: str, is_even: bool) -> RowTimes:
    values = columns.peek(name)
    stem, unit = stem_and_unit(name)
    if is_even and values.size > 1:
        unit = _unit_of_even_rows(columns, name, unit)
    elif not unit and stem not in ONSETS and np.mean(np.diff(values) % 10 == 0) < 0.5:
        # Under an unknown heading, only steps in whole tens show that the numbers are seconds.
        raise columns.error(f"the unit of the times in column {name} is not clear", "Head it onset_s, or epoch")
    if unit is None:
        unit = 1.0
    onset = columns.take(name, f"onsets, in {unit_name(unit)}") * unit
    return RowTimes(onset, duration=None, column=name)


def _unit_of_even_rows(columns: Columns, name: str, declared: float | None) -> float | None:
    """The heading's unit, or else that in which the rows are an epoch apart."""
    step = float(np.nanmedian(np.diff(columns.peek(name))))
    fitting = [unit for unit in (1.0, 0.001) if round(step * unit) in _EPOCH_LENGTHS_S]
    if declared and 1 <= step * declared <= LONGEST_EPOCH_S:
        return declared
    if not declared and fitting:
        return fitting[0]
    if step > 0:
        cause = f"its rows are {step:g} apart in column {name}, which is no epoch's length in seconds"
        raise columns.error(cause, "Give onset_s and duration_s in seconds")
    return declared


def _durations(columns: Columns, times: RowTimes, ends: list[str], lengths: list[str]) -> np.ndarray | None:
    """The rows' durations in seconds, from a column of durations or of ends. None if there is neither."""
    clocks = [name for name in columns.absolute_times if name not in columns.used]
    if lengths and columns.kinds[lengths[0]] != "blank":
        return _lengths(columns, lengths[0])
    if times.start and clocks:
        column = next((name for name in ends if name in clocks), clocks[0])
        seconds, first = columns.take_moments(column, "ends")
        duration = (first.clock - times.start.clock + seconds - times.onset) % DAY_S
        return duration if column in ends or 0 < np.median(duration) < _LONGEST_USUAL_ROW_S else None
    if not ends:
        return _durations_under_any_heading(columns, times)
    if times.start:
        # Ends that are plain numbers cannot be set against onsets that are times of day.
        return None
    duration = _in_seconds(columns, ends[0], times) - times.onset
    columns.take(ends[0], "ends")
    return duration


def _durations_under_any_heading(columns: Columns, times: RowTimes) -> np.ndarray | None:
    """An unknown column counts as ends or as durations only if it makes most rows end where the next begins."""
    gaps = np.diff(times.onset)
    for name in columns.of_kind("number"):
        values = _in_seconds(columns, name, times)
        for meaning, duration in (("ends", values - times.onset), ("durations", values)):
            if gaps.size and np.mean(np.abs(duration[:-1] - gaps) < 0.01) > 0.5:
                columns.take(name, meaning)
                return duration
    return None


def _in_seconds(columns: Columns, name: str, times: RowTimes) -> np.ndarray:
    """A column without a unit of its own has that of the onsets."""
    unit = stem_and_unit(name)[1] or stem_and_unit(times.column)[1] or 1.0
    return columns.peek(name) * unit


def _lengths(columns: Columns, name: str) -> np.ndarray:
    if columns.kinds[name] == "clock":
        columns.used[name] = "durations"
        return split_stamps(columns.table.columns[name])[0] % DAY_S
    unit = stem_and_unit(name)[1] or 1.0
    return columns.take(name, f"durations, in {unit_name(unit)}") * unit


def _end_to_end(columns: Columns, step: float, is_runs: bool, ends: list[str], lengths: list[str]) -> RowTimes:
    """For a table without onsets, each of whose rows begins where the one before it ends."""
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
    """The usual step between onsets, as the duration of every row."""
    step = float(np.median(np.diff(times.onset))) if times.onset.size > 1 else EPOCH_S
    return np.full(times.onset.size, step)
