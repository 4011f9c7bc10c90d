"""Numbers as people write them: with a decimal point or comma, and with or without marks between thousands."""

import math
import re
import unicodedata

import numpy as np

_BLANKS = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "-", "--", "–", "—", "?", "."}
# 1,234 and 1.234: a thousand and more, or one and a bit.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’\s])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_PLAIN = re.compile(r"[+-]?(?=[.,]?\d)\d*(?:([.,])\d*)?(?:[eE][+-]?\d+)?")


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


def is_number(cell: str) -> bool:
    return _pattern(cell) is not None


def parse_numbers(cells: list[str], decimal_comma: bool = False) -> tuple[np.ndarray, dict[int, str]]:
    """A column as floats, NaN where it is blank, and what is wrong with each row that cannot be read.

    Whether the mark in `1,234` is decimal is told from the column's other cells, and failing that by `decimal_comma`.
    """
    values = _parse_plain(cells)
    if values is not None:
        return values, {}
    cells = [unicodedata.normalize("NFKC", cell).replace("−", "-") for cell in cells]
    meaning = _decimal_marks(cells, decimal_comma)
    values, problems = np.full(len(cells), np.nan), {}
    for row, cell in enumerate(cells):
        if is_blank(cell):
            continue
        if either := _EITHER.fullmatch(cell):
            if either[1] not in meaning:
                problems[row] = f"may be {cell.replace(',', '.')} or {cell.replace(either[1], '')}"
                continue
            cell = cell if meaning[either[1]] else cell.replace(either[1], "")
        elif grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        if _PLAIN.fullmatch(cell) and math.isfinite(value := float(cell.replace(",", "."))):
            values[row] = value
        else:
            problems[row] = "is not a finite number"
    return values, problems


def _pattern(cell: str) -> re.Match | None:
    return _PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell)


def _parse_plain(cells: list[str]) -> np.ndarray | None:
    """The quick way, for a full column with at most one kind of mark, which some cell shows to be decimal."""
    text = "\n".join(cells)
    marks = [mark for mark in ".," if mark in text]
    if len(marks) > 1 or "_" in text:
        return None
    if marks and all(_EITHER.fullmatch(cell) for cell in cells if marks[0] in cell):
        return None
    try:
        values = np.array(text.replace(",", ".").split("\n") if marks == [","] else cells, float)
    except ValueError:
        return None
    return values if values.size == len(cells) and not np.isinf(values).any() else None


def _decimal_marks(cells: list[str], decimal_comma: bool) -> dict[str, bool]:
    """For the point and the comma, whether it is decimal in a cell that could be read both ways, if that is known."""
    shown = {match[match.re.groups] for cell in cells if not _EITHER.fullmatch(cell) and (match := _pattern(cell))}
    shown &= {".", ","}
    if shown:
        return {mark: mark in shown for mark in ".,"} if len(shown) == 1 else {}
    whole = [cell for cell in cells if cell.isdecimal()]
    if whole and all(len(cell) == 3 for cell in whole):
        # Beside 812 and 995, 1.034 is no more likely to be one than a thousand.
        return {}
    return {".": True, ",": True} if decimal_comma else {".": True}
