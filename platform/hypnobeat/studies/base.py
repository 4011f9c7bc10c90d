"""What a study declares and returns, and which nights have the labels that studies need."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hypnobeat.features.base import FeatureSet
from hypnobeat.models.base import Model
from hypnobeat.settings import SeededSettings
from hypnobeat.studies.data import StudyData

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Exhibit:
    """A table or a figure. A table's column names are its headings, and its index is not shown."""

    name: str
    """Names its file."""
    title: str
    content: "pd.DataFrame | Figure"
    caption: str = ""


@dataclass(frozen=True)
class Variant:
    """One cell of a study's grid of settings, which becomes a child run."""

    name: str
    parameters: Mapping[str, object]
    metrics: Mapping[str, float]


@dataclass(frozen=True)
class Result:
    summary: str
    """The finding in plain text, with an empty line between paragraphs."""
    metrics: Mapping[str, float]
    """A metric that is not finite is left out wherever the result shows."""
    exhibits: Sequence[Exhibit]
    variants: Sequence[Variant] = ()
    model: Model | None = None
    weaknesses: Sequence[str] = ()
    """What a user of the model should know."""
    warnings: Sequence[str] = ()
    """Doubts about the finding."""
    excluded: Mapping[int, str] = field(default_factory=dict)
    """Nights that the study left out, by their number in `StudyData.nights`, each with the reason."""
    held_out: Mapping[str, np.ndarray] = field(default_factory=dict)
    """By a night's fingerprint, its confusion matrix in cross-validation. A new version is judged by these."""
    inherited: Sequence[str] = ()
    """The fingerprints of the nights that its model knows through the model that it started from."""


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
    """Takes `StudyData.nights` and the settings, and marks the nights that have those labels."""
    min_subjects: int
    feature_sets: Callable[[Any], Sequence[FeatureSet]]
    """Takes the settings, and gives what must be stored before it runs."""
    run: Callable[[StudyData, Any], Result]
    """Gets the eligible nights whose features could be computed."""
    needs_beats: bool = True
    """Whether nights of heart rate alone are left out."""
    registers: bool = False
    """Whether the model in its result goes to the registry, under the study's name."""
    uses_models: Callable[[Any], Sequence[str]] = lambda _settings: ()
    """Takes the settings, and names the other studies whose models it needs. They arrive in `StudyData.models`."""
    quick: Mapping[str, Any] = field(default_factory=dict)
    """Settings under which it takes seconds on a small cohort, for the demo."""

    def usable(self, nights: pd.DataFrame, settings: SeededSettings) -> pd.Series:
        return self.eligible(nights, settings) & ((nights["n_beats"] > 0) | (not self.needs_beats))


def analysis_in(package: str) -> Callable[[StudyData, Any], Result]:
    """The `run` of the package's `analysis.py`. Its libraries are slow to import, so that waits for the call."""

    def run(data: StudyData, settings: SeededSettings) -> Result:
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
