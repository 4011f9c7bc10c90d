"""Loggers that write a row for each second, with all of that second's intervals in one cell or in several columns."""

import re
from dataclasses import replace

import numpy as np

from hypnobeat.readers.formats.interval_tables import INTERVALS
from hypnobeat.readers.formats.tables.numerals import is_blank
from hypnobeat.readers.formats.tables.reader import InputTable
from hypnobeat.readers.formats.time_columns import stem_and_unit

_INTERVAL = r"\d{3,5}(?:\.\d+)?|\d\.\d+"
_LIST = re.compile(rf"\[?(?:(?:{_INTERVAL})(?:[\s,|;]+(?:{_INTERVAL}))*)?[\s,|;]*\]?")
_NUMBERED = re.compile(r"(?:rr|rri|ibi|rr_interval)(?:_ms)?_?\d+(?:_ms)?")


def unpacked(table: InputTable) -> InputTable:
    """The table with a row for each interval. Any other table stays as it is."""
    numbered = [name for name in table.columns if _NUMBERED.fullmatch(name)]
    headed = [name for name in table.columns if stem_and_unit(name)[0] in INTERVALS]
    names = headed[:1] + numbered
    if not names or table.broken:
        return table
    if len(names) > 1:
        # Columns that are full in every row are separate series.
        if not any(map(is_blank, table.columns[names[-1]])):
            return table
        rows = zip(*(table.columns[name] for name in names), strict=True)
        lists = [[cell for cell in row if not is_blank(cell) and cell != "0"] for row in rows]
    elif _holds_lists(table.columns[names[0]]):
        lists = [re.findall(_INTERVAL, cell) for cell in table.columns[names[0]]]
    else:
        return table
    source_rows = [row for row, intervals in enumerate(lists) for _ in intervals]
    columns = {name: [cells[row] for row in source_rows] for name, cells in table.columns.items() if name not in names}
    heading = "rr" if names[0] in numbered else names[0]
    columns[heading] = [cell for intervals in lists for cell in intervals]
    return replace(table, columns=columns, lines=[table.lines[row] for row in source_rows])


def _holds_lists(cells: list[str]) -> bool:
    """Whether the cells are lists of intervals, such as `[812, 790]` or `812,790`."""
    if not re.search(r"[\s,|;[]", "".join(cells)):
        return False
    if not all(_LIST.fullmatch(cell) or is_blank(cell) for cell in cells):
        return False
    lists = (re.findall(_INTERVAL, cell) for cell in cells)
    pairs = np.array([intervals[:2] for intervals in lists if len(intervals) > 1], float)
    if not pairs.size:
        return cells[0].startswith("[")
    # `812,790` may also be one number with a decimal comma, but then its two parts are not alike.
    are_alike = np.median(np.abs(pairs[:, 1] - pairs[:, 0])) < 0.2 * np.median(pairs[:, 0])
    return bool(are_alike and pairs.min() > 0)
