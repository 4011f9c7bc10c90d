"""The PhysioNet/Computing in Cardiology Challenge 2018."""

from functools import partial
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Listing, Night, Reading, Recording
from hypnobeat.readers.cohorts.adapter import Adapter, holds
from hypnobeat.readers.cohorts.wfdb_records import wfdb_records
from hypnobeat.readers.files import Files, present
from hypnobeat.readers.formats import wfdb_files
from hypnobeat.readers.formats.beat_source import BeatSource
from hypnobeat.readers.formats.subject_table import read_subject_table
from hypnobeat.readers.formats.wfdb_scoring import read_change_notes
from hypnobeat.readers.scoring import Scoring

_RECORD = r"(t[re]\d\d-\d{4})"


def _find(folder: Path, reading: Reading) -> Listing:
    files = Files(folder)
    table = files.get("age-sex.csv")
    rows = read_subject_table(table) if table else []
    details = {record.lower(): row for record, row in rows if not isinstance(row, InputError)}
    found, absent = wfdb_records(files, _RECORD, "mat", None, reading)
    recordings = []
    for record, header, heart in found:
        scoring = files.get(f"{record}.arousal")
        read = partial(_read, header, heart, scoring)
        attributes = {**details.get(record, {}), "subject": f"challenge-2018-{record}"}
        recordings.append(Recording(record, present(header, *heart.files, scoring), read, attributes))
    return Listing(recordings, absent)


def _read(path: Path, heart: BeatSource, notes: Path | None) -> Night:
    header = wfdb_files.read_header(path)
    duration = wfdb_files.duration(header)
    scoring = Scoring()
    if notes:
        scoring = read_change_notes(notes, header.fs, duration, covers_breathing=True).placed(end=duration)
    return Night(heart.read(), scoring.stages, events=scoring.events, duration=duration)


ADAPTER = Adapter(
    name="challenge-2018",
    version=1,
    credit="PhysioNet/Computing in Cardiology Challenge 2018 (Ghassemi et al. 2018), from PhysioNet; ODC-By 1.0",
    expects="headers such as tr03-0005.hea, each with the .mat file that holds its ECG",
    recognises=partial(holds, "t[re][0-9][0-9]-[0-9][0-9][0-9][0-9].hea"),
    find=_find,
)
