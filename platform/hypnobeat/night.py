"""One night as a source gives it, and the listing from which a cohort's nights are read."""

import datetime
import re
import zoneinfo
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer

from hypnobeat.errors import InputError
from hypnobeat.schema import DAY_S
from hypnobeat.settings import Settings

Attributes = Mapping[str, float | str | None]

LONGEST_RECORDING_S = 31 * DAY_S
RR_FILE = "RR file"
"""The `source` of beats that came as intervals."""
UNIX_DAY = datetime.date(1970, 1, 1).toordinal()
"""The ordinal of the day on which Unix time begins."""


def zone_named(name: str) -> datetime.tzinfo:
    """The zone for a name such as `Europe/Berlin`, or for a fixed offset such as `UTC+2` or `-05:00`."""
    fixed = re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4]):?([0-5]\d)?", name.strip(), re.I)
    if fixed:
        offset = datetime.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return datetime.timezone(-offset if fixed[1] == "-" else offset)
    # The name is looked up in the list, since it is also a path, and letter case counts on some systems only.
    known = _zone_names().get(name.strip().replace(" ", "_").casefold())
    if not known:
        raise ValueError(f"'{name[:40]}' is no time zone. Give a name such as Europe/Berlin, or an offset as +02:00")
    return zoneinfo.ZoneInfo(known)


@cache
def _zone_names() -> dict[str, str]:
    return {name.casefold(): name for name in zoneinfo.available_timezones()}


