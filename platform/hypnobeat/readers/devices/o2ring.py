"""The O2Ring and the other oximeters of Wellue and Viatom: the tables of their programs, and the ring's own file."""

import datetime
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.readers.clock.stamps import Stamps
from hypnobeat.readers.devices.export import Reader, Wearable
from hypnobeat.readers.files import COPY_AGAIN
from hypnobeat.readers.formats.archives import Member
from hypnobeat.readers.formats.history import Part, Rates, is_dated
from hypnobeat.readers.formats.tables.layout import top_headings
from hypnobeat.readers.formats.time_columns import stamp_column

_PULSE = ("pulse_rate", "pulse_rate_bpm")
# The version, the date and time, the file's size, and the seconds recorded.
_HEADER = struct.Struct("<HHBBBBBII")
_HEADER_BYTES, _RECORD_BYTES = 40, 5


def _reader(_path: Path, top: str) -> Reader | None:
    # The ring's own file opens with its version, 3, and then a year, whose high byte is 7 or 8.
    if top.startswith("\x03\x00") and len(top) > _HEADER_BYTES and top[3] in "\x07\x08":
        return _read_ring
    headings = top_headings(top)
    is_oximeter = {"time", "motion"} <= headings and not headings.isdisjoint(("oxygen_level", "spo2"))
    return _read_table if is_oximeter and not headings.isdisjoint(_PULSE) and is_dated(top) else None


def _read_table(member: Member) -> Iterator[Part]:
    table = member.table(_PULSE)
    # Where day and month could be swapped, the date in the file's name decides.
    readings = [stamp_column(table, "time", month_first) for month_first in (False, True)]
    named = [
        stamps for stamps in readings if stamps.written.size and _date_digits(stamps.written[0]) in member.path.name
    ]
    yield Rates((named or readings)[0], table.numbers(table.find(_PULSE) or ""))


def _date_digits(seconds: float) -> str:
    return f"{datetime.datetime.fromtimestamp(seconds, datetime.UTC):%Y%m%d}"


def _read_ring(member: Member) -> Iterator[Part]:
    data = member.read(most_mb=10)
    _, year, month, day, hour, minute, second, size, seconds = _HEADER.unpack_from(data)
    count = (size - _HEADER_BYTES) // _RECORD_BYTES
    if len(data) < size or count < 1:
        raise InputError(member.path, "it is an O2Ring's own file, and is cut short", COPY_AGAIN)
    records = np.frombuffer(data, np.uint8, count * _RECORD_BYTES, _HEADER_BYTES).reshape(count, -1)
    start = datetime.datetime(year, month, day, hour, minute, second, tzinfo=datetime.UTC).timestamp()
    bpm = np.where(records[:, 2] != 255, records[:, 1], np.nan)
    yield Rates(Stamps(start + np.arange(count) * (seconds / count)), bpm)


WEARABLE = Wearable("O2Ring", _reader, "Check that the ring was worn", is_one_recording=True)
