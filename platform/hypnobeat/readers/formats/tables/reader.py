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
    known_layout,
    open_layout,
)
from hypnobeat.readers.formats.tables.numerals import parse_numbers
from hypnobeat.readers.formats.tables.spreadsheets import check_cells, check_rows, is_workbook, read_sheets
from hypnobeat.readers.formats.tables.text import LARGEST_TEXT_MB, decode

TOP_BYTES = 1 << 15
"""What a file holds is told from this many bytes at its top."""
_END_BYTES = 1 << 11

_COMMENT = ("# ", "##", "//", "```")


@dataclass(frozen=True)
class InputTable:
    """Trimmed cells by `column_key`, with each row's line in the file."""

    path: Path
    columns: Mapping[str, list[str]]
    lines: Sequence[int]
    broken: Mapping[int, str] = field(default_factory=dict)
    """Rows whose cells may not be in their columns, each with the cause."""
    decimal_comma: bool = False
    """Whether `1,234` is one and a bit where its column does not tell, as it is between semicolons."""
    separator: str = ""
    """Empty for a workbook."""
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
        for row in self.broken:
            raise self.row_error(row)

    def numbers(self, column: str) -> np.ndarray:
        """A column as floats, NaN where it is blank."""
        self.check_rows()
        values, errors = self.numbers_and_errors(column)
        for error in errors.values():
            raise error
        return values

    def numbers_and_errors(self, column: str) -> tuple[np.ndarray, dict[int, InputError]]:
        """This serves a table in which a bad cell spoils only its own row."""
        self.require(column)
        values, problems = parse_numbers(self.columns[column], self.decimal_comma)
        remedy = "Write a plain number, with no unit and no mark between thousands"
        return values, {row: self.cell_error(row, column, problem, remedy) for row, problem in problems.items()}

    def cell_error(self, row: int, column: str, problem: str, remedy: str) -> InputError:
        cell = self.columns[column][row][:40]
        return InputError(self.path, f"line {self.lines[row]} has '{cell}' in column {column}, which {problem}", remedy)

    def row_error(self, row: int) -> InputError:
        remedy = "Give it one cell for each heading, and quote cells that hold the separator"
        return InputError(self.path, f"line {self.lines[row]} {self.broken[row]}", remedy)


class _Columns(Mapping[str, list[str]]):
    """Columns are cut from the rows when they are asked for, since cohorts' tables have a thousand."""

    def __init__(self, path: Path, header: list[str], cells: list[str]) -> None:
        self._path, self._cells, self._width = path, cells, len(header)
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
    table = _first_table(path, data, partial(known_layout, any_of=any_of, is_data=is_data))
    if table:
        return table
    if not any_of:
        raise InputError(path, "it has no row of data", "Check that it is the right file")
    names = " or ".join(list(any_of)[:4])
    raise InputError(path, f"no column is headed {names}", "Add a header row with that name")


def read_open_table(path: Path, hints: Collection[str], is_data: IsData, only_top: bool = False) -> InputTable:
    """Read a table with any headings, or none. `hints` are headings that help to find the header."""
    data = read_start(path, TOP_BYTES)
    is_cut = only_top and len(data) == TOP_BYTES and not is_workbook(data)
    find = partial(open_layout, hints=hints, is_data=is_data)
    table = _first_table(path, data if is_cut else read_bytes(path, LARGEST_TEXT_MB), find, is_cut)
    if not table:
        raise InputError(
            path, "none of its first lines is a row of times, numbers or stages", "Head its columns as in time_s,rr_ms"
        )
    return table


def read_both_ends(path: Path, hints: Collection[str], is_data: IsData) -> InputTable | None:
    """A table's first and last rows, which tell how long it lasts. Their lines are not numbered as in the file."""
    data, size = read_start(path, TOP_BYTES), path.stat().st_size
    find = partial(open_layout, hints=hints, is_data=is_data)
    if size < TOP_BYTES + _END_BYTES or is_workbook(data):
        return _first_table(path, read_bytes(path, LARGEST_TEXT_MB), find)
    with path.open("rb") as file:
        # The first bytes say how the file is encoded, and a character may have four.
        file.seek((size - _END_BYTES) // 4 * 4)
        last_lines = decode(path, data[:4] + file.read()).split("\n")[1:]
    return _first_table(path, data, find, True, last_lines)


def _first_table(
    path: Path,
    data: bytes,
    find: Callable[[Content], TableLayout | None],
    is_cut: bool = False,
    last_lines: Sequence[str] = (),
) -> InputTable | None:
    if is_workbook(data):
        for sheet in read_sheets(path, data):
            if layout := find(sheet):
                return _from_rows(path, layout, enumerate(sheet[layout.first_row :], layout.first_row + 1), True)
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
    first, separator, ended = layout.first_row, layout.separator, not lines[-1].strip()
    body = lines[first:]
    while body and not body[-1].strip():
        body.pop()
    if (cells := _plain_cells(path, body, separator, len(layout.header))) is not None:
        numbers = range(first + 1, first + 1 + len(body))
        return InputTable(path, _Columns(path, layout.header, cells), numbers, {}, separator == ";")
    if separator == " ":
        return _from_rows(
            path, layout, enumerate((_words(line, len(layout.header)) for line in body), first + 1), ended
        )
    return _from_rows(path, layout, _quoted(path, body, separator, first), ended)


def _words(line: str, width: int) -> list[str]:
    """In a table that is set out with spaces, a last cell of text may hold spaces too, as `Stage 1` does."""
    cells = line.split(maxsplit=width - 1)
    return cells if cells and cells[-1][0].isalpha() else line.split()


def _plain_cells(path: Path, body: list[str], separator: str, width: int) -> list[str] | None:
    """The quick way, for rows that are all whole and hold no quotes or comments."""
    text = separator.join(body)
    if separator == " " or any(mark[0] in text and mark in text for mark in ('"', *_COMMENT)):
        return None
    if separator == WHOLE_LINE:
        return body if all(map(str.strip, body)) else None
    if not all(map(str.strip, body, repeat(separator + " \t\xa0"))):
        return None
    check_cells(path, len(body) * width)
    return text.split(separator) if set(map(str.count, body, repeat(separator))) == {width - 1} else None


def _quoted(path: Path, body: list[str], separator: str, first: int) -> Iterator[tuple[int, list[str]]]:
    """Rows with their lines. A quote that is never closed swallows the blank line that is added at the end."""
    reader = csv.reader((f"{line}\n" for line in (*body, "")), delimiter=separator, skipinitialspace=True)
    at, row = first + 1, []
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


def _from_rows(path: Path, layout: TableLayout, rows: Iterable[tuple[int, list[str]]], ended: bool) -> InputTable:
    width, widths = len(layout.header), []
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
    if not ended and len(widths) > 1 and widths[-1] < min(width, *widths[:-1]):
        broken[len(lines) - 1] = "is cut short, and so perhaps is the file"
    return InputTable(path, _Columns(path, layout.header, cells), lines, broken, layout.separator == ";")
