"""Polar's watches: the JSON of the account's download, and that of the AccessLink API."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hypnobeat.readers.clock.stamps import Stamps, clock_seconds
from hypnobeat.readers.devices.export import Reader, Wearable
from hypnobeat.readers.formats.archives import Member, objects_with
from hypnobeat.readers.formats.history import LocalTimes, Part, Rates, Spans, device_stage, numbers, stamps_of
from hypnobeat.schema import DAY_S, DeviceStage

_KEYS = ('"heart_rate_samples"', '"deviceDays"', '"sleepResult"', '"sleep_start_time"')
_STAGES = {0: DeviceStage.WAKE, 1: DeviceStage.REM, 2: DeviceStage.LIGHT, 3: DeviceStage.LIGHT, 4: DeviceStage.DEEP}
_DURATION = re.compile(r"PT(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


def _reader(_path: Path, top: str) -> Reader | None:
    return _read if top.startswith(("[", "{")) and any(key in top for key in _KEYS) else None


def _read(member: Member) -> Iterator[Part]:
    path, content = member.path, member.json()
    for day in objects_with(content, "date", "heart_rate_samples"):
        if isinstance(samples := day["heart_rate_samples"], list):
            stamps = stamps_of(path, [f"{day['date']} {sample['sample_time']}" for sample in samples])
            yield Rates(stamps, numbers([sample["heart_rate"] for sample in samples]))
    for day in objects_with(objects_with(content, "deviceDays"), "date", "samples"):
        samples = objects_with(day["samples"], "heartRate")
        # A value of 0 is left out of the file.
        seconds = numbers([sample.get("secondsFromDayStart", 0) for sample in samples])
        stamps = stamps_of(path, [f"{day['date']} 00:00"]).then(seconds)
        yield Rates(stamps, numbers([sample["heartRate"] for sample in samples]))
    for sleep in objects_with(content, "sleep_start_time", "sleep_end_time"):
        yield from _sleep_of_the_api(path, sleep)
    for sleep in objects_with(content, "sleepStart", "sleepEnd", "sleepStateChanges"):
        begin, end = (stamps_of(path, [sleep[key]]) for key in ("sleepStart", "sleepEnd"))
        changes = sleep["sleepStateChanges"]
        onsets = numbers([_seconds(change["offsetFromStart"]) for change in changes])
        yield from _sleep(begin, end, onsets, [device_stage(change.get("state")) for change in changes])


def _sleep_of_the_api(path: Path, sleep: Mapping[str, Any]) -> Iterator[Part]:
    """Its stages and heart rates are keyed by the time of day."""
    begin, end = (stamps_of(path, [sleep[key]]) for key in ("sleep_start_time", "sleep_end_time"))

    def elapsed(series: Mapping[str, Any]) -> np.ndarray:
        """Seconds from the sleep's start. A time may lie up to an hour before it."""
        return (numbers(list(map(clock_seconds, series))) - begin.written[0] + 3600) % DAY_S - 3600

    stages, rates = sleep.get("hypnogram") or {}, sleep.get("heart_rate_samples") or {}
    yield from _sleep(begin, end, elapsed(stages), [_STAGES.get(code, DeviceStage.UNKNOWN) for code in stages.values()])
    yield Rates(begin.then(elapsed(rates)), numbers(list(rates.values())), source="sleep records")


def _sleep(begin: Stamps, end: Stamps, onsets: np.ndarray, codes: list[int]) -> Iterator[Part]:
    yield from (Spans.between(begin, end), LocalTimes(begin), LocalTimes(end))
    order = np.argsort(onsets)
    seconds = np.diff(onsets[order], append=end.unix[0] - begin.unix[0])
    yield Spans(begin.then(onsets[order]), seconds, np.array(codes)[order])


def _seconds(duration: str) -> float:
    if not (parts := _DURATION.fullmatch(duration)):
        return float(duration.removesuffix("s"))
    hours, minutes, seconds = (float(part or 0) for part in parts.groups())
    return 3600 * hours + 60 * minutes + seconds


WEARABLE = Wearable(
    "Polar",
    _reader,
    "Turn on continuous heart rate, and give the whole download or its files 247ohr_*.json",
    names=r"(247ohr|sleep_result)_.+\.json|(sleep_)?\d{4}-\d\d-\d\d\.json",
    siblings=r".+-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\.(json|data)",
)
