"""Samsung Health's download of personal data. Its times are in UTC, with the offset in a column beside them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from hypnobeat.readers.clock.stamps import Stamps, offset_seconds
from hypnobeat.readers.devices.export import Reader, Wearable, holds_nothing
from hypnobeat.readers.formats.archives import Member
from hypnobeat.readers.formats.history import LocalTimes, Part, Rates, Spans, column_or_blanks, grouped, numbers
from hypnobeat.readers.formats.tables.layout import top_headings
from hypnobeat.readers.formats.tables.reader import InputTable
from hypnobeat.readers.formats.time_columns import stamp_column
from hypnobeat.schema import DeviceStage

_STAGES = {40001: DeviceStage.WAKE, 40002: DeviceStage.LIGHT, 40003: DeviceStage.DEEP, 40004: DeviceStage.REM}
_OF_RATES, _OF_SLEEPS = "com_samsung_health_heart_rate_", "com_samsung_health_sleep_"
_SUMS_UP_AN_HOUR = "21313"


def _reader(path: Path, top: str) -> Reader | None:
    if path.name.endswith("heart_rate.binning_data.json"):
        return _read_minutes
    headings = top_headings(top)
    if f"{_OF_RATES}heart_rate" in headings or {"heart_rate", "heart_beat_count", "time_offset"} <= headings:
        return _read_rates
    if f"{_OF_SLEEPS}start_time" in headings or {"stage", "sleep_id", "time_offset"} <= headings:
        return _read_sleeps
    return holds_nothing if re.match(r'"?com\.samsung\.s?health\.', top) else None


def _table(member: Member, prefix: str) -> InputTable:
    table = member.table([start + name for start in ("", prefix) for name in ("start_time", "time_offset")])
    return replace(table, columns={name.removeprefix(prefix): cells for name, cells in table.columns.items()})


def _read_rates(member: Member) -> Iterator[Part]:
    table = _table(member, _OF_RATES)
    stamps, bpm = stamp_column(table, "start_time").in_utc(), table.numbers("heart_rate")
    offsets = numbers(list(map(offset_seconds, column_or_blanks(table.columns, "time_offset"))))
    yield LocalTimes(stamps.with_offsets(offsets)[np.isfinite(offsets)])
    devices, tags = (column_or_blanks(table.columns, name) for name in ("deviceuuid", "tag_id"))
    numbered = {device: number for number, device in enumerate(dict.fromkeys(devices), start=1)}
    sources = []
    for device, tag in zip(devices, tags, strict=True):
        if tag == _SUMS_UP_AN_HOUR:
            sources.append("hourly means")
        else:
            sources.append(f"device {numbered[device]}" if len(numbered) > 1 else "")
    for source, rows in grouped(sources):
        yield Rates(stamps[rows], bpm[rows], source=source)


def _read_minutes(member: Member) -> Iterator[Part]:
    """Each of these files holds the minutes of an hour that the table sums up."""
    minutes = member.objects("start_time", "heart_rate")
    stamps = Stamps.of_unix(numbers([minute["start_time"] for minute in minutes]) / 1000)
    yield Rates(stamps, numbers([minute["heart_rate"] for minute in minutes]), source="continuous")


def _read_sleeps(member: Member) -> Iterator[Part]:
    table = _table(member, _OF_SLEEPS)
    table.require("start_time", "end_time")
    table = table.only(np.flatnonzero([bool(cell) for cell in table.columns["end_time"]]))
    begin, end = (stamp_column(table, name).in_utc() for name in ("start_time", "end_time"))
    if "stage" in table.columns:
        yield Spans.between(begin, end, [_STAGES.get(code, DeviceStage.UNKNOWN) for code in table.numbers("stage")])
    else:
        yield Spans.between(begin, end)


WEARABLE = Wearable(
    "Samsung Health",
    _reader,
    "Give the whole download, or its file com.samsung.shealth.tracker.heart_rate.<date>.csv",
    names=r"([0-9a-f-]{8,}\.)?com\.samsung\..+|[0-9a-f]/.+\.binning_data\.json",
    folders=r"jsons|files|com\.samsung\.[^/]+(/[0-9a-f])?",
    download=r"(samsunghealth_.+)_\d{12,}",
    siblings=r".*com\.samsung\..+",
)
