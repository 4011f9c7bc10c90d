"""Hypnograms, respiratory events and minute labels, as tables or as one label a line."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.readers.formats.annotations import from_annotations, lights_among
from hypnobeat.readers.formats.columns import Columns, is_value
from hypnobeat.readers.formats.labels import (
    event_named,
    is_about_breathing,
    is_irrelevant,
    legend_key,
    light_sleep_warnings,
    stage_named,
    stage_of,
)
from hypnobeat.readers.formats.row_times import DURATIONS, LONGEST_EPOCH_S, ONSETS, RowTimes, epoch_durations, row_times
from hypnobeat.readers.formats.tables.numerals import is_blank, is_number
from hypnobeat.readers.formats.tables.reader import guess_table, read_table
from hypnobeat.readers.formats.time_columns import with_units
from hypnobeat.readers.scoring import Legend, Lights, Marks, Span
from hypnobeat.schema import EPOCH_S, Scored

LEGEND_FILE = "stage_codes"

_STAGE_HEADINGS = ("stage_hum", "stage", "sleep_stage", "stages", "sleepstage", "sleep_stages", "stadium", "stade")
_NOTE_HEADINGS = (
    *("kind", "type", "event_type", "event_kind", "name", "label", "score", "state", "annotation", "description"),
    *("event", "événement", "ereignis", "trial_type"),
)
_APNEA_HEADINGS = ("apnea", "apnoea", "label", "prediction")
_HINTS = {*_STAGE_HEADINGS, *_NOTE_HEADINGS, *with_units(" ".join((*ONSETS, *DURATIONS))), "epoch"}
_MINUTE_LABELS = dict.fromkeys(("1", "1.0", "a", "apnea", "apnoea", "yes", "true"), 1) | {"-1": -1}
_MINUTE_LABELS |= dict.fromkeys(("0", "0.0", "n", "normal", "no", "false"), 0)
_USE_NAMES = "Use W, N1, N2, N3, S4, REM or ?"
# A cell of up to this many characters may be a label, even if it is no known one.
_SHORT_LABEL = 4


@dataclass(frozen=True)
class _Shares:
    """The shares of a column's cells that name a stage, a respiratory event, or another thing that scorers mark."""

    stages: float = 0.0
    events: float = 0.0
    others: float = 0.0


@dataclass(frozen=True)
class _LabelColumn:
    name: str
    is_notes: bool
    """Whether it lists notes of several kinds. Otherwise it has a stage in every row."""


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
    """Read a stage for each row, or a list of notes. `of_events` says that the file is named as a list of events."""
    columns = scoring_columns(path, legend, zone)
    columns.table.check_rows()
    labels = _label_column(columns, legend, of_events)
    if labels and len(columns) and not any(columns.table.columns[labels.name]):
        raise columns.error(f"its column {labels.name} is empty", "Fill in what each row is")
    if labels and labels.is_notes:
        return read_note_table(columns, labels.name, legend, of_events)
    if labels and len(columns):
        return _read_stages(columns, labels.name, legend)
    if not of_events:
        raise InputError(path, "it has no stages", "Export it again, or remove it")
    return Marks(path, account=columns.account("a list without stages or respiratory events", is_timed=False))


def scoring_columns(path: Path, legend: Legend, zone: datetime.tzinfo | None = None, only_top: bool = False) -> Columns:
    return Columns(guess_table(path, _HINTS, partial(_is_data_row, legend), only_top), zone)


def holds_scoring(path: Path, legend: Legend) -> bool:
    """Whether a table has a column of stages or of respiratory events. It serves files whose names do not say."""
    try:
        columns = scoring_columns(path, legend, only_top=True)
    except InputError:
        return False
    if len(columns) <= 1:
        return False
    shares = (_shares(columns, name, legend) for name in columns.kinds)
    if any(share.stages > 0.3 or share.events for share in shares):
        return True
    return _is_one_column_of_digits(columns) or bool(columns.headed(_STAGE_HEADINGS))


