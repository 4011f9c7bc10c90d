"""The one way in which tables that people save are read: delimited text and Excel workbooks."""

import csv
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.readers.files import read_bytes, read_start
from hypnobeat.readers.formats.tables.layout import (
    WHOLE_LINE,
    Content,
    IsData,
    TableLayout,
    guess_layout,
    layout_by_headings,
)
from hypnobeat.readers.formats.tables.numerals import parse_numbers
from hypnobeat.readers.formats.tables.spreadsheets import check_cells, check_rows, is_workbook, read_sheets
from hypnobeat.readers.formats.tables.text import LARGEST_TEXT_MB, decode

TOP_BYTES = 1 << 15
"""This many bytes from the start of a file are enough to tell what it holds."""
_END_BYTES = 1 << 11

_COMMENT = ("# ", "##", "//", "```")


class CellError(InputError):
    """A cell that cannot be used."""

    cell: str = ""
    """The start of the cell's text."""


@dataclass(frozen=True)
class InputTable:
    """Trimmed cells by `column_key`, with each row's line in the file."""

    path: Path
    columns: Mapping[str, list[str]]
    lines: Sequence[int]
    broken: Mapping[int, str] = field(default_factory=dict)
    """Rows whose cells may not be in their columns, each with the cause."""
    decimal_comma: bool = False
    """Whether the comma in `1,234` is decimal where the other cells leave that open. It is between semicolons."""
    separator: str = ""
    """It is empty for a workbook."""
    preamble: Sequence[str] = ()
    """The lines above the first row."""

    def find(self, names: Iterable[str]) -> str | None:
        """The first of `names` that is a column."""
        return next((name for name in names if name in self.columns), None)

    def require(self, *columns: str) -> None:
        if missing := [column for column in columns if column not in self.columns]:
            raise InputError(self.path, f"no column is headed {missing[0]}", "Add it, or check that the file is whole")

    def only(self, rows: np.ndarray) -> "InputTable":
        """The table of these rows."""
        self.check_rows()
        if rows.size == len(self.lines):
            return self
        kept = rows.tolist()
        columns = {name: [cells[row] for row in kept] for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in kept])

    def check_rows(self) -> None:
        if self.broken:
            raise self.row_error(next(iter(self.broken)))

    def numbers(self, column: str) -> np.ndarray:
        """A column as floats, NaN where it is blank."""
        self.check_rows()
        values, errors = self.numbers_and_errors(column)
        if errors:
            raise next(iter(errors.values()))
        return values

    def numbers_and_errors(self, column: str) -> tuple[np.ndarray, dict[int, InputError]]:
        """A column as floats, and the error of each bad row, for a table in which a bad cell spoils only its row."""
        self.require(column)
        values, problems = parse_numbers(self.columns[column], self.decimal_comma)
        remedy = "Write a plain number, with no unit and no mark between thousands"
        return values, {row: self.cell_error(row, column, problem, remedy) for row, problem in problems.items()}

    def cell_error(self, row: int, column: str, problem: str, remedy: str) -> InputError:
        cell = self.columns[column][row][:40]
        error = CellError(self.path, f"line {self.lines[row]} has '{cell}' in column {column}, which {problem}", remedy)
        error.cell = cell
        return error

    def row_error(self, row: int) -> InputError:
        remedy = "Give it one cell for each heading, and quote cells that hold the separator"
        return InputError(self.path, f"line {self.lines[row]} {self.broken[row]}", remedy)


class _Columns(Mapping[str, list[str]]):
    """Columns are cut from the rows when they are asked for, since cohorts' tables have a thousand."""

    def __init__(self, path: Path, header: list[str], cells: list[str]) -> None:
        self._path = path
        self._cells = cells
        self._width = len(header)
        self._places: dict[str, list[int]] = {}
        self._cut: dict[str, list[str]] = {}
        for place, key in enumerate(header):
            if key:
                self._places.setdefault(key, []).append(place)

    def __getitem__(self, key: str) -> list[str]:
        if key not in self._cut:
            first, *others = (list(map(str.strip, self._cells[i :: self._width])) for i in self._places[key])
            if any(other != first for other in others):
                raise InputError(self._path, f"two different columns are headed {key}", "Rename or remove one")
            self._cut[key] = first
        return self._cut[key]

    def __contains__(self, key: object) -> bool:
        return key in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def read_table(path: Path, any_of: Collection[str], is_data: IsData | None = None) -> InputTable:
    """Read the table whose header names one of the columns `any_of`. Titles, comments and blank rows are passed over.

    With `is_data`, a table without such a header starts at the first row that it accepts, and has columns 1, 2, ...
    """
    return table_in(path, read_bytes(path, LARGEST_TEXT_MB), any_of, is_data)


def table_in(path: Path, data: bytes, any_of: Collection[str], is_data: IsData | None = None) -> InputTable:
    """As `read_table`, for a file that has been read."""
    table = _first_table(path, data, partial(layout_by_headings, any_of=any_of, is_data=is_data))
    if table:
        return table
    if not any_of:
        raise InputError(path, "it has no row of data", "Check that it is the right file")
    names = " or ".join(list(any_of)[:4])
    raise InputError(path, f"no column is headed {names}", "Add a header row with that name")


def guess_table(path: Path, hints: Collection[str], is_data: IsData, only_top: bool = False) -> InputTable:
    """Read a table with any headings, or none. `hints` are headings that help to find the header."""
    data = read_start(path, TOP_BYTES)
    is_cut = only_top and len(data) == TOP_BYTES and not is_workbook(data)
    find = partial(guess_layout, hints=hints, is_data=is_data)
    table = _first_table(path, data if is_cut else read_bytes(path, LARGEST_TEXT_MB), find, is_cut)
    if not table:
        raise InputError(
            path, "none of its first lines is a row of times, numbers or stages", "Head its columns as in time_s,rr_ms"
        )
    return table


