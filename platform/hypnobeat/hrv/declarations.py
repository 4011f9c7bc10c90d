"""How a window feature is declared, and the catalogue of the declared ones."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from hypnobeat.discovery import modules
from hypnobeat.hrv.windowed import Windowed


class Feature(NamedTuple):
    name: str
    unit: str
    meaning: str


@dataclass(frozen=True)
class FeatureGroup:
    """Features that are computed together."""

    features: tuple[Feature, ...]
    compute: Callable[[Windowed], Iterable[np.ndarray]]
    """Gives an array for each of `features`, with a value for each window."""
    version: int = 1
    """Raised when the same windows would give other numbers."""
    min_intervals: int = 1
    method: str = ""
    """Fixed choices that a reader of the stored values needs to know."""
    any_length: bool = False
    """Whether a whole night can be its window. Otherwise a night's value is the mean over its 5-minute windows."""
    spectral: bool = False
    """Whether it depends on the bands, and on how holes are filled."""


class Declaration(NamedTuple):
    feature: Feature
    group: FeatureGroup


@cache
def declared_features() -> dict[str, Declaration]:
    groups = [group for module in modules("hypnobeat.hrv.measures") for group in module.GROUPS]
    declared = {feature.name: Declaration(feature, group) for group in groups for feature in group.features}
    assert len(declared) == sum(len(group.features) for group in groups), "a feature is declared twice"
    return declared