class Reading(Settings):
    """The user's choices in reading a cohort's files."""

    detect: bool = False
    """Detect beats in the ECG even where a beat file or the cohort's annotations give them."""
    channel: str | None = None
    """The ECG channel's label, where it is not recognised or not the one wanted; or a source in a wearable's export."""
    fs: float | None = Field(None, gt=0)
    """The sampling rate in Hz of ECGs in text files that have no times and state no rate."""
    timezone: str | None = None
    """Where the nights were recorded, such as Europe/Berlin. It sets UTC against local time, and changes the clocks."""

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone_named(name)
        return name

    @model_serializer(mode="wrap")
    def _without_an_unset_zone(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Cohorts that were stored without this setting must not count as stored with other settings."""
        return {name: value for name, value in serialise(self).items() if name != "timezone" or value is not None}

    @property
    def zone(self) -> datetime.tzinfo | None:
        return zone_named(self.timezone) if self.timezone else None


@dataclass(frozen=True)
class Moment:
    """When a file starts."""

    clock: float
    """Seconds from midnight."""
    days: tuple[int, ...] = ()
    """The date as an ordinal. There are two if day and month could be swapped, and none if it is unknown."""
    utc_offset: float | None = None
    """Seconds by which the clock is ahead of UTC."""
    is_local: bool = True
    """False if the clock is UTC's, as with Unix times, and the local time is unknown."""

    @classmethod
    def of_unix(cls, seconds: float) -> Self:
        return cls(seconds % DAY_S, (UNIX_DAY + int(seconds // DAY_S),), 0.0, is_local=False)

    @property
    def date(self) -> str | None:
        """The ISO date, or None if it is unknown or its day and month could be swapped."""
        return datetime.date.fromordinal(self.days[0]).isoformat() if len(self.days) == 1 else None

    @property
    def written(self) -> float:
        """Seconds from 1970 on the moment's own clock. The moment must have a date."""
        return (self.days[0] - UNIX_DAY) * DAY_S + self.clock

    def later(self, seconds: float) -> Self:
        days, clock = divmod(self.clock + seconds, DAY_S)
        return replace(self, clock=clock, days=tuple(day + int(days) for day in self.days))

    def in_zone(self, utc_offset: float) -> Self:
        moved = self if self.utc_offset is None else self.later(utc_offset - self.utc_offset)
        return replace(moved, utc_offset=utc_offset, is_local=True)

    def __str__(self) -> str:
        dates = " or ".join(datetime.date.fromordinal(day).isoformat() for day in self.days)
        zone = "" if self.utc_offset is None else f"UTC{self.utc_offset / 3600:+g}".removesuffix("+0")
        time_of_day = str(datetime.timedelta(seconds=int(self.clock))).zfill(8)
        return " ".join(part for part in (dates, time_of_day, zone) if part)


@dataclass(frozen=True)
class Account:
    """How a file was read."""

    taken_for: str = ""
    """What the file was read as, such as `RR intervals`."""
    used: Mapping[str, str] = field(default_factory=dict)
    """Columns or channels, each with its meaning and unit."""
    passed_over: Sequence[str] = ()
    """The columns, channels and labels that were not used."""
    warnings: Sequence[str] = ()
    """What the user must be told: all that was passed over without being known to be irrelevant, and every guess."""
    start: Moment | None = None
    counts: Mapping[str, int] = field(default_factory=dict)

    def joined(self, other: "Account") -> "Account":
        return Account(
            ", and ".join(filter(None, (self.taken_for, other.taken_for))),
            {**self.used, **other.used},
            [*self.passed_over, *other.passed_over],
            list(dict.fromkeys([*self.warnings, *other.warnings])),
            self.start or other.start,
            {**self.counts, **other.counts},
        )


@dataclass(frozen=True)
class Beats:
    """Beat times in seconds from the recording's start. Every array has a value for each beat."""

    time: np.ndarray
    source: str
    """Where the beats came from, in a word or two."""
    resolution: float | None = None
    """The time step in ms, or None to infer it."""
    rr: np.ndarray | None = None
    """The interval in ms that ends at each beat, where the source measured it; NaN after a hole."""
    abnormal: np.ndarray | None = None
    """Beats that the source marks as ectopic or artifact."""
    unusable: np.ndarray | None = None
    """Beats whose interval spans signal that could not be read."""
    start: Moment | None = None
    """Time 0, where the beats came with a clock."""
    account: Account = Account()
    ectopic: np.ndarray | None = None
    """Beats that the ECG shows to be ectopic, by their shape and timing. None if no ECG was looked at."""
    is_optical: bool = False
    """Whether the beats are pulses from an optical sensor, and not R peaks."""


@dataclass(frozen=True)
class HeartRate:
    """Heart rate without beats, as watches and rings give it."""

    time: np.ndarray
    """Increasing seconds from the recording's start."""
    bpm: np.ndarray
    start: Moment | None = None
    account: Account = Account()


@dataclass(frozen=True)
class Ecg:
    """One lead from the recording's start, in any unit. NaN fills the pauses of a discontinuous recording."""

    signal: np.ndarray
    fs: float
    path: Path
    """The file that it came from, for messages."""
    start: Moment | None = None
    account: Account = Account()
    spares: Mapping[str, Callable[[], "Ecg"]] = field(default_factory=dict)
    """The file's other ECG channels by label, not yet read, in case this one is dead."""


Heart = Beats | Ecg | HeartRate


def length_of(heart: Heart) -> float:
    """The seconds from the recording's start to the last beat or sample."""
    return heart.signal.size / heart.fs if isinstance(heart, Ecg) else float(heart.time[-1])


@dataclass(frozen=True)
class Events:
    """Scored respiratory events: seconds, seconds and `Event` codes."""

    onset: np.ndarray
    duration: np.ndarray
    kind: np.ndarray

    @classmethod
    def of(cls, events: Iterable[tuple[float, float, int]]) -> Self:
        """Gather an onset, a duration and a kind for each event, in any order."""
        onset, duration, kind = np.array(sorted(events), float).reshape(-1, 3).T.copy()
        return cls(onset, duration, kind.astype(np.int8))


@dataclass(frozen=True)
class Night:
    """What the files of one recording hold. None means that it was not scored."""

    heart: Heart
    """The beats, the ECG in which they are to be detected, or heart rate alone."""
    stages: np.ndarray | None = None
    """A `Scored` code for each 30 s from the recording's start."""
    apnea: np.ndarray | None = None
    """For each minute: 1 apnea, 0 none, -1 not scored."""
    events: Events | None = None
    signal_quality: np.ndarray | None = None
    duration: float | None = None
    """The recording's length in seconds, where its header tells."""
    attributes: Attributes = field(default_factory=dict)
    accounts: Mapping[Path, Account] = field(default_factory=dict)
    """How each file was read, apart from what `heart.account` says."""
    device_stages: np.ndarray | None = None
    """A wearable's own `DeviceStage` for each 30 s. They are shown as the device's, and are never a scoring."""


@dataclass(frozen=True)
class Recording:
    """A night found on disk and not yet read. It is read again when `files` or `attributes` change."""

    record: str
    files: tuple[Path, ...]
    read: Callable[[], Night]
    """This runs on a worker, so it must pickle."""
    attributes: Attributes = field(default_factory=dict)
    """What the cohort's shared tables say. Without a `subject`, the record is its own subject."""
    names_matter: bool = False
    """Whether the files' names say what they hold, so that renaming one changes the night."""
    shared_files: tuple[Path, ...] = ()
    """Those of `files` that hold many nights. They change with each export, so `excerpt` stands for them."""
    excerpt: str = ""
    """A digest of what this night takes from `shared_files`."""

    @property
    def own_files(self) -> list[Path]:
        return [path for path in self.files if path not in self.shared_files]


@dataclass(frozen=True)
class Listing:
    recordings: list[Recording]
    absent: Mapping[str, str] = field(default_factory=dict)
    """Records that the cohort names but the folder lacks, each with what is missing."""
    unused: Mapping[str, str] = field(default_factory=dict)
    """Files that no night uses, by their path within the folder, each with the reason."""
    irrelevant: Mapping[str, str] = field(default_factory=dict)
    """Files that hold nothing of a night's, or only what is known of its subject, each with what it is."""
    notes: Sequence[str] = ()
    """What else the user should know, such as which nights the subject table does not list."""
    refusals: Sequence[InputError] = ()
    """Why exports that were recognised give no night. Their files are among `unused`."""


def is_plausible_interval(median_s: float) -> bool:
    """Whether a recording's median interval between beats, in seconds, could be a human heart's."""
    return 0.15 <= median_s <= 4


def is_plausible_rate(median_bpm: float) -> bool:
    """Whether a recording's median heart rate could be a human heart's."""
    return 25 <= median_bpm <= 220


def beat_time_problem(time: np.ndarray) -> tuple[str, str] | None:
    """The cause and the remedy, if these cannot be a heart's beat times in seconds."""
    if time.size < 2:
        return f"there are {time.size} beats, too few for an interval", "Check that the data are complete"
    if not np.isfinite(time).all():
        return f"beat {np.argmin(np.isfinite(time)) + 1} has no finite time", "Remove or correct it"
    steps = np.diff(time)
    if (steps <= 0).any():
        i = int(np.argmax(steps <= 0))
        cause = f"beat {i + 2} at {time[i + 1]:g} s does not come after beat {i + 1} at {time[i]:g} s"
        return cause, "Give increasing beat times, not intervals, and check that the data are not cut short"
    typical = float(np.median(steps))
    if not is_plausible_interval(typical):
        cause = f"the median step between beats is {typical:g}, which is no heartbeat in seconds"
        return cause, "Convert milliseconds or sample numbers to seconds"
    if time[0] < 0 or time[-1] > LONGEST_RECORDING_S:
        cause = f"the beats run from {time[0]:g} to {time[-1]:g} s, outside 0 s to 31 days"
        return cause, "Count seconds from the recording's start"
    return None


def heart_rate_problem(time: np.ndarray, bpm: np.ndarray) -> tuple[str, str] | None:
    """The cause and the remedy, if these cannot be samples of a heart rate."""
    if time.size < 2:
        return f"there are {time.size} heart rates, too few to use", "Check that the data are complete"
    if not np.isfinite(time).all() or (np.diff(time) <= 0).any():
        return "the times of the heart rates do not increase", "Give one heart rate for each time, in order"
    if time[0] < 0 or time[-1] > LONGEST_RECORDING_S:
        cause = f"the heart rates run from {time[0]:g} to {time[-1]:g} s, outside 0 s to 31 days"
        return cause, "Count seconds from the recording's start"
    typical = float(np.median(bpm))
    if not is_plausible_rate(typical):
        return f"the median heart rate is {typical:g}, which is none in beats a minute", "Check the column and its unit"
    return None


def checked_beat_times(time: np.ndarray, path: Path) -> np.ndarray:
    if problem := beat_time_problem(time):
        raise InputError(path, *problem)
    return time
