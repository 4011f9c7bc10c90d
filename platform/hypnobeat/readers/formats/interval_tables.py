"""Tables of RR intervals, with or without a time for each."""

import re
from dataclasses import dataclass, replace

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import (
    RR_FILE,
    Beats,
    HeartRate,
    Moment,
    checked_beat_times,
    is_plausible_interval,
    is_plausible_rate,
)
from hypnobeat.readers.clock.late_stamps import place_by_arrival, place_intervals
from hypnobeat.readers.clock.stamps import parse_moment
from hypnobeat.readers.formats.beat_tables import (
    TIMES,
    bad_rows,
    beat_labels,
    flagged_rows,
    names_an_optical_sensor,
    rows_from_time_zero,
)
from hypnobeat.readers.formats.columns import Columns, unit_name
from hypnobeat.readers.formats.heart_rates import heart_rate
from hypnobeat.readers.formats.time_columns import stem_and_unit, unless_elapsed
from hypnobeat.readers.formats.waveforms import (
    MADE_FROM_A_RATE,
    is_made_from_a_rate,
    is_noise,
    is_sampled_evenly,
    like_a_waveform,
)
from hypnobeat.schema import DAY_S

_PULSE_INTERVALS = ("ppi", "pp", "pp_interval", "pp_intervals", "pulse_interval", "pulse_intervals", "ppg_ibi", "bbi")
INTERVALS = (
    *("rr", "ibi", "rri", "r_r", "rr_interval", "rr_intervals", "r_r_interval", "rrinterval", "rr_intervall"),
    *("nn", "nni", "interval", *_PULSE_INTERVALS),
)
# Where a time and its interval differ by more than this many seconds, beats are missing between the two.
_SLACK_S = 0.05
# A step between two times counts as equal to its interval if they are this close.
_EXACT_S = 0.02
# The times are the beats' own if more than this share of their steps equal their intervals.
_LEAST_EXACT_SHARE = 0.3
_LONGEST_STEP_BACK_S = 30
# Devices fill an unused 16-bit field with 65535. It is listed in ms and in s.
_FILLERS = (65535, 65.535)
_BLUETOOTH_UNIT_MS = 1000 / 1024
# A table of up to this many rows may rise throughout by chance.
_FEW_ROWS = 10
_NO_ROW = -1


@dataclass(frozen=True)
class _Times:
    """When each row of the table happened."""

    seconds: np.ndarray
    start: Moment | None
    column: str


@dataclass(frozen=True)
class _PlacedBeats:
    time: np.ndarray
    rr: np.ndarray
    """The interval in ms that ends at each beat, with NaN after a hole."""
    rows: np.ndarray
    """Each beat's row in the table. A beat that only begins the first interval has `_NO_ROW`."""
    start: Moment | None


def like_intervals(columns: Columns) -> list[str]:
    """The columns whose values have the size of intervals in ms or s, and do not rise as times do."""
    return [name for name in _numbers_other_than_times(columns) if _has_size_of_intervals(columns, name)]


def headed_intervals(columns: Columns) -> list[str]:
    """The columns that are headed as intervals and have their size. RR can also be a respiratory rate."""
    return [name for name in columns.headed(INTERVALS) if _has_size_of_intervals(columns, name)]


def read_intervals(
    columns: Columns, is_named: bool, unusable: np.ndarray | None = None, lost: np.ndarray | None = None
) -> Beats | HeartRate:
    """Read the intervals as beats, or as a heart rate if they have times and are not one for each beat.

    `is_named` says that the file is named as one of intervals. A device's reader may mark the rows that are `unusable`,
    and those that stand for `lost` time.
    """
    column = _interval_column(columns)
    is_headed = stem_and_unit(column)[0] in INTERVALS
    rr = _intervals(columns, column)

    if not is_headed and like_a_waveform(rr, is_named):
        remedy = "If it is an ECG, give its sampling rate with --fs. A pulse wave is not read: export its intervals"
        raise columns.error("its values are those of a sampled waveform, and not intervals between heartbeats", remedy)
    if is_noise(rr):
        raise columns.error("its intervals are noise, wilder than any heart's", "Check the column, and the sensor")
    is_beat, abnormal = beat_labels(columns)
    if not is_beat.all():
        raise columns.error("some of its rows are labelled as no beats", "Remove them, or give beat times alone")
    unusable = bad_rows(columns) if unusable is None else unusable
    lost = flagged_rows(columns, "gap|dropout") if lost is None else lost
    times = _times(columns, rr)
    if times and (is_headed or is_named) and (is_made_from_a_rate(rr) or is_sampled_evenly(times.seconds, rr)):
        return _as_heart_rate(columns, np.where(lost | unusable, np.nan, rr), times)
    if is_made_from_a_rate(rr):
        raise columns.error(*MADE_FROM_A_RATE)
    if times:
        beats = _place_by_times(columns, np.where(lost | (rr <= 0), np.nan, rr), times)
    else:
        beats = _place_end_to_end(columns, column, rr, lost)
    kept = rows_from_time_zero(columns, beats.time)
    account = columns.account("RR intervals" if times else "RR intervals, laid end to end", is_timed=bool(times))
    return Beats(
        checked_beat_times(beats.time[kept], columns.path),
        RR_FILE,
        rr=beats.rr[kept],
        abnormal=_marks_of_beats(abnormal, beats.rows[kept]),
        unusable=_marks_of_beats(unusable, beats.rows[kept]),
        start=beats.start,
        account=account,
        is_optical=stem_and_unit(column)[0] in _PULSE_INTERVALS or names_an_optical_sensor(columns.path.name),
    )


