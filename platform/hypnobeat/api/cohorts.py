"""Stored cohorts as one lazy Dataset."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from hypnobeat.api.arguments import as_list
from hypnobeat.api.conditions import matching
from hypnobeat.errors import HypnobeatError
from hypnobeat.features.base import FeatureSet
from hypnobeat.features.staleness import rows_as_computed
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.hrv.windows import Windows
from hypnobeat.results.feature_sets import stored_feature_set
from hypnobeat.results.predictions import current_predictions
from hypnobeat.schema import EPOCH_S, minutes_in
from hypnobeat.settings import digest, suggest
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.copies import near_copies, originals
from hypnobeat.store.lazy import lazy_variables, records_per_block
from hypnobeat.store.publish import group_attributes
from hypnobeat.store.rows import StoredRecord
from hypnobeat.store.scalars import Records, scalars, shared_variables
from hypnobeat.workspace import Workspace

Nights = Mapping[Cohort, Mapping[str, StoredRecord]]


class StaleFeaturesWarning(UserWarning):
    """Some nights lack current features."""


def open_cohort(
    *cohorts: str | Sequence[str],
    where: str | Mapping[str, Any] | None = None,
    window: int = 270,
    unit: Literal["s", "beats"] = "s",
    feature_set: str | None = None,
    workspace: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Open stored cohorts lazily: attributes, beats, stages, features and predictions.

    Parameters
    ----------
    cohorts
        One or more names. Where a record's name occurs in two, all are named `cohort/record`.
    where
        Which nights to open: comparisons of their attributes, such as `"ahi >= 30 and age < 60"`, or a mapping
        from attributes to a value or a list of values. A condition cannot call a method.
    window, unit
        The window whose stored features to include.
    feature_set
        In place of a window: any stored set of features, by the name that `hypnobeat status` shows.
    workspace
        The default is `HYPNOBEAT_WORKSPACE`, else `./hypnobeat-workspace`.

    Returns
    -------
    A Dataset on Dask, with the variables of docs/reference/features.md. Features and predictions that are older
    than their night are missing, never shown. If a night is there twice, `copy_of` or `near_copy_of` marks
    the repeat.

    Examples
    --------
    >>> open_cohort("lab", where="age > 0").sizes["record"]
    6
    """
    names = [name for given in cohorts for name in as_list(given)]
    if not names:
        raise TypeError("open_cohort needs the name of at least one cohort")
    located = Workspace.locate(workspace)
    stored = [Cohort.stored(located, name, snapshot=True) for name in dict.fromkeys(names)]
    nights: Nights = {cohort: cohort.nights().records() for cohort in stored}
    variables = shared_variables(_flat(nights)).values()
    if where is not None:
        attributes = pd.DataFrame(scalars(_flat(nights), variables) | _labels(nights))
        keep = iter(matching(attributes, where))
        nights = {cohort: {name: records[name] for name in records if next(keep)} for cohort, records in nights.items()}

    records, labels = _flat(nights), _labels(nights)
    epochs = max((record["n_epochs"] for record in records), default=0)
    widths = {"epoch": epochs, "minute": minutes_in(epochs)}
    lazy = partial(lazy_variables, widths=widths, block_size=records_per_block(records))
    arrays = lazy(records, variables)
    own_columns = set(arrays)
    for chosen in _chosen_sets(nights, Windows.parse({"length": window, "unit": unit}, "open_cohort"), feature_set):
        for name, values in lazy(_feature_rows(nights, chosen), chosen.variables).items():
            if name in own_columns:
                # A cohort's own column called, say, rmssd makes way for the feature.
                own_columns.remove(name)
                arrays[f"source_{name}"] = arrays.pop(name)
            arrays[name] = values.fillna(arrays[name]) if name in arrays else values
    for model in sorted({model for cohort in nights for model in cohort.derived_keys("predictions")}):
        arrays |= _predictions(nights, model, lazy)
    coordinates = {
        "record": labels["record"],
        "cohort": ("record", labels["cohort"]),
        "epoch": np.arange(epochs),
        "onset_s": ("epoch", np.arange(epochs) * EPOCH_S, {"units": "s"}),
    }
    provenance = [group_attributes(cohort.nights()) for cohort in stored]
    attrs = provenance[0] if len(stored) == 1 else {"cohorts": provenance}
    return xr.Dataset(arrays | _repeats(records, labels["record"]), coordinates, attrs)


def _flat(nights: Nights) -> list[StoredRecord]:
    return [record for records in nights.values() for record in records.values()]


