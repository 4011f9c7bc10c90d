"""Computing declared features by their names."""

from collections.abc import Sequence

import numpy as np

from hypnobeat.hrv.bands import Bands
from hypnobeat.hrv.declarations import Feature, FeatureGroup, declared_features
from hypnobeat.hrv.measures import linear
from hypnobeat.hrv.windowed import Windowed


def features_in(bands: Bands) -> dict[str, Feature]:
    """All declared features, with meanings that name these bands."""
    features = {name: feature for name, (feature, _) in declared_features().items()}
    return features | {feature.name: feature for feature in linear.power_features(bands.hz)}


def measure_windows(windows: Windowed, names: Sequence[str], covered: np.ndarray) -> dict[str, np.ndarray]:
    """The named features of each window. They are NaN where they are undefined, or the window is not `covered`."""
    values = {name: np.full(covered.size, np.nan) for name in names}
    if not windows.x.size or not covered.size:
        return values
    for group in groups_of(names):
        enough = covered & (windows.stop - windows.start >= group.min_intervals)
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = group.compute(windows)
        for feature, column in zip(group.features, columns, strict=True):
            if feature.name in values:
                values[feature.name] = np.where(enough & np.isfinite(column), column, np.nan)
    return values


def groups_of(names: Sequence[str]) -> list[FeatureGroup]:
    """The groups that compute these features, each once."""
    declared = declared_features()
    return list(dict.fromkeys(declared[name].group for name in names))
