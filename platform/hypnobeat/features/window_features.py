"""The feature set that applies declared kernels to a night's windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from hypnobeat.features.bands import Bands
from hypnobeat.features.base import FeatureSet
from hypnobeat.features.declarations import Feature, Kernel, declared_features
from hypnobeat.features.measures import entropy, linear
from hypnobeat.features.windows import Windows
from hypnobeat.hrv import holes
from hypnobeat.hrv.windowed import Windowed
from hypnobeat.schema import Values, Variable
from hypnobeat.settings import suggest

ENTROPIES = tuple(feature.name for kernel in entropy.KERNELS for feature in kernel.features)
LINEAR = tuple(feature.name for kernel in linear.KERNELS for feature in kernel.features)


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
        return super().provenance | {"kernels": [self._described(kernel) for kernel in _kernels(self.features)]}

    def _described(self, kernel: Kernel) -> dict[str, Any]:
        version, method = kernel.version, kernel.method
        if kernel.spectral and self.windows.holes_are_filled:
            version += holes.VERSION
            method = f"{self.windows.bands}; {holes.METHOD}; {method}"
        return {"features": [feature.name for feature in kernel.features], "version": version, "method": method}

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
        return measured(windows, self.features, coverage >= self.windows.min_coverage) | {"coverage": coverage}


def features_in(bands: Bands) -> dict[str, Feature]:
    """All declared features, with meanings that name these bands."""
    features = {name: feature for name, (feature, _) in declared_features().items()}
    return features | {feature.name: feature for feature in linear.power_features(bands.hz)}


def measured(windows: Windowed, names: Sequence[str], covered: np.ndarray) -> dict[str, np.ndarray]:
    """The named features of each window. They are NaN where they are undefined, or the window is not `covered`."""
    values = {name: np.full(covered.size, np.nan) for name in names}
    for kernel in _kernels(names) if windows.x.size and covered.size else ():
        enough = covered & (windows.stop - windows.start >= kernel.min_intervals)
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = kernel.compute(windows)
        for feature, column in zip(kernel.features, columns, strict=True):
            if feature.name in values:
                values[feature.name] = np.where(enough & np.isfinite(column), column, np.nan)
    return values


def _kernels(names: Sequence[str]) -> list[Kernel]:
    return list(dict.fromkeys(declared_features()[name][1] for name in names))
