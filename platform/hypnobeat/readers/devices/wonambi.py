"""Wonambi's XML."""

from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Account
from hypnobeat.readers.devices.export import Export, Given
from hypnobeat.readers.formats.annotations import from_annotations
from hypnobeat.readers.formats.labels import is_lights_off, is_lights_on
from hypnobeat.readers.formats.xml_files import child_number, child_text, parse_xml
from hypnobeat.readers.roles import Role
from hypnobeat.readers.scoring import Marks


def _role(_path: Path, top: str) -> Role | None:
    return Role.SCORING if "<annotations" in top and ("<first_second>" in top or "<rater" in top) else None


def _read(path: Path, given: Given) -> Marks:
    raters = parse_xml(path).findall("rater")
    if len(raters) != 1:
        raise InputError(path, f"it holds the scoring of {len(raters)} raters", "Export that of one")
    notes = []
    for epoch in raters[0].iterfind("stages/epoch"):
        start, end = (child_number(path, epoch, child) for child in ("epoch_start", "epoch_end"))
        notes.append((start, end - start, f"Stage {child_text(epoch, 'stage')}"))
    for kind in raters[0].iterfind("events/event_type"):
        for event in kind.iterfind("event"):
            start, end = (child_number(path, event, child) for child in ("event_start", "event_end"))
            notes.append((start, end - start, kind.get("type", "")))
    for bookmark in raters[0].iterfind("bookmarks/bookmark"):
        name = child_text(bookmark, "bookmark_name")
        if is_lights_off(name) or is_lights_on(name):
            notes.append((child_number(path, bookmark, "bookmark_start"), 0.0, name))
    return from_annotations(path, notes, given.legend, Account())


EXPORT = Export("Wonambi", _role, _read)
