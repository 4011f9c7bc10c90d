"""Telling from its cells whether a table holds beat times, RR intervals, heart rate or an ECG."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import Heart
from hypnobeat.readers.formats import beat_tables, ecg_text, heart_rate_tables, interval_tables
from hypnobeat.readers.formats.columns import Columns, is_value
from hypnobeat.readers.formats.tables.reader import read_open_table
from hypnobeat.readers.formats.time_columns import stem_and_unit, with_units
from hypnobeat.readers.roles import Role

_HINTS = with_units(" ".join((*beat_tables.TIMES, *interval_tables.INTERVALS))) | {"hr_bpm", "hr", "bpm", "ecg"}


def read_heart_table(path: Path, named: Role = Role.TABLE, fs: float | None = None) -> Heart:
    """`named` is what the file's name says. Clear cells overrule it."""
    top = _columns(path, only_top=True)
    role = _role(top, named, fs)
    if role is Role.ECG:
        return ecg_text.read_ecg(top, fs)
    columns = _columns(path)
    if role is Role.HEART_RATE:
        return heart_rate_tables.read_heart_rate(columns)
    if role is Role.BEATS:
        return beat_tables.read_beat_times(columns)
    return interval_tables.read_intervals(columns, is_named=named is Role.INTERVALS)


def heart_role(path: Path, fs: float | None) -> Role | None:
    """For a file whose name does not tell. A table of other signals has none."""
    try:
        columns = _columns(path, only_top=True)
        role = _role(columns, Role.TABLE, fs)
    except InputError:
        return None
    numbers = [name for name in columns.of_kind("number") if not columns.counts_rows(name)]
    if role is Role.BEATS:
        steps = np.diff(columns.peek(numbers[0])) if len(numbers) == 1 else np.zeros(1)
        return role if steps.size > 10 and 0.3 < np.median(steps) < 2 and np.ptp(steps) > 1e-6 else None
    if role is Role.INTERVALS and not columns.headed(interval_tables.INTERVALS):
        return role if len(numbers) <= 2 and interval_tables.like_intervals(columns) else None
    return role


def _role(columns: Columns, named: Role, fs: float | None) -> Role:
    numbers = columns.of_kind("number")
    if ecg_text.holds_ecg(columns, fs, is_named=named is Role.ECG, is_other=named not in (Role.ECG, Role.TABLE)):
        return Role.ECG
    is_timed = bool(columns.absolute_times) or any(map(columns.rises, numbers))
    headed_times = [name for name in columns.headed(beat_tables.TIMES) if name not in columns.absolute_times]
    has_intervals = any(columns.kinds[name] != "blank" for name in columns.headed(interval_tables.INTERVALS))
    if has_intervals:
        # A beat file's own times are kept as they are, whatever else it lists.
        return Role.BEATS if named is Role.BEATS and headed_times else Role.INTERVALS
    has_rate = any(heart_rate_tables.HEADING.fullmatch(name) for name in numbers)
    if (
        named is not Role.BEATS
        and not (has_rate or named is Role.HEART_RATE)
        and interval_tables.like_intervals(columns)
    ):
        return Role.BEATS if headed_times == numbers else Role.INTERVALS
    if named is Role.HEART_RATE or (has_rate and not _lists_beats(columns, named)):
        return Role.HEART_RATE
    if named is Role.TABLE and is_timed and _is_bare_rate(columns):
        return Role.HEART_RATE
    steady = [name for name in numbers if not columns.rises(name)]
    return Role.BEATS if named is Role.BEATS or headed_times or (is_timed and not steady) else Role.INTERVALS


def _lists_beats(columns: Columns, named: Role) -> bool:
    return named is Role.BEATS or any(
        re.search("beat|peak", stem_and_unit(name)[0]) for name in columns.headed(beat_tables.TIMES)
    )


def _is_bare_rate(columns: Columns) -> bool:
    """Without headings, only a second column that ranges as a pulse does, and no saturation could."""
    if list(columns.kinds) != ["1", "2"] or columns.kinds["2"] != "number":
        return False
    return 35 < np.nanmedian(columns.peek("2")) < 88 and np.nanmax(columns.peek("2")) < 230


def _columns(path: Path, only_top: bool = False) -> Columns:
    table = read_open_table(path, _HINTS, _is_row, only_top)
    # A comma that was meant to mark thousands gives values that fail the checks of size.
    return Columns(replace(table, decimal_comma=True))


def _is_row(cells: list[str]) -> bool:
    return is_value(cells[0]) and 2 * sum(map(is_value, cells)) >= len(cells)
