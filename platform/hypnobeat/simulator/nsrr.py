"""Simulated nights laid out as the NSRR's cohorts are, with the quirks of the real releases."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hypnobeat.night import Beats, Night
from hypnobeat.readers.cohorts.nsrr.adapters import RPOINT_HZ
from hypnobeat.readers.cohorts.nsrr.datasets import HARMONIZED
from hypnobeat.readers.cohorts.nsrr.layouts import BEATS, SIGNAL, SIMULATED, NsrrLayout, Visit
from hypnobeat.schema import EPOCH_S, Event, Scored
from hypnobeat.simulator.ecg import synthetic_ecg
from hypnobeat.simulator.encoding import START, csv_bytes, edf_bytes

# Each ECG's rate, by the start of its record's name.
_ECG_HZ = {"shhs1": 125, "shhs2": 250, "mesa": 256, "cfs": 256, "mros": 512, "chat": 200, "wsc": 200}
_WITH_RPOINTS = ("shhs", "mesa")
# Simulated people's ids lie beyond the real ones.
_IDS = {"mesa": "9{:03d}", "mros": "zz{:04d}"}
_TABLE_VERSION = "0.1.0"
_NOT_HARMONIZED = ("visit2", "nonrandomized")
_SCANS_PER_S = 256
# WSC's newer logs get one pause, which starts at this time and lasts this long.
_PAUSE_AT_S, _PAUSE_S = 605.0, 187.0

_CONCEPTS = {Scored.W: "Wake", Scored.REM: "REM sleep"} | {stage: f"Stage {stage} sleep" for stage in range(1, 5)}
_LOG_STAGES = {Scored.W: "W", Scored.S1: "N1", Scored.S2: "N2", Scored.S3: "N3", Scored.REM: "R"}
_EVENTS = {Event.OBSTRUCTIVE_APNEA: "Obstructive Apnea", Event.HYPOPNEA: "Hypopnea"}

Files = Iterator[tuple[str, bytes]]


def nsrr_files(layout: NsrrLayout, nights: Iterable[tuple[Night, np.random.Generator]], rpoints: bool) -> Files:
    """Where the cohort has several visits, two nights in a row are one person's first two.

    CHAT's every third night is of a child who was not randomised.
    """
    visits = layout.visits[: 3 if layout.slug == "chat" else 2]
    tables: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for number, (night, rng) in enumerate(nights):
        person, turn = divmod(number, len(visits))
        visit = visits[turn]
        is_second_visit, is_not_randomised = turn == 1, turn == 2
        nsrr_id = _IDS.get(layout.slug, "9{:05d}").format(person + (50_001 if is_not_randomised else 1))
        if not is_second_visit:
            age_and_sex = {name: night.attributes[name] for name in ("age", "sex")}
        known = {**night.attributes, **age_and_sex, **_ratings(night, rng)}
        known["raw_sex"] = next((code for code, sex in layout.sex_codes.items() if sex == known["sex"]), None)
        key = {layout.id_column: nsrr_id.upper(), "simulated": 1}
        if layout.visit_column:
            key[layout.visit_column] = visit.code
        row = {column: known.get("raw_sex" if name == "sex" else name) for name, column in visit.columns.items()}
        tables[visit.table].append(key | row)
        if visit.subfolder not in _NOT_HARMONIZED:
            harmonized_key = {"nsrrid" if name == "wsc_id" else name: value for name, value in key.items()}
            harmonized_row = {column: known.get(name) for name, column in HARMONIZED.items()}
            tables[layout.harmonized[0]].append(harmonized_key | harmonized_row)
        yield from _night_files(layout, visit, visit.record.format(nsrr_id), night, rng, rpoints)
    for name, rows in tables.items():
        yield f"datasets/{name}-{_TABLE_VERSION}.csv", csv_bytes(rows)


def _ratings(night: Night, rng: np.random.Generator) -> dict[str, int]:
    typical = 4.7 - float(night.attributes["psqi"] or 0) / 4
    names = ("rating_deep", "rating_long", "rating_restful")
    return {name: int(np.clip(round(rng.normal(typical, 0.8)), 1, 5)) for name in names}


def _night_files(
    layout: NsrrLayout, visit: Visit, record: str, night: Night, rng: np.random.Generator, rpoints: bool
) -> Files:
    def path(folder: str, ending: str) -> str:
        folders = ("polysomnography", folder, visit.subfolder) if layout.has_xml else ("polysomnography",)
        return "/".join(filter(None, (*folders, record + ending)))

    assert isinstance(night.heart, Beats) and night.duration
    fs = _ECG_HZ[record.partition("-")[0]]
    ecg = synthetic_ecg(night.heart.time, fs, night.duration, rng)
    lead = layout.leads[0]
    if isinstance(lead, str):
        leads = {lead: ecg}
    else:
        # Both electrodes carry the noise of their reference, and only their difference is clean.
        reference = 0.3 * rng.standard_normal(ecg.size, dtype=np.float32)
        leads = {lead[0]: reference + ecg / 2, lead[1]: reference - ecg / 2}
    yield path("edfs", SIGNAL), edf_bytes(leads, fs)

    if layout.has_xml:
        yield path("annotations-events-nsrr", "-nsrr.xml"), _xml(night)
    elif visit.code == "1":
        for ending, lines in _older_wsc_files(night).items():
            yield path("", ending), "\r\n".join(lines).encode()
    else:
        yield path("", ".allscore.txt"), "\r\n".join(_newer_wsc_log(night)).encode()
    if rpoints and layout.slug in _WITH_RPOINTS:
        points = np.unique(np.rint(night.heart.time * RPOINT_HZ)).astype(int)
        seconds = points / RPOINT_HZ
        table = {"RPoint": points, "Type": 1, "seconds": seconds, "epoch": (seconds // EPOCH_S).astype(int) + 1}
        yield path("annotations-rpoints", BEATS), csv_bytes(table)


def _stage_runs(night: Night) -> Iterator[tuple[float, float, Scored]]:
    assert night.stages is not None
    onset = 0.0
    for stage, epochs in groupby(night.stages.tolist()):
        duration = len(list(epochs)) * EPOCH_S
        yield onset, duration, Scored(stage)
        onset += duration


def _events(night: Night) -> Iterator[tuple[float, float, str]]:
    assert night.events is not None
    names = (_EVENTS[kind] for kind in night.events.kind.tolist())
    return zip(night.events.onset.tolist(), night.events.duration.tolist(), names, strict=True)


def _xml(night: Night) -> bytes:
    root = ElementTree.Element("PSGAnnotation")
    ElementTree.SubElement(root, "SoftwareVersion").text = SIMULATED
    ElementTree.SubElement(root, "EpochLength").text = f"{EPOCH_S:g}"
    scored = ElementTree.SubElement(root, "ScoredEvents")

    def add(kind: str, concept: str, onset: float, duration: float | None, **more: str) -> None:
        event = ElementTree.SubElement(scored, "ScoredEvent")
        for tag, value in {"EventType": kind, "EventConcept": concept, "Start": onset, "Duration": duration}.items():
            ElementTree.SubElement(event, tag).text = str(value)
        for tag, text in more.items():
            ElementTree.SubElement(event, tag).text = text

    add("", "Recording Start Time", 0, night.duration, ClockTime=f"01.01.85 {START:%H.%M.%S}")
    for onset, duration, name in _events(night):
        add("Respiratory|Respiratory", f"{name.capitalize()}|{name}", onset, duration)
    # Without any event, a night would count as not scored for them.
    add("Respiratory|Respiratory", "SpO2 artifact|SpO2 artifact", 0, 5)
    for onset, duration, stage in _stage_runs(night):
        add("Stages|Stages", f"{_CONCEPTS[stage]}|{stage.value}", onset, duration)
    ElementTree.indent(root, "")
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _older_wsc_files(night: Night) -> dict[str, list[str]]:
    assert night.stages is not None
    stages = (f"{epoch}\t{stage}\t{stage}" for epoch, stage in enumerate(night.stages.tolist(), start=1))
    markers = (
        f"{onset // EPOCH_S + 1:.0f}\t{onset * _SCANS_PER_S:.0f}\t{-100 * duration * _SCANS_PER_S:.0f}\t0\t"
        + name.replace("Obstructive", "Obst.")
        for onset, duration, name in _events(night)
    )
    return {
        ".stg.txt": ["Epoch\tUser-Defined Stage\tCAST-Defined Stage", *stages],
        ".sco.txt": ["Epoch#\tScan # x2\tLength (Scanx2)\tMarker Code\tMarker Text", "1\t0\t\t0\tLM", *markers],
    }


def _newer_wsc_log(night: Night) -> list[str]:
    entries = [(0.0, "START RECORDING"), (0.0, SIMULATED)]
    entries += [(onset, f"STAGE - {_LOG_STAGES[stage]}") for onset, _, stage in _stage_runs(night)]
    entries += [(at, f"RESPIRATORY EVENT - DUR: {length} SEC. - {name.upper()}") for at, length, name in _events(night)]
    entries = [(at + _PAUSE_S if at >= _PAUSE_AT_S else at, text) for at, text in entries]
    entries = [(_PAUSE_AT_S, "PAUSED"), (_PAUSE_AT_S + _PAUSE_S, "RECORDING RESUMED"), *entries]
    entries.sort(key=lambda entry: entry[0])
    start = datetime.datetime.combine(datetime.date(1985, 1, 1), START)
    clocks = (f"{start + datetime.timedelta(seconds=onset):%H:%M:%S.%f}"[:-4] for onset, _ in entries)
    return [f"{clock}\t{text}" for clock, (_, text) in zip(clocks, entries, strict=True)]
