"""Polar's `.hrm` and Firstbeat's `.sdf`, which Suunto also writes: intervals under one of several [sections]."""

import re
from dataclasses import replace
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Beats
from hypnobeat.readers.clock.stamps import parse_moment
from hypnobeat.readers.devices.export import Export
from hypnobeat.readers.formats.columns import Columns
from hypnobeat.readers.formats.interval_tables import read_intervals
from hypnobeat.readers.formats.tables.reader import InputTable
from hypnobeat.readers.formats.tables.text import read_text
from hypnobeat.readers.roles import Role
from hypnobeat.readers.scoring import Legend

# Polar's code, where it otherwise gives the seconds between two heart rates.
_BEAT_TO_BEAT = "238"


def _role(_path: Path, top: str) -> Role | None:
    return Role.INTERVALS if re.match(r"\[Params\]\nVersion=|\[HEADER\]\n[^[]*STARTTIME=", top) else None


def _read(path: Path, _legend: Legend) -> Beats:
    text = read_text(path)
    values = dict(re.findall(r"^(\w+)=(.*?)\s*$", text, re.M))
    if "Version" in values and values.get("Interval") != _BEAT_TO_BEAT:
        raise InputError(path, "it holds a heart rate every few seconds, and no intervals", "Record in R-R mode")
    if not (section := re.search(r"^\[(?:HRData|CUSTOM1)\]\s*\n([^[]*)", text, re.M)):
        raise InputError(path, "it has no section [HRData] or [CUSTOM1]", "Export it again")
    cells, first = section[1].split(), text.count("\n", 0, section.start(1)) + 1
    beats = read_intervals(Columns(InputTable(path, {"rr_ms": cells}, range(first, first + len(cells)))), True)
    date = re.sub(r"(\d{4})(\d\d)(\d\d)", r"\1-\2-\3", values.get("Date", ""))
    # Firstbeat writes 23:52.00.
    stamp = re.sub(r"( \d+:\d\d)\.", r"\1:", values.get("STARTTIME", "")) or f"{date} {values.get('StartTime', '')}"
    return replace(beats, start=parse_moment(stamp))


EXPORT = Export("Polar or Firstbeat", _role, _read)
