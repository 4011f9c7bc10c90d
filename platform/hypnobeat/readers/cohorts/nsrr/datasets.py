"""What the NSRR's dataset tables say of each night."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import Attributes
from hypnobeat.readers.clock.stamps import clock_seconds
from hypnobeat.readers.clock.times_of_day import seconds_after
from hypnobeat.readers.cohorts.nsrr.layouts import NsrrLayout, Visit
from hypnobeat.readers.files import COPY_AGAIN, Files
from hypnobeat.readers.formats.tables.reader import InputTable, read_table
from hypnobeat.readers.scoring import Lights
from hypnobeat.schema import DAY_S, EPOCH_S

# The AHI that all six cohorts have: apneas, and hypopneas with a desaturation of at least 3 %.
HARMONIZED = {"ahi": "nsrr_ahi_hp3u", "age": "nsrr_age", "sex": "nsrr_sex", "bmi": "nsrr_bmi"}
SLEEP_WAKE_ONLY = "only sleep and wake were scored"

_HARMONIZED_LIGHTS = {"bed_clock": "nsrr_begtimbd_f1", "rise_clock": "nsrr_endtimbd_f1"}
_STAGING_FLAG = "nsrr_flag_spsw"

Key = tuple[str, str]
"""A person's id, as file names have it, and a visit's code."""


def read_datasets(layout: NsrrLayout, files: Files) -> tuple[dict[Key, Attributes], dict[Key, str]]:
    """The attributes of each night that a table has a row for, and the name of its record."""
    names = layout.newest_tables(path.name.lower() for path in files.paths)
    tables = {table: path for name, table in names.items() if (path := files.get(name))}
    known: dict[Key, Attributes] = {}
    records: dict[Key, str] = {}
    for name in dict.fromkeys([*(visit.table for visit in layout.visits), *layout.harmonized]):
        if name not in tables:
            continue
        # WSC's harmonized table has gone over to the NSRR's common key.
        id_columns = [layout.id_column, "nsrrid"]
        table = read_table(tables[name], id_columns)
        own_visits = [visit for visit in layout.visits if visit.table == name]
        is_harmonized = not own_visits
        visits = own_visits * len(table.lines) if len(own_visits) == 1 else _visits(layout, table)
        columns = _HARMONIZED_LIGHTS if is_harmonized else own_visits[0].columns
        rows = _attributes(layout, table, {**HARMONIZED, **columns})
        ids = table.columns[table.find(id_columns) or ""]
        for cell, visit, attributes in zip(ids, visits, rows, strict=True):
            if not cell or not visit:
                continue
            person = _without_decimals(cell).lower().zfill(layout.id_digits)
            record = visit.record.format(person)
            if not layout.identify(record):
                continue
            key = (person, visit.code)
            known[key] = {**known.get(key, {}), **_for_visit(attributes, visit, is_harmonized)}
            if not visit.lists_others or "ahi" in attributes:
                records.setdefault(key, record)
    return known, records


def _for_visit(row: Attributes, visit: Visit, is_harmonized: bool) -> Attributes:
    """A row's attributes, less those that do not hold for this visit, and with the definition of its AHI."""
    attributes = dict(row)
    if "bed_epoch" in visit.columns:
        # This visit has only a count of epochs for lights off, so the harmonized values are no times of day.
        attributes = {name: value for name, value in attributes.items() if name not in _HARMONIZED_LIGHTS}
    if visit.ahi_definition and "ahi" in attributes:
        attributes["ahi_definition"] = None if is_harmonized else visit.ahi_definition
    return attributes


def listed_lights(known: Attributes, start_clock: float | None) -> Lights:
    """Lights off and on, from whichever of an epoch, two times of day and the minutes in bed a night's row has."""
    epoch, bed, rise, minutes = (known.get(name) for name in ("bed_epoch", "bed_clock", "rise_clock", "minutes_in_bed"))
    if epoch is not None:
        off = EPOCH_S * float(epoch)
    elif bed is not None and start_clock is not None:
        off = seconds_after(start_clock, float(bed))
    else:
        return Lights()
    if minutes:
        return Lights(off, off + 60 * float(minutes))
    if bed is not None and rise is not None:
        return Lights(off, off + (float(rise) - float(bed)) % DAY_S)
    return Lights(off)


def _visits(layout: NsrrLayout, table: InputTable) -> Sequence[Visit | None]:
    """The visit of each row of a table that stacks them; None for those that are not the layout's."""
    if not layout.visit_column:
        return layout.visits * len(table.lines)
    if layout.visit_column not in table.columns:
        raise InputError(table.path, f"no column is headed {layout.visit_column}", COPY_AGAIN)
    by_code = {visit.code: visit for visit in reversed(layout.visits)}
    return [by_code.get(_without_decimals(cell)) for cell in table.columns[layout.visit_column]]


def _attributes(layout: NsrrLayout, table: InputTable, columns: Mapping[str, str]) -> list[Attributes]:
    """For each row, the values that it has."""
    rows: list[dict[str, float | str | None]] = [{} for _ in table.lines]
    for name, column in {**columns, "simulated": "simulated", "staging_problem": _STAGING_FLAG}.items():
        if column in table.columns:
            for row, value in zip(rows, _values(layout, table, name, column), strict=True):
                if value is not None:
                    row[name] = value
    return list(rows)


def _values(layout: NsrrLayout, table: InputTable, name: str, column: str) -> list[float | str | None]:
    cells = table.columns[column]
    if name == "sex":
        codes = {"male": "male", "female": "female"}
        if column != HARMONIZED["sex"]:
            codes |= layout.sex_codes
        return [codes.get(_without_decimals(cell).lower()) for cell in cells]
    if name == "staging_problem":
        return [SLEEP_WAKE_ONLY if cell.lower() == "sleep/wake only" else None for cell in cells]
    if name == "family":
        return [f"{layout.slug}-{_without_decimals(cell)}" if cell.strip(".") else None for cell in cells]
    if name in _HARMONIZED_LIGHTS:
        return [_time_of_day(cell) for cell in cells]
    if name == "bed_epoch":
        return [float(epoch) if epoch.isdecimal() else None for epoch in map(_without_decimals, cells)]
    # MrOS writes a letter for each reason that a value is missing.
    numbers = replace(table, columns={column: [re.sub(r"^\.?[A-Za-z]?$", "", cell) for cell in cells]}).numbers(column)
    lowest, highest = (1, 5) if name.startswith("rating_") else (0, np.inf)
    return [value if lowest <= value <= highest else None for value in numbers.tolist()]


def _time_of_day(cell: str) -> float | None:
    # CFS gives seconds from midnight, which go on past a day.
    seconds = _without_decimals(cell)
    return float(seconds) % DAY_S if seconds.isdecimal() else clock_seconds(cell)


def _without_decimals(cell: str) -> str:
    """A code without the decimals that some exports add."""
    return re.sub(r"[.,]0+$", "", cell)
