"""Numbers as people write them: with a decimal point or comma, and with or without marks between thousands."""

import math
import re
import unicodedata

import numpy as np

_BLANKS = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "-", "--", "–", "—", "?", "."}
# The mark in 1,234 or 1.234 may be decimal, or may stand between thousands.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’\s])\d{3}(?:\1\d{3})*(?:(?!\1)(?P<decimal_mark>[.,])\d*)?")
_PLAIN = re.compile(r"[+-]?(?=[.,]?\d)\d*(?:(?P<decimal_mark>[.,])\d*)?(?:[eE][+-]?\d+)?")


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
    is_decimal = _decimal_marks(cells, decimal_comma)
    values = np.full(len(cells), np.nan)
    problems = {}
    for row, cell in enumerate(cells):
        if is_blank(cell):
            continue
        if ambiguous := _AMBIGUOUS.fullmatch(cell):
            mark = ambiguous[1]
            if mark not in is_decimal:
                problems[row] = f"may be {cell.replace(',', '.')} or {cell.replace(mark, '')}"
                continue
            if not is_decimal[mark]:
                cell = cell.replace(mark, "")
        elif grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        value = float(cell.replace(",", ".")) if _PLAIN.fullmatch(cell) else math.nan
        if math.isfinite(value):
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
    if marks and all(_AMBIGUOUS.fullmatch(cell) for cell in cells if marks[0] in cell):
        return None
    try:
        values = np.array(text.replace(",", ".").split("\n") if marks == [","] else cells, float)
    except ValueError:
        return None
    return values if values.size == len(cells) and not np.isinf(values).any() else None


def _decimal_marks(cells: list[str], decimal_comma: bool) -> dict[str, bool]:
    """For the point and the comma, whether it is decimal in a cell that could be read both ways, if that is known."""
    shown = set()
    for cell in cells:
        if not _AMBIGUOUS.fullmatch(cell) and (match := _pattern(cell)) and match["decimal_mark"]:
            shown.add(match["decimal_mark"])
    if len(shown) == 1:
        return {mark: mark in shown for mark in ".,"}
    if shown:
        # Cells with decimal points and cells with decimal commas leave it open.
        return {}
    whole = [cell for cell in cells if cell.isdecimal()]
    if whole and all(len(cell) == 3 for cell in whole):
        # Beside 812 and 995, 1.034 is no more likely to be one than a thousand.
        return {}
    return {".": True, ",": True} if decimal_comma else {".": True}
