"""Hypnograms, respiratory events and minute labels, as tables or as one label a line."""

import datetime
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.readers.formats.annotations import from_annotations, lights_among
from hypnobeat.readers.formats.columns import Columns, is_value
from hypnobeat.readers.formats.labels import (
    event_named,
    is_irrelevant,
    is_like_apnea,
    legend_key,
    light_sleep_warnings,
    stage_named,
    stage_of,
)
from hypnobeat.readers.formats.row_times import DURATIONS, ONSETS, RowTimes, epoch_durations, row_times
from hypnobeat.readers.formats.tables.numerals import is_blank, is_number
from hypnobeat.readers.formats.tables.reader import read_open_table, read_table
from hypnobeat.readers.formats.time_columns import with_units
from hypnobeat.readers.scoring import Legend, Lights, Marks, Span
from hypnobeat.schema import EPOCH_S, Scored

LEGEND_FILE = "stage_codes"

_STAGES = ("stage_hum", "stage", "sleep_stage", "stages", "sleepstage", "sleep_stages", "stadium", "stade")
_LABELS = ("label", "score", "state", "annotation", "description", "event", "événement", "ereignis", "trial_type")
_KINDS = ("kind", "type", "event_type", "event_kind", "name", *_LABELS)
_APNEA = ("apnea", "apnoea", "label", "prediction")
_HINTS = {*_STAGES, *_KINDS, *with_units(" ".join((*ONSETS, *DURATIONS))), "epoch"}
_MINUTE_LABELS = dict.fromkeys(("1", "1.0", "a", "apnea", "apnoea", "yes", "true"), 1) | {"-1": -1}
_MINUTE_LABELS |= dict.fromkeys(("0", "0.0", "n", "normal", "no", "false"), 0)
_USE_NAMES = "Use W, N1, N2, N3, S4, REM or ?"


def read_legend(path: Path) -> Legend:
    table = read_table(path, ["code"])
    table.check_rows()
    table.require("stage")
    legend: dict[str, int] = {}
    for row, (code, name) in enumerate(zip(table.columns["code"], table.columns["stage"], strict=True)):
        if (stage := stage_named(name)) is None:
            raise table.cell_error(row, "stage", "is an unknown stage", _USE_NAMES)
        if legend.setdefault(legend_key(code), stage) != stage:
            raise table.cell_error(row, "code", "already stands for another stage", "Give each code once")
    return legend


def read_scoring_table(
    path: Path, legend: Legend, of_events: bool = False, zone: datetime.tzinfo | None = None
) -> Marks:
    """A stage for each row, or a list of notes with stages or events among them. `of_events` if its name says so."""
    columns = scoring_columns(path, legend, zone)
    columns.table.check_rows()
    stages, notes = _label_columns(columns, legend, of_events)
    if (labels := notes or stages) and len(columns) and not any(columns.table.columns[labels]):
        raise columns.error(f"its column {labels} is empty", "Fill in what each row is")
    if notes:
        return read_notes(columns, notes, legend, of_events)
    if stages and len(columns):
        return _read_stages(columns, stages, legend)
    if not of_events:
        raise InputError(path, "it has no stages", "Export it again, or remove it")
    return Marks(path, account=columns.account("a list without stages or respiratory events", is_timed=False))


def scoring_columns(path: Path, legend: Legend, zone: datetime.tzinfo | None = None, only_top: bool = False) -> Columns:
    return Columns(read_open_table(path, _HINTS, partial(_is_row, legend), only_top), zone)


def holds_scoring(path: Path, legend: Legend) -> bool:
    """For a file whose name does not tell: whether it has a column of stages or of respiratory events."""
    try:
        columns = scoring_columns(path, legend, only_top=True)
    except InputError:
        return False
    cells = list(columns.table.columns.values())
    is_codes = len(cells) == 1 and sum(bool(re.fullmatch(r"-?\d", cell)) for cell in cells[0]) > len(cells[0]) / 2
    known = any(
        _share(columns, name, legend, "stage") > 0.3 or _share(columns, name, legend, "event") for name in columns.kinds
    )
    return len(columns) > 1 and (known or is_codes or bool(columns.headed(_STAGES)))


