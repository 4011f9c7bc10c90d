"""The Apnea-ECG Database."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import Attributes, Listing, Night, Reading, Recording
from hypnobeat.readers.cohorts.adapter import Adapter, holds
from hypnobeat.readers.cohorts.wfdb_records import wfdb_records
from hypnobeat.readers.files import COPY_AGAIN, Files, present
from hypnobeat.readers.formats import wfdb_files
from hypnobeat.readers.formats.beat_source import BeatSource
from hypnobeat.readers.formats.subject_table import body_mass_index, sex_named
from hypnobeat.readers.formats.tables.reader import read_table
from hypnobeat.readers.formats.tables.text import read_text

# Names such as a01r and a01er are the same nights again, with respiration.
_RECORD = r"([abcx]\d\d)"
_FS = 100
# Each pair is one recording, published twice with a shift.
_SAME_RECORDING = (("c05", "c06"), ("x33", "x34"), ("x22", "x35"))
_COLUMNS = {"ahi": "ahi", "apnea_minutes": "apnea", "age": "age", "height": "height", "weight": "weight"}


def _find(folder: Path, reading: Reading) -> Listing:
    files = Files(folder)
    table, answers = files.get("additional-information.txt"), files.get("event-2-answers")
    details = _read_details(table) if table else {}
    subjects = _subjects(details)
    found, absent = wfdb_records(files, _RECORD, "dat", "qrs", reading)
    recordings = []
    for record, header, heart in found:
        labels = files.get(f"{record}.apn")
        if not labels and record.startswith("x"):
            labels = answers
        attributes = {"subject": f"apnea-ecg-{subjects.get(record, record)}", **details.get(record, {})}
        read = partial(_read, record, header, heart, labels)
        recordings.append(Recording(record, present(header, *heart.files, labels), read, attributes))
    return Listing(recordings, absent)


def _read(record: str, header: Path, heart: BeatSource, labels: Path | None) -> Night:
    apnea = None
    if labels:
        apnea = wfdb_files.read_apnea_minutes(labels, _FS) if labels.suffix else _read_answers(labels, record)
    return Night(heart.read(), apnea=apnea, duration=wfdb_files.duration(wfdb_files.read_header(header)))


def _read_answers(path: Path, record: str) -> np.ndarray | None:
    """The file has a record's name on a line, then lines of an hour's number and a letter for each of its minutes."""
    minutes: dict[int, bool] = {}
    current = None
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if re.fullmatch(_RECORD, text := line.strip().lower()):
            current = text
        elif text and current == record:
            if not (hour := re.fullmatch(r"(\d{1,2})(?:\s+([an]{1,60}))?", text)):
                raise InputError(path, f"line {number} is not an hour's number and its letters A or N", COPY_AGAIN)
            minutes |= {60 * int(hour[1]) + i: letter == "a" for i, letter in enumerate(hour[2] or "")}
    if not minutes:
        return None
    apnea = np.full(max(minutes) + 1, -1, np.int8)
    apnea[list(minutes)] = list(minutes.values())
    return apnea


def _read_details(path: Path) -> dict[str, Attributes]:
    table = read_table(path, ["ahi"])
    table.require("record", "sex", *_COLUMNS.values())
    # The second row of the header holds units, which are passed over with the rows that name no record.
    numbers = {name: table.numbers_and_errors(column)[0].tolist() for name, column in _COLUMNS.items()}
    details: dict[str, Attributes] = {}
    for row, record in enumerate(table.columns["record"]):
        if re.fullmatch(_RECORD, record):
            values = {name: column[row] for name, column in numbers.items()}
            if row in table.broken or np.isnan(list(values.values())).any():
                raise InputError(path, f"line {table.lines[row]} lacks one of its numbers", COPY_AGAIN)
            bmi = body_mass_index(values["height"], values["weight"])
            details[record] = {**values, "sex": sex_named(table.columns["sex"][row]), "bmi": bmi}
    return details


def _subjects(details: dict[str, Attributes]) -> dict[str, str]:
    """For each record, the first of those that share its person or its recording.

    No list of subjects is published, but equal age, sex, height and weight give the documented 32 people.
    """
    people: dict[tuple, list[str]] = {}
    for record, known in details.items():
        people.setdefault(tuple(known[name] for name in ("age", "sex", "height", "weight")), []).append(record)
    groups: dict[str, set[str]] = {}
    for linked in (*people.values(), *_SAME_RECORDING):
        group = set(linked).union(*(groups.get(record, ()) for record in linked))
        groups |= dict.fromkeys(group, group)
    return {record: min(group) for record, group in groups.items()}


ADAPTER = Adapter(
    name="apnea-ecg",
    version=1,
    credit="Apnea-ECG Database (Penzel et al. 2000), from PhysioNet; ODC-By 1.0",
    expects="headers such as a01.hea, each with its .qrs or .dat file",
    recognises=lambda folder: holds("[abcx][0-9][0-9].qrs", folder) or holds("[abc][0-9][0-9].apn", folder),
    find=_find,
)