def _is_one_column_of_digits(columns: Columns) -> bool:
    if len(columns.table.columns) != 1:
        return False
    (cells,) = columns.table.columns.values()
    return sum(1 for cell in cells if re.fullmatch(r"-?\d", cell)) > len(cells) / 2


def read_note_table(columns: Columns, column: str, legend: Legend, of_events: bool = False) -> Marks:
    """Read a table whose `column` names a stage, an event or anything else in each row."""
    columns.used[column] = "stages and events"
    # Some programs add a column with the stage in which each note falls.
    stage_columns = [name for name in columns.of_kind("text") if _shares(columns, name, legend).stages > 0.5]
    columns.used |= dict.fromkeys(stage_columns, "the stage in which each row falls")
    times = row_times(columns, EPOCH_S, is_runs=False, is_even=False)
    texts = columns.table.columns[column]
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
    if stage_columns and not marks.stages and abuts.size > 1 and abuts.mean() > 0.9:
        cause = f"its rows follow one another as stages do, yet column {column} names events"
        raise columns.error(cause, f"Remove that column if {stage_columns[0]} is the hypnogram")
    return replace(marks, start=times.start)


def read_minute_table(path: Path) -> Marks:
    """Read a table that says for each minute whether it has apnea."""
    columns = Columns(guess_table(path, _APNEA_HEADINGS, lambda cells: len(cells[-1]) <= _SHORT_LABEL))
    columns.table.check_rows()
    headed = columns.headed(_APNEA_HEADINGS)
    column = headed[0] if headed else list(columns.kinds)[-1]
    columns.used[column] = "apnea in each minute"
    codes = [-1 if is_blank(cell) else _MINUTE_LABELS.get(cell.lower()) for cell in columns.table.columns[column]]
    if None in codes:
        remedy = "Use 1 or A for apnea, 0 or N for none"
        raise columns.table.cell_error(codes.index(None), column, "is an unknown label", remedy)
    times = row_times(columns, 60.0, is_runs=False, is_even=True)
    minutes = _spans(columns, times, np.array(codes), is_runs=False)
    account = columns.account("minute apnea labels", is_timed=bool(times.column))
    return Marks(path, minutes=minutes, start=times.start, account=account)


def _is_data_row(legend: Legend, cells: list[str]) -> bool:
    """Whether a line is a row of scoring, and not a title or a header."""
    *before, last = cells
    # A short word counts even if it is no stage: taking a mistyped first label for a title would shift the night.
    ends_in_a_label = len(last) <= _SHORT_LABEL or is_number(last) or stage_of(last, legend) is not None
    if not before:
        return ends_in_a_label
    if is_value(cells[0]):
        return True
    has_known_label = any(stage_of(cell, legend) is not None or event_named(cell) is not None for cell in cells)
    return has_known_label and any(map(is_value, cells))


def _shares(columns: Columns, name: str, legend: Legend) -> _Shares:
    if columns.kinds[name] in ("clock", "blank", "other"):
        return _Shares()
    cells, counts = np.unique(columns.table.columns[name], return_counts=True)

    def share(test: Callable[[str], bool]) -> float:
        return float(counts[[test(cell) for cell in cells.tolist()]].sum() / counts.sum())

    return _Shares(
        stages=share(lambda cell: stage_of(cell, legend) not in (None, Scored.UNSCORED, Scored.MOVEMENT)),
        events=share(lambda cell: len(cell) > 1 and is_about_breathing(cell)),
        others=share(lambda cell: len(cell) > 1 and stage_of(cell, legend) is None and is_irrelevant(cell)),
    )