def read_notes(columns: Columns, column: str, legend: Legend, of_events: bool = False) -> Marks:
    columns.used[column] = "stages and events"
    repeated = [name for name in columns.of_kind("text") if _share(columns, name, legend, "stage") > 0.5]
    columns.used |= dict.fromkeys(repeated, "the stage in which each row falls")
    times, texts = row_times(columns, EPOCH_S, is_runs=False, is_even=False), columns.table.columns[column]
    if not times.column and len(columns):
        raise columns.error("it lists events, and no column says when they begin", "Add the column onset_s")
    duration = np.full(len(columns), np.nan) if times.duration is None else times.duration
    for row, text in enumerate(texts):
        is_event = event_named(text) is not None
        if np.isnan(times.onset[row]) or (is_event and np.isnan(duration[row])):
            raise columns.table.cell_error(row, column, "has no onset or no duration", "Fill both in, in seconds")
    notes = zip(times.onset.tolist(), np.nan_to_num(duration).tolist(), texts, strict=True)
    # A header without rows says that there was no apnea, unless it is BIDS's, which serves for events of any kind.
    is_empty_list = of_events and not len(columns) and bool(columns.headed(DURATIONS) or times.duration is not None)
    covers_breathing = is_empty_list and column != "trial_type"
    account = columns.account("a list of stages and events", is_timed=True)
    marks = from_annotations(columns.path, notes, legend, account, covers_breathing)
    abuts = np.isclose(np.diff(times.onset), duration[:-1], atol=0.01)
    if repeated and not marks.stages and abuts.size > 1 and abuts.mean() > 0.9:
        cause = f"its rows follow one another as stages do, yet column {column} names events"
        raise columns.error(cause, f"Remove that column if {repeated[0]} is the hypnogram")
    return replace(marks, start=times.start)


def read_apnea_minutes(path: Path) -> Marks:
    columns = Columns(read_open_table(path, _APNEA, lambda cells: len(cells[-1]) <= 4))
    columns.table.check_rows()
    column = next(iter(columns.headed(_APNEA)), list(columns.kinds)[-1])
    columns.used[column] = "apnea in each minute"
    codes = [_MINUTE_LABELS.get(cell.lower(), -1 if is_blank(cell) else None) for cell in columns.table.columns[column]]
    if None in codes:
        remedy = "Use 1 or A for apnea, 0 or N for none"
        raise columns.table.cell_error(codes.index(None), column, "is an unknown label", remedy)
    times = row_times(columns, 60.0, is_runs=False, is_even=True)
    minutes = _spans(columns, times, np.array(codes), is_runs=False)
    return Marks(
        path, minutes=minutes, start=times.start, account=columns.account("minute apnea labels", bool(times.column))
    )


def _is_row(legend: Legend, cells: list[str]) -> bool:
    """A short word counts even if it is no stage: taking a mistyped first label for a title would shift the night."""
    *before, last = cells
    is_label = len(last) <= 4 or is_number(last) or stage_of(last, legend) is not None
    if not before:
        return is_label
    named = any(stage_of(cell, legend) is not None or event_named(cell) is not None for cell in cells)
    return (is_label and all(map(is_value, before))) or (any(map(is_value, cells)) and (named or is_value(cells[0])))


def _share(columns: Columns, name: str, legend: Legend, what: str) -> float:
    """The share of a column's cells that name a `stage`, an `event`, or some `other` thing that scorers mark."""
    tests = {
        "stage": lambda cell: stage_of(cell, legend) not in (None, Scored.UNSCORED, Scored.MOVEMENT),
        "event": lambda cell: len(cell) > 1 and (event_named(cell) is not None or is_like_apnea(cell)),
        "other": lambda cell: len(cell) > 1 and stage_of(cell, legend) is None and is_irrelevant(cell),
    }
    if columns.kinds[name] in ("clock", "blank", "other"):
        return 0.0
    cells, counts = np.unique(columns.table.columns[name], return_counts=True)
    return float(
        sum(count for cell, count in zip(cells.tolist(), counts, strict=True) if tests[what](cell)) / counts.sum()
    )


