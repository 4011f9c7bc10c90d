"""Where a night's beats come from: a beat file beside it, else the cohort's annotations, else the ECG."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from hypnobeat.night import Heart, Reading
from hypnobeat.readers.formats.heart_tables import read_heart_table
from hypnobeat.readers.roles import Role


@dataclass(frozen=True)
class BeatSource:
    """A source of beats, not yet read."""

    files: tuple[Path, ...]
    read: Callable[[], Heart]
    """This runs on a worker, so it must pickle."""


def choose_heart(
    reading: Reading, beat_file: Path | None, annotations: BeatSource | None = None, ecg: BeatSource | None = None
) -> BeatSource | None:
    """The first source that is on disk, or only the ECG if `reading` forces detection."""
    if reading.detect:
        return ecg
    if beat_file and beat_file.exists():
        return BeatSource((beat_file,), partial(read_heart_table, beat_file, Role.BEATS))
    return annotations or ecg


def missing_heart(reading: Reading, ecg: str, annotations: str | None = None) -> str:
    """Why `choose_heart` found nothing, given the names of the files that would have served."""
    if reading.detect:
        return f"{ecg} is missing, and detecting beats needs it"
    return f"{annotations} and {ecg} are missing" if annotations else f"{ecg} is missing"
