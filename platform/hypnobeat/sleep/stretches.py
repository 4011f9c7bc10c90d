"""Parts of a recording, such as the time in bed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hypnobeat.readers.clock.times_of_day import bed_and_rise
from hypnobeat.schema import EPOCH_S, NIGHT_SERIES, Values

HOUR_EPOCHS = round(3600 / EPOCH_S)

_DIMS = {variable.name: variable.dim for variable in NIGHT_SERIES}
# The series along these dimensions have a row for each of these times.
_CLOCKS: dict[str | None, str] = {"beat": "beat_time", "hr_sample": "hr_time"}


def attribute(night: Values, name: str) -> float:
    """NaN if unknown. A night made on the spot has no entry for what it was not told."""
    try:
        return float(night[name])
    except KeyError:
        return math.nan


@dataclass(frozen=True)
class Stretch:
    """The epochs from `first` up to `end` of a recording, as if nothing else had been recorded."""

    night: Values
    first: int
    end: int

    def __getitem__(self, name: str, /) -> Any:
        start, stop = self.first * EPOCH_S, self.end * EPOCH_S
        if clock := _CLOCKS.get(_DIMS.get(name)):
            rows = slice(*np.searchsorted(self.night[clock], [start, stop]))
            return self.night[name][rows] - start if name == clock else self.night[name][rows]
        if _DIMS.get(name) == "epoch":
            return self.night[name][self.first : self.end]
        sizes = {"n_epochs": self.end - self.first, "duration": stop - start, "bed_time": 0, "rise_time": stop - start}
        return sizes[name] if name in sizes else self.night[name]


def bed_epochs(night: Values) -> slice | None:
    """The epochs between its bed and rise times. Where only one is known, the recording's end stands for the other."""
    epochs = night["n_epochs"]
    bounds = np.array([attribute(night, "bed_time"), attribute(night, "rise_time")]) / EPOCH_S
    if np.isnan(bounds).all():
        return None
    bounds = np.where(np.isnan(bounds), [0, epochs], np.rint(bounds))
    first, end = np.clip(bounds, 0, epochs).astype(int).tolist()
    return slice(first, max(first, end))


def in_bed_only(labels: np.ndarray, night: Values) -> np.ndarray:
    """Each epoch's label, or -1 outside the night's bed and rise times."""
    epochs = bed_epochs(night)
    if epochs is None:
        return labels
    kept = np.full_like(labels, -1)
    kept[epochs] = labels[epochs]
    return kept


def time_in_bed(night: Values) -> Values:
    epochs = bed_epochs(night)
    if epochs is None or epochs == slice(0, night["n_epochs"]):
        return night
    return Stretch(night, epochs.start, epochs.stop)


def with_bed_times(night: dict[str, Any], start: float | str | None, end: float | str | None) -> dict[str, Any]:
    """The night with the bed and rise times that a user gave, which `clock.bed_and_rise` reads."""
    if start is None and end is None:
        return night
    clock = attribute(night, "start_clock")
    date = night.get("start_date") or None
    bed, rise = bed_and_rise(start, end, clock, night["duration"], date)
    first_s = 0 if bed is None else max(0, bed)
    last_s = night["duration"] if rise is None else min(night["duration"], rise)
    if first_s >= last_s:
        raise ValueError(f"the start and the end enclose none of the recording's {night['duration'] / 3600:.1f} h")
    return night | {name: time for name, time in {"bed_time": bed, "rise_time": rise}.items() if time is not None}
