"""The MIT-BIH Polysomnographic Database."""

from functools import partial
from pathlib import Path

from hypnobeat.night import Attributes, Listing, Night, Reading, Recording
from hypnobeat.readers.cohorts.adapter import Adapter, holds
from hypnobeat.readers.cohorts.wfdb_records import wfdb_records
from hypnobeat.readers.files import Files, present
from hypnobeat.readers.formats import wfdb_files
from hypnobeat.readers.formats.beat_source import BeatSource
from hypnobeat.readers.formats.subject_table import sex_named
from hypnobeat.readers.formats.wfdb_scoring import read_epoch_notes

_RECORD = r"(slp\d\d[a-z]?)"
_EVENTS_NOT_SCORED = ("slp41", "slp45")


def _find(folder: Path, reading: Reading) -> Listing:
    files = Files(folder)
    found, absent = wfdb_records(files, _RECORD, "dat", "ecg", reading)
    recordings = []
    for record, header, heart in found:
        scoring = files.get(f"{record}.st")
        read = partial(_read, header, heart, scoring)
        # slp01a and slp01b are one person, as are slp02a and slp02b.
        recordings.append(Recording(record, present(header, *heart.files, scoring), read, {"subject": record[:5]}))
    return Listing(recordings, absent)


def _read(path: Path, heart: BeatSource, scoring: Path | None) -> Night:
    header = wfdb_files.read_header(path)
    stages, apnea = read_epoch_notes(scoring, header.fs) if scoring else (None, None)
    return Night(
        heart.read(),
        stages=stages,
        apnea=None if path.stem in _EVENTS_NOT_SCORED else apnea,
        duration=wfdb_files.duration(header),
        attributes={**_demographics(header.comments), "start_clock": wfdb_files.start_clock(header)},
    )


def _demographics(comments: list[str]) -> Attributes:
    """The header's comment gives the age, the sex and the weight, with x for what is unknown."""
    age, sex, weight, *_ = [*" ".join(comments).split(), "x", "x", "x"]
    return {
        "age": float(age) if age.isdigit() else None,
        "sex": sex_named(sex),
        "weight": float(weight) if weight.isdigit() else None,
    }


ADAPTER = Adapter(
    name="slpdb",
    version=2,
    credit="MIT-BIH Polysomnographic Database (Ichimaru and Moody 1999), from PhysioNet; ODC-By 1.0",
    expects="slp*.hea, each with its .ecg file or, to detect beats, its .dat file",
    recognises=partial(holds, "slp[0-9][0-9]*.st"),
    find=_find,
)
