"""Garmin's FIT format, read by fitdecode."""

import io
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.readers.clock.stamps import Stamps
from hypnobeat.readers.clock.zones import LARGEST_OFFSET_S, QUARTER_S
from hypnobeat.readers.files import COPY_AGAIN
from hypnobeat.readers.formats.archives import Member
from hypnobeat.readers.formats.history import LocalTimes

LARGEST_FIT_MB = 50
# FIT counts seconds from the last day of 1989.
_FIT_EPOCH = 631_065_600


@lru_cache(1)
def fit_kind(top: str) -> str | None:
    """What a file says that it is, such as `activity`. None if it is no FIT file."""
    if top[8:12] != ".FIT":
        return None
    with suppress(Exception):
        for _, fields in _messages(top.encode("latin-1"), ("file_id",)):
            return str(fields.get("type", "activity"))
    return "activity"


def read_messages(member: Member, names: Collection[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The messages of these names, each with the fields that have a value."""
    data = member.read(LARGEST_FIT_MB)
    try:
        yield from _messages(data, names)
    except Exception as error:
        raise InputError(member.path, f"it is a FIT file that is damaged ({str(error)[:80]})", COPY_AGAIN) from None


def _messages(data: bytes, names: Collection[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    import fitdecode

    checks = {"check_crc": fitdecode.CrcCheck.RAISE, "error_handling": fitdecode.ErrorHandling.IGNORE}
    with fitdecode.FitReader(io.BytesIO(data), processor=None, **checks) as frames:
        for frame in frames:
            if frame.frame_type == fitdecode.FIT_FRAME_DATA and frame.name in names:
                yield frame.name, {field.name: field.value for field in frame.fields if field.value is not None}


def fit_stamps(times: Sequence[int]) -> Stamps:
    return Stamps.of_unix(np.array(times, float) + _FIT_EPOCH)


def local_times(fields: Mapping[str, Any]) -> Iterator[LocalTimes]:
    if "timestamp" in fields and "local_timestamp" in fields:
        offset = QUARTER_S * round((fields["local_timestamp"] - fields["timestamp"]) / QUARTER_S)
        if abs(offset) <= LARGEST_OFFSET_S:
            yield LocalTimes(fit_stamps([fields["timestamp"]]).with_offsets(offset))
