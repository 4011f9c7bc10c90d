"""Checking the beat times that a program hands over."""

from typing import Any

import numpy as np

from hypnobeat.night import Beats, beat_time_problem


def given_series(name: str, given: Any) -> np.ndarray:
    series = np.asarray(given, np.float64)
    if series.ndim != 1:
        raise ValueError(f"{name} must be one series, but its shape is {series.shape}")
    return series


def given_beats(times: Any, name: str = "beat_times", *, allow_too_few: bool = False) -> Beats:
    """Trailing NaN is padding. `name` is what an error calls the times."""
    time = given_series(name, times)
    last_beat = np.flatnonzero(~np.isnan(time)).max(initial=-1)
    time = time[: last_beat + 1]
    if allow_too_few and time.size < 2:
        return Beats(time, "given")
    if problem := beat_time_problem(time):
        cause, remedy = problem
        raise ValueError(f"{name}: {cause}. {remedy}.")
    return Beats(time, "given")
