"""Finding a table's header, separator and first row among titles and preambles."""

import csv
import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import lru_cache

from hypnobeat.readers.clock.stamps import clock_seconds
from hypnobeat.readers.formats.tables.numerals import is_number

LINES_ABOVE_HEADER = 100
WHOLE_LINE = "\0"
"""The separator of a file of one column, where a comma is decimal. No decoded text holds it."""

_LONGEST_HEADER = 200_000
_CLOCK = re.compile(r"\d:\d\d")
_SEPARATORS = "\t;,|"
_CELL_END = re.compile(f"[{_SEPARATORS}\n]")
_LETTER = re.compile(r"[^\W\d_]")
_NO_WORD = re.compile(r"[\W_]+")
_UNITS = {"s", "sec", "seconds", "ms", "msec", "min", "bpm", "mv", "uv", "μv"}

IsData = Callable[[list[str]], bool]
Content = list[str] | list[list[str]]
"""The lines of a text, or the rows of a sheet."""
_Readings = list[tuple[int, str, list[str]]]


@dataclass(frozen=True)
class TableLayout:
    header: list[str]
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


def known_layout(content: Content, any_of: Collection[str], is_data: IsData | None) -> TableLayout | None:
    """The layout of a table whose header names one of `any_of`, or else whose first row `is_data` accepts."""
    top, headed = _top_and_header(content, any_of)
    return headed or _headless(top, is_data)


def open_layout(content: Content, hints: Collection[str], is_data: IsData) -> TableLayout | None:
    """The layout of a table whose header need not be known. Every column gets a name of its own."""
    top, headed = _top_and_header(content, hints)
    found = _by_cells(top, is_data) or (None if headed else _by_cells(top, _has_two_values))
    # A line of the preamble can hold a known word, and then other lines lie between it and the data.
    if headed and found and len(found.header) != len(headed.header) and not found.header[0].isdecimal():
        between = {at for at, _, cells in top if headed.first_row <= at < found.first_row and "".join(cells).strip()}
        headed = None if between else headed
    if not (layout := headed or found):
        return None
    names = [name or str(place) for place, name in enumerate(layout.header, start=1)]
    header = [f"{name}_{place + 1}" if name in names[:place] else name for place, name in enumerate(names)]
    return TableLayout(header, layout.first_row, layout.separator)


def _top_and_header(content: Content, any_of: Collection[str]) -> tuple[_Readings, TableLayout | None]:
    rows = content[:LINES_ABOVE_HEADER]
    lines = [row if len(row) < _LONGEST_HEADER else "" for row in rows if isinstance(row, str)]
    declared = re.match(r'"?sep=([^"])', lines[0], re.I) if lines else None
    top = _readings(lines, declared[1] if declared else _SEPARATORS)
    top = top or [(at, "", list(row)) for at, row in enumerate(rows)]
    return top, _headed(top, any_of) or _headed(_aligned(lines), any_of)


def _by_cells(readings: _Readings, is_data: IsData) -> TableLayout | None:
    """The data start at the first row that is like most of the next, and the header is the line above, if that fits."""
    filled = every = [(at, separator, cells) for at, separator, cells in readings if "".join(cells).strip()]
    while layout := _headless(filled, is_data):
        first = next(cells for at, _, cells in filled if at == layout.first_row)
        later = {at: cells for at, _, cells in reversed(filled) if layout.first_row < at <= layout.first_row + 6}
        if 2 * sum(_are_alike(first, cells) for cells in later.values()) >= len(later):
            break
        filled = [reading for reading in filled if reading[0] > layout.first_row]
    else:
        return None
    layout = _with_rows_above(layout, every)
    above = [reading for reading in filled if reading[0] < layout.first_row and not _is_units(reading[2])]
    for at, separator, cells in (reading for reading in above if reading[0] == above[-1][0]):
        # Under a heading with a comma, 902,902 is two cells and not a decimal.
        is_pair = (separator, layout.separator, len(cells)) == (",", WHOLE_LINE, 2) and "," in first[0]
        is_pair = is_pair and all(len(cell.split()) <= 2 for cell in cells)
        if layout.separator == " ":
            separator, cells = " ", " ".join(cells).split()
        if is_pair or (separator == layout.separator and len(cells) >= len(layout.header)):
            headed = _with_units(TableLayout(list(map(column_key, cells)), at + 1, separator), readings)
            return headed if not any(map(is_number, map(str.strip, cells))) else layout
    return layout