def _labels(nights: Nights) -> dict[str, np.ndarray]:
    cohorts = [cohort.name for cohort, records in nights.items() for _ in records]
    records = [record.name for record in _flat(nights)]
    if len(set(records)) < len(records):
        records = [f"{cohort}/{record}" for cohort, record in zip(cohorts, records, strict=True)]
    return {"record": np.array(records, object), "cohort": np.array(cohorts, object)}


def _repeats(records: Sequence[StoredRecord], names: np.ndarray) -> dict[str, xr.Variable]:
    """`copy_of` and `near_copy_of`, each only if some night is such a copy."""
    exact = {position: kept for position, kept in enumerate(originals(records)) if kept != position}
    variables = {}
    for name, found, night in (
        ("copy_of", exact, "the same"),
        ("near_copy_of", near_copies(records), "nearly the same"),
    ):
        if found:
            repeated = np.full(len(records), "", object)
            repeated[list(found)] = names[list(found.values())]
            variables[name] = xr.Variable("record", repeated, {"long_name": f"the record that holds {night} night"})
    return variables


def _chosen_sets(nights: Nights, windows: Windows, key: str | None) -> list[FeatureSet]:
    if key is None:
        return _sets_of_window(nights, windows)
    stored = _stored_sets(nights, lambda stored_key: stored_key == key)
    if key not in stored:
        known = sorted({key for cohort in nights for key in cohort.derived_keys("features")})
        raise HypnobeatError(f"No feature set '{key}' is stored. {suggest(key, known)}")
    return [stored[key]]


def _stored_sets(nights: Nights, is_wanted: Callable[[str], bool]) -> dict[str, FeatureSet]:
    stored = {}
    for cohort in nights:
        for key in filter(is_wanted, cohort.derived_keys("features")):
            if feature_set := stored_feature_set(cohort.derived("features", key).provenance):
                stored[key] = feature_set
    return stored


def _sets_of_window(nights: Nights, windows: Windows) -> list[FeatureSet]:
    label = WindowFeatures(windows=windows).label
    stored = _stored_sets(nights, lambda key: key.startswith(label))
    alike = [found for found in stored.values() if isinstance(found, WindowFeatures) and found.label == label]
    # A window that is stored only under other settings is opened with those. The default window is not, since
    # studies store variants of it.
    if not any(candidate.windows == windows for candidate in alike) and windows != Windows():
        if len({candidate.windows for candidate in alike}) > 1:
            keys = ", ".join(candidate.key for candidate in alike)
            raise HypnobeatError(f"That window is stored under several settings. Give feature_set= one of: {keys}.")
        windows = alike[0].windows if alike else windows
    chosen: list[FeatureSet] = [candidate for candidate in alike if candidate.windows == windows]
    if not chosen and windows != Windows():
        raise HypnobeatError(
            f"No features are stored for that window. Compute them: "
            f"hypnobeat features COHORT --window {windows.length} --unit {windows.unit}"
        )
    return chosen


def _feature_rows(nights: Nights, feature_set: FeatureSet) -> Records:
    aligned: list[StoredRecord | None] = []
    for cohort, records in nights.items():
        table = cohort.derived("features", feature_set.key)
        aligned += map(rows_as_computed(table, feature_set, records).get, records)
        if table.rows and digest(table.provenance) != digest(feature_set.provenance):
            warnings.warn(
                f"The features {feature_set.key} of {cohort.name} were computed by an earlier release's method. "
                "Run `hypnobeat features` to bring them up to date.",
                stacklevel=3,
            )
    if stale := aligned.count(None):
        message = f"{stale} of {len(aligned)} records lack current features {feature_set.key}: run `hypnobeat features`"
        warnings.warn(message, StaleFeaturesWarning, stacklevel=3)
    return aligned


def _predictions(nights: Nights, model: str, lazy: Callable[..., dict[str, xr.Variable]]) -> dict[str, xr.Variable]:
    """The model's variables under its own name: `staging_prediction`, `staging_p_REM` and so on."""
    aligned: list[StoredRecord | None] = []
    sources = []
    for cohort, records in nights.items():
        table = cohort.derived("predictions", model)
        aligned += map(current_predictions(table, records).get, records)
        if table.provenance:
            sources.append(table.provenance)
    variables = {}
    for name, values in lazy(aligned, shared_variables(aligned).values()).items():
        values.attrs |= {"models": sources, "predicted": 1}
        variables[f"{model.replace('-', '_')}_{name}"] = values.squeeze("night") if "night" in values.dims else values
    return variables
