"""What a study declares, and which nights have the labels that studies need."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import pandas as pd

from hypnobeat.features.base import FeatureSet
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Result
from hypnobeat.settings import SeededSettings


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    version: int
    """Raised when the same data and settings would give another result."""
    settings: type[SeededSettings]
    needs: str
    """The labels that it needs, to tell a user whose cohort lacks them."""
    eligible: Callable[[pd.DataFrame, Any], pd.Series]
    """Takes `CohortData.nights` and the settings, and marks the nights that have those labels."""
    min_subjects: int
    feature_sets: Callable[[Any], Sequence[FeatureSet]]
    """Takes the settings, and gives what must be stored before it runs."""
    run: Callable[[CohortData, Any], Result]
    """Gets the eligible nights whose features could be computed."""
    paper: str = ""
    """The paper that it follows, if any."""
    needs_beats: bool = True
    """Whether nights of heart rate alone are left out."""
    registers: bool = False
    """Whether the model in its result goes to the registry, under the study's name."""
    uses_models: Callable[[Any], Sequence[str]] = lambda _settings: ()
    """Takes the settings, and names the other studies whose models it needs. They arrive in `CohortData.models`."""
    quick: Mapping[str, Any] = field(default_factory=dict)
    """Settings under which it takes seconds on a small cohort, for the demo."""

    def usable(self, nights: pd.DataFrame, settings: SeededSettings) -> pd.Series:
        """Marks the eligible nights that also have beats, if the study needs those."""
        is_eligible = self.eligible(nights, settings)
        return is_eligible & (nights["n_beats"] > 0) if self.needs_beats else is_eligible


def analysis_in(package: str) -> Callable[[CohortData, Any], Result]:
    """The `run` of the package's `analysis.py`, which is imported only when called, since its libraries are slow."""

    def run(data: CohortData, settings: SeededSettings) -> Result:
        return import_module(f"{package}.analysis").run(data, settings)

    return run


def is_staged(nights: pd.DataFrame, _settings: object = None) -> pd.Series:
    return nights["n_staged"] > 0


def has_bed_times(nights: pd.DataFrame) -> pd.Series:
    return nights["bed_time"] < nights["rise_time"]


def has_sleep_times(nights: pd.DataFrame, _settings: object = None) -> pd.Series:
    return is_staged(nights) | has_bed_times(nights)


def has_apnea_labels(nights: pd.DataFrame) -> pd.Series:
    return (nights["n_apnea_scored"] > 0) | (nights["n_events"] >= 0)
