"""The feature set that applies the declared HRV features to a night's windows."""

from typing import Any

import numpy as np
from pydantic import Field, field_validator

from hypnobeat.features.base import FeatureSet
from hypnobeat.hrv import holes
from hypnobeat.hrv.declarations import FeatureGroup, declared_features
from hypnobeat.hrv.measures import entropy, linear
from hypnobeat.hrv.measuring import features_in, groups_of, measure_windows
from hypnobeat.hrv.windows import Windows
from hypnobeat.schema import Values, Variable
from hypnobeat.settings import suggest

ENTROPIES = tuple(feature.name for group in entropy.GROUPS for feature in group.features)
LINEAR = tuple(feature.name for group in linear.GROUPS for feature in group.features)


class WindowFeatures(FeatureSet):
    """Features of the RR intervals in a window around each epoch or minute."""

    kind = "window"
    version = 1

    features: tuple[str, ...] = Field(ENTROPIES + LINEAR, min_length=1)
    """The features' names."""
    windows: Windows = Windows()

    @field_validator("features")
    @classmethod
    def _known(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        declared = declared_features()
        for name in given:
            if name.lower() not in declared:
                raise ValueError(f"'{name}' is not a feature. {suggest(name, declared)}")
        return tuple(dict.fromkeys(name.lower() for name in given))

    @property
    def label(self) -> str:
        return f"window-{self.windows.length}{self.windows.unit}"

    @property
    def provenance(self) -> dict[str, Any]:
        return super().provenance | {"kernels": [self._group_provenance(group) for group in groups_of(self.features)]}

    def _group_provenance(self, group: FeatureGroup) -> dict[str, Any]:
        version, method = group.version, group.method
        if group.spectral and self.windows.holes_are_filled:
            version += holes.VERSION
            method = f"{self.windows.bands}; {holes.METHOD}; {method}"
        return {"features": [feature.name for feature in group.features], "version": version, "method": method}

    @property
    def variables(self) -> tuple[Variable, ...]:
        known = features_in(self.windows.bands)
        features = [known[name] for name in self.features]
        return (
            *(Variable(f.name, self.windows.per, "float32", f.unit, f.meaning) for f in features),
            Variable("coverage", self.windows.per, "float32", "", "share of the window that accepted intervals cover"),
        )

    def compute(self, night: Values) -> dict[str, Any]:
        return self.of_intervals(night["beat_time"], night["rr"], night["rr_flag"], night["n_epochs"])

    def of_intervals(self, time: np.ndarray, rr: np.ndarray, flag: np.ndarray, epochs: int) -> dict[str, np.ndarray]:
        windows, coverage = self.windows.cut(time, rr, flag, epochs)
        is_covered = coverage >= self.windows.min_coverage
        return measure_windows(windows, self.features, is_covered) | {"coverage": coverage}
