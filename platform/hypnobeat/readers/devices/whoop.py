"""Whoop's export, which has a row for each day or sleep, and no heart signal."""

from pathlib import Path

from hypnobeat.readers.devices.export import Reader, Wearable, holds_nothing
from hypnobeat.readers.formats.tables.layout import top_headings


def _reader(_path: Path, top: str) -> Reader | None:
    return holds_nothing if {"cycle_start_time", "cycle_timezone"} <= top_headings(top) else None


WEARABLE = Wearable(
    "Whoop",
    _reader,
    "Whoop exports only summaries: record its heart rate broadcast with a Bluetooth logger",
    names=r"(physiological_cycles|sleeps|workouts|journal_entries)\.csv",
)
