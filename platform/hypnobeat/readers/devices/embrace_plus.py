"""Empatica's EmbracePlus: pulse times in Avro, and tables with a row for each minute of a UTC day."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.readers.clock.stamps import Stamps
from hypnobeat.readers.devices.export import Reader, Wearable, holds_nothing
from hypnobeat.readers.files import COPY_AGAIN
from hypnobeat.readers.formats.archives import Member
from hypnobeat.readers.formats.history import LocalTimes, Part, Pulses, Rates, Spans
from hypnobeat.readers.formats.tables.layout import top_headings
from hypnobeat.readers.formats.time_columns import stamp_column
from hypnobeat.schema import DeviceStage

_NAME = r"([^/]+)_(\d{10}\.avro|\d{4}-\d\d-\d\d_[a-z-]+\.csv)"
_LARGEST_AVRO_MB = 100
_RESTING = {101: DeviceStage.ASLEEP, 102: DeviceStage.WAKE}


def _reader(_path: Path, top: str) -> Reader | None:
    if top.startswith("Obj\x01"):
        return _read_avro if re.search("rawData|empatica", top, re.I) else None
    headings = top_headings(top)
    if not {"timestamp_unix", "missing_value_reason"} <= headings:
        return None
    return _read_minutes if not headings.isdisjoint(("pulse_rate_bpm", "sleep_detection_stage")) else holds_nothing


def _person(path: Path) -> str:
    """Each file's name begins with the participant's number."""
    return named[1] if (named := re.fullmatch(_NAME, path.name)) else ""


def _read_avro(member: Member) -> Iterator[Part]:
    import fastavro

    data = member.read(_LARGEST_AVRO_MB)
    person = _person(member.path)
    try:
        records = list(fastavro.reader(io.BytesIO(data)))
    except Exception as error:
        raise InputError(member.path, f"it is an Avro file that is damaged ({str(error)[:80]})", COPY_AGAIN) from None
    for record in records:
        assert isinstance(record, dict)
        stamps = Stamps.of_unix(np.array(record["rawData"]["systolicPeaks"]["peaksTimeNanos"], np.int64) / 1e9)
        yield Pulses(stamps, np.zeros(stamps.written.size), is_optical=True, source="pulses", person=person)
        if stamps.written.size and "timezone" in record:
            yield LocalTimes(stamps[np.array([0])].with_offsets(record["timezone"]), person=person)


def _read_minutes(member: Member) -> Iterator[Part]:
    table = member.table(["timestamp_unix"])
    person = _person(member.path)
    stamps = stamp_column(table, "timestamp_iso" if "timestamp_iso" in table.columns else "timestamp_unix").in_utc()
    if "pulse_rate_bpm" in table.columns:
        yield Rates(stamps, table.numbers("pulse_rate_bpm"), source="pulse rate", person=person)
        return
    stages = table.numbers("sleep_detection_stage")
    rows = np.flatnonzero(np.isin(stages, list(_RESTING)))
    codes = np.array([_RESTING[stage] for stage in stages[rows].tolist()])
    yield Spans(stamps[rows], np.full(rows.size, 60.0), codes, person=person)


WEARABLE = Wearable(
    "EmbracePlus",
    _reader,
    "Give the Avro files, or the tables that end in _pulse-rate.csv",
    names=_NAME,
    folders=r"v\d|raw_data|digital_biomarkers|aggregated_per_minute|[^/]+-[A-Z0-9]{10}|\d{4}-\d\d-\d\d|participant_data",
)
