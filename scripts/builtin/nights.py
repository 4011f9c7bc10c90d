"""The open cohorts in memory, and their nights as a watch would have given them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy import ndimage

from hypnobeat.beats.cleaning import NightCleaning
from hypnobeat.beats.heart_rate import Signal, measuring_step
from hypnobeat.beats.night_values import night_values
from hypnobeat.beats.pulse import has_beats, plausible_intervals, rate_each_second
from hypnobeat.night import Reading
from hypnobeat.readers.cohorts.catalog import choose_adapter
from hypnobeat.schema import EPOCH_S

Night = dict[str, Any]
STAGED = ("sleep-accel", "slpdb", "ucddb")
# A watch finds no pulse where the beats are further apart than this.
_LONGEST_GAP_S = 30
_STEPS_S = {Signal.SECONDS: 5, Signal.ONE_MINUTE: 60, Signal.TWO_MINUTES: 120, Signal.FIVE_MINUTES: 300}


@dataclass(frozen=True)
class Record:
    cohort: str
    name: str
    person: int
    """The subject's position among those of the cohort, in the order of their names."""
    night: Night

    @property
    def subject(self) -> str:
        return f"{self.cohort}/{self.person}"

    @property
    def is_official_test(self) -> bool:
        """Apnea-ECG's x records are its official test set, so nothing is fitted on them."""
        return self.cohort == "apnea-ecg" and self.name.startswith("x")

    def with_night(self, night: Night) -> Self:
        return replace(self, night=night)


def read_cohort(data: Path, cohort: str) -> list[Record]:
    found = choose_adapter(cohort, data / cohort, None).find(data / cohort, Reading()).recordings
    nights = {}
    for own in found:
        nights[own.record] = {"ahi": np.nan} | night_values(own.record, own.read(), own.attributes, NightCleaning())
    subjects = sorted({night["subject"] for night in nights.values()})
    return [Record(cohort, name, subjects.index(night["subject"]), night) for name, night in sorted(nights.items())]


def as_signal(night: Night, signal: Signal) -> Night | None:
    """None if the night was not followed finely enough to give that signal."""
    own = Signal.of_step(measuring_step(night))
    if own >= signal:
        return night if own == signal else None
    return thinned(as_heart_rate(night), _STEPS_S[signal])


def as_heart_rate(night: Night) -> Night:
    """The night as a heart rate each second."""
    if has_beats(night):
        kept = plausible_intervals(night)
        time = night["beat_time"][kept]
        seconds = np.arange(0.5, night["n_epochs"] * EPOCH_S)
        gaps = np.diff(time, prepend=-np.inf, append=np.inf)
        seconds = seconds[gaps[np.searchsorted(time, seconds)] <= _LONGEST_GAP_S]
        # A watch passes over single odd beats, and smooths over a few seconds.
        rr = np.interp(seconds, time, ndimage.median_filter(night["rr"][kept], 5))
        rr = ndimage.gaussian_filter1d(rr, 3)
    else:
        seconds, rr = rate_each_second(night)
    beats = {"n_beats": 0, "beat_time": np.empty(0), "rr": np.empty(0), "rr_flag": np.empty(0, np.int8)}
    return night | beats | {"hr_time": seconds, "hr_bpm": 60_000 / rr}


def thinned(each_second: Night, step: int, phase: float = 0, averaged_s: int = 1) -> Night:
    """From `as_heart_rate`: a whole number every `step` seconds, each the mean of the `averaged_s` around it."""
    seconds = each_second["hr_time"]
    bpm = ndimage.uniform_filter1d(each_second["hr_bpm"], averaged_s)
    sampled = seconds.astype(np.int64) % step == int(phase * step)
    return each_second | {"hr_time": seconds[sampled], "hr_bpm": bpm[sampled].round()}
