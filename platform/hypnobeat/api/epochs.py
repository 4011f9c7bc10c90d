"""Features of one night's beats, with no store."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hypnobeat.api.arguments import as_list
from hypnobeat.api.variability import chosen_bands
from hypnobeat.beats.cleaning import NightCleaning
from hypnobeat.beats.given import given_beats
from hypnobeat.beats.intervals import rr_intervals
from hypnobeat.errors import HypnobeatError
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.schema import EPOCH_S


def epoch_features(
    beat_times: ArrayLike,
    features: Sequence[str] | None = None,
    window: int = 270,
    *,
    unit: Literal["s", "beats"] = "s",
    min_coverage: float = 0.5,
    bands: Mapping[str, tuple[float, float]] | None = None,
) -> xr.Dataset:
    """Heart rate variability in a window centred on each 30 s epoch of one night.

    Parameters
    ----------
    beat_times
        Increasing times in seconds from the recording's start. Trailing NaN is padding.
    features
        Names from docs/reference/features.md. The default is the six entropies and the 17 linear features.
    window, unit
        The window's length, in seconds or in accepted intervals.
    min_coverage
        Features are NaN where accepted intervals cover a smaller share of the window.
    bands
        Other edges in Hz for `vlf`, `lf` or `hf`, such as `{"hf": (0.15, 0.5)}`.

    Returns
    -------
    The features and `coverage` over `epoch`, with each epoch's start as `onset_s`.

    Examples
    --------
    >>> night = epoch_features(np.arange(0, 600, 0.8), features=["mrr"])
    >>> float(night.mrr[10])
    800.0
    """
    beats = given_beats(beat_times, allow_too_few=True)
    in_use = chosen_bands(bands)
    settings: dict[str, object] = {
        "windows": {"length": window, "unit": unit, "min_coverage": min_coverage, "bands": in_use}
    }
    if features is not None:
        settings["features"] = as_list(features)
    try:
        feature_set = WindowFeatures.parse(settings, "epoch_features")
    except HypnobeatError as error:
        raise ValueError(str(error)) from None

    epochs = math.ceil(beats.time.max(initial=0) / EPOCH_S)
    values = feature_set.of_intervals(beats.time, *rr_intervals(beats, NightCleaning()), epochs)
    return xr.Dataset(
        {variable.name: ("epoch", values[variable.name], variable.attrs) for variable in feature_set.variables},
        coords={"epoch": np.arange(epochs), "onset_s": ("epoch", np.arange(epochs) * EPOCH_S, {"units": "s"})},
        attrs={"window": window, "window_unit": unit, "bands": str(in_use)},
    )
