"""Matching the rows of a user's tables of subjects to their nights."""

import re
from collections.abc import Mapping
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Attributes
from hypnobeat.readers.cohorts import bids
from hypnobeat.readers.formats.questionnaire import questionnaire_attributes
from hypnobeat.readers.formats.subject_table import read_subject_table


def subject_rows(
    folder: Path, tables: list[Path], people: Mapping[str, str | None]
) -> tuple[dict[str, Attributes | InputError], dict[str, str]]:
    """What the subjects tables and the questionnaire say of each record, and the rows that match no record.

    `people` has each record, with the person that its files name.
    """
    spellings: dict[str, list[str]] = {}
    of_person: dict[str | None, list[str]] = {}
    for record, owner in people.items():
        of_person.setdefault(owner, []).append(record)
        for key in {record, _loose_name(record)}:
            spellings.setdefault(key, []).append(record)
    rows: list[tuple[Path, str, Attributes | InputError]] = []
    for path in tables:
        if not bids.SESSIONS.fullmatch(path.name):
            rows += [(path, name, row) for name, row in read_subject_table(path)]
    rows += [(folder / "questionnaire", *row) for row in questionnaire_attributes(folder).items()]
    known: dict[str, Attributes | InputError] = {}
    unknown = {}
    for path, name, row in rows:
        # The row of a BIDS participant or of a wearable's export holds for all of their nights.
        matches = of_person.get(name) or _records_spelt(name, spellings)
        if not matches:
            unknown[name] = f"{path.name} names it, but no recording has that name"
        for record in matches:
            known[record] = _merged(path, record, known.get(record, {}), row)
    for path in tables:
        if person := bids.SESSIONS.fullmatch(path.name):
            _add_sessions(known, path, of_person.get(person[1], []))
    return known, unknown


def _records_spelt(name: str, spellings: Mapping[str, list[str]]) -> list[str]:
    """The record of exactly this name, or else the only one that is spelt much like it. The list may be empty."""
    alike = spellings.get(name) or spellings.get(_loose_name(name), [])
    if name in alike:
        return [name]
    return alike if len(alike) == 1 else []


def _add_sessions(known: dict[str, Attributes | InputError], table: Path, records: list[str]) -> None:
    """What BIDS says of one session, such as its condition or the age then, goes before what it says of the person."""
    for session, row in read_subject_table(table, ("session_id",)):
        for record in (record for record in records if session in record.split("_")):
            before = known.get(record, {})
            if isinstance(row, InputError):
                known[record] = row
            elif not isinstance(before, InputError):
                known[record] = {**before, **{name: value for name, value in row.items() if value is not None}}


def _loose_name(name: str) -> str:
    """A name without its letter case, its file's ending, or the leading zeros that spreadsheets drop."""
    name = re.sub(r"(\.beats|\.rr|\.hr|\.ecg)?\.(csv|txt|edf|bdf|hea)$", "", name.casefold())
    return name.lstrip("0") if name.isdecimal() else name


def _merged(
    path: Path, record: str, before: Attributes | InputError, row: Attributes | InputError
) -> Attributes | InputError:
    if isinstance(before, InputError):
        return before
    if isinstance(row, InputError):
        return row
    given = {name: value for name, value in row.items() if value is not None}
    if clashes := [name for name, value in given.items() if before.get(name, value) != value]:
        return InputError(path, f"two rows for '{record}' disagree on {clashes[0]}", "Keep one row for each record")
    return {**before, **given}
