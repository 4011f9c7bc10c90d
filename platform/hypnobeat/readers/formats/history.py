"""What a wearable's export holds: heart signals, the sleeps that the device noted, and hints of the local time."""

import datetime
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.readers.clock.stamps import Stamps
from hypnobeat.readers.formats.tables.reader import CellError, InputTable
from hypnobeat.readers.formats.time_columns import stamp_column
from hypnobeat.schema import DeviceStage

IN_BED = -2
"""The code of a span that tells the time in bed, beside those of `DeviceStage`."""
MOST_SAMPLES = 60_000_000

_STAGE_WORDS = {
    DeviceStage.WAKE: "wake awake",
    DeviceStage.LIGHT: "light core asleepcore nonrem12",
    DeviceStage.DEEP: "deep asleepdeep nonrem3",
    DeviceStage.REM: "rem asleeprem",
    DeviceStage.ASLEEP: "asleep asleepunspecified restless sleeping",
    IN_BED: "inbed",
}
_STAGES = {word: code for code, words in _STAGE_WORDS.items() for word in words.split()}


@dataclass(frozen=True)
class Part:
    """One piece of what a file of an export holds."""

    source: str = field(default="", kw_only=True)
    """The sensor or app. Two sources are never mixed."""
    person: str = field(default="", kw_only=True)
    """Empty unless the export names its people."""
    path: Path = field(default=Path(), kw_only=True)
    """The file that gave it."""


@dataclass(frozen=True)
class Rates(Part):
    """Heart rates in any order, with repeats and placeholders."""

    stamps: Stamps
    bpm: np.ndarray


@dataclass(frozen=True)
class Pulses(Part):
    """Single beats."""

    stamps: Stamps
    rr: np.ndarray
    """The interval in ms that ends at each, NaN after a hole, or 0 where the stamps are to tell."""
    is_optical: bool


@dataclass(frozen=True)
class Spans(Part):
    """Stretches of time with a `DeviceStage`, or `IN_BED`. Later ones lie on top."""

    begin: Stamps
    seconds: np.ndarray
    codes: np.ndarray

    @classmethod
    def between(cls, begin: Stamps, end: Stamps, codes: Sequence[int] | int = IN_BED, **origin: Any) -> Self:
        return cls(begin, end.unix - begin.unix, np.broadcast_to(codes, begin.written.shape), **origin)

    @classmethod
    def in_a_row(cls, first: Stamps, step: float, codes: Sequence[int], **origin: Any) -> Self:
        return cls(first.then(step * np.arange(len(codes))), np.full(len(codes), step), np.array(codes), **origin)


@dataclass(frozen=True)
class LocalTimes(Part):
    """Moments whose offsets from UTC are known to be those of the wearer's clock."""

    stamps: Stamps


@dataclass(frozen=True)
class Doubt(Part):
    """A warning about the export as a whole."""

    text: str
    is_settled_by_a_zone: bool = False


def is_dated(top: str) -> bool:
    """Whether a table's first rows have dates or Unix times. Headings that anyone might choose do not tell a device."""
    return bool(re.search(r"\d[-/.]\d\d?[-/.]\d\d|[a-z]{3} \d\d?,? \d{4}|\b1\d{9}", top, re.I))


def device_stage(word: object) -> int:
    return _STAGES.get(str(word).lower().replace(" ", ""), DeviceStage.UNKNOWN)


def numbers(values: Sequence[Any]) -> np.ndarray:
    """The values as floats, with NaN for JSON's null."""
    return np.array(values, float).reshape(-1)


def stamps_of(path: Path, times: Sequence[Any], month_first: bool = False) -> Stamps:
    """Read times with dates, or Unix times, that do not stand in a table."""
    table = InputTable(path, {"time": list(map(str, times))}, range(len(times)))
    try:
        return stamp_column(table, "time", month_first)
    except CellError as error:
        raise InputError(path, f"it has '{error.cell}' where a date and a time should be", "Export it again") from None


def grouped(labels: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Each label with its rows."""
    names: dict[str, int] = {}
    codes = np.fromiter((names.setdefault(label, len(names)) for label in labels), np.int32, len(labels))
    order = np.argsort(codes, kind="stable")
    yield from zip(names, np.split(order, np.flatnonzero(np.diff(codes[order])) + 1), strict=False)


def column_or_blanks(columns: Mapping[str, list[str]], name: str | None) -> list[str]:
    if name and name in columns:
        return columns[name]
    any_column = next(iter(columns.values()))
    return [""] * len(any_column)


def date_of(day: int) -> str:
    """The ISO date of a day that is counted from 1970."""
    return (datetime.date(1970, 1, 1) + datetime.timedelta(days=day)).isoformat()