def _label_column(columns: Columns, legend: Legend, of_events: bool) -> _LabelColumn | None:
    """The column that says what each row is. None for a list of events that has no such column."""
    shares = {name: _shares(columns, name, legend) for name in columns.kinds}
    headed_as_stages = columns.headed(_STAGE_HEADINGS)
    headed_as_notes = columns.headed(_NOTE_HEADINGS)
    note_columns = [name for name in columns.of_kind("text") if _holds_notes(shares[name], name in headed_as_notes)]
    stage_columns = [name for name in columns.kinds if shares[name].stages > 0.5 and name not in note_columns]

    if note_columns:
        # Beside a stage for each epoch, a column of remarks can name an apnea, but gives it no times of its own.
        known_share = max(shares[name].events + shares[name].stages + shares[name].others for name in note_columns)
        are_only_remarks = stage_columns and known_share < 0.9
        if not are_only_remarks:
            best = max(note_columns, key=lambda name: shares[name].events + shares[name].stages)
            return _LabelColumn(best, is_notes=True)

    if of_events and not stage_columns and not headed_as_stages:
        candidates = [name for name in headed_as_notes if columns.kinds[name] != "number"] or columns.of_kind("text")
        return _LabelColumn(candidates[0], is_notes=True) if candidates else None

    if headed_as_stages:
        return _LabelColumn(headed_as_stages[0], is_notes=False)
    name = _likeliest_stage_column(columns, stage_columns, shares)
    # Stages among other labels, in rows that have their own times, are notes too.
    has_other_labels = 0 < shares[name].stages < 1 and (shares[name].others or name in headed_as_notes)
    has_times = columns.absolute_times or columns.headed(ONSETS)
    return _LabelColumn(name, is_notes=bool(has_other_labels and has_times))


def _holds_notes(shares: _Shares, is_headed_as_notes: bool) -> bool:
    """Whether a column names respiratory events, or is headed as notes and mixes stages with other marks."""
    return bool(shares.events or (is_headed_as_notes and shares.stages and shares.others))


def _likeliest_stage_column(columns: Columns, stage_columns: list[str], shares: dict[str, _Shares]) -> str:
    """For a table in which no heading says stage. `stage_columns` are those whose cells are mostly stages."""
    headed_as_notes = columns.headed(_NOTE_HEADINGS)
    if stage_columns:
        in_words = [name for name in stage_columns if columns.kinds[name] == "text"]
        if len(in_words) != 1 and set(stage_columns).isdisjoint(headed_as_notes):
            _refuse_rival_stage_columns(columns, stage_columns)
        return in_words[0] if in_words else stage_columns[0]
    if headed_as_notes:
        return max(headed_as_notes, key=lambda name: shares[name].stages)
    # With nothing to go by, the labels are in the last column that holds no times.
    if len(columns):
        for name, kind in reversed(columns.kinds.items()):
            if kind not in ("clock", "other") and not columns.rises(name):
                return name
    return list(columns.kinds)[-1]


def _refuse_rival_stage_columns(columns: Columns, stage_columns: list[str]) -> None:
    """A copy of the first column is no rival to it, and nor is a flag of 0 and 1."""
    first, *others = (columns.table.columns[name] for name in stage_columns)
    if any(cells != first and not set(cells) <= {"0", "1"} for cells in others):
        raise columns.error(f"columns {', '.join(stage_columns)} could each be the stages", "Head the right one stage")


def _read_stages(columns: Columns, column: str, legend: Legend) -> Marks:
    codes = _stage_codes(columns, column, legend)
    columns.used[column] = "stages"
    # Where a stage hardly ever follows itself, each row is a run of epochs.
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
    # With a 0 or a 5, or with a 4 and no R, they may be another program's codes.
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
    is_out_of_order = np.isnan(times.onset) | (np.diff(times.onset, prepend=-np.inf) <= 0)
    if is_out_of_order.any():
        row = int(np.argmax(is_out_of_order))
        column = times.column or next(iter(columns.used))
        raise columns.table.cell_error(row, column, "does not follow the row before it", "Sort the rows")
    duration = times.duration
    if duration is None:
        duration = np.zeros(codes.size) if is_runs else epoch_durations(times)
        if duration[0] > LONGEST_EPOCH_S:
            cause = f"its rows are {duration[0]:g} s apart in column {times.column}, which is no epoch's length"
            raise columns.error(cause, "Give onset_s and duration_s in seconds, or times as HH:MM:SS")
    return list(zip(times.onset.tolist(), duration.tolist(), codes.tolist(), strict=True))
