"""Finding a table's header, separator and first row among titles and preambles."""

import csv
import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from hypnobeat.readers.clock.stamps import clock_seconds
from hypnobeat.readers.formats.tables.numerals import is_number

LINES_ABOVE_HEADER = 100
WHOLE_LINE = "\0"
"""The separator of a file of one column, where a comma is decimal. No decoded text holds it."""

_LONGEST_HEADER = 200_000
# The first row of data is compared with the rows on this many lines below it.
_LINES_COMPARED = 6
_CLOCK = re.compile(r"\d:\d\d")
_SEPARATORS = "\t;,|"
_CELL_END = re.compile(f"[{_SEPARATORS}\n]")
_LETTER = re.compile(r"[^\W\d_]")
_NO_WORD = re.compile(r"[\W_]+")
_UNITS = {"s", "sec", "seconds", "ms", "msec", "min", "bpm", "mv", "uv", "μv"}

IsData = Callable[[list[str]], bool]
"""Takes the filled cells of a line, and says whether it is a row of data."""
Content = list[str] | list[list[str]]
"""The lines of a text, or the rows of a sheet."""


class _Split(NamedTuple):
    """One way to split a line into cells. A line that holds several kinds of separator has a split for each."""

    line: int
    separator: str
    """It is empty for the row of a sheet."""
    cells: list[str]

    @property
    def is_filled(self) -> bool:
        return bool("".join(self.cells).strip())


@dataclass(frozen=True)
class TableLayout:
    header: list[str]
    """A table without a header has the columns 1, 2 and so on."""
    first_row: int
    separator: str