def read_both_ends(path: Path, hints: Collection[str], is_data: IsData) -> InputTable | None:
    """A table's first and last rows, which tell how long it lasts. Their lines are not numbered as in the file."""
    data = read_start(path, TOP_BYTES)
    size = path.stat().st_size
    find = partial(guess_layout, hints=hints, is_data=is_data)
    if size < TOP_BYTES + _END_BYTES or is_workbook(data):
        return _first_table(path, read_bytes(path, LARGEST_TEXT_MB), find)
    with path.open("rb") as file:
        # The end is cut at a multiple of four bytes, the width of UTF-32. The first four bytes give the encoding.
        file.seek((size - _END_BYTES) // 4 * 4)
        last_lines = decode(path, data[:4] + file.read()).split("\n")[1:]
    return _first_table(path, data, find, is_cut=True, last_lines=last_lines)


def _first_table(
    path: Path,
    data: bytes,
    find: Callable[[Content], TableLayout | None],
    is_cut: bool = False,
    last_lines: Sequence[str] = (),
) -> InputTable | None:
    """The first table whose layout `find` gives. If `data` `is_cut` short, `last_lines` replace its unfinished line."""
    if is_workbook(data):
        for sheet in read_sheets(path, data):
            if layout := find(sheet):
                rows = enumerate(sheet[layout.first_row :], start=layout.first_row + 1)
                return _from_rows(path, layout, rows, last_line_is_whole=True)
        return None
    check_rows(path, max(data.count(b"\n"), data.count(b"\r")))
    check_cells(path, max(data.count(separator) for separator in (b",", b";", b"\t")) // 2)
    lines = unicodedata.normalize("NFC", decode(path, data)).split("\n")
    if is_cut:
        lines[-1:] = [*last_lines, ""]
    if not (layout := find(lines)):
        return None
    return replace(_from_lines(path, layout, lines), separator=layout.separator, preamble=lines[: layout.first_row])


def _from_lines(path: Path, layout: TableLayout, lines: list[str]) -> InputTable:
    first, separator, width = layout.first_row, layout.separator, len(layout.header)
    last_line_is_whole = not lines[-1].strip()
    body = lines[first:]
    while body and not body[-1].strip():
        body.pop()
    cells = _plain_cells(path, body, separator, width)
    if cells is not None:
        numbers = range(first + 1, first + 1 + len(body))
        return InputTable(path, _Columns(path, layout.header, cells), numbers, decimal_comma=separator == ";")
    rows: Iterable[tuple[int, list[str]]]
    if separator == " ":
        rows = enumerate((_words(line, width) for line in body), start=first + 1)
    else:
        rows = _csv_rows(path, body, separator, first)
    return _from_rows(path, layout, rows, last_line_is_whole)


def _words(line: str, width: int) -> list[str]:
    """In a table that is set out with spaces, a last cell of text may hold spaces too, as `Stage 1` does."""
    cells = line.split(maxsplit=width - 1)
    return cells if cells and cells[-1][0].isalpha() else line.split()


def _plain_cells(path: Path, body: list[str], separator: str, width: int) -> list[str] | None:
    """All cells in one list, by a quick way. None if a row is blank or not whole, or there are quotes or comments."""
    text = separator.join(body)
    # Looking for one character is quicker than for several, so that comes first.
    if separator == " " or any(mark[0] in text and mark in text for mark in ('"', *_COMMENT)):
        return None
    if separator == WHOLE_LINE:
        return body if all(map(str.strip, body)) else None
    every_row_is_filled = all(map(str.strip, body, repeat(separator + " \t\xa0")))
    if not every_row_is_filled:
        return None
    check_cells(path, len(body) * width)
    separators_in_a_row = set(map(str.count, body, repeat(separator)))
    return text.split(separator) if separators_in_a_row == {width - 1} else None


def _csv_rows(path: Path, body: list[str], separator: str, first: int) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells, with quotes understood."""
    # A blank line is added at the end. It gives an empty last row, unless a quote that is never closed swallows it.
    reader = csv.reader((f"{line}\n" for line in (*body, "")), delimiter=separator, skipinitialspace=True)
    at = first + 1
    row = []
    try:
        for row in reader:
            if reader.line_num > len(body):
                break
            yield at, row
            at = first + reader.line_num + 1
    except csv.Error:
        row = [""]
    if row:
        raise InputError(path, f"a quote on line {at} is never closed, or its cell is too long", "Correct that line")


def _from_rows(
    path: Path, layout: TableLayout, rows: Iterable[tuple[int, list[str]]], last_line_is_whole: bool
) -> InputTable:
    width = len(layout.header)
    widths = []
    cells: list[str] = []
    lines: list[int] = []
    broken = {}
    for at, row in rows:
        if not "".join(row).strip() or row[0].startswith(_COMMENT):
            continue
        # In a workbook a cell cannot slip into the next column, so a note beside the table does no harm.
        if layout.separator and "".join(row[width:]).strip():
            broken[len(lines)] = f"has {len(row)} cells where the table has {width} columns"
        cells += row[:width] + [""] * (width - len(row))
        lines.append(at)
        widths.append(len(row))
        check_cells(path, len(cells))
    if not last_line_is_whole and len(widths) > 1 and widths[-1] < min(width, *widths[:-1]):
        broken[len(lines) - 1] = "is cut short, and so perhaps is the file"
    return InputTable(path, _Columns(path, layout.header, cells), lines, broken, decimal_comma=layout.separator == ";")
