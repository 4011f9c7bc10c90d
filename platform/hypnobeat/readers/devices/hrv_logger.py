"""The app HRV Logger, which saves several tables for each recording."""

import re
from pathlib import Path

from hypnobeat.night import Heart
from hypnobeat.readers.devices.export import Export, Given
from hypnobeat.readers.formats.heart_tables import read_heart_table
from hypnobeat.readers.formats.tables.layout import top_headings
from hypnobeat.readers.roles import Role

_NAME = re.compile(r"(\d{4}-\d\d?-\d\d?)_(HR|Events|Features|Steps|Location)_(.+?)\.(?:csv|tsv|txt|xlsx?)")


def _role(_path: Path, top: str) -> Role | None:
    return Role.INTERVALS if {"rr", "since_start"} <= top_headings(top) else None


def _read(path: Path, given: Given) -> Heart:
    return read_heart_table(path, Role.INTERVALS, zone=given.zone)


def _split_name(name: str) -> tuple[Role, str] | None:
    """The kind of file stands between the date and the person. The record is named as the file of intervals is."""
    if not (parts := _NAME.fullmatch(name)):
        return None
    return {"HR": Role.HEART_RATE, "Events": Role.EVENTS}.get(parts[2], Role.OTHER), f"{parts[1]}_RR_{parts[3]}"


EXPORT = Export("HRV Logger", _role, _read, split_name=_split_name)
