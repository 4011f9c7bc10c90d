"""One night, from a file or from arrays."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hypnobeat import schema
from hypnobeat.api.datasets import dataset_of, values_of
from hypnobeat.beats.cleaning import NightCleaning
from hypnobeat.beats.given import given_beats, given_series
from hypnobeat.beats.night_values import night_values
from hypnobeat.errors import InputError
from hypnobeat.night import Beats, Ecg, HeartRate, Night, Reading, heart_rate_problem
from hypnobeat.readers.formats.labels import stage_named
from hypnobeat.readers.one_night import read_recording
from hypnobeat.schema import EPOCH_S, Scored

NightLike = xr.Dataset | ArrayLike
_VARIABLES = (schema.RECORD, *schema.NIGHT_VARIABLES)
# These are heart rates of 300 and 20 a minute.
_SHORTEST_TYPICAL_MS = 200
_LONGEST_TYPICAL_MS = 3000


def read_night(
    path: str | os.PathLike[str],
    hypnogram: str | os.PathLike[str] | None = None,
    *,
    channel: str | None = None,
    fs: float | None = None,
    timezone: str | None = None,
) -> xr.Dataset:
    """Read one recording: an ECG, beat times, RR intervals or a watch's heart rate.

    Parameters
    ----------
    path
        A file of any kind in docs/devices.md. What it holds is told from its content.
    hypnogram
        A file with the night's scoring. Without it, scoring is taken only from within the recording.
    channel
        The ECG channel's label, where it is not recognised or is not the one wanted.
    fs
        The sampling rate in Hz of an ECG in a text file without times.
    timezone
        Where it was recorded, such as `"Europe/Berlin"`. It sets a file's UTC times against local ones.

    Returns
    -------
    The variables that the store has for a night, which docs/reference/features.md lists.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/strap.txt", [800, 840, 820] * 100, fmt="%d")
    ...     night = read_night(f"{folder}/strap.txt")
    >>> int(night.n_beats), float(night.duration)
    (301, 246.0)
    """
    scoring = None if hypnogram is None else Path(hypnogram).expanduser()
    reading = Reading(channel=channel, fs=fs, timezone=timezone)
    record, night = read_recording(Path(path).expanduser(), scoring, reading)
    values = night_values(record, night, {}, NightCleaning())
    if warning := values.get("reading_warning"):
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return dataset_of(values | {"record": record}, _VARIABLES)


def make_night(
    *,
    rr: ArrayLike | None = None,
    beat_times: ArrayLike | None = None,
    ecg: ArrayLike | None = None,
    fs: float | None = None,
    heart_rate: ArrayLike | None = None,
    time: ArrayLike | None = None,
    stages: ArrayLike | None = None,
) -> xr.Dataset:
    """Make a night from exactly one of `rr`, `beat_times`, `ecg` and `heart_rate`.

    Parameters
    ----------
    rr
        RR intervals in ms, with none missing. If some are, give `beat_times`.
    beat_times
        Increasing times in seconds from the recording's start.
    ecg, fs
        One ECG lead, and its sampling rate in Hz.
    heart_rate, time
        Beats a minute, and the time of each in seconds from the start. NaN or 0 is a sample that was missed.
    stages
        For each 30 s from the start, a name such as `"W"`, `"N2"` or `"REM"`, or the store's code:
        0 W, 1 to 3 N1 to N3, 4 REM and -1 unscored.

    Returns
    -------
    The same as `read_night`.

    Examples
    --------
    >>> night = make_night(rr=[800, 840, 820] * 30, stages=["W", "N1", "REM"])
    >>> night.stage.values
    array([0, 1, 4], dtype=int8)
    """
    given = {"rr": rr, "beat_times": beat_times, "ecg": ecg, "heart_rate": heart_rate}
    if sum(value is not None for value in given.values()) != 1:
        raise ValueError(f"Give exactly one of {', '.join(given)}.")
    if (ecg is None) != (fs is None) or (heart_rate is None) != (time is None):
        raise ValueError("ecg goes with fs, and heart_rate with time. Give both of a pair, or neither.")
    heart: Beats | Ecg | HeartRate
    if fs is not None:
        heart = Ecg(np.asanyarray(ecg), fs, Path("ecg"))
    elif heart_rate is not None and time is not None:
        heart = _heart_rate(given_series("time", time), given_series("heart_rate", heart_rate))
    elif rr is not None:
        heart = _from_intervals(given_series("rr", rr))
    else:
        heart = given_beats(beat_times)
    end = heart.signal.size / (heart.fs or np.nan) if isinstance(heart, Ecg) else float(heart.time[-1])
    try:
        night = Night(heart, None if stages is None else _scored(stages, end))
        return dataset_of(night_values("night", night, {}, NightCleaning()) | {"record": "night"}, _VARIABLES)
    except InputError as error:
        raise ValueError(f"ecg: {error.args[1]}.") from None


def as_values(night: NightLike) -> dict[str, Any]:
    if isinstance(night, xr.Dataset):
        return values_of(night)
    if isinstance(night, str | os.PathLike):
        raise ValueError(f"'{night}' is a name, not a night. Read it first: hypnobeat.read_night(PATH).")
    return night_values("night", Night(given_beats(night)), {}, NightCleaning())


def _from_intervals(rr: np.ndarray) -> Beats:
    if not rr.size or not (np.isfinite(rr) & (rr > 0)).all():
        raise ValueError("rr must be positive intervals with none missing, or time is lost. Else give beat_times.")
    typical = np.median(rr)
    looks_like_times = rr.size > 10 and (np.diff(rr) > 0).all()
    if looks_like_times or not _SHORTEST_TYPICAL_MS <= typical <= _LONGEST_TYPICAL_MS:
        raise ValueError(f"rr must be intervals in ms, and its median is {typical:g}. Multiply seconds by 1000.")
    return given_beats(np.append(0, np.cumsum(rr) / 1000))


def _heart_rate(time: np.ndarray, bpm: np.ndarray) -> HeartRate:
    if time.size != bpm.size:
        raise ValueError(f"There are {bpm.size} heart rates and {time.size} times. Give a time for each.")
    if problem := heart_rate_problem(time[bpm > 0], bpm[bpm > 0]):
        raise ValueError("heart_rate: {}. {}.".format(*problem))
    return HeartRate(time[bpm > 0], bpm[bpm > 0])


def _scored(stages: ArrayLike, end: float) -> np.ndarray:
    labels = np.asarray(stages).tolist()
    codes = {-1: Scored.UNSCORED, 0: Scored.W, 1: Scored.S1, 2: Scored.S2, 3: Scored.S3, 4: Scored.REM}
    scored = [stage_named(label or "?") if isinstance(label, str) else codes.get(label) for label in labels]
    if None in scored:
        raise ValueError(f"stages: {labels[scored.index(None)]!r} is no stage. Use W, N1, N2, N3, REM or ?.")
    # A scoring may run on for a little after the last beat.
    if len(scored) * EPOCH_S > 1.1 * end + 300:
        raise ValueError(f"stages: {len(scored)} are too many for {end / 60:.0f} min. Give one for each 30 s.")
    return np.array(scored, np.int8)
