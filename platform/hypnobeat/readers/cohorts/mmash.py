"""Multilevel Monitoring of Activity and Sleep in Healthy People: a day of RR intervals, without sleep stages."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import RR_FILE, Attributes, Beats, Listing, Night, Reading, Recording, checked_beat_times
from hypnobeat.readers.clock.late_stamps import place_intervals
from hypnobeat.readers.cohorts.adapter import Adapter, holds
from hypnobeat.readers.files import COPY_AGAIN, Files
from hypnobeat.readers.formats.subject_table import body_mass_index, sex_named
from hypnobeat.readers.formats.tables.reader import InputTable, read_table
from hypnobeat.readers.formats.time_columns import clock_column
from hypnobeat.schema import DAY_S

_USERS = 22
_FILES = ("rr.csv", "sleep.csv", "questionnaire.csv", "user_info.csv")


def _find(folder: Path, reading: Reading) -> Listing:
    users: dict[str, dict[str, Path]] = {f"user_{number}": {} for number in range(1, _USERS + 1)}
    for path in Files(folder).paths:
        user = path.parent.name.lower()
        if re.fullmatch(r"user_\d+", user) and path.name.lower() in _FILES:
            users.setdefault(user, {}).setdefault(path.name.lower(), path)
    recordings = [
        Recording(user, tuple(files.values()), partial(_read, files), {"subject": f"mmash-{user}"})
        for user, files in users.items()
        if "rr.csv" in files
    ]
    return Listing(recordings, {user: "RR.csv is missing" for user, files in users.items() if "rr.csv" not in files})


def _read(files: dict[str, Path]) -> Night:
    table = read_table(files["rr.csv"], ["ibi_s"])
    rr = table.numbers("ibi_s") * 1000
    if not rr.size or not (rr > 0).all():
        raise InputError(table.path, "it has no intervals, or one that is blank or not positive", COPY_AGAIN)
    clock = _clock(table, "day", "time")
    start = float(clock[0])
    time, rr = place_intervals(rr, clock - start, tick=1.0)
    attributes: dict[str, float | str | None] = {"start_clock": start % DAY_S}
    if path := files.get("sleep.csv"):
        attributes |= _bed_times(path, start)
    if path := files.get("questionnaire.csv"):
        attributes["psqi"] = _first_number(read_table(path, ["pittsburgh"]), "pittsburgh")
    if path := files.get("user_info.csv"):
        attributes |= _demographics(path)
    beats = Beats(checked_beat_times(time, table.path), RR_FILE, resolution=1.0, rr=rr)
    return Night(beats, attributes=attributes)


def _clock(table: InputTable, day: str, time: str) -> np.ndarray:
    """Seconds from the midnight before the first day. Two users have -29 for the second day."""
    table.require(time)
    seconds, first, _ = clock_column(table, time)
    midnight = np.where(table.numbers(day) == 1, 0, DAY_S)
    return (first.clock + seconds) % DAY_S + midnight


def _bed_times(path: Path, start: float) -> Attributes:
    """One user has no row and one has two. Four have a wrong date of rising, so the minutes in bed give it."""
    table = read_table(path, ["in_bed_time"])
    if not table.lines:
        return {}
    to_bed = _clock(table, "in_bed_date", "in_bed_time") - start
    up = to_bed + 60 * table.numbers("total_minutes_in_bed")
    return {"bed_time": float(to_bed.min()), "rise_time": float(up.max())}


def _demographics(path: Path) -> Attributes:
    table = read_table(path, ["gender"])
    # A 0 stands for an unknown value.
    age, height, weight = (_first_number(table, column) or None for column in ("age", "height", "weight"))
    return {
        "age": age,
        "sex": sex_named("".join(table.columns["gender"])),
        "height": height,
        "weight": weight,
        "bmi": body_mass_index(height, weight),
    }


def _first_number(table: InputTable, column: str) -> float | None:
    return float(table.numbers(column)[0]) if table.lines else None


ADAPTER = Adapter(
    name="mmash",
    version=1,
    credit="Multilevel Monitoring of Activity and Sleep in Healthy People (Rossi et al. 2020), "
    "from PhysioNet; ODbL 1.0",
    expects="the folders user_1 to user_22 of the unpacked MMASH.zip, each with RR.csv",
    recognises=partial(holds, "user_*/user_info.csv"),
    find=_find,
)
