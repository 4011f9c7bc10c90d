"""Reading a file of beats or of scoring, by its program's module if it has one, and else by the general rules."""

import datetime
from dataclasses import replace
from functools import cache
from pathlib import Path

from hypnobeat.discovery import modules
from hypnobeat.errors import InputError
from hypnobeat.night import Account, Heart, Reading
from hypnobeat.readers.devices.export import Export, Given
from hypnobeat.readers.formats import edf
from hypnobeat.readers.formats.annotations import from_annotations, lights_among
from hypnobeat.readers.formats.heart_tables import read_heart_table
from hypnobeat.readers.formats.labels import event_named, is_like_apnea
from hypnobeat.readers.formats.scoring_tables import read_scoring_table
from hypnobeat.readers.formats.scoring_xml import read_scoring_xml
from hypnobeat.readers.formats.tables.text import read_top
from hypnobeat.readers.roles import RECORDINGS, Role
from hypnobeat.readers.scoring import Legend, Marks


@cache
def _exports() -> list[Export]:
    return [module.EXPORT for module in modules(__package__) if hasattr(module, "EXPORT")]


def recognise(path: Path) -> tuple[Export, Role] | None:
    try:
        top = read_top(path)
    except InputError:
        return None
    return next(((export, role) for export in _exports() if (role := export.role(path, top))), None)


def split_name(name: str) -> tuple[Role, str] | None:
    """The role and the record, if a file is named in the way of some program."""
    return next((found for export in _exports() if export.split_name and (found := export.split_name(name))), None)


def read_heart(path: Path, named: Role, reading: Reading) -> Heart:
    if not (found := recognise(path)):
        return read_heart_table(path, named, reading.fs, reading.zone)
    export, role = found
    heart = export.read(path, Given(zone=reading.zone)) if role in RECORDINGS else None
    if heart is None or isinstance(heart, Marks):
        raise InputError(
            path, f"it is {export.name}'s export of {role.value}", "Give the ECG, the beats or the heart rate"
        )
    return replace(heart, account=replace(heart.account, taken_for=f"{role.value} from {export.name}"))


def read_marks(path: Path, legend: Legend, of_events: bool = False, zone: datetime.tzinfo | None = None) -> Marks:
    if found := recognise(path):
        export, role = found
        marks = export.read(path, Given(legend, zone)) if role in (Role.SCORING, Role.EVENTS) else None
        if not isinstance(marks, Marks):
            raise InputError(path, f"it is {export.name}'s export of {role.value}", "Give the file with the stages")
        return replace(marks, account=replace(marks.account, taken_for=f"scoring from {export.name}"))
    if path.suffix.lower() == ".xml":
        return read_scoring_xml(path)
    if path.suffix.lower() not in (".edf", ".bdf"):
        return read_scoring_table(path, legend, of_events, zone)
    header = edf.read_header(path)
    marks = edf_marks(header, legend)
    if marks.is_empty:
        raise InputError(path, "it has no annotation that names a stage", "Label them as in 'Sleep stage N2'")
    # Programs that know no start write 00.00.00.
    return replace(marks, start=header.start if header.start_clock else None, counts_from_start=True)


def edf_marks(header: edf.Header, legend: Legend, with_stages: bool = True) -> Marks:
    """Without stages, only the notes on breathing and on the lights are looked at."""
    account = Account("EDF+ annotations", warnings=[header.warning] if header.warning else [])
    notes = edf.read_annotations(header)
    lights = lights_among(notes)
    if not with_stages:
        notes = [note for note in notes if event_named(note[2]) is not None or is_like_apnea(note[2])]
    return replace(from_annotations(header.path, notes, legend, account), lights=lights)
