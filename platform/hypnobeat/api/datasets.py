"""One night as a Dataset and back, and nights without their padding."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hypnobeat import schema
from hypnobeat.models.base import ROW_S
from hypnobeat.schema import Variable


def dataset_of(values: Mapping[str, Any], variables: Iterable[Variable]) -> xr.Dataset:
    """Series that are None are filled as the store fills them. Epochs and minutes get their numbers and onsets."""
    declared = list(variables)
    sizes = {v.dim: len(values[v.name]) for v in declared if v.dim and values.get(v.name) is not None}
    if "epoch" in sizes:
        sizes.setdefault("minute", schema.minutes_in(sizes["epoch"]))
    arrays = {}
    for variable in declared:
        given, dims = values.get(variable.name), (variable.dim,) if variable.dim else ()
        if given is None:
            given = np.full([sizes.get(dim, 0) for dim in dims], variable.fill)
        arrays[variable.name] = _variable(dims, np.asarray(given, variable.dtype), variable.attrs)
    steps = [dim for dim in ("epoch", "minute") if any(variable.dim == dim for variable in declared)]
    indexes = {dim: xr.indexes.PandasIndex(pd.RangeIndex(sizes[dim]), dim) for dim in steps}
    coords = {dim: index.create_variables()[dim] for dim, index in indexes.items()}
    if steps:
        coords["onset_s"] = _variable((steps[0],), np.arange(sizes[steps[0]]) * float(ROW_S[steps[0]]), {"units": "s"})
    return xr.Dataset(arrays, xr.Coordinates(coords, indexes))


def _variable(dims: tuple[str, ...], array: np.ndarray, attrs: Mapping[str, Any]) -> xr.Variable:
    # On its usual path xarray imports Dask, which takes longer than staging a night.
    return xr.Variable(dims, array, attrs, fastpath=True)


def values_of(dataset: xr.Dataset) -> dict[str, Any]:
    """The stored variables of one night, without the padding that it has in a cohort."""
    if "n_beats" not in dataset or "beat_time" not in dataset:
        raise ValueError("This Dataset is no night. Give one from read_night or make_night, or a cohort's record.")
    if (records := dataset.sizes.get("record", 1)) != 1:
        raise ValueError(f"The Dataset holds {records} nights. Choose one, as in cohort.sel(record=NAME).")
    known = {variable.name: variable for variable in schema.NIGHT_VARIABLES}
    values = {name: np.ravel(dataset.variables[name].values) for name in known if name in dataset}
    values |= {name: np.empty(0) for name in ("hr_time", "hr_bpm") if name not in values}
    night = {name: array if known[name].dim else array.item() for name, array in values.items()}
    if len(night["stage"]) < night["n_epochs"] or len(night["beat_time"]) < night["n_beats"]:
        raise ValueError("The night has been cut along epoch or beat. Pass it whole, and give start and end.")
    lengths = series_lengths(night) | {"hr_sample": _heart_rate_count(night["hr_time"])}
    return {name: value[: lengths[dim]] if (dim := known[name].dim) else value for name, value in night.items()}


def series_lengths(nights: Mapping[Any, Any]) -> dict[str, Any]:
    """Where the padding starts along each dimension, for one night or for each of many."""
    epochs = np.asarray(nights["n_epochs"])
    events = np.maximum(0, np.asarray(nights["n_events"]))
    return {
        "epoch": epochs,
        "minute": schema.minutes_in(epochs),
        "beat": np.asarray(nights["n_beats"]),
        "event": events,
    }


def without_padding(nights: xr.Dataset) -> xr.Dataset:
    """One night without its padding, or several that are padded only to the longest of them."""
    longest = {dim: int(lengths.max(initial=0)) for dim, lengths in series_lengths(nights).items()}
    if "hr_time" in nights and "record" not in nights.dims:
        longest["hr_sample"] = _heart_rate_count(nights["hr_time"].values)
    # Epochs go by their numbers, since a user may have selected some.
    if "epoch" in nights.dims:
        nights = nights.isel(epoch=slice(np.flatnonzero(nights["epoch"].values < longest["epoch"]).max(initial=-1) + 1))
    del longest["epoch"]
    return nights.isel({dim: slice(length) for dim, length in longest.items()}, missing_dims="ignore")


def _heart_rate_count(times: np.ndarray) -> int:
    return int(np.isfinite(times).sum())
