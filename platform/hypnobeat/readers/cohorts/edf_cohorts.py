"""The CAP and HMC sleep databases: for each night an EDF and a file of stages."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from hypnobeat.night import Account, Attributes, Listing, Moment, Night, Reading, Recording
from hypnobeat.readers.clock.timeline import Timeline
from hypnobeat.readers.cohorts.adapter import Adapter, holds, listed_records
from hypnobeat.readers.devices.catalog import read_marks
from hypnobeat.readers.files import Files, present
from hypnobeat.readers.formats import edf
from hypnobeat.readers.formats.beat_source import BeatSource, choose_heart, missing_heart
from hypnobeat.readers.formats.subject_table import sex_named
from hypnobeat.readers.formats.tables.reader import read_table

_CAP_RECORD = r"((?:n|brux|ins|narco|nfle|plm|rbd|sdb)\d+)\..*"
_HMC_RECORD = r"(sn\d{3})(?:[._].*)?"
_LEADS = ("ECG1-ECG2", "ECG", "EKG", ("ECG1", "ECG2"))
# The known faults of CAP's release.
_WITHOUT_ECG = ("n16",)
_COPIES = {"rbd11": "rbd10"}
_MISALIGNED = {"nfle27": "its scoring starts 48 minutes before its recording, and is held to be misaligned"}


def _find(
    cohort: str, pattern: str, spell: Callable[[str], str], endings: tuple[str, ...], folder: Path, reading: Reading
) -> Listing:
    files = Files(folder)
    table = files.get("gender-age.xlsx")
    details = _read_cap_details(table) if table else {}
    recordings, absent = [], {}
    for record in map(spell, sorted(files.records(pattern) | listed_records(files, pattern))):
        signals = files.get(f"{record}.edf")
        ecg = BeatSource((signals,), partial(edf.read_ecg, signals, reading.channel, _LEADS)) if signals else None
        heart = choose_heart(reading, files.get(f"{record}.beats.csv"), ecg=None if record in _WITHOUT_ECG else ecg)
        if record in _COPIES and files.get(f"{_COPIES[record]}.edf"):
            absent[record] = f"its signals are a copy of those of {_COPIES[record]}, which is stored"
        elif heart:
            stages = next(filter(None, (files.get(record + ending) for ending in endings)), None)
            attributes = {**details.get(record, {}), "subject": f"{cohort}-{record}"}
            if record in _MISALIGNED:
                stages = None
                attributes["staging_problem"] = _MISALIGNED[record]
            read = partial(_read, heart, signals, stages)
            recordings.append(Recording(record, present(*heart.files, signals, stages), read, attributes))
        else:
            absent[record] = "it has no ECG" if record in _WITHOUT_ECG else missing_heart(reading, f"{record}.edf")
    return Listing(recordings, absent)


def _read(heart: BeatSource, signals: Path | None, stages: Path | None) -> Night:
    header = edf.read_header(signals) if signals else None
    start, duration = (header.start, header.duration) if header else (None, None)
    # Both cohorts hide their dates, each file in its own way.
    undated_start = Moment(start.clock) if start else None
    timeline = Timeline(undated_start, duration or 0, is_whole=not (header and header.warning))
    night = Night(heart.read(), duration=duration, attributes={"start_clock": start.clock if start else None})
    if not stages:
        return night
    marks = read_marks(stages, {})
    scoring, _ = timeline.place(marks)
    bed_times, warnings = scoring.lights.bed_times(scoring.stages)
    account = marks.account.joined(Account(warnings=[*timeline.warnings.get(stages, []), *warnings]))
    attributes = {"start_clock": start.clock if start else scoring.start_clock, **bed_times}
    return replace(night, stages=scoring.stages, attributes=attributes, accounts={stages: account})


def _read_cap_details(path: Path) -> dict[str, Attributes]:
    """The table has rows of a record, a sex and an age, without a header. Three records are misspelt."""
    table = read_table(path, (), lambda cells: any(cell.isdecimal() for cell in cells))
    details: dict[str, Attributes] = {}
    for name, *cells in zip(*table.columns.values(), strict=True):
        details[name.lower().replace("sbd", "sdb").replace("rdb", "rbd")] = {
            "sex": next(filter(None, map(sex_named, cells)), None),
            "age": next((float(cell) for cell in cells if cell.isdecimal()), None),
        }
    return details


CAP = Adapter(
    name="capslpdb",
    version=1,
    credit="CAP Sleep Database (Terzano et al. 2001), from PhysioNet; ODC-By 1.0",
    expects="recordings such as n1.edf or rbd1.edf, each with its .txt file",
    recognises=lambda folder: holds("*.edf.st", folder) or holds("nfle[0-9]*.edf", folder),
    find=partial(_find, "capslpdb", _CAP_RECORD, str.lower, (".txt",)),
)

HMC = Adapter(
    name="hmc",
    version=2,
    credit="Haaglanden Medisch Centrum sleep staging database (Alvarez-Estevez and Rijsman 2021), "
    "from PhysioNet; CC BY 4.0",
    expects="recordings such as SN001.edf, each with its _sleepscoring.edf or _sleepscoring.txt file",
    recognises=partial(holds, "SN[0-9][0-9][0-9]_sleepscoring.*"),
    find=partial(_find, "hmc", _HMC_RECORD, str.upper, ("_sleepscoring.edf", "_sleepscoring.txt")),
)
