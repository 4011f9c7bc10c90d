"""Tables of RR intervals, with or without a time for each."""

import re
from dataclasses import replace

import numpy as np

from hypnobeat.night import RR_FILE, Beats, HeartRate, Moment, checked_beat_times
from hypnobeat.readers.clock.late_stamps import place_by_arrival, place_intervals
from hypnobeat.readers.clock.stamps import parse_moment
from hypnobeat.readers.formats.beat_tables import TIMES, bad_rows, beat_labels, flagged, from_the_start, names_pulses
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

_PULSE_INTERVALS = ("ppi", "pp", "pp_interval", "pp_intervals", "pulse_interval", "pulse_intervals", "ppg_ibi", "bbi")
INTERVALS = (
    *("rr", "ibi", "rri", "r_r", "rr_interval", "rr_intervals", "r_r_interval", "rrinterval", "rr_intervall"),
    *("nn", "nni", "interval", *_PULSE_INTERVALS),
)
# Where a time and its interval differ by more than this many seconds, beats are missing between the two.
_SLACK_S = 0.05
# What stands in an unused place of 16 bits, in ms and in s.
_FILLERS = (65535, 65.535)
_BLUETOOTH_UNIT = 1000 / 1024
_ONE_ROW_A_BEAT = "Give one row for each beat, or remove the times"


def like_intervals(columns: Columns) -> list[str]:
    """The columns whose values have the size of intervals in ms or s, and do not rise as times do."""
    return [name for name in _unnamed(columns) if _unit(columns.peek(name), stem_and_unit(name)[1])]


def headed_intervals(columns: Columns) -> list[str]:
    """The columns that are headed as intervals and have their size. RR can also be a respiratory rate."""
    return [name for name in columns.headed(INTERVALS) if _unit(columns.peek(name), stem_and_unit(name)[1])]


def read_intervals(
    columns: Columns, is_named: bool, unusable: np.ndarray | None = None, lost: np.ndarray | None = None
) -> Beats | HeartRate:
    """Intervals that are no heart's own beats, and have times, give a heart rate.

    `is_named` if the file's name says that it holds intervals. A device may mark rows as `unusable`, or as `lost` time.
    """
    column = _interval_column(columns)
    is_headed = stem_and_unit(column)[0] in INTERVALS
    rr = _intervals(columns, column)
    is_filler = np.isin(columns.peek(column), _FILLERS)
    if not is_headed and like_a_waveform(rr, is_named):
        remedy = "If it is an ECG, give its sampling rate with --fs. A pulse wave is not read: export its intervals"
        raise columns.error("its values are those of a sampled waveform, and not intervals between heartbeats", remedy)
    if is_noise(rr):
        raise columns.error("its intervals are noise, wilder than any heart's", "Check the column, and the sensor")
    is_beat, abnormal = beat_labels(columns)
    if not is_beat.all():
        raise columns.error("some of its rows are labelled as no beats", "Remove them, or give beat times alone")
    unusable = bad_rows(columns) if unusable is None else unusable
    lost = flagged(columns, "gap|dropout") if lost is None else lost
    times = _times(columns, rr)
    if times and (is_headed or is_named) and (is_made_from_a_rate(rr) or is_sampled_evenly(times[0], rr)):
        return _as_heart_rate(columns, np.where(lost | unusable, np.nan, rr), *times[:2])
    if is_made_from_a_rate(rr):
        raise columns.error(*MADE_FROM_A_RATE)
    if times:
        time, rr, rows, start = _placed(columns, np.where(lost | (rr <= 0), np.nan, rr), *times)
    else:
        time, rr, rows = _end_to_end(columns, column, rr, lost, is_filler)
        start = _start_above(columns)
    kept = from_the_start(columns, time)
    abnormal, unusable = (np.append(marks, False)[rows[kept]] for marks in (abnormal, unusable))
    account = columns.account("RR intervals" if times else "RR intervals, laid end to end", is_timed=bool(times))
    time = checked_beat_times(time[kept], columns.path)
    is_optical = stem_and_unit(column)[0] in _PULSE_INTERVALS or names_pulses(columns.path.name)
    return Beats(time, RR_FILE, None, rr[kept], abnormal, unusable, start, account, is_optical=is_optical)


def as_pulses(heart: Beats | HeartRate) -> Beats | HeartRate:
    """For what an optical sensor gave."""
    return replace(heart, is_optical=True) if isinstance(heart, Beats) else heart


