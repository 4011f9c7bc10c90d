"""Fitbit: Google Takeout in its older JSON and its newer tables, the web API's JSON, and Fitabase."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from hypnobeat.readers.clock.stamps import Stamps, offset_seconds
from hypnobeat.readers.clock.zones import LARGEST_OFFSET_S, QUARTER_S
from hypnobeat.readers.devices.export import Reader, Wearable, holds_nothing
from hypnobeat.readers.formats.archives import Member, objects_with
from hypnobeat.readers.formats.history import (
    IN_BED,
    LocalTimes,
    Part,
    Rates,
    Spans,
    column_or_blanks,
    device_stage,
    grouped,
    is_dated,
    numbers,
    stamps_of,
)
from hypnobeat.readers.formats.tables.layout import top_headings
from hypnobeat.readers.formats.time_columns import stamp_column
from hypnobeat.schema import DAY_S, DeviceStage

_DAY_FILE = re.compile(r"heart_rate-(\d{4}-\d\d-\d\d)\.json")
_INTRADAY = "activities-heart-intraday"
_FITABASE_STAGES = {"1": DeviceStage.ASLEEP, "2": DeviceStage.ASLEEP, "3": DeviceStage.WAKE}


def _reader(path: Path, top: str) -> Reader | None:
    if top.startswith(("[", "{")):
        if '"logId"' in top and '"dateOfSleep"' in top:
            return _read_sleeps
        if '"activities-heart' in top:
            return _read_api
        if '"dateTime"' in top and '"bpm"' in top:
            return _read_day
        return holds_nothing if '"dateTime"' in top and re.search(r"-\d{4}-\d\d-\d\d$", path.stem) else None
    headings = top_headings(top)
    if {"timestamp", "beats_per_minute"} <= headings and is_dated(top):
        return holds_nothing if "resting" in path.name.lower() else _read_table
    if {"sleep_id", "start_utc_offset"} <= headings and not headings.isdisjoint(("sleep_start", "sleep_stage_start")):
        return _read_sleep_table
    if {"timestamp", "rmssd"} <= headings and not headings.isdisjoint(("coverage", "nremhr")):
        return holds_nothing
    if {"time", "value"} <= headings and re.search(r"heartrate_(seconds|\d+min)", path.name, re.I):
        return _read_fitabase
    return _read_fitabase_sleep if {"date", "value", "logid"} <= headings else None


def _read_day(member: Member) -> Iterator[Part]:
    """Its times are in UTC and do not say so."""
    samples = member.objects("dateTime", "value")
    stamps = stamps_of(member.path, [sample["dateTime"] for sample in samples], month_first=True)
    yield Rates(stamps.in_utc(), numbers([sample["value"]["bpm"] for sample in samples]))


def _read_sleeps(member: Member) -> Iterator[Part]:
    """Its times are local. Brief wakes are listed apart, and lie on top of the stages."""
    sleeps = member.objects("startTime", "endTime")
    bed, rise = (stamps_of(member.path, [sleep[key] for sleep in sleeps]) for key in ("startTime", "endTime"))
    yield Spans.between(bed, rise)
    levels = []
    for key in ("data", "shortData"):
        for sleep in sleeps:
            levels += sleep.get("levels", {}).get(key, [])
    begin = stamps_of(member.path, [row["dateTime"] for row in levels])
    yield Spans(begin, numbers([row["seconds"] for row in levels]), numbers([device_stage(r["level"]) for r in levels]))


def _read_api(member: Member) -> Iterator[Part]:
    for day in objects_with(member.json(), "activities-heart", _INTRADAY):
        date, samples = day["activities-heart"][0]["dateTime"], day[_INTRADAY]["dataset"]
        stamps = stamps_of(member.path, [f"{date} {sample['time']}" for sample in samples])
        yield Rates(stamps, numbers([sample["value"] for sample in samples]), source="web API")


def _read_table(member: Member) -> Iterator[Part]:
    table = member.table(["timestamp", "beats_per_minute"])
    stamps, bpm = stamp_column(table, "timestamp"), table.numbers("beats_per_minute")
    for source, rows in grouped(column_or_blanks(table.columns, "data_source")):
        yield Rates(stamps[rows], bpm[rows], source=source)


def _read_sleep_table(member: Member) -> Iterator[Part]:
    table = member.table(["sleep_id", "start_utc_offset"])
    is_staged = "sleep_stage_type" in table.columns
    stem = "sleep_stage" if is_staged else "sleep"
    begin, end = (stamp_column(table, f"{stem}_{edge}").in_utc() for edge in ("start", "end"))
    codes = list(map(device_stage, table.columns["sleep_stage_type"])) if is_staged else IN_BED
    yield Spans.between(begin, end, codes, source="sleep tables")
    if not is_staged:
        offsets = numbers(list(map(offset_seconds, table.columns["start_utc_offset"])))
        # Sleeps that Google took over from Fitbit have the offset 0 wherever they were.
        yield LocalTimes(begin.with_offsets(offsets)[np.abs(offsets) > 0])


def _read_fitabase(member: Member) -> Iterator[Part]:
    table = member.table(["time", "value"])
    stamps, bpm = stamp_column(table, "time", month_first=True), table.numbers("value")
    for person, rows in grouped(column_or_blanks(table.columns, "id")):
        yield Rates(stamps[rows], bpm[rows], person=person)


def _read_fitabase_sleep(member: Member) -> Iterator[Part]:
    table = member.table(["date", "logid"])
    stamps = stamp_column(table, "date", month_first=True)
    codes = numbers([_FITABASE_STAGES.get(cell, DeviceStage.UNKNOWN) for cell in table.columns["value"]])
    for person, rows in grouped(column_or_blanks(table.columns, "id")):
        yield Spans(stamps[rows], np.full(rows.size, 60.0), codes[rows], person=person)


def _local_midnights(parts: Sequence[Part]) -> Iterator[LocalTimes]:
    """Each file of heart rates covers a local day, so midnight lies between one's end and the next one's start."""
    days = []
    for part in parts:
        date = _DAY_FILE.fullmatch(part.path.name)
        if date and isinstance(part, Rates) and part.bpm.size:
            local_midnight = float(np.datetime64(date[1], "s").astype(int))
            days.append((local_midnight, part.stamps.unix.min(), part.stamps.unix.max()))
    days.sort()
    # A day begins by its first sample. It begins less than 24 h before its last, and after the last of the day before.
    bounds = [(midnight, last - DAY_S, first) for midnight, first, last in days]
    for (previous_midnight, _, previous_last), (midnight, first, _) in pairwise(days):
        if midnight - previous_midnight == DAY_S:
            bounds.append((midnight, previous_last, first))
    for midnight, earliest, latest in bounds:
        at = latest // QUARTER_S * QUARTER_S
        is_only_quarter_between = at - QUARTER_S <= earliest < at
        offset = midnight - at
        if is_only_quarter_between and abs(offset) <= LARGEST_OFFSET_S:
            # Clocks change in the small hours, so this offset has held since those of the day before.
            yield LocalTimes(Stamps.of_unix([at - 20 * 3600, at]).with_offsets(offset))


WEARABLE = Wearable(
    "Fitbit",
    _reader,
    "Give the whole Takeout, or its files heart_rate-<date>.json",
    names=r"(heart_rate|sleep|UserSleep\w*)[-_]\d{4}-\d\d-\d\d\.(json|csv)|Global Export Data/.+"
    r"|(heartrate_\w+|minuteSleep)_merged\.csv",
    folders=r"Takeout|Fitbit|Google Health|Global Export Data|Physical Activity|\w[\w ]*_GoogleData|Heart Rate[\w ]*"
    r"|Daily Resting Heart Rate|Sleep|user-site-export|takeout-\w+(-\d+)+(\.zip)?",
    siblings=r".+[-_ ]\d{4}-\d\d-\d\d\.json|\w+_merged\.csv",
    infer=_local_midnights,
)