def as_optical(heart: Beats | HeartRate) -> Beats | HeartRate:
    """Mark beats as the pulses of an optical sensor. A heart rate stays as it is."""
    return replace(heart, is_optical=True) if isinstance(heart, Beats) else heart


def _marks_of_beats(marks_of_rows: np.ndarray, rows: np.ndarray) -> np.ndarray:
    # `_NO_ROW` picks the False that is added at the end.
    return np.append(marks_of_rows, False)[rows]


def _place_end_to_end(columns: Columns, column: str, rr: np.ndarray, lost: np.ndarray) -> _PlacedBeats:
    """Sum the intervals from 0, for a table without times."""
    is_filler = np.isin(columns.peek(column), _FILLERS)
    is_sound = (rr > 0) | is_filler
    if not is_sound.all():
        row = int(np.argmin(is_sound))
        problem = "is blank" if np.isnan(rr[row]) else "is no interval"
        raise columns.table.cell_error(row, column, problem, "Correct it, or give each row a time")
    if is_filler.any():
        columns.warnings.append(f"{is_filler.sum():,} rows hold the placeholder 65535, and were taken to last no time")
    rows = np.flatnonzero(~is_filler)
    return _PlacedBeats(
        time=np.append(0, np.cumsum(rr[rows]) / 1000),
        rr=np.append(np.nan, np.where(lost, np.nan, rr)[rows]),
        rows=np.append(_NO_ROW, rows),
        start=_start_in_preamble(columns),
    )


def _as_heart_rate(columns: Columns, rr: np.ndarray, times: _Times) -> HeartRate:
    cause = "were made from a heart rate" if is_made_from_a_rate(rr) else "were sampled at a fixed rate"
    columns.warnings.append(f"its intervals {cause} and are not one for each beat, so they were read as a heart rate")
    kept = rows_from_time_zero(columns, times.seconds) & (rr > 0)
    account = columns.account("heart rate", is_timed=True)
    return heart_rate(columns.path, times.seconds[kept], 60_000 / rr[kept], times.start, account)


def _numbers_other_than_times(columns: Columns) -> list[str]:
    return [name for name in columns.of_kind("number") if len(columns) <= _FEW_ROWS or not columns.rises(name)]


def _has_size_of_intervals(columns: Columns, name: str) -> bool:
    return _interval_unit(columns.peek(name), stem_and_unit(name)[1]) is not None


def _interval_column(columns: Columns) -> str:
    """The first column that is headed as intervals, or else the only one whose values could be intervals."""
    if headed := headed_intervals(columns) or columns.headed(INTERVALS):
        return headed[0]
    candidates = like_intervals(columns)
    if len(candidates) > 1:
        cause = f"columns {' and '.join(candidates)} could each be the intervals"
        raise columns.error(cause, "Head the right one rr_ms or rr_s")
    if not candidates:
        # A lone column of the wrong size is chosen too, so that the error can say what its values are.
        candidates = [name for name in columns.of_kind("number") if not columns.rises(name)]
    if len(candidates) == 1:
        return candidates[0]
    if others := columns.of_kind("other"):
        cause = f"it holds {', '.join(others)[:60]}, and no beat times, intervals, heart rate or ECG"
        raise columns.error(cause, "Export one of those")
    cause = "none of its columns holds beat times, intervals, a heart rate or an ECG"
    raise columns.error(cause, "Head them time_s, rr_ms, hr_bpm or ecg")


def _interval_unit(values: np.ndarray, declared: float | None) -> float | None:
    """The unit, in seconds, in which these values are intervals between beats. None if they are none."""
    values = values[np.isfinite(values) & ~np.isin(values, _FILLERS)]
    positive = values[values > 0]
    if not positive.size:
        return None
    if declared:
        return declared if is_plausible_interval(np.median(positive) * declared) else None
    if positive.size < values.size / 2:
        return None
    # Without a declared unit the range is narrower, so that heart rates and counts of samples are not taken for ms.
    units = (0.001, 1.0) if (positive % 1).any() else (0.001,)
    return next((unit for unit in units if 0.3 <= np.median(positive) * unit <= 2), None)