def _label_columns(columns: Columns, legend: Legend, of_events: bool) -> tuple[str | None, str | None]:
    """The column that has a stage for each row, or else the one that has notes of several kinds."""
    stage, event, other = (
        {name: _share(columns, name, legend, what) for name in columns.kinds} for what in ("stage", "event", "other")
    )
    headed, kinds = columns.headed(_STAGES), columns.headed(_KINDS)
    mixed = [name for name in columns.of_kind("text") if event[name] or (stage[name] and name in kinds and other[name])]
    per_row = [name for name in columns.kinds if stage[name] > 0.5 and name not in mixed]
    # Beside a stage for each epoch, a column of remarks can name an apnea, but gives it no times of its own.
    if mixed and not (per_row and max(event[name] + stage[name] + other[name] for name in mixed) < 0.9):
        return None, max(mixed, key=lambda name: event[name] + stage[name])
    if of_events and not per_row and not headed:
        notes = [name for name in kinds if columns.kinds[name] != "number"] or columns.of_kind("text")
        return None, next(iter(notes), None)
    differing = [name for name in per_row if columns.table.columns[name] != columns.table.columns[per_row[0]]]
    texts = [name for name in per_row if columns.kinds[name] == "text"]
    is_flag = {name: name != per_row[0] and set(columns.table.columns[name]) <= {"0", "1"} for name in differing}
    if not headed and len(texts) != 1 and not all(is_flag.values()) and not set(per_row) & set(kinds):
        raise columns.error(f"columns {', '.join(per_row)} could each be the stages", "Head the right one stage")
    chosen = headed or texts or per_row or sorted(kinds, key=lambda name: -stage[name])
    if not chosen and len(columns):
        chosen = [
            name for name in columns.kinds if columns.kinds[name] not in ("clock", "other") and not columns.rises(name)
        ][-1:]
    name = next(iter(chosen or list(columns.kinds)[-1:]))
    is_list = name not in headed and stage[name] and (other[name] or name in kinds) and stage[name] < 1
    return (None, name) if is_list and (columns.absolute_times or columns.headed(ONSETS)) else (name, None)


def _read_stages(columns: Columns, column: str, legend: Legend) -> Marks:
    codes = _stage_codes(columns, column, legend)
    columns.used[column] = "stages"
    is_runs = codes.size > 1 and np.mean(np.diff(codes) == 0) < 0.1
    times = row_times(columns, EPOCH_S, is_runs, is_even=not columns.headed(DURATIONS))
    lights = _lights_in_remarks(columns, times)
    columns.warnings += light_sleep_warnings(columns.table.columns[column], legend)
    account = columns.account("a hypnogram", is_timed=bool(times.column))
    return Marks(
        columns.path,
        _spans(columns, times, codes, is_runs),
        start=times.start,
        is_counted=times.is_counted,
        lights=lights,
        account=account,
    )


def _lights_in_remarks(columns: Columns, times: RowTimes) -> Lights:
    for name in columns.of_kind("text"):
        remarks = zip(times.onset.tolist(), columns.table.columns[name], strict=True)
        lights = lights_among((onset, 0.0, text) for onset, text in remarks if text)
        if lights != Lights():
            return lights
    return Lights()


def _stage_codes(columns: Columns, column: str, legend: Legend) -> np.ndarray:
    table, cells = columns.table, columns.table.columns[column]
    codes = {cell: stage_of(cell, legend) for cell in set(cells)}
    codes |= {cell: Scored.UNSCORED for cell, code in codes.items() if code is None and is_blank(cell)}
    # Beside the letters W and R, the digits can only be Rechtschaffen and Kales's stages.
    if not legend and {"0", "5"}.isdisjoint(codes):
        named = set(codes.values())
        if Scored.REM in named or (Scored.W in named and "4" not in codes):
            codes |= {digit: Scored(int(digit)) for digit in "1234"}
    stages = [codes[cell] for cell in cells]
    if None in stages:
        row = stages.index(None)
        if legend:
            raise table.cell_error(row, column, f"is neither a stage nor a code in {LEGEND_FILE}.csv", "Add it there")
        problem = "is an unknown stage"
        if is_number(cells[row]):
            problem = "is a numeric stage code, and these are ambiguous: 4 may be REM or stage 4, and 1 may be REM too"
        remedy = f"{_USE_NAMES}, or explain the codes in a {LEGEND_FILE}.csv with the columns code and stage"
        raise table.cell_error(row, column, problem, remedy)
    return np.array(stages, np.int8)


def _spans(columns: Columns, times: RowTimes, codes: np.ndarray, is_runs: bool) -> list[Span]:
    if (wrong := np.isnan(times.onset) | (np.diff(times.onset, prepend=-np.inf) <= 0)).any():
        column = times.column or next(iter(columns.used))
        raise columns.table.cell_error(
            int(np.argmax(wrong)), column, "does not follow the row before it", "Sort the rows"
        )
    duration = times.duration
    if duration is None:
        duration = np.zeros(codes.size) if is_runs else epoch_durations(times)
        if duration[0] > 300:
            cause = f"its rows are {duration[0]:g} s apart in column {times.column}, which is no epoch's length"
            raise columns.error(cause, "Give onset_s and duration_s in seconds, or times as HH:MM:SS")
    return list(zip(times.onset.tolist(), duration.tolist(), codes.tolist(), strict=True))
