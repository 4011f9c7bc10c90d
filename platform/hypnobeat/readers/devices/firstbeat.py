"""Firstbeat's `.sdf`, which Suunto also writes, and its table of intervals before and after correction."""

import re
from dataclasses import replace
from pathlib import Path

from hypnobeat.night import Heart
from hypnobeat.readers.clock.stamps import parse_moment
from hypnobeat.readers.devices.export import Export, Given
from hypnobeat.readers.formats.columns import Columns
from hypnobeat.readers.formats.interval_tables import read_intervals
from hypnobeat.readers.formats.sections import section_intervals, stated_values
from hypnobeat.readers.formats.tables.layout import top_headings
from hypnobeat.readers.formats.tables.reader import InputTable, read_table
from hypnobeat.readers.formats.tables.text import read_text
from hypnobeat.readers.roles import Role

_SDF = re.compile(r"\[HEADER\]\n[^[]*STARTTIME=")


def _role(_path: Path, top: str) -> Role | None:
    return Role.INTERVALS if _SDF.match(top) or {"rr", "artifact_corrected_rr"} <= top_headings(top) else None


def _read(path: Path, _given: Given) -> Heart:
    text = read_text(path)
    if _SDF.match(text.lstrip()):
        # Its times are written as 23:52.00.
        stamp = re.sub(r"( \d+:\d\d)\.", r"\1:", stated_values(text)["STARTTIME"])
        return replace(section_intervals(path, text, "CUSTOM1"), start=parse_moment(stamp))
    table = read_table(path, ["rr", "artifact_corrected_rr"])
    # The two lists differ in length, so the measured one may end in blanks.
    measured = "\n".join(table.columns["rr"]).rstrip().split("\n")
    intervals = InputTable(path, {"rr": measured}, table.lines[: len(measured)], decimal_comma=table.decimal_comma)
    stated = re.search(r"\d\d?\.\d\d?\.\d{4} \d\d?:\d\d:\d\d", "\n".join(table.preamble))
    start = parse_moment(stated[0]) if stated else None
    return replace(read_intervals(Columns(intervals), is_named=True), start=start)


EXPORT = Export("Firstbeat", _role, _read)
