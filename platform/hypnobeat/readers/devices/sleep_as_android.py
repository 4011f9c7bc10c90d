"""The backup of the app Sleep as Android, which has movement and events. Its events called RR are breathing rates."""

from pathlib import Path

from hypnobeat.readers.devices.export import Reader, Wearable, holds_nothing
from hypnobeat.readers.formats.tables.layout import top_headings


def _reader(_path: Path, top: str) -> Reader | None:
    return holds_nothing if {"id", "tz", "from", "to"} <= top_headings(top) else None


WEARABLE = Wearable("Sleep as Android", _reader, "Export the heart rate from the watch's own app")
