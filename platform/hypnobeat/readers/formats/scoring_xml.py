"""Scoring in the two kinds of XML that the NSRR gives out: its own, and Compumedics Profusion's."""

from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from hypnobeat.errors import InputError
from hypnobeat.night import Account, Moment
from hypnobeat.readers.clock.stamps import clock_seconds
from hypnobeat.readers.formats.annotations import Note, from_annotations
from hypnobeat.readers.formats.labels import is_like_apnea
from hypnobeat.readers.formats.xml_files import child_number, child_text, parse_xml
from hypnobeat.readers.scoring import Marks, Span
from hypnobeat.schema import EPOCH_S, Event, Scored

# Codes 0 to 6 are those of `Scored`; 9 is unscored and 10 is artifact.
_STAGES = {str(stage.value): stage for stage in Scored} | dict.fromkeys(("9", "10"), Scored.UNSCORED)


def read_scoring_xml(path: Path, unsure: Event | None = None) -> Marks:
    """`unsure` is what an NSRR cohort means by an event of that name. It is None for a user's own file."""
    root = parse_xml(path)
    if root.tag not in ("psgannotation", "cmpstudyconfig"):
        cause = f"its root element is <{root.tag[:40]}>, so it is neither NSRR nor Profusion scoring"
        raise InputError(path, cause, "Export the scoring in one of these, or as CSV")
    epoch_s = child_number(path, root, "epochlength") if child_text(root, "epochlength") else EPOCH_S
    codes = (element.text or "" for element in root.iterfind("sleepstages/sleepstage"))
    stages: list[Span] = [(i * epoch_s, epoch_s, _stage(path, code)) for i, code in enumerate(codes)]
    notes: list[Note] = []
    duration, start_clock = None, None
    for event in root.iterfind("scoredevents/scoredevent"):
        name = (child_text(event, "eventconcept") or child_text(event, "name")).lower()
        if name == "recording start time":
            duration = sum(_span(path, event)) if child_text(event, "duration") else None
            start_clock = clock_seconds(child_text(event, "clocktime"))
        elif child_text(event, "eventtype").lower().startswith("stages"):
            stages.append((*_span(path, event), _stage(path, name.rpartition("|")[2])))
        elif name.startswith("unsure") and unsure is not None:
            notes.append((*_span(path, event), unsure.name))
        elif child_text(event, "duration") or is_like_apnea(name):
            notes.append((*_span(path, event), name))
        else:
            notes.append((child_number(path, event, "start") if child_text(event, "start") else 0.0, 0.0, name))
    # The NSRR's cohorts scored breathing wherever they scored any event.
    covers_breathing = unsure is not None and bool(notes)
    marks = from_annotations(path, notes, {}, Account("NSRR or Profusion scoring"), covers_breathing, stages)
    start = None if start_clock is None else Moment(start_clock)
    return replace(marks, start=start, counts_from_start=True, duration=duration)


def _span(path: Path, event: Element) -> tuple[float, float]:
    onset, duration = child_number(path, event, "start"), child_number(path, event, "duration")
    return onset, duration


def _stage(path: Path, code: str) -> Scored:
    if code.strip() not in _STAGES:
        raise InputError(path, f"it has the unknown stage code '{code[:40]}'", "Use 0 to 6, or 9 for unscored")
    return _STAGES[code.strip()]
