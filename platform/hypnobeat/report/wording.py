"""Numbers and findings in words, for the pages and the console."""

import math
from collections.abc import Mapping
from typing import Any

from hypnobeat.beats.heart_rate import Signal
from hypnobeat.models.expectations import Expectations
from hypnobeat.sleep.apnea import SEVERITIES

MEASURE_NAMES = {
    "total_sleep_time": "Time asleep",
    "sleep_efficiency": "Sleep efficiency",
    "sleep_latency": "Time to fall asleep",
    "waso": "Awake after falling asleep",
    "light_time": "Light sleep",
    "deep_time": "Deep sleep",
    "rem_time": "REM sleep",
    "rem_latency": "Time to first REM",
    "awakenings": "Awakenings",
}


def duration_text(minutes: float) -> str:
    if not math.isfinite(minutes):
        return "–"
    hours, rest = divmod(round(minutes), 60)
    return f"{hours}\xa0h\xa0{rest:02d}\xa0min" if hours else f"{rest}\xa0min"


def value_text(measure: str, value: float) -> str:
    if not math.isfinite(value):
        return "–"
    if measure == "sleep_efficiency":
        return f"{value:.0f}\xa0%"
    if measure == "awakenings":
        return f"{value:.0f}"
    hours, minutes = divmod(round(value), 60)
    return f"{hours}:{minutes:02d}"


def range_text(measure: str, sleep: Mapping[str, Any]) -> str:
    if not math.isfinite(sleep[f"{measure}_estimate"]):
        return "–"
    return "\xa0to\xa0".join(value_text(measure, sleep[f"{measure}_{end}"]) for end in ("low", "high"))


def number_text(value: float) -> str:
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}"


def clock_text(seconds: float) -> str:
    minutes = round(seconds) // 60
    return f"{minutes // 60 % 24:02d}:{minutes % 60:02d}"


def search_text(signal: Signal) -> str:
    """How far sleep periods that were found from this signal can be trusted."""
    scores = Expectations.builtin().periods[signal]
    return (
        f"In people whom the search never saw, 4 of 5 bounds lay within {scores.end_error:.0f} min of the noted times, "
        f"and {scores.false_periods:.0%} of waking stretches were given a period. It placed {scores.accuracy:.0%} of a "
        f"day rightly in or out of bed, where always saying out gets {scores.constant_accuracy:.0%}."
    )


def severity_text(apnea: Mapping[str, Any]) -> str:
    """The classes that the range of the AHI leaves open, or "" if it is in doubt."""
    if apnea["severity_low"] < 0:
        return ""
    mildest, severest = (SEVERITIES[apnea[end]].lower() for end in ("severity_low", "severity_high"))
    return mildest if mildest == severest else f"{mildest} to {severest}"
