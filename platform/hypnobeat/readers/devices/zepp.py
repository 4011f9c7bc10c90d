"""Zepp and Mi Fit, for Amazfit watches and Mi Bands. Heart rates are in local time, and sleeps in UTC."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from hypnobeat.readers.devices.export import Reader, Wearable
from hypnobeat.readers.formats.archives import Member
from hypnobeat.readers.formats.history import Part, Rates, Spans
from hypnobeat.readers.formats.tables.layout import top_headings
from hypnobeat.readers.formats.time_columns import stamp_column

_TABLES = r"ACTIVITY(_MINUTE|_STAGE)?|BODY|HEALTH_DATA|HEARTRATE(_AUTO)?|SLEEP(_MINUTE)?|SPORT|USER"


def _reader(path: Path, top: str) -> Reader | None:
    headings = top_headings(top)
    if {"shallowsleeptime", "start", "stop"} <= headings:
        return _read_sleeps
    # Under another name, such a table is anyone's, and the general rules read it.
    return _read_rates if {"date", "time", "heartrate"} <= headings and "HEARTRATE_AUTO" in path.name else None


def _read_rates(member: Member) -> Iterator[Part]:
    table = member.table(["date", "time", "heartrate"])
    stamps = list(map(" ".join, zip(table.columns["date"], table.columns["time"], strict=True)))
    yield Rates(stamp_column(replace(table, columns={"time": stamps}), "time"), table.numbers("heartrate"))


def _read_sleeps(member: Member) -> Iterator[Part]:
    """Its last column lists naps in quotes that break the row, which leaves the columns before it sound."""
    table = replace(member.table(["start", "stop"]), broken={})
    yield Spans.between(stamp_column(table, "start").in_utc(), stamp_column(table, "stop").in_utc())


WEARABLE = Wearable(
    "Zepp",
    _reader,
    "Give the whole unpacked export, or its file HEARTRATE_AUTO_<number>.csv",
    names=rf"({_TABLES})_\d+\.csv",
    folders=_TABLES,
    download=r"(\d+)_\d{13}",
    siblings=rf"({_TABLES})_\d+\.csv",
)
