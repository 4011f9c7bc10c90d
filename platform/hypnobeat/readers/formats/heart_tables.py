"""Telling whether a table holds beat times, RR intervals, heart rate or an ECG: by its headings, and else its cells."""

import datetime
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import LONGEST_RECORDING_S, Heart
from hypnobeat.readers.formats import beat_tables, ecg_text, heart_rate_tables, interval_tables
from hypnobeat.readers.formats.columns import Columns, is_value
from hypnobeat.readers.formats.packed_intervals import unpacked
from hypnobeat.readers.formats.tables.reader import InputTable, guess_table, read_both_ends
from hypnobeat.readers.formats.time_columns import stem_and_unit, with_units
from hypnobeat.readers.roles import Role

_HINTS = with_units(" ".join((*beat_tables.TIMES, *interval_tables.INTERVALS)))
_HINTS |= {"hr_bpm", "hr", "bpm", "heart_rate", "heartrate", "ecg"}
_NAMES_A_RATE = re.compile(r"(?<![a-z])(heart[_ -]?rates?|hr|pulse[_ -]?rate)(?![a-z])", re.I)
_NAMES_A_SUMMARY = re.compile(r"resting|variability|walking|zone|recovery|hrv|sdnn", re.I)


def read_heart_table(
    path: Path, named: Role = Role.TABLE, fs: float | None = None, zone: datetime.tzinfo | None = None
) -> Heart:
    """Read whichever heart signal a table holds. `named` is what the file's name says, and headings overrule it."""
    top = heart_columns(path, zone, only_top=True)
    role = _role(top, named, fs)
    if role is Role.ECG:
        return ecg_text.read_ecg(top, fs)
    columns = heart_columns(path, zone)
    if person_column := columns.person_column():
        raise columns.error(f"its column {person_column} names several people", "Give each person a file of their own")
    if role is Role.HEART_RATE:
        return heart_rate_tables.read_heart_rate(columns)
    if role is Role.BEATS:
        return beat_tables.read_beat_times(columns)
    return interval_tables.read_intervals(columns, is_named=named is Role.INTERVALS)


def heart_columns(path: Path, zone: datetime.tzinfo | None, only_top: bool = False) -> Columns:
    return _columns(guess_table(path, _HINTS, _is_data_row, only_top), zone)


def is_headed_as_rates(path: Path) -> bool:
    try:
        columns = heart_columns(path, None, only_top=True)
    except InputError:
        return False
    return any(heart_rate_tables.HEADING.fullmatch(name) for name in columns.of_kind("number"))


def holds_many_nights(path: Path, named: Role, longest_s: float = LONGEST_RECORDING_S) -> bool:
    """Whether it is a table of dated heart rates that is too long for one recording, or has several people."""
    try:
        table = read_both_ends(path, _HINTS, _is_data_row)
        if table is None:
            return False
        columns = _columns(table, None)
        if not columns.absolute_times or _role(columns, named, None) is not Role.HEART_RATE:
            return False
        seconds, first = columns.take_moments(columns.absolute_times[0], "times")
    except InputError:
        return False
    return bool(first.days) and bool(np.ptp(seconds) > longest_s or columns.person_column())


def heart_role(path: Path, fs: float | None) -> Role | None:
    """Which heart signal a table holds, or None if it holds other things. It serves files whose names do not say."""
    try:
        columns = heart_columns(path, None, only_top=True)
        role = _role(columns, Role.TABLE, fs)
    except InputError:
        return None
    numbers = [name for name in columns.of_kind("number") if not columns.counts_rows(name)]
    if role is Role.BEATS:
        return role if len(numbers) == 1 and _step_like_beats(columns.peek(numbers[0])) else None
    if role is Role.INTERVALS and not columns.headed(interval_tables.INTERVALS):
        return role if len(numbers) <= 2 and interval_tables.like_intervals(columns) else None
    return role


def _step_like_beats(times: np.ndarray) -> bool:
    """Whether these times are about a second apart, and not evenly so, as those of another signal would be."""
    steps = np.diff(times)
    return bool(steps.size > 10 and 0.3 < np.median(steps) < 2 and np.ptp(steps) > 1e-6)


def _role(columns: Columns, named: Role, fs: float | None) -> Role:
    if ecg_text.holds_ecg(columns, fs, is_named=named is Role.ECG, is_other=named not in (Role.ECG, Role.TABLE)):
        return Role.ECG
    if role := _role_by_headings(columns, named):
        return role
    if named in (Role.HEART_RATE, Role.BEATS):
        return named
    return _role_by_cells(columns, named)


def _role_by_headings(columns: Columns, named: Role) -> Role | None:
    has_rate = any(heart_rate_tables.HEADING.fullmatch(name) for name in columns.kinds if columns.kinds[name] != "text")
    has_interval_heading = any(columns.kinds[name] != "blank" for name in columns.headed(interval_tables.INTERVALS))
    # Beside a heart rate, RR may be a respiratory rate, so there its values must have the size of intervals too.
    if interval_tables.headed_intervals(columns) or (has_interval_heading and not has_rate):
        # A beat file's own times are kept as they are, whatever else it lists.
        return Role.BEATS if named is Role.BEATS and _headed_times(columns) else Role.INTERVALS
    if has_rate:
        return Role.BEATS if _lists_beats(columns, named) else Role.HEART_RATE
    return None


def _role_by_cells(columns: Columns, named: Role) -> Role:
    numbers = columns.of_kind("number")
    if interval_tables.like_intervals(columns):
        return Role.BEATS if _headed_times(columns) == numbers else Role.INTERVALS
    is_timed = bool(columns.absolute_times) or any(map(columns.rises, numbers))
    if named is Role.TABLE and is_timed and (_is_bare_rate(columns) or _is_named_rate(columns)):
        return Role.HEART_RATE
    has_only_times = is_timed and all(map(columns.rises, numbers))
    return Role.BEATS if _headed_times(columns) or has_only_times else Role.INTERVALS


def _headed_times(columns: Columns) -> list[str]:
    return [name for name in columns.headed(beat_tables.TIMES) if name not in columns.absolute_times]


def _is_named_rate(columns: Columns) -> bool:
    """A column called `value` is a heart rate if the file's name says so anywhere."""
    stem = columns.path.stem
    if not _NAMES_A_RATE.search(stem) or _NAMES_A_SUMMARY.search(stem):
        return False
    return any(heart_rate_tables.like_a_pulse(columns, name) for name in columns.of_kind("number"))


def _lists_beats(columns: Columns, named: Role) -> bool:
    """Whether the file's name or the heading of its times says that each row is a beat."""
    if named is Role.BEATS:
        return True
    return any(re.search("beat|peak", stem_and_unit(name)[0]) for name in columns.headed(beat_tables.TIMES))


def _is_bare_rate(columns: Columns) -> bool:
    """Whether a table without headings has two columns, and the second could be a pulse but is too low for SpO2."""
    if list(columns.kinds) != ["1", "2"] or columns.kinds["2"] != "number":
        return False
    return 35 < np.nanmedian(columns.peek("2")) < 88 and np.nanmax(columns.peek("2")) < 230


def _columns(table: InputTable, zone: datetime.tzinfo | None) -> Columns:
    # It is safe to take a doubtful comma for decimal: if it marks thousands, the values fail the checks of size.
    return Columns(unpacked(replace(table, decimal_comma=True)), zone)


def _is_data_row(cells: list[str]) -> bool:
    return is_value(cells[0]) and 2 * sum(map(is_value, cells)) >= len(cells)