def _intervals(columns: Columns, column: str) -> np.ndarray:
    """The column's intervals in ms, with NaN for blanks and placeholders."""
    values = columns.take(column, "intervals")
    declared = stem_and_unit(column)[1]
    values = np.where(np.isin(values, _FILLERS), np.nan, values)
    if not (values > 0).any():
        raise columns.error("it has no intervals", "Check that the data are complete")
    if values.size > _FEW_ROWS and (np.diff(values) > 0).all():
        cause = "its values only ever rise, as beat times do and intervals do not"
        raise columns.error(cause, "Head the column time_s, or name the file <record>.beats.csv")
    if not (unit := _interval_unit(values, declared)):
        named = {None: "milliseconds or in seconds", 0.001: "milliseconds"}.get(declared, "seconds")
        median = np.median(values[values > 0])
        cause = f"the median of column {column} is {median:g}, which is no interval between heartbeats in {named}"
        if is_plausible_rate(median):
            raise columns.error(cause, "If it is a heart rate, head it hr_bpm, beside a column of times")
        raise columns.error(cause, "Head milliseconds rr_ms and seconds rr_s. If it is an ECG, give its rate with --fs")
    columns.used[column] = f"intervals, in {unit_name(unit)}"
    return values * (1000 * unit)


def _times(columns: Columns, rr: np.ndarray) -> _Times | None:
    """The rows' times, if the table has any. A clock is trusted over a count of seconds."""
    headed = [name for name in columns.headed(TIMES) if columns.kinds[name] != "blank"]
    elapsed = _elapsed_time_columns(columns, headed)
    units = {name: stem_and_unit(name)[1] or _time_unit(columns.peek(name), rr) for name in elapsed}
    if columns.absolute_times:
        return _times_by_clock(columns, {name: unit for name, unit in units.items() if unit and name in headed})
    if not elapsed:
        return None
    column = next((name for name in elapsed if units[name]), elapsed[0])
    if not (unit := units[column]):
        raise _disagreement(columns, column)
    seconds = columns.take_filled(column, f"times, in {unit_name(unit)}") * unit
    # A sensor's own clock counts from when it was made or switched on.
    if seconds[0] > 7 * DAY_S:
        seconds = seconds - seconds[0]
    return _Times(seconds, _start_in_preamble(columns), column)


def _elapsed_time_columns(columns: Columns, headed: list[str]) -> list[str]:
    """The columns that may count the time from some start: first those `headed` as times, then others that rise."""
    numbers = [name for name in columns.of_kind("number") if name not in columns.absolute_times]
    rising = [name for name in numbers if name not in headed and columns.rises(name)]
    counters = [name for name in rising if columns.counts_rows(name)]
    # A table without a header has the columns 1, 2 and so on.
    if counters == ["1"] and "2" in columns.kinds and len(columns) > 100:
        raise columns.error("its first column counts the rows", "Add a header, such as beat,rr_ms")
    return [name for name in numbers if name in headed] + [name for name in rising if name not in counters]


def _times_by_clock(columns: Columns, elapsed_units: dict[str, float]) -> _Times:
    """If a column of elapsed time spans as long as the clock, it gives the seconds, and the clock only the start."""
    column = columns.absolute_times[0]
    seconds, start = columns.take_moments(column, "times")
    for name, unit in elapsed_units.items():
        elapsed = columns.peek(name) * unit
        if abs(np.ptp(elapsed) - np.ptp(seconds)) < 2 and 0 <= elapsed[0] < DAY_S:
            return _Times(columns.take_filled(name, "times") * unit, start.later(-elapsed[0]), name)
    return _Times(seconds, unless_elapsed(start), column)


def _disagreement(columns: Columns, column: str) -> InputError:
    cause = f"the times in column {column} do not agree with the intervals"
    return columns.error(cause, "Give one row for each beat, or remove the times")


