"""Visbrain's hypnogram, in which each row is a stage and the second at which it ends."""

import re
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Account
from hypnobeat.readers.devices.export import Export, Given
from hypnobeat.readers.formats.annotations import from_annotations
from hypnobeat.readers.formats.tables.text import read_text
from hypnobeat.readers.roles import Role
from hypnobeat.readers.scoring import Marks


def _role(_path: Path, top: str) -> Role | None:
    return Role.SCORING if top.startswith("*Duration_sec") else None


def _read(path: Path, given: Given) -> Marks:
    notes, onset = [], 0.0
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if row := re.fullmatch(r"([^*\s]\S*)[\s,]+(\d+(?:\.\d*)?)", line.strip()):
            notes.append((onset, float(row[2]) - onset, f"Stage {row[1]}"))
            onset = float(row[2])
        elif line.strip() and not line.startswith("*"):
            raise InputError(path, f"line {number} is not a stage and its end", "Save it again from Visbrain")
    return from_annotations(path, notes, given.legend, Account())


EXPORT = Export("Visbrain", _role, _read)