def _end_to_end(
    columns: Columns, column: str, rr: np.ndarray, lost: np.ndarray, is_filler: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `_placed`, for intervals without times."""
    if not (is_sound := (rr > 0) | is_filler).all():
        row = int(np.argmin(is_sound))
        problem = "is blank" if np.isnan(rr[row]) else "is no interval"
        raise columns.table.cell_error(row, column, problem, "Correct it, or give each row a time")
    if is_filler.any():
        columns.warnings.append(f"{is_filler.sum():,} rows hold the placeholder 65535, and were taken to last no time")
    rows = np.flatnonzero(~is_filler)
    time = np.append(0, np.cumsum(rr[rows]) / 1000)
    return time, np.append(np.nan, np.where(lost, np.nan, rr)[rows]), np.append(-1, rows)


def _as_heart_rate(columns: Columns, rr: np.ndarray, seconds: np.ndarray, start: Moment | None) -> HeartRate:
    cause = "were made from a heart rate" if is_made_from_a_rate(rr) else "were sampled at a fixed rate"
    columns.warnings.append(f"its intervals {cause} and are not one for each beat, so they were read as a heart rate")
    kept = from_the_start(columns, seconds) & (rr > 0)
    account = columns.account("heart rate", is_timed=True)
    return heart_rate(columns.path, seconds[kept], 60_000 / rr[kept], start, account)


def _unnamed(columns: Columns) -> list[str]:
    """The columns of numbers that are neither times nor headed as something else."""
    return [name for name in columns.of_kind("number") if len(columns) <= 10 or not columns.rises(name)]


def _interval_column(columns: Columns) -> str:
    candidates = (headed_intervals(columns) or columns.headed(INTERVALS))[:1] or like_intervals(columns)
    if len(candidates) > 1:
        cause = f"columns {' and '.join(candidates)} could each be the intervals"
        raise columns.error(cause, "Head the right one rr_ms or rr_s")
    candidates = candidates or [name for name in _unnamed(columns) if not columns.rises(name)]
    if len(candidates) == 1:
        return candidates[0]
    if others := columns.of_kind("other"):
        cause = f"it holds {', '.join(others)[:60]}, and no beat times, intervals, heart rate or ECG"
        raise columns.error(cause, "Export one of those")
    cause = "none of its columns holds beat times, intervals, a heart rate or an ECG"
    raise columns.error(cause, "Head them time_s, rr_ms, hr_bpm or ecg")


def _unit(values: np.ndarray, declared: float | None) -> float | None:
    """Without a unit the range is narrower, so that heart rates and counts of samples are not taken for ms."""
    values = values[np.isfinite(values) & ~np.isin(values, _FILLERS)]
    positive = values[values > 0]
    if not positive.size:
        return None
    if declared:
        return declared if 0.15 <= np.median(positive) * declared <= 4 else None
    if positive.size < values.size / 2:
        return None
    units = (0.001, 1.0) if (positive % 1).any() else (0.001,)
    return next((unit for unit in units if 0.3 <= np.median(positive) * unit <= 2), None)


def _intervals(columns: Columns, column: str) -> np.ndarray:
    """In ms, with NaN for blanks and placeholders."""
    values, declared = columns.take(column, "intervals"), stem_and_unit(column)[1]
    values = np.where(np.isin(values, _FILLERS), np.nan, values)
    if not (values > 0).any():
        raise columns.error("it has no intervals", "Check that the data are complete")
    if values.size > 10 and (np.diff(values) > 0).all():
        cause = "its values only ever rise, as beat times do and intervals do not"
        raise columns.error(cause, "Head the column time_s, or name the file <record>.beats.csv")
    if not (unit := _unit(values, declared)):
        named = {None: "milliseconds or in seconds", 0.001: "milliseconds"}.get(declared, "seconds")
        median = np.median(values[values > 0])
        cause = f"the median of column {column} is {median:g}, which is no interval between heartbeats in {named}"
        if 25 <= median <= 220:
            raise columns.error(cause, "If it is a heart rate, head it hr_bpm, beside a column of times")
        raise columns.error(cause, "Head milliseconds rr_ms and seconds rr_s. If it is an ECG, give its rate with --fs")
    columns.used[column] = f"intervals, in {unit_name(unit)}"
    return values * (1000 * unit)


def _times(columns: Columns, rr: np.ndarray) -> tuple[np.ndarray, Moment | None, str] | None:
    """Each row's seconds from the start, that start, and the column. A clock is trusted over a count of seconds."""
    headed = [name for name in columns.headed(TIMES) if columns.kinds[name] != "blank"]
    numbers = [name for name in columns.of_kind("number") if name not in columns.absolute_times]
    rising = sorted((name for name in numbers if name in headed or columns.rises(name)), key=lambda n: n not in headed)
    counters = [name for name in rising if columns.counts_rows(name) and name not in headed]
    if counters == ["1"] and "2" in columns.kinds and len(columns) > 100:
        raise columns.error("its first column counts the rows", "Add a header, such as beat,rr_ms")
    rising = [name for name in rising if name not in counters]
    units = {name: stem_and_unit(name)[1] or _time_unit(columns.peek(name), rr) for name in rising}
    if columns.absolute_times:
        seconds, start = columns.take_moments(column := columns.absolute_times[0], "times")
        for name, unit in units.items():
            elapsed = columns.peek(name) * (unit or np.nan)
            if name in headed and abs(np.ptp(elapsed) - np.ptp(seconds)) < 2 and 0 <= elapsed[0] < 86_400:
                return columns.take_filled(name, "times") * unit, start.later(-elapsed[0]), name
        return seconds, unless_elapsed(start), column
    if not rising:
        return None
    column = next((name for name in rising if units[name]), rising[0])
    if not (unit := units[column]):
        raise columns.error(f"the times in column {column} do not agree with the intervals", _ONE_ROW_A_BEAT)
    seconds = columns.take_filled(column, f"times, in {unit_name(unit)}") * unit
    # A sensor's own clock counts from when it was made or switched on.
    if seconds[0] > 7 * 86_400:
        seconds = seconds - seconds[0]
    return seconds, _start_above(columns), column


def _time_unit(values: np.ndarray, rr: np.ndarray) -> float | None:
    """The unit in which the times advance as the intervals add up, where no beat is missing."""
    reach, summed = max(1, min(rr.size // 4, 100)), np.nancumsum(rr) / 1000
    for rows in (1, min(10, reach), reach):
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = (summed[rows:] - summed[:-rows]) / (values[rows:] - values[:-rows])
        for unit in (1, 1e-3, 1e-6, 1e-9, 60, 3600, 86_400):
            if ratios.size and np.mean(np.abs(ratios / unit - 1) < 0.25) > 0.3:
                return unit
    return None


def _start_above(columns: Columns) -> Moment | None:
    """A line above the table that is nothing but a date and a time, or that calls them the start."""
    for line in columns.table.preamble:
        text = re.sub(r"^\W*(recording )?start\w*( ?(date|time))*\W+", "", line.strip(' \t,;"'), flags=re.I)
        if text[:1].isdecimal() and (start := parse_moment(text)) and start.days:
            return start
    return None


def _placed(
    columns: Columns, rr: np.ndarray, seconds: np.ndarray, start: Moment | None, column: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Moment | None]:
    """The beats' times, their intervals with NaN after each hole, their rows (-1 for none), and the start."""
    steps, rows = np.diff(seconds), np.arange(rr.size)
    if not steps.size or (steps < -30).any():
        row = int(np.argmax(steps < -30)) + 1 if steps.size else 0
        raise columns.table.cell_error(row, column, "does not follow an earlier time", "Give rows in order of time")
    at_end, at_start = (_exactness(steps, lengths / 1000) for lengths in (rr[1:], rr[:-1]))
    if max(at_end, at_start) > 0.3:
        if at_start > at_end:
            seconds, rr, rows = (
                np.append(seconds, seconds[-1] + rr[-1] / 1000),
                np.append(np.nan, rr),
                np.append(-1, rows),
            )
            seconds, rr, rows = (values[np.isfinite(seconds)] for values in (seconds, rr, rows))
        fits = np.abs(np.diff(seconds, prepend=np.nan) - rr / 1000) <= _SLACK_S
        return seconds, np.where(fits, rr, np.nan), rows, start

    rows = np.flatnonzero(np.isfinite(rr))
    rr, seconds = rr[rows], seconds[rows]
    tick = 0.0 if (steps % 1).any() else 1.0 if (steps % 60).any() else 60.0
    if rr.size > 600 and abs(np.median((seconds[300:] - seconds[:-300]) / _sums(rr, 300)) - _BLUETOOTH_UNIT) < 0.004:
        columns.warnings.append("its intervals fit its clock only as Bluetooth's units of 1/1024 s, and were converted")
        rr = rr * _BLUETOOTH_UNIT
    time, measured = (place_intervals if tick == 60 else place_by_arrival)(rr, seconds, tick)
    strays = np.median(np.abs(time - seconds)[-30:]) > tick + 10 or np.median(np.abs(time - seconds)) > tick + 10
    if np.isnan(measured).mean() > 0.25 or strays:
        raise columns.error(f"the times in column {column} do not agree with the intervals", _ONE_ROW_A_BEAT)
    lead = min(0.0, time[0]) if seconds[0] >= 0 else 0.0
    return time - lead, measured, rows, start and start.later(lead)


def _exactness(steps: np.ndarray, lengths: np.ndarray) -> float:
    """The share of steps that equal their interval, or 0 if some are shorter, as late stamps make them."""
    is_sound = (steps > 0).all() and np.mean(steps < lengths - _SLACK_S) < 0.002
    if not is_sound:
        return 0.0
    # Of two equal shares, the one with the smaller errors wins.
    return float(np.mean(np.abs(steps - lengths) <= 0.02) - 1e-3 * np.nanmedian(np.abs(steps - lengths)))


def _sums(rr: np.ndarray, count: int) -> np.ndarray:
    summed = np.cumsum(rr) / 1000
    return summed[count:] - summed[:-count]