def _time_unit(values: np.ndarray, rr: np.ndarray) -> float | None:
    """The unit in which the times advance as the intervals add up, where no beat is missing."""
    summed = np.nancumsum(rr) / 1000
    # Coarse times show their unit only over many rows.
    most_rows = max(1, min(rr.size // 4, 100))
    for rows in (1, min(10, most_rows), most_rows):
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = (summed[rows:] - summed[:-rows]) / (values[rows:] - values[:-rows])
        for unit in (1, 1e-3, 1e-6, 1e-9, 60, 3600, DAY_S):
            if ratios.size and np.mean(np.abs(ratios / unit - 1) < 0.25) > 0.3:
                return unit
    return None


def _start_in_preamble(columns: Columns) -> Moment | None:
    """The start, from a line above the table that is nothing but a date and a time, or that calls them the start."""
    for line in columns.table.preamble:
        text = re.sub(r"^\W*(recording )?start\w*( ?(date|time))*\W+", "", line.strip(' \t,;"'), flags=re.I)
        if text[:1].isdecimal() and (start := parse_moment(text)) and start.days:
            return start
    return None


def _place_by_times(columns: Columns, rr: np.ndarray, times: _Times) -> _PlacedBeats:
    """The times are the beats' own if they step as the intervals do. Otherwise they are only stamps."""
    steps = np.diff(times.seconds)
    is_step_back = steps < -_LONGEST_STEP_BACK_S
    if not steps.size or is_step_back.any():
        row = int(np.argmax(is_step_back)) + 1 if steps.size else 0
        raise columns.table.cell_error(
            row, times.column, "does not follow an earlier time", "Give rows in order of time"
        )
    # A row's time may be that of the beat that ends its interval, or of the one that begins it.
    fit_as_ends = _share_of_exact_steps(steps, rr[1:] / 1000)
    fit_as_starts = _share_of_exact_steps(steps, rr[:-1] / 1000)
    if max(fit_as_ends, fit_as_starts) > _LEAST_EXACT_SHARE:
        return _place_at_exact_times(rr, times, times_begin_intervals=fit_as_starts > fit_as_ends)
    return _place_by_stamps(columns, rr, times)


def _place_at_exact_times(rr: np.ndarray, times: _Times, times_begin_intervals: bool) -> _PlacedBeats:
    seconds = times.seconds
    rows = np.arange(rr.size)
    if times_begin_intervals:
        # Each interval moves on to the next row's beat, and the last interval adds a beat of its own.
        seconds = np.append(seconds, seconds[-1] + rr[-1] / 1000)
        is_known = np.isfinite(seconds)
        seconds = seconds[is_known]
        rr = np.append(np.nan, rr)[is_known]
        rows = np.append(_NO_ROW, rows)[is_known]
    fits = np.abs(np.diff(seconds, prepend=np.nan) - rr / 1000) <= _SLACK_S
    return _PlacedBeats(seconds, np.where(fits, rr, np.nan), rows, times.start)


def _place_by_stamps(columns: Columns, rr: np.ndarray, times: _Times) -> _PlacedBeats:
    """Times that are rounded or late only anchor each run of beats, and the intervals space the beats within it."""
    tick = _clock_tick(times.seconds)
    rows = np.flatnonzero(np.isfinite(rr))
    rr, stamps = rr[rows], times.seconds[rows]
    if _is_in_bluetooth_units(rr, stamps):
        columns.warnings.append("its intervals fit its clock only as Bluetooth's units of 1/1024 s, and were converted")
        rr = rr * _BLUETOOTH_UNIT_MS
    if tick == 60:
        time, measured = place_intervals(rr, stamps, tick)
    else:
        time, measured = place_by_arrival(rr, stamps, tick)
    distance = np.abs(time - stamps)
    strays_from_stamps = np.median(distance[-30:]) > tick + 10 or np.median(distance) > tick + 10
    has_too_many_holes = np.isnan(measured).mean() > 0.25
    if has_too_many_holes or strays_from_stamps:
        raise _disagreement(columns, times.column)
    # If the first beat falls before the first stamp and so before 0, the recording starts that much earlier.
    lead = min(0.0, time[0]) if stamps[0] >= 0 else 0.0
    start = times.start.later(lead) if times.start else None
    return _PlacedBeats(time - lead, measured, rows, start)


def _clock_tick(seconds: np.ndarray) -> float:
    """60 for times in whole minutes, 1 for whole seconds, and 0 for finer ones."""
    steps = np.diff(seconds)
    if (steps % 1).any():
        return 0.0
    return 1.0 if (steps % 60).any() else 60.0


def _share_of_exact_steps(steps: np.ndarray, intervals_s: np.ndarray) -> float:
    """The share of steps that equal their interval. It is 0 if some steps are shorter, as late stamps make them."""
    is_sound = (steps > 0).all() and np.mean(steps < intervals_s - _SLACK_S) < 0.002
    if not is_sound:
        return 0.0
    errors = np.abs(steps - intervals_s)
    # Of two equal shares, the one with the smaller errors wins.
    return float(np.mean(errors <= _EXACT_S) - 1e-3 * np.nanmedian(errors))


def _is_in_bluetooth_units(rr: np.ndarray, stamps: np.ndarray) -> bool:
    """Whether the clock advances by 1000/1024 of what the intervals add up to, over stretches of 300 beats."""
    beats = 300
    if rr.size <= 2 * beats:
        return False
    summed = np.cumsum(rr) / 1000
    ratios = (stamps[beats:] - stamps[:-beats]) / (summed[beats:] - summed[:-beats])
    return bool(abs(np.median(ratios) - _BLUETOOTH_UNIT_MS) < 0.004)