def _with_rows_above(layout: TableLayout, readings: _Readings) -> TableLayout:
    """A remark in a column that is mostly blank makes no title of a row whose values stand where the next row's do."""
    rows = {at: _values(cells) for at, separator, cells in readings if separator == layout.separator}
    first = layout.first_row
    while sum(rows.get(first, ())) >= 2 and rows.get(first - 1) == rows[first]:
        first -= 1
    return replace(layout, first_row=first)


def _values(cells: list[str]) -> list[bool]:
    return [is_number(cell.strip()) or bool(_CLOCK.search(cell)) for cell in cells]


def _has_two_values(cells: list[str]) -> bool:
    """Such a row has its values among many columns of text."""
    return sum(_values(cells)) >= 2


def _are_alike(first: list[str], later: list[str]) -> bool:
    """A long whole number that stands alone above rows of several cells identifies the recording."""
    if re.fullmatch(r"\d{5,}", " ".join(first).strip()) and len(" ".join(later).split()) > 1:
        return False
    return _starts_with_clock(first) == _starts_with_clock(later)


def _starts_with_clock(cells: list[str]) -> bool:
    return bool(_CLOCK.search(cells[0]))


def _is_units(cells: list[str]) -> bool:
    units = [column_key(cell) for cell in cells]
    return any(units) and _UNITS.issuperset(filter(None, units))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _readings(lines: list[str], separators: str) -> _Readings:
    """Each way of splitting each line: its index, the separator and the cells."""
    readings = []
    for at, line in enumerate(lines):
        ways = [separator for separator in separators if separator in line]
        if not ways or (ways == [","] and re.fullmatch(r'\s*"?\d*,\d+"?\s*', line)):
            ways = [WHOLE_LINE]
        readings += [(at, separator, _split(line, separator)) for separator in ways]
    return readings


def _aligned(lines: list[str]) -> _Readings:
    """The lines that have as many words as the next two, as in a table set out with spaces."""
    rows = [(at, " ", line.split()) for at, line in enumerate(lines) if line.strip()]
    return [row for i, row in enumerate(rows[:-1]) if all(len(row[2]) == len(r[2]) for r in rows[i + 1 : i + 3])]


def _headed(readings: _Readings, any_of: Collection[str]) -> TableLayout | None:
    """A line of a preamble can name a column too, so take the one that names most and has no values."""
    best, layout = (0, False, 0), None
    for at, separator, cells in readings:
        if not any(map(str.isalpha, "".join(cells))):
            continue
        keys = [column_key(cell) for cell in cells]
        if named := len({key for key in keys if key in any_of}):
            has_values = any(is_number(cell.strip()) or clock_seconds(cell) is not None for cell in cells)
            if has_values and _recurs(readings, at, separator, {key for key in keys if key in any_of}):
                continue
            if (score := (named, not has_values, sum(map(bool, keys)))) > best:
                best, layout = score, TableLayout(keys, at + 1, separator)
    return layout and _with_units(layout, readings)


def _recurs(readings: _Readings, at: int, separator: str, keys: set[str]) -> bool:
    """A word that also stands in the row above or below is a cell of a column such as `type`, and no heading."""
    beside = (cells for line, way, cells in readings if abs(line - at) == 1 and way == separator)
    return any(keys <= set(map(column_key, cells)) for cells in beside)


def _with_units(layout: TableLayout, readings: _Readings) -> TableLayout:
    """A row of units below the header becomes part of the headings."""
    below = (cells for at, separator, cells in readings if (at, separator) == (layout.first_row, layout.separator))
    if not _is_units(cells := next(below, [])):
        return layout
    units = list(map(column_key, cells))
    pairs = zip(layout.header, units + [""] * len(layout.header), strict=False)
    header = [f"{key}_{unit}" if key and unit and key.split("_")[-1] not in _UNITS else key for key, unit in pairs]
    return TableLayout(header, layout.first_row + 1, layout.separator)


def _headless(readings: _Readings, is_data: IsData | None) -> TableLayout | None:
    for at, separator, cells in readings if is_data else ():
        for way, row in ((separator, cells), (" ", " ".join(cells).split())):
            filled = [cell.strip() for cell in row if cell.strip()]
            if is_data and filled and (way != " " or separator == WHOLE_LINE) and is_data(filled):
                numbers = iter(range(1, len(row) + 1))
                return TableLayout([str(next(numbers)) if cell.strip() else "" for cell in row], at, way)
    return None
