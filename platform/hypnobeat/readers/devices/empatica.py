"""Empatica's E4 wristband. Each file opens with the Unix time of its start."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hypnobeat.night import Account, Heart, Moment
from hypnobeat.readers.clock.stamps import parse_moment
from hypnobeat.readers.devices.export import Export, Given
from hypnobeat.readers.formats.columns import Columns
from hypnobeat.readers.formats.heart_rates import heart_rate
from hypnobeat.readers.formats.interval_tables import as_optical, read_intervals
from hypnobeat.readers.formats.tables.numerals import is_number
from hypnobeat.readers.formats.tables.reader import read_table
from hypnobeat.readers.formats.tables.text import read_text
from hypnobeat.readers.roles import Role

_START = r"(\d{9,10}(?:[.,]\d+)?|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)"


def _role(path: Path, top: str) -> Role | None:
    if re.match(rf"{_START}\s*[,;\t]\s*IBI\s*(\n|$)", top):
        return Role.INTERVALS
    if rate := re.match(rf"{_START}(?:, ?{_START})*\n(\d\d?)\.0+[,\n]", top):
        return Role.HEART_RATE if rate[3] == "1" else Role.OTHER
    return None


def _read(path: Path, _given: Given) -> Heart:
    text = read_text(path).lstrip()
    first = re.match(_START, text)
    assert first
    stamp = first[1]
    start = Moment.of_unix(float(stamp.replace(",", "."))) if is_number(stamp) else parse_moment(f"{stamp}Z")
    if _role(path, text[:200]) is Role.INTERVALS:
        table = read_table(path, ["ibi"])
        table = replace(table, columns=dict(zip(("time_s", "ibi_s"), table.columns.values(), strict=False)))
        return replace(as_optical(read_intervals(Columns(table), is_named=True)), start=start)
    # The row after the start gives the sampling rate, which is 1 Hz.
    bpm = read_table(path, (), lambda cells: cells[0] != stamp).numbers("1")[1:]
    return heart_rate(path, np.arange(bpm.size, dtype=float), bpm, start, Account())


EXPORT = Export("Empatica", _role, _read)
