"""Reading a file of beats or of scoring, by its program's module if it has one, and else by the general rules."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

from hypnobeat.discovery import modules
from hypnobeat.errors import InputError, describe
from hypnobeat.night import LONGEST_RECORDING_S, Account, Heart, Reading
from hypnobeat.readers.devices.export import Export, Given, Reader, Wearable, holds_nothing
from hypnobeat.readers.formats import edf
from hypnobeat.readers.formats.annotations import from_annotations, lights_among
from hypnobeat.readers.formats.archives import Member, on_disk
from hypnobeat.readers.formats.heart_rate_tables import read_dated_rates
from hypnobeat.readers.formats.heart_tables import heart_columns, read_heart_table
from hypnobeat.readers.formats.history import Part
from hypnobeat.readers.formats.history_nights import Wear
from hypnobeat.readers.formats.labels import is_about_breathing
from hypnobeat.readers.formats.scoring_tables import read_scoring_table
from hypnobeat.readers.formats.scoring_xml import read_scoring_xml
from hypnobeat.readers.formats.tables.layout import top_headings
from hypnobeat.readers.formats.tables.text import read_top
from hypnobeat.readers.formats.time_columns import with_units
from hypnobeat.readers.roles import RECORDINGS, Role
from hypnobeat.readers.scoring import Legend, Marks

__all__ = ["Reader", "Wearable", "holds_nothing"]

_INTERVALS = with_units("rr rri ibi rr_interval rr_intervals")
_SUFFIXES_OF_NO_WEARABLE = {".edf", ".bdf", ".rec", ".hea", ".zip", ".gpx", ".tcx", ".png", ".jpg", ".pdf", ".html"}


@cache
def _exports() -> list[Export]:
    return [module.EXPORT for module in modules(__package__) if hasattr(module, "EXPORT")]


@cache
def wearables() -> list[Wearable]:
    return [module.WEARABLE for module in modules(__package__) if hasattr(module, "WEARABLE")]


def recognise_wearable(member: Member) -> tuple[Wearable, Reader] | None:
    if member.path.suffix.lower() in _SUFFIXES_OF_NO_WEARABLE:
        return None
    try:
        top = member.top()
    except InputError:
        return None
    # A strap's logger may head its heart rates as a wearable does, and its intervals are worth more.
    if not top.startswith(("[", "{")) and not _INTERVALS.isdisjoint(top_headings(top)):
        return None
    for wearable in wearables():
        if reader := wearable.reader(member.path, top):
            return wearable, reader
    return None


def read_any_table(member: Member) -> Iterator[Part]:
    return read_dated_rates(heart_columns(member.path, None))


ANY_TABLE = Wearable("a table", lambda _path, _top: None, "Check its column of heart rates")
"""Stands for the unknown device of a table that holds many nights."""


def read_parts(wearable: Wearable, reader: Reader, member: Member) -> Iterator[Part]:
    try:
        for part in reader(member):
            yield replace(part, path=member.path)
    except (LookupError, TypeError, ValueError, AttributeError, SyntaxError, OverflowError, RecursionError) as error:
        cause = f"it seems to be an export of {wearable.name}, in a layout that is not known ({describe(error)[:60]})"
        raise InputError(member.path, cause, "Export it again, or save the columns timestamp and hr_bpm") from None


def lacks_a_heart(path: Path, wearable: Wearable) -> InputError:
    return InputError(path, f"it is an export of {wearable.name}, and holds no heart rates or beats", wearable.advice)


def recognise(path: Path) -> tuple[Export, Role] | None:
    try:
        top = read_top(path)
    except InputError:
        return None
    for export in _exports():
        if role := export.role(path, top):
            return export, role
    return None


def split_name(name: str) -> tuple[Role, str] | None:
    """The role and the record, if a file is named in the way of some program."""
    for export in _exports():
        if export.split_name and (found := export.split_name(name)):
            return found
    return None


def read_heart(path: Path, named: Role, reading: Reading) -> Heart:
    member = on_disk(path)
    if worn := recognise_wearable(member):
        return _read_whole(*worn, member, reading)
    if not (found := recognise(path)):
        return _read_table(member, named, reading)
    export, role = found
    heart = export.read(path, Given(zone=reading.zone)) if role in RECORDINGS else None
    if heart is None or isinstance(heart, Marks):
        raise InputError(
            path, f"it is {export.name}'s export of {role.value}", "Give the ECG, the beats or the heart rate"
        )
    return replace(heart, account=replace(heart.account, taken_for=f"{role.value} from {export.name}"))


def _read_table(member: Member, named: Role, reading: Reading) -> Heart:
    try:
        return read_heart_table(member.path, named, reading.fs, reading.zone)
    except InputError:
        # XML and JSON fail as tables, and get a message of their own.
        markup = re.match(r'<\?xml|\[?\s*\{\s*"', member.top()) if member.size else None
        if not markup:
            raise
    cause = f"it is {'XML' if '<' in markup[0] else 'JSON'}, and of no device that is known"
    raise InputError(member.path, cause, "Save it as CSV, with the columns timestamp and hr_bpm or rr_ms")


def _read_whole(wearable: Wearable, reader: Reader, member: Member, reading: Reading) -> Heart:
    parts = list(read_parts(wearable, reader, member))
    wear = Wear(member.path, wearable.name, [*parts, *wearable.infer(parts)], reading.zone, reading.channel)
    if wear.is_empty:
        raise lacks_a_heart(member.path, wearable)
    whole = wear.whole()
    if whole.end - whole.first > LONGEST_RECORDING_S or len({part.person for part in parts} - {""}) > 1:
        cause = f"it is an export of {wearable.name} with several people, or more than 31 days"
        raise InputError(member.path, cause, "Store its nights with `ingest`, or give it to `analyze`")
    heart = wear.night(whole)[0].heart
    return replace(heart, account=replace(heart.account, warnings=[*heart.account.warnings, *wear.doubts]))


def read_marks(path: Path, legend: Legend, of_events: bool = False, zone: datetime.tzinfo | None = None) -> Marks:
    if worn := recognise_wearable(on_disk(path)):
        cause = f"it is an export of {worn[0].name}, whose own stages are no scoring"
        raise InputError(path, cause, "Give the whole export as the recording, and they are shown as the device's")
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
        notes = [(onset, duration, text) for onset, duration, text in notes if is_about_breathing(text)]
    return replace(from_annotations(header.path, notes, legend, account), lights=lights)
