"""A user's table of what is known about each night and its subject."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hypnobeat import schema
from hypnobeat.errors import InputError
from hypnobeat.night import Attributes
from hypnobeat.readers.clock.stamps import clock_seconds
from hypnobeat.readers.formats.tables.numerals import is_blank
from hypnobeat.readers.formats.tables.reader import InputTable, read_table

BED_CLOCKS = {"bed_time": "bed_clock", "rise_time": "rise_clock"}
"""The attribute that holds each bed time as a time of day, until the recording's start is known."""

_RECORDS = ("record", "record_id", "record_name", "recording", "file", "filename", "file_name")
_SUBJECTS = ("subject", "subject_id", "participant", "participant_id", "patient", "patient_id", "person")
_OTHER_NAMES = {
    "subject": _SUBJECTS,
    "sex": ("gender",),
    "age": ("age_years", "age_y", "age_yr", "age_yrs"),
    "height": ("height_cm",),
    "weight": ("weight_kg",),
    "bmi": ("bmi_kg_m2",),
    "ahi": ("ahi_1_h", "ahi_h", "ahi_events_h", "ahi_per_hour"),
    "start_clock": ("start_time",),
    "bed_time": ("bedtime",),
}
# The ranges are wide enough for anyone, yet exclude the codes that stand for "missing", such as -1 and 999.
_RANGES = {"age": (0, 125), "bmi": (5, 150), "height": (25, 275), "weight": (0.3, 650), "ahi": (0, 300)}
_RANGES |= {"psqi": (0, 21), "questionnaire_score": (0, 22), "start_clock": (0, 86_400), "simulated": (0, 1)}
_RANGES |= {"utc_offset": (-12, 14)}
_RANGES |= dict.fromkeys(("rating_deep", "rating_long", "rating_restful"), (1, 5))
_SEXES = {
    "male": "m male man boy männlich masculin masculino homme hombre",
    "female": "f female woman girl w weiblich féminin feminin femenino feminino femme mujer",
    None: "u x d o other unknown diverse divers intersex nonbinary notreported prefernottosay",
}
_SEX = {spelling: sex for sex, spellings in _SEXES.items() for spelling in spellings.split()}

_Column = tuple[list[float | str | None], dict[int, InputError]]


def sex_named(cell: str) -> str | None:
    return _SEX.get(re.sub(r"\W", "", cell.casefold()))


def body_mass_index(height_cm: float | None, weight_kg: float | None) -> float | None:
    return round(weight_kg / (height_cm / 100) ** 2, 1) if height_cm and weight_kg else None


def read_subject_table(path: Path, keys: Sequence[str] = _RECORDS) -> list[tuple[str, Attributes | InputError]]:
    """Each row's record with its attributes, or with the reason why the row cannot be used."""
    table = read_table(path, (*keys, *_SUBJECTS, "id"))
    key = table.find(keys) or table.find((*_SUBJECTS, "id"))
    assert key
    names = {column: column for column in table.columns if column != key}
    for name, others in _OTHER_NAMES.items():
        if (column := table.find((name, *others))) and column != key:
            names[column] = name
    columns = {name: _read_column(table, column, name) for column, name in names.items()}
    rows: list[tuple[str, Attributes | InputError]] = []
    for row, record in enumerate(table.columns[key]):
        if row in table.broken:
            rows.append((record, table.row_error(row)))
        elif error := next((errors[row] for _, errors in columns.values() if row in errors), None):
            rows.append((record, error))
        else:
            rows.append((record, _with_clocks({name: values[row] for name, (values, _) in columns.items()})))
    return [(record, attributes) for record, attributes in rows if record]


def _read_column(table: InputTable, column: str, name: str) -> _Column:
    cells = table.columns[column]
    if name == "sex":
        return _sexes(table, column)
    numbers, errors = table.numbers_and_errors(column)
    if _holds_text(name, cells, has_non_numbers=bool(errors)):
        # "None" is an answer in a column of text, such as one of medicines.
        return [None if is_blank(cell) and cell.casefold() != "none" else cell for cell in cells], {}
    values: list[float | str | None] = [None if np.isnan(number) else float(number) for number in numbers]
    if name == "start_clock" or name in BED_CLOCKS:
        for row in [row for row in errors if clock_seconds(cells[row]) is not None]:
            values[row] = cells[row]
            del errors[row]
    if name == "age":
        # To keep the very old from being recognised, BIDS and others cap ages, as in 89+.
        for row in [row for row in errors if re.fullmatch(r"[89]\d ?\+|(>=?|≥) ?[89]\d", cells[row])]:
            values[row] = float(re.sub(r"\D", "", cells[row]))
            del errors[row]
    low, high = _RANGES.get(name, (-np.inf, np.inf))
    for row in np.flatnonzero((numbers < low) | (numbers > high)).tolist():
        errors[row] = table.cell_error(row, column, f"is outside {low} to {high}", "Correct it, or empty it if unknown")
    return values, errors


def _holds_text(name: str, cells: list[str], has_non_numbers: bool) -> bool:
    """The schema decides for the attributes that it declares, and the cells for any other."""
    for variable in schema.ATTRIBUTES:
        if variable.name == name:
            return variable.dtype == "str"
    # A leading zero marks a code, which would lose it as a number.
    return has_non_numbers or any(re.match(r"0\d", cell) for cell in cells)


def _sexes(table: InputTable, column: str) -> _Column:
    cells, errors = table.columns[column], {}
    for row, cell in enumerate(cells):
        if not is_blank(cell) and re.sub(r"\W", "", cell.casefold()) not in _SEX:
            problem = "is a code that studies use in opposite ways" if cell[0].isdigit() else "is an unknown spelling"
            errors[row] = table.cell_error(row, column, problem, "Write female, male or other, or empty it")
    return [sex_named(cell) for cell in cells], errors


def _with_clocks(row: dict[str, float | str | None]) -> Attributes:
    """The row with its times of day as seconds from midnight, each under the attribute that holds such a time."""
    for name, clock in ({"start_clock": "start_clock"} | BED_CLOCKS).items():
        if isinstance(text := row.get(name), str):
            row[name] = None
            row[clock] = clock_seconds(text)
    return row
