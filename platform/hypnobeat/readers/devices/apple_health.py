"""Apple Health: the XML of its export, which is streamed, and the tables that converters and apps make of it."""

import re
import zoneinfo
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from hypnobeat.night import zone_named
from hypnobeat.readers.clock.stamps import Stamps
from hypnobeat.readers.clock.wearers_clock import nearest
from hypnobeat.readers.clock.zones import offsets_at
from hypnobeat.readers.devices.export import Reader, Wearable, holds_nothing
from hypnobeat.readers.formats.archives import Member
from hypnobeat.readers.formats.history import (
    Doubt,
    LocalTimes,
    Part,
    Rates,
    Spans,
    column_or_blanks,
    device_stage,
    grouped,
    numbers,
    stamps_of,
)
from hypnobeat.readers.formats.tables.layout import top_headings
from hypnobeat.readers.formats.time_columns import stamp_column
from hypnobeat.readers.formats.xml_files import stream_elements
from hypnobeat.schema import DAY_S

_HEART_RATE, _SLEEP = "HKQuantityTypeIdentifierHeartRate", "HKCategoryTypeIdentifierSleepAnalysis"
_STAGE_PREFIX = "HKCategoryValueSleepAnalysis"
_CODED_STAGES = {"0": "InBed", "1": "Asleep", "2": "Awake", "3": "Core", "4": "Deep", "5": "REM"}
# iOS 16.0 gives these an attribute twice, and any version may leave a vertical tab in a name.
_MALFORMED = re.compile(rb"<WorkoutStatistics [^>]*/>")
_OWNER = re.compile(r"^.*\S[’']s?\s+|\s+(?:von|de|van|di|do|da|av|af)\s.*$|^.*[的の]\s*")
_NAMES_HEART_RATE = re.compile(r"^(?!.*(resting|walking|variab|recovery)).*(heart.?rate|\bhr(?![a-z]))", re.I)
_AVERAGES = ("heart_rate_avg_count_min", "heart_rate_avg_bpm", "avg_count_min", "avg_bpm")
_ONE_OFFSET = "Apple writes all times with the offset of the day of export, so some may be off; give --timezone"
_OFFSET_HOLDS_S = 31 * DAY_S


def _reader(path: Path, top: str) -> Reader | None:
    if re.search(r"<(!DOCTYPE )?HealthData\b", top):
        return _read_xml
    if "<ClinicalDocument" in top and "_cda" in path.stem:
        return holds_nothing
    headings = top_headings(top)
    if {"startdate", "value"} <= headings:
        is_apples = _NAMES_HEART_RATE.search(path.stem) or not headings.isdisjoint(("type", "sourcename"))
        return _read_table if is_apples else None
    if {"start_date", "source_name", "value"} <= headings:
        return _read_table
    if "date_time" in headings and not headings.isdisjoint(_AVERAGES):
        return _read_auto_export
    return None


def _read_xml(member: Member) -> Iterator[Part]:
    records: dict[str, list[dict[str, str]]] = {_HEART_RATE: [], _SLEEP: []}
    zones: list[tuple[str, str]] = []
    date = ""

    def visit(tag: str, attributes: dict[str, str]) -> None:
        nonlocal date
        if tag == "MetadataEntry":
            if attributes.get("key") == "HKTimeZone" and date:
                zones.append((date, attributes.get("value", "")))
        elif tag in ("Record", "Workout"):
            date = attributes.get("startDate", "")
            if (kind := attributes.get("type")) in records:
                records[kind].append(attributes)

    for _ in stream_elements(member, "HealthData", visit, _mended):
        # The parser pauses every few megabytes, so that the records so far can become arrays and be let go.
        rates, sleeps = records[_HEART_RATE], records[_SLEEP]
        if rates:
            stamps = stamps_of(member.path, [record["startDate"] for record in rates])
            units, sources = ([record.get(name, "") for record in rates] for name in ("unit", "sourceName"))
            yield from _rates(stamps, numbers([record["value"].replace(",", ".") for record in rates]), units, sources)
        if sleeps:
            begin, end = (stamps_of(member.path, [r[name] for r in sleeps]) for name in ("startDate", "endDate"))
            values, sources = ([record.get(name, "") for record in sleeps] for name in ("value", "sourceName"))
            yield from _sleeps(begin, end, values, sources)
        yield from _noted_zones(member.path, zones)
        for read in (rates, sleeps, zones):
            read.clear()


def _mended(xml: bytes) -> bytes:
    return _MALFORMED.sub(b"", xml).replace(b"\x0b", b" ")


