"""Philips Sleepware's `.rml`, of the Alice recorders. Stages are noted where they change."""

from dataclasses import replace
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Account
from hypnobeat.readers.clock.stamps import parse_moment
from hypnobeat.readers.devices.export import Export, Given
from hypnobeat.readers.formats.annotations import from_annotations
from hypnobeat.readers.formats.labels import is_lights_off, is_lights_on
from hypnobeat.readers.formats.xml_files import parse_xml
from hypnobeat.readers.roles import Role
from hypnobeat.readers.scoring import Marks


def _role(_path: Path, top: str) -> Role | None:
    return Role.SCORING if "<PatientStudy" in top else None


def _read(path: Path, given: Given) -> Marks:
    root = parse_xml(path)
    stages = root.findall(".//userstaging//stage")
    warnings = []
    if all(stage.get("Type") == "NotScored" for stage in stages) and root.find(".//machinestaging//stage") is not None:
        stages = root.findall(".//machinestaging//stage")
        warnings.append("nobody staged it, so the stages are those of Sleepware's automatic staging")
    events = [event for event in root.iterfind(".//events/event") if event.get("Family") == "Respiratory"]
    try:
        notes = [(float(stage.get("Start", "")), 0.0, f"Stage {stage.get('Type')}") for stage in stages]
        notes += [(float(e.get("Start", "")), float(e.get("Duration", "")), e.get("Type", "")) for e in events]
        for tag in ("lightsoff", "lightson"):
            if root.findtext(f".//session/{tag}", "").strip().isdecimal():
                notes.append((float(root.findtext(f".//session/{tag}", "")), 0.0, tag))
        for event in root.iterfind(".//events/event[@Family='User']"):
            text = event.findtext("comment") or event.get("Type", "")
            if is_lights_off(text) or is_lights_on(text):
                notes.append((float(event.get("Start", "")), 0.0, text))
    except ValueError:
        raise InputError(path, "a stage or an event lacks its start or duration", "Export it again") from None
    marks = from_annotations(path, notes, given.legend, Account(warnings=warnings))
    return replace(marks, start=parse_moment(root.findtext(".//session/recordingstart", "")), counts_from_start=True)


EXPORT = Export("Sleepware", _role, _read)
