"""Withings' download, for its watches and its mat. Only a file's name tells what its values are."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hypnobeat.readers.clock.stamps import Stamps
from hypnobeat.readers.devices.export import Reader, Wearable, holds_nothing
from hypnobeat.readers.formats.archives import Member
from hypnobeat.readers.formats.history import LocalTimes, Part, Rates, Spans, numbers
from hypnobeat.readers.formats.tables.layout import top_headings
from hypnobeat.readers.formats.time_columns import stamp_column
from hypnobeat.schema import DeviceStage

_STAGES = {0: DeviceStage.WAKE, 1: DeviceStage.LIGHT, 2: DeviceStage.DEEP, 3: DeviceStage.REM}
_STAMP = r'"?\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d"?'


def _reader(path: Path, top: str) -> Reader | None:
    is_raw = path.name.startswith("raw_") or "[" in top
    if {"start", "duration", "value"} <= top_headings(top) and is_raw:
        name = path.stem.lower()
        if re.search(r"(?<![a-z])(hr|heart[ _-]?rate)\W*\d*\W*$", name):
            return _read_rates
        return _read_states if "sleep-state" in name else holds_nothing
    # The headings of sleep.csv are in the account's language.
    if path.stem.lower() == "sleep" and re.match(rf"(.*?\(s\)){{3}}.*\n{_STAMP}[,;]{_STAMP}", top):
        return _read_sleeps
    return None


def _source(path: Path) -> str:
    return "mat" if re.search("bed|sleep-monitor", path.name) else "watch"


def _unrolled(member: Member) -> tuple[Stamps, np.ndarray, np.ndarray]:
    """Each value's time and duration. A row lists values that follow one another from its start."""
    table = member.table(["start", "duration", "value"])
    table.require("duration", "value")
    durations, values = (
        [re.findall(r"[^][,\s]+", cell) for cell in table.columns[name]] for name in ("duration", "value")
    )
    for row, (lengths, items) in enumerate(zip(durations, values, strict=True)):
        if len(lengths) != len(items):
            raise table.cell_error(row, "value", "has not one value for each duration", "Export it again")
    rows = np.repeat(np.arange(len(values)), list(map(len, values)))
    seconds = numbers([length for lengths in durations for length in lengths])
    since_first_row = np.cumsum(seconds) - seconds
    first_of_row = np.searchsorted(rows, rows)
    stamps = stamp_column(table, "start")[rows].later(since_first_row - since_first_row[first_of_row])
    return stamps, seconds, numbers([None if item == "null" else item for items in values for item in items])


def _read_rates(member: Member) -> Iterator[Part]:
    stamps, _, bpm = _unrolled(member)
    yield from (Rates(stamps, bpm, source=_source(member.path)), LocalTimes(stamps))


def _read_states(member: Member) -> Iterator[Part]:
    stamps, seconds, states = _unrolled(member)
    codes = numbers([_STAGES.get(state, DeviceStage.UNKNOWN) for state in states.tolist()])
    yield Spans(stamps, seconds, codes, source=_source(member.path))


def _read_sleeps(member: Member) -> Iterator[Part]:
    table = member.table(top_headings(member.top().partition("\n")[0]))
    begin, end = (stamp_column(table, name) for name in list(table.columns)[:2])
    yield Spans.between(begin, end)


WEARABLE = Wearable(
    "Withings",
    _reader,
    "Give the whole download, or its file raw_bed_hr.csv or raw_hr_hr.csv under that name",
    names=r"raw_.+\.csv|sleep\.csv",
    download=r"(data_.+)_\d{10}",
    siblings=r"(raw_.+|aggregates_.+|manual_.+|activities|account|bp|pwv|devices|height|weight|notes?|other|signal|user)\.csv",
)