def column_key(name: str) -> str:
    """A heading without its case, spacing and punctuation: `Time (s)` is `time_s`."""
    return _NO_WORD.sub("_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


@lru_cache(4)
def top_headings(top: str) -> frozenset[str]:
    """The cells with letters in a text's first lines, as headings. A title or two may stand above the header."""
    lines = [line for line in top.split("\n", 12)[:12] if line.strip(_SEPARATORS + " ")][:5]
    return frozenset(column_key(cell) for cell in _CELL_END.split("\n".join(lines)) if _LETTER.search(cell))


def layout_by_headings(content: Content, any_of: Collection[str], is_data: IsData | None) -> TableLayout | None:
    """The layout of a table whose header names one of `any_of`, or else whose first row `is_data` accepts."""
    splits, headed = _splits_and_known_header(content, any_of)
    if headed or is_data is None:
        return headed
    return _from_first_data_row(splits, is_data)


def guess_layout(content: Content, hints: Collection[str], is_data: IsData) -> TableLayout | None:
    """The layout of a table with any headings, or none. A header that names one of `hints` goes before the cells."""
    splits, headed = _splits_and_known_header(content, hints)
    by_cells = _layout_by_cells(splits, is_data)
    if headed is None:
        layout = by_cells or _layout_by_cells(splits, _has_two_values)
    elif by_cells and _is_part_of_preamble(headed, by_cells, splits):
        layout = by_cells
    else:
        layout = headed
    if layout is None:
        return None
    return replace(layout, header=_with_distinct_names(layout.header))


def _is_part_of_preamble(headed: TableLayout, by_cells: TableLayout, splits: list[_Split]) -> bool:
    """A line of the preamble can hold a known heading. Then a header of another width follows further down."""
    has_own_header = not by_cells.header[0].isdecimal()
    if not has_own_header or len(by_cells.header) == len(headed.header):
        return False
    return any(split.is_filled for split in splits if headed.first_row <= split.line < by_cells.first_row)


def _with_distinct_names(header: list[str]) -> list[str]:
    """A column without a heading is named by its number, and one with a repeated heading has its number added."""
    names = [name or str(number) for number, name in enumerate(header, start=1)]
    return [f"{name}_{place + 1}" if name in names[:place] else name for place, name in enumerate(names)]


def _splits_and_known_header(content: Content, any_of: Collection[str]) -> tuple[list[_Split], TableLayout | None]:
    """The splits of the first lines, and the layout if one of those lines has a heading of `any_of`."""
    rows = content[:LINES_ABOVE_HEADER]
    lines = [row if len(row) < _LONGEST_HEADER else "" for row in rows if isinstance(row, str)]
    if not lines:
        splits = [_Split(number, "", list(row)) for number, row in enumerate(rows)]
        return splits, _known_header(splits, any_of)
    declared = re.match(r'"?sep=([^"])', lines[0], re.I)
    splits = _splits_by_separators(lines, declared[1] if declared else _SEPARATORS)
    return splits, _known_header(splits, any_of) or _known_header(_splits_by_spaces(lines), any_of)


def _layout_by_cells(splits: list[_Split], is_data: IsData) -> TableLayout | None:
    """The data start at the first row that is like most of the next. The header is the line above, if that fits."""
    filled = [split for split in splits if split.is_filled]
    remaining = filled
    while layout := _from_first_data_row(remaining, is_data):
        first_cells = _cells_on_line(remaining, layout.first_row)
        if _is_like_the_rows_below(remaining, layout.first_row):
            layout = _with_rows_above(layout, filled)
            return _header_above(layout, first_cells, remaining, splits) or layout
        remaining = [split for split in remaining if split.line > layout.first_row]
    return None


def _cells_on_line(splits: list[_Split], line: int) -> list[str]:
    return next(split.cells for split in splits if split.line == line)


def _is_like_the_rows_below(splits: list[_Split], line: int) -> bool:
    """Whether at least half of the next rows are alike. Otherwise the line is a title that looks like data."""
    first = _cells_on_line(splits, line)
    below = {split.line for split in splits if line < split.line <= line + _LINES_COMPARED}
    alike = sum(_are_alike(first, _cells_on_line(splits, other)) for other in below)
    return alike >= len(below) / 2


def _header_above(
    layout: TableLayout, first_cells: list[str], candidates: list[_Split], splits: list[_Split]
) -> TableLayout | None:
    """The layout with the nearest of `candidates` above the data as its header, if that fits and has no number."""
    above = [split for split in candidates if split.line < layout.first_row and not _is_units(split.cells)]
    nearest = [split for split in above if split.line == above[-1].line]
    for split in nearest:
        if layout.separator == " ":
            split = _Split(split.line, " ", " ".join(split.cells).split())
        fits = split.separator == layout.separator and len(split.cells) >= len(layout.header)
        if fits or _heads_two_columns(split, layout, first_cells):
            if any(is_number(cell.strip()) for cell in split.cells):
                return None
            header = list(map(column_key, split.cells))
            return _with_units(TableLayout(header, split.line + 1, split.separator), splits)
    return None


def _heads_two_columns(header: _Split, layout: TableLayout, first_cells: list[str]) -> bool:
    """Under two short headings with a comma between them, 902,902 is two cells and not a decimal."""
    was_read_as_decimal = layout.separator == WHOLE_LINE and "," in first_cells[0]
    is_pair = header.separator == "," and len(header.cells) == 2
    return was_read_as_decimal and is_pair and all(len(cell.split()) <= 2 for cell in header.cells)


def _with_rows_above(layout: TableLayout, splits: list[_Split]) -> TableLayout:
    """Start earlier while the row above has its values in the same columns. A remark may have made it seem a title."""
    value_marks = {split.line: _mark_values(split.cells) for split in splits if split.separator == layout.separator}
    first = layout.first_row
    while sum(value_marks.get(first, ())) >= 2 and value_marks.get(first - 1) == value_marks[first]:
        first -= 1
    return replace(layout, first_row=first)


def _mark_values(cells: list[str]) -> list[bool]:
    """For each cell, whether it is a number or a time."""
    return [is_number(cell.strip()) or bool(_CLOCK.search(cell)) for cell in cells]


def _has_two_values(cells: list[str]) -> bool:
    """A loose test for a row of data, for tables that have their values among many columns of text."""
    return sum(_mark_values(cells)) >= 2


def _are_alike(first: list[str], later: list[str]) -> bool:
    # A long whole number that stands alone above rows of several cells is the recording's id.
    if re.fullmatch(r"\d{5,}", " ".join(first).strip()) and len(" ".join(later).split()) > 1:
        return False
    return _starts_with_clock(first) == _starts_with_clock(later)


def _starts_with_clock(cells: list[str]) -> bool:
    return bool(_CLOCK.search(cells[0]))


def _is_units(cells: list[str]) -> bool:
    units = [column_key(cell) for cell in cells]
    return any(units) and _UNITS.issuperset(filter(None, units))


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _splits_by_separators(lines: list[str], separators: str) -> list[_Split]:
    splits = []
    for number, line in enumerate(lines):
        present = [separator for separator in separators if separator in line]
        is_one_decimal = present == [","] and re.fullmatch(r'\s*"?\d*,\d+"?\s*', line)
        if not present or is_one_decimal:
            present = [WHOLE_LINE]
        splits += [_Split(number, separator, _split_line(line, separator)) for separator in present]
    return splits


def _splits_by_spaces(lines: list[str]) -> list[_Split]:
    """The lines that have as many words as the next two, as in a table set out with spaces."""
    splits = [_Split(number, " ", line.split()) for number, line in enumerate(lines) if line.strip()]
    aligned = []
    for place, split in enumerate(splits[:-1]):
        if all(len(below.cells) == len(split.cells) for below in splits[place + 1 : place + 3]):
            aligned.append(split)
    return aligned


def _known_header(splits: list[_Split], any_of: Collection[str]) -> TableLayout | None:
    """The line that has most headings of `any_of`, since a line of the preamble can have one too.

    Of two that have as many, one without values wins, and then the one with more headings of any kind.
    """
    best = None
    best_rank = (0, False, 0)
    for split in splits:
        if not any(map(str.isalpha, "".join(split.cells))):
            continue
        keys = [column_key(cell) for cell in split.cells]
        known = {key for key in keys if key in any_of}
        if not known:
            continue
        has_values = any(is_number(cell.strip()) or clock_seconds(cell) is not None for cell in split.cells)
        if has_values and _recur_in_neighbour(known, split, splits):
            continue
        rank = (len(known), not has_values, sum(1 for key in keys if key))
        if rank > best_rank:
            best_rank = rank
            best = TableLayout(keys, split.line + 1, split.separator)
    return _with_units(best, splits) if best else None


def _recur_in_neighbour(keys: set[str], split: _Split, splits: list[_Split]) -> bool:
    """Words that also stand in the row above or below are cells of a column such as `type`, and no headings."""
    beside = [other for other in splits if abs(other.line - split.line) == 1 and other.separator == split.separator]
    return any(keys <= set(map(column_key, other.cells)) for other in beside)


def _with_units(layout: TableLayout, splits: list[_Split]) -> TableLayout:
    """A row of units below the header becomes part of the headings."""
    below = (split.cells for split in splits if split.line == layout.first_row and split.separator == layout.separator)
    cells = next(below, [])
    if not _is_units(cells):
        return layout
    header = list(layout.header)
    for place, (key, unit) in enumerate(zip(layout.header, map(column_key, cells), strict=False)):
        has_unit = key.split("_")[-1] in _UNITS
        if key and unit and not has_unit:
            header[place] = f"{key}_{unit}"
    return TableLayout(header, layout.first_row + 1, layout.separator)


def _from_first_data_row(splits: list[_Split], is_data: IsData) -> TableLayout | None:
    """The layout of a table that has no header, and starts at the first row that `is_data` accepts."""
    for split in splits:
        ways = [split]
        if split.separator == WHOLE_LINE:
            # A line without a separator may be set out with spaces.
            ways.append(_Split(split.line, " ", " ".join(split.cells).split()))
        elif split.separator == " ":
            # Spaces that a `sep=` line declares are used only under a known header.
            continue
        for way in ways:
            filled = [cell.strip() for cell in way.cells if cell.strip()]
            if filled and is_data(filled):
                numbers = count(1)
                header = [str(next(numbers)) if cell.strip() else "" for cell in way.cells]
                return TableLayout(header, way.line, way.separator)
    return None
