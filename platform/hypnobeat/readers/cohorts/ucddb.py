"""The St. Vincent's University Hospital and University College Dublin Sleep Apnea Database."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import Attributes, Events, Listing, Night, Reading, Recording
from hypnobeat.readers.clock.stamps import clock_seconds
from hypnobeat.readers.cohorts.adapter import Adapter, holds, listed_records
from hypnobeat.readers.files import COPY_AGAIN, Files, present
from hypnobeat.readers.formats import edf
from hypnobeat.readers.formats.beat_source import BeatSource, choose_heart, missing_heart
from hypnobeat.readers.formats.subject_table import sex_named
from hypnobeat.readers.formats.tables.reader import read_table
from hypnobeat.readers.formats.tables.text import read_text
from hypnobeat.schema import DAY_S, Event, Scored

_RECORD = r"(ucddb\d{3})[._].*"
# Here 1 is REM. 6 is artifact, 7 is indeterminate, and 8 occurs without being documented.
_STAGES = {"0": Scored.W, "1": Scored.REM, "2": Scored.S1, "3": Scored.S2, "4": Scored.S3, "5": Scored.S4}
_STAGES |= dict.fromkeys("678", Scored.UNSCORED)
_EVENTS = {"APNEA-O": Event.OBSTRUCTIVE_APNEA, "APNEA-C": Event.CENTRAL_APNEA, "APNEA-M": Event.MIXED_APNEA}
_EVENTS |= dict.fromkeys(("HYP-O", "HYP-C", "HYP-M"), Event.HYPOPNEA)
_COLUMNS = {"ahi": "psg_ahi", "age": "age", "bmi": "bmi", "height": "height_cm", "weight": "weight_kg"}
_COLUMNS |= {"epworth": "epworth_sleepiness_score"}


def _find(folder: Path, reading: Reading) -> Listing:
    files = Files(folder)
    table = files.get("SubjectDetails.xls")
    details = _read_details(table) if table else {}
    recordings, absent = [], {}
    for record in sorted(files.records(_RECORD) | listed_records(files, _RECORD) | details.keys()):
        # The scoring is aligned with this ECG, and not with the Holter's in _lifecard.edf.
        signals = files.get(f"{record}.rec")
        ecg = BeatSource((signals,), partial(edf.read_ecg, signals, reading.channel, ["ECG"])) if signals else None
        heart = choose_heart(reading, files.get(f"{record}.beats.csv"), ecg=ecg)
        if not heart:
            absent[record] = missing_heart(reading, f"{record}.rec")
            continue
        stages, events = files.get(f"{record}_stage.txt"), files.get(f"{record}_respevt.txt")
        attributes = details.get(record, {})
        read = partial(_read, heart, signals, stages, events, attributes)
        recordings.append(Recording(record, present(*heart.files, signals, stages, events), read, attributes))
    return Listing(recordings, absent)


def _read(
    heart: BeatSource, signals: Path | None, stages: Path | None, events: Path | None, known: Attributes
) -> Night:
    header = edf.read_header(signals) if signals else None
    start = known.get("start_clock", header.start_clock if header else None)
    return Night(
        heart.read(),
        stages=_read_stages(stages) if stages else None,
        # Events are listed by the time of day, so they cannot be placed without the start.
        events=_read_events(events, float(start)) if events and start is not None else None,
        duration=header.duration if header else None,
        attributes={"start_clock": start},
    )


def _read_stages(path: Path) -> np.ndarray:
    codes = read_text(path).split()
    for epoch, code in enumerate(codes, start=1):
        if code not in _STAGES:
            raise InputError(path, f"epoch {epoch} has the unknown stage '{code[:40]}'", COPY_AGAIN)
    return np.array([_STAGES[code] for code in codes], np.int8)


def _read_events(path: Path, start: float) -> Events:
    text = read_text(path)
    if "respiratory event" not in text.lower():
        raise InputError(path, "it is not a respiratory event list", COPY_AGAIN)
    found = []
    for number, line in enumerate(text.upper().splitlines(), start=1):
        clock, kind, *_ = [*line.split(), "", ""]
        # Periodic breathing and "possible" events do not count towards the AHI.
        if kind in _EVENTS:
            onset, duration = clock_seconds(clock), re.search(r"\s(\d+)\s", line + " ")
            if onset is None or not duration:
                raise InputError(path, f"line {number} lacks its event's time or duration", COPY_AGAIN)
            found.append(((onset - start) % DAY_S, float(duration[1]), _EVENTS[kind]))
    return Events.of(found)


def _read_details(path: Path) -> dict[str, Attributes]:
    table = read_table(path, ["study_number"])
    table.require("gender", "psg_start_time")
    numbers = {name: table.numbers(column) for name, column in _COLUMNS.items()}
    return {
        record.lower(): {
            **{name: float(values[row]) for name, values in numbers.items()},
            "sex": sex_named(table.columns["gender"][row]),
            "start_clock": clock_seconds(table.columns["psg_start_time"][row]),
        }
        for row, record in enumerate(table.columns["study_number"])
    }


ADAPTER = Adapter(
    name="ucddb",
    version=1,
    credit="St. Vincent's University Hospital and University College Dublin Sleep Apnea Database, "
    "from PhysioNet; ODC-By 1.0",
    expects="ucddb*.rec or ucddb*.beats.csv, with _stage.txt and _respevt.txt files beside them",
    recognises=partial(holds, "ucddb[0-9][0-9][0-9]_stage.txt"),
    find=_find,
)
