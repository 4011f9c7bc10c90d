"""Garmin's all-day data: the wellness files in FIT, and the JSON of Garmin Connect and of the account's export."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.readers.clock.stamps import Stamps
from hypnobeat.readers.devices.export import Reader, Wearable, holds_nothing
from hypnobeat.readers.formats.archives import Member, objects_with
from hypnobeat.readers.formats.fit_files import fit_kind, fit_stamps, local_times, read_messages
from hypnobeat.readers.formats.history import LocalTimes, Part, Rates, Spans, device_stage, numbers, stamps_of
from hypnobeat.schema import DeviceStage

# FIT's published profile has no name for the kind of file that holds a sleep.
_SLEEP_FILE = "49"
_LEVELS = {0: DeviceStage.DEEP, 1: DeviceStage.LIGHT, 2: DeviceStage.REM, 3: DeviceStage.WAKE}
_JSON_KEYS = ('"startGMT"', '"heartRateValues"', '"sleepStartTimestampGMT"')
# A time of 16 bits wraps around after this many seconds.
_WRAP_S = 1 << 16
_NAMES_HEART_RATE = re.compile(r"(heart.?rate|pulse)(?!.?(var|ox))|(?<![a-z\d])hr(?![a-z])", re.I)
_NAMES_OTHER_MEASURE = re.compile(r"stress|hrv|variab|batt|respir|(?<![a-z])resp(?![a-z])", re.I)
# Connect gives the heart rate every 2 min, stress and body battery every 3, and HRV every 5.
_LONGEST_HEART_RATE_STEP_S = 150


def _reader(_path: Path, top: str) -> Reader | None:
    if kind := fit_kind(top):
        if kind.startswith("monitoring"):
            return _read_wellness
        if kind == _SLEEP_FILE:
            return _read_sleep_levels
        # Activities are read by `fit_activity`.
        return None if kind == "activity" else holds_nothing
    return _read_json if top.startswith(("[", "{")) and any(key in top for key in _JSON_KEYS) else None


def _read_wellness(member: Member) -> Iterator[Part]:
    """Most of its messages give only the low 16 bits of their time."""
    now = None
    times, rates = [], []
    for name, fields in read_messages(member, ("monitoring", "monitoring_info")):
        if name == "monitoring_info":
            yield from local_times(fields)
        if "timestamp" in fields:
            now = fields["timestamp"]
        elif now is not None and "timestamp_16" in fields:
            # A message may come a little before the last full time, as well as hours after it.
            now += (fields["timestamp_16"] - now + _WRAP_S // 16) % _WRAP_S - _WRAP_S // 16
        if now is not None and "heart_rate" in fields:
            times.append(now)
            rates.append(fields["heart_rate"])
    yield Rates(fit_stamps(times), numbers(rates))


def _read_sleep_levels(member: Member) -> Iterator[Part]:
    """Each level is stamped when it ends, and the first runs from the event that starts the sleep."""
    messages = [fields for _, fields in read_messages(member, ("event", "sleep_level")) if "timestamp" in fields]
    levels = [fields for fields in messages if "sleep_level" in fields]
    if levels:
        ends = [fields["timestamp"] for fields in levels]
        begins = [min(fields["timestamp"] for fields in messages), *ends[:-1]]
        yield Spans.between(fit_stamps(begins), fit_stamps(ends), [device_stage(f["sleep_level"]) for f in levels])


def _read_json(member: Member) -> Iterator[Part]:
    content = member.json()
    yield from _rates_in_json(member.path, content)
    yield from _sleeps_in_json(member.path, content)


def _rates_in_json(path: Path, content: Any) -> Iterator[Rates]:
    lists = [sleep["sleepHeartRate"] for sleep in objects_with(content, "sleepHeartRate")]
    if isinstance(content, list):
        bare = [item for item in content if isinstance(item, dict) and item.keys() == {"value", "startGMT"}]
        if bare and _is_heart_rate(path, bare):
            lists.append(bare)
    samples = objects_with(lists, "value", "startGMT")
    yield Rates(
        _utc(path, samples, "startGMT"), numbers([sample["value"] for sample in samples]), source="sleep records"
    )
    for day in objects_with(content, "heartRateValues"):
        pairs = np.array(day["heartRateValues"] or [], float).reshape(-1, 2)
        yield Rates(Stamps.of_unix(pairs[:, 0] / 1000), pairs[:, 1], source="Connect")


def _is_heart_rate(path: Path, samples: list[dict[str, Any]]) -> bool:
    """Connect lists other measures just as it lists the heart rate. The file's name tells which, or else the step."""
    if _NAMES_HEART_RATE.search(path.stem):
        return True
    if _NAMES_OTHER_MEASURE.search(path.stem):
        return False
    steps = np.diff(np.unique(_utc(path, samples, "startGMT").unix))
    if steps.size and np.median(steps) > _LONGEST_HEART_RATE_STEP_S:
        raise InputError(
            path,
            f"it has a value every {np.median(steps) / 60:.0f} min and does not say of what, "
            "so it seems to be Garmin's stress, body battery or HRV",
            "Give the list called sleepHeartRate. If this is a heart rate, put heart_rate in the file's name",
        )
    return True


def _sleeps_in_json(path: Path, content: Any) -> Iterator[Part]:
    """The bed times, the offsets from UTC, and the stages."""
    edges = ("sleepStartTimestampGMT", "sleepEndTimestampGMT")
    sleeps = [sleep for sleep in objects_with(content, *edges) if all(sleep[edge] for edge in edges)]
    yield Spans.between(_utc(path, sleeps, edges[0]), _utc(path, sleeps, edges[1]))
    for stem in ("sleepStartTimestamp", "startTimestamp"):
        both = [item for item in objects_with(content, f"{stem}GMT", f"{stem}Local") if item[f"{stem}Local"]]
        utc, local = (_utc(path, both, stem + clock) for clock in ("GMT", "Local"))
        yield LocalTimes(utc.with_offsets(local.written - utc.written))
    levels = objects_with([sleep["sleepLevels"] for sleep in objects_with(content, "sleepLevels")], "activityLevel")
    codes = [_LEVELS.get(level["activityLevel"], DeviceStage.UNKNOWN) for level in levels]
    yield Spans.between(_utc(path, levels, "startGMT"), _utc(path, levels, "endGMT"), codes, source="Connect")


def _utc(path: Path, items: list[dict[str, Any]], key: str) -> Stamps:
    return stamps_of(path, [item[key] for item in items]).in_utc()


WEARABLE = Wearable(
    "Garmin",
    _reader,
    "Give the day's wellness export, whose files end in _WELLNESS.fit",
    names=r"\d{8,}(_[A-Z_]+)?\.fit|.+@.+_\d+\.fit|Monitor/.+|.*_sleepData\.json|(sleep|heart_?rates?)_[\d-]{10}\.json",
    folders=r"DI[_-]Connect[^/]*|DI_CONNECT|UploadedFiles_[^/]*|\d{4}-\d\d-\d\d(\.zip)?|GARMIN|(Monitor(ing)?|Sleep)(/\d{4})?",
)
