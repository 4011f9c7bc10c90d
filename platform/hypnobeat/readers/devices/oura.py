"""Oura's heart rates and sleeps, as tables or as JSON, from the account's download or its API."""

import ast
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hypnobeat.readers.devices.export import Reader, Wearable
from hypnobeat.readers.formats.archives import Member, objects_with
from hypnobeat.readers.formats.history import LocalTimes, Part, Rates, Spans, is_dated, numbers, stamps_of
from hypnobeat.readers.formats.tables.layout import top_headings
from hypnobeat.readers.formats.time_columns import stamp_column
from hypnobeat.schema import DeviceStage

_STAGES = {"1": DeviceStage.DEEP, "2": DeviceStage.LIGHT, "3": DeviceStage.REM, "4": DeviceStage.WAKE}
_STEP_S = 300.0
_IN_SLEEP = "sleep records"
_LONGEST_CELL = 100_000


def _reader(_path: Path, top: str) -> Reader | None:
    if top.startswith(("[", "{")):
        is_oura = '"bedtime_start"' in top or all(f'"{key}"' in top for key in ("bpm", "source", "timestamp"))
        return _read_json if is_oura else None
    headings = top_headings(top)
    if {"bedtime_start", "bedtime_end"} <= headings:
        return _read_sleep_table
    return _read_rate_table if {"bpm", "source", "timestamp"} <= headings and is_dated(top) else None


def _read_rate_table(member: Member) -> Iterator[Part]:
    """Its column `source` tells what the wearer was doing, and not which sensor measured."""
    table = member.table(["bpm", "timestamp"])
    stamps = stamp_column(table, "timestamp")
    yield Rates(stamps, table.numbers("bpm"))
    if np.any(stamps.utc_offset):
        yield LocalTimes(stamps)


def _read_sleep_table(member: Member) -> Iterator[Part]:
    columns = member.table(["bedtime_start"]).columns
    for cells in zip(*columns.values(), strict=True):
        yield from _sleep(member.path, dict(zip(columns, cells, strict=True)))


def _read_json(member: Member) -> Iterator[Part]:
    content = member.json()
    samples = objects_with(content, "bpm", "timestamp")
    stamps = stamps_of(member.path, [sample["timestamp"] for sample in samples])
    yield Rates(stamps, numbers([sample["bpm"] for sample in samples]))
    for sleep in objects_with(content, "bedtime_start", "bedtime_end"):
        yield from _sleep(member.path, sleep)


def _sleep(path: Path, sleep: Mapping[str, Any]) -> Iterator[Part]:
    if not sleep["bedtime_start"] or not sleep["bedtime_end"] or sleep.get("type") == "deleted":
        return
    begin, end = (stamps_of(path, [sleep[key]]) for key in ("bedtime_start", "bedtime_end"))
    yield from (Spans.between(begin, end), LocalTimes(begin), LocalTimes(end))
    phases = str(sleep.get("sleep_phase_5_min") or sleep.get("hypnogram_5min") or "")
    # A spreadsheet turns the digits into one rounded number.
    if phases.isdecimal():
        yield Spans.in_a_row(begin, _STEP_S, [_STAGES.get(digit, DeviceStage.UNKNOWN) for digit in phases])
    series = _nested(sleep.get("heart_rate"))
    if not series:
        series = {"items": _nested(sleep.get("hr_5min") or sleep.get("heart_rate_items"))}
    if isinstance(series, dict) and series.get("items"):
        stated = series.get("timestamp") or sleep.get("heart_rate_timestamp")
        first = stamps_of(path, [stated]) if stated else begin
        bpm = numbers(series["items"])
        yield Rates(first.then(series.get("interval", _STEP_S) * np.arange(bpm.size)), bpm, source=_IN_SLEEP)


def _nested(cell: Any) -> Any:
    """A cell holds JSON, or the same as Python prints it."""
    if not isinstance(cell, str):
        return cell
    if not cell.startswith(("{", "[")):
        return None
    return ast.literal_eval(cell[:_LONGEST_CELL]) if "'" in cell or "None" in cell else json.loads(cell)


WEARABLE = Wearable(
    "Oura",
    _reader,
    "Give heartrate.csv with sleepmodel.csv or sleep.csv, and not the daily trends",
    names=r"(oura_)?(heart[_-]?rate|sleep|sleepmodel)(_[\dT:-]+)*\.(csv|json)",
    folders=r"App Data|data\.zip",
    siblings=r"(daily\w+|daytimestress|temperature|workout|session|\w*tag|sleeptime|ring\w+|vo2max)\.csv",
)
