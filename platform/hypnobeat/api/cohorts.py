"""Stored cohorts as one lazy Dataset."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from hypnobeat.api.conditions import matching
from hypnobeat.errors import HypnobeatError
from hypnobeat.features.base import FeatureSet
from hypnobeat.features.staleness import rows_as_computed
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.features.windows import Windows
from hypnobeat.schema import EPOCH_S, minutes_in
from hypnobeat.settings import digest, suggest
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.copies import originals
from hypnobeat.store.lazy import lazy_dataset, shared_variables
from hypnobeat.store.publish import group_attributes
from hypnobeat.store.rows import StoredRecord
from hypnobeat.studies.catalog import stored_feature_set
from hypnobeat.studies.predictions import current_predictions
from hypnobeat.workspace import Workspace

Nights = Mapping[Cohort, Mapping[str, StoredRecord]]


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
    than their night are missing, never shown. If a night is there twice, `copy_of` marks the repeat.

    Examples
    --------
    >>> open_cohort("lab", where="age > 0").sizes["record"]
    6
    """
    names = [name for given in cohorts for name in ([given] if isinstance(given, str) else given)]
    if not names:
        raise TypeError("open_cohort needs the name of at least one cohort")
    place = Workspace.locate(workspace)
    tables = {cohort: cohort.nights() for cohort in (Cohort.stored(place, name) for name in names)}
    nights: Nights = {cohort: table.records() for cohort, table in tables.items()}
    variables = shared_variables(_flat(nights)).values()
    if where is not None:
        scalars = _labelled(lazy_dataset(_flat(nights), [v for v in variables if not v.dim]), nights)
        keep = iter(matching(scalars.to_dataframe().reset_index(), where))
        nights = {cohort: {name: records[name] for name in records if next(keep)} for cohort, records in nights.items()}

    epochs = max((record["n_epochs"] for record in _flat(nights)), default=0)
    widths = {"epoch": epochs, "minute": minutes_in(epochs)}
    dataset = lazy_dataset(_flat(nights), variables, widths)
    for chosen in _chosen_sets(nights, Windows.parse({"length": window, "unit": unit}, "open_cohort"), feature_set):
        found = _features(nights, chosen, widths)
        # A cohort's own column called, say, rmssd makes way for the feature.
        dataset = dataset.rename({name: f"source_{name}" for name in found if name in {v.name for v in variables}})
        dataset.update({name: found[name].fillna(dataset[name]) if name in dataset else found[name] for name in found})
    for predictions in _predictions(nights, widths):
        dataset.update(predictions)
    dataset = _labelled(dataset, nights).assign_coords(
        epoch=np.arange(epochs), onset_s=("epoch", np.arange(epochs) * EPOCH_S, {"units": "s"})
    )
    if (original := np.array(originals(_flat(nights)))).size > len({*original.tolist()}):
        kept = np.where(original == np.arange(original.size), "", dataset["record"].values[original])
        dataset["copy_of"] = ("record", kept.astype(object), {"long_name": "the record that holds the same night"})
    attributes = [group_attributes(table) for table in tables.values()]
    return dataset.assign_attrs(attributes[0] if len(tables) == 1 else {"cohorts": attributes})


def _flat(nights: Nights) -> list[StoredRecord]:
    return [record for records in nights.values() for record in records.values()]


def _labelled(dataset: xr.Dataset, nights: Nights) -> xr.Dataset:
    cohorts = [cohort.name for cohort, records in nights.items() for _ in records]
    records = [record.name for record in _flat(nights)]
    if len(set(records)) < len(records):
        records = [f"{cohort}/{record}" for cohort, record in zip(cohorts, records, strict=True)]
    return dataset.assign_coords(record=np.array(records, object), cohort=("record", np.array(cohorts, object)))


def _chosen_sets(nights: Nights, windows: Windows, key: str | None) -> list[FeatureSet]:
    stored = {
        stored_key: feature_set
        for cohort in nights
        for stored_key in cohort.derived_keys("features")
        if (key in (None, stored_key) and stored_key.startswith(key or WindowFeatures(windows=windows).label))
        and (feature_set := stored_feature_set(cohort.derived("features", stored_key).provenance))
    }
    if key is not None:
        if key not in stored:
            known = sorted({key for cohort in nights for key in cohort.derived_keys("features")})
            raise HypnobeatError(f"No feature set '{key}' is stored. {suggest(key, known)}")
        return [stored[key]]
    alike = [
        candidate
        for candidate in stored.values()
        if isinstance(candidate, WindowFeatures) and candidate.label == WindowFeatures(windows=windows).label
    ]
    # The default window is only ever the default one, since studies store variants of it.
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


def _features(nights: Nights, feature_set: FeatureSet, widths: Mapping[str, int]) -> xr.Dataset:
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
        warnings.warn(message, stacklevel=3)
    return lazy_dataset(aligned, feature_set.variables, widths)


def _predictions(nights: Nights, widths: Mapping[str, int]) -> Iterator[xr.Dataset]:
    """Each model's variables under its own name: `staging_prediction`, `staging_p_REM` and so on."""
    for model in sorted({model for cohort in nights for model in cohort.derived_keys("predictions")}):
        aligned: list[StoredRecord | None] = []
        sources = []
        for cohort, records in nights.items():
            table = cohort.derived("predictions", model)
            aligned += map(current_predictions(table, records).get, records)
            sources += [table.provenance] if table.provenance else []
        found = lazy_dataset(aligned, shared_variables(aligned).values(), widths)
        found = found.squeeze("night") if "night" in found.dims else found
        prefix = model.replace("-", "_")
        yield xr.Dataset({f"{prefix}_{name}": found[name].assign_attrs(models=sources, predicted=1) for name in found})