def _read_table(member: Member) -> Iterator[Part]:
    table = member.table(["startdate", "start_date", "value"])
    table = replace(table, columns={name.replace("_", ""): cells for name, cells in table.columns.items()})
    kinds, units, sources = (column_or_blanks(table.columns, name) for name in ("type", "unit", "sourcename"))
    for kind, rows in grouped(kinds):
        of_kind = table.only(rows)
        name = kind or member.path.stem
        own_units, own_sources = ([cells[row] for row in rows] for cells in (units, sources))
        if _NAMES_HEART_RATE.search(name):
            yield from _rates(stamp_column(of_kind, "startdate"), of_kind.numbers("value"), own_units, own_sources)
        elif re.search("sleep.?analysis", name, re.I):
            begin, end = stamp_column(of_kind, "startdate"), stamp_column(of_kind, "enddate")
            yield from _sleeps(begin, end, of_kind.columns["value"], own_sources)


def _read_auto_export(member: Member) -> Iterator[Part]:
    """The app Health Auto Export gives the least, the most and the mean of each minute."""
    table = member.table(_AVERAGES)
    stamps, bpm = stamp_column(table, "date_time"), table.numbers(table.find(_AVERAGES) or "")
    yield from _rates(stamps, bpm, [""] * bpm.size, column_or_blanks(table.columns, table.find(["source", "sources"])))


def _rates(stamps: Stamps, values: np.ndarray, units: Sequence[str], sources: Sequence[str]) -> Iterator[Rates]:
    # A value in ms is a variability, and no rate.
    bpm = values * [{"count/s": 60, "ms": np.nan}.get(unit, 1) for unit in units]
    for source, rows in grouped(list(map(_without_owner, sources))):
        yield Rates(stamps[rows], bpm[rows], source=source)


def _sleeps(begin: Stamps, end: Stamps, values: Sequence[str], sources: Sequence[str]) -> Iterator[Spans]:
    codes = np.array([device_stage(_CODED_STAGES.get(value, value.removeprefix(_STAGE_PREFIX))) for value in values])
    for source, rows in grouped(list(map(_without_owner, sources))):
        yield Spans.between(begin[rows], end[rows], codes[rows].tolist(), source=source)


@lru_cache(256)
def _without_owner(source: str) -> str:
    """A device is named after its owner, whose name is not to be stored."""
    return _OWNER.sub("", " ".join(source.split()))[:60]


def _noted_zones(path: Path, zones: Sequence[tuple[str, str]]) -> Iterator[LocalTimes]:
    for name, rows in grouped([name for _, name in zones]):
        with suppress(ValueError):
            zone = zone_named(name)
            stamps = stamps_of(path, [zones[row][0] for row in rows])
            if isinstance(zone, zoneinfo.ZoneInfo):
                yield LocalTimes(stamps.with_offsets(offsets_at(zone, stamps.unix)), source=zone.key)


def _local_times(parts: Sequence[Part]) -> Iterator[Part]:
    """Each hour is in the zone that the nearest sleep or workout names. Without any, the written offsets must do."""
    hearts = [part.stamps for part in parts if isinstance(part, Rates) and part.stamps.has_offsets]
    if not hearts:
        return
    hours = 3600 * np.unique(np.concatenate([np.unique(stamps.unix // 3600) for stamps in hearts]))
    noted = sorted((at, part.source) for part in parts if isinstance(part, LocalTimes) for at in part.stamps.unix)
    if noted:
        rows_by_zone = defaultdict(list)
        noted_at = np.array([at for at, _ in noted])
        for row, note in enumerate(nearest(noted_at, hours).tolist()):
            _, name = noted[note]
            rows_by_zone[name].append(row)
        for name, rows in rows_by_zone.items():
            yield LocalTimes(Stamps.of_unix(hours[rows]).with_offsets(offsets_at(zone_named(name), hours[rows])))
        return
    yield from map(LocalTimes, hearts)
    offsets = np.unique(np.concatenate([np.unique(stamps.utc_offset) for stamps in hearts]))
    if offsets.size == 1 and np.ptp(hours) > _OFFSET_HOLDS_S:
        yield Doubt(_ONE_OFFSET, is_settled_by_a_zone=True)


WEARABLE = Wearable(
    "Apple Health",
    _reader,
    "Give export.zip, or its table of the type HeartRate",
    names=r"export\.xml|apple_health_export/.+|HK\w+Identifier.+|(HeartRate|SleepAnalysis)\.csv",
    folders=r"apple_health_export|export\.zip",
    siblings=r"HK\w+\.csv",
    infer=_local_times,
)
