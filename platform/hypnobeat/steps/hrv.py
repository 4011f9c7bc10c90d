"""A cohort's heart rate variability by night, stage and cycle: bringing it up to date, and reading it."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hypnobeat.cluster import Cluster
from hypnobeat.console import say_doubts
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.hrv.bands import STANDARD_BANDS, Bands
from hypnobeat.hrv.declarations import declared_features
from hypnobeat.hrv.night import SUPPORT, By, NightHrv, night_measures, stages_for_hrv
from hypnobeat.hrv.windows import Windows
from hypnobeat.results.predictions import current_predictions
from hypnobeat.schema import Variable
from hypnobeat.settings import digest
from hypnobeat.sleep.stages import CLASS_NAMES
from hypnobeat.steps.derived import Derivation, bring_up_to_date
from hypnobeat.steps.outcome import Outcome
from hypnobeat.steps.predict import predict
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.rows import StoredRecord, read_each
from hypnobeat.store.table import Table
from hypnobeat.workspace import Workspace

# Raised when the same night and kernels would give other numbers.
_VERSION = 3
PARTS = ("ALL", *CLASS_NAMES[4])
"""The first rows of a night. Its sleep cycles follow."""
_CONTEXT = (
    Variable(
        "minutes", "part", "float32", "min", "length of the part: the night, W, LIGHT, DEEP, REM, then each cycle"
    ),
    Variable("windows", "part", "int32", "", "number of usable 5-minute windows"),
    Variable("spectral_windows", "part", "int32", "", "number of those without a hole too long for a periodogram"),
    Variable("coverage", "part", "float32", "", "share of the part's windows' time that accepted intervals cover"),
    Variable("start_s", "part", "float64", "s", "start of a sleep cycle"),
    Variable("stages", None, "str", "", "whether the stages are scored or predicted"),
    Variable("irregular_share", None, "float64", "", "share of the sleep periods that is in an irregular rhythm"),
    Variable("doubt", None, "str", "", "why the night's values may mislead, or are withheld"),
)


class HrvInputs(NamedTuple):
    night: StoredRecord
    predicted: StoredRecord | None
    """Its predicted stages, if it needs and has them."""
    made_from: str
    """A digest of all that its values depend on."""


def update_hrv(workspace: Workspace, cluster: Cluster, name: str, bands: Bands = STANDARD_BANDS) -> Outcome:
    """Nights without scored stages get predicted ones first, unless they have them."""
    cohort = Cohort.stored(workspace, name)
    inputs = hrv_inputs(cohort.snapshot()).values()
    if any(not own.night["n_staged"] and own.predicted is None for own in inputs):
        predict(workspace, cluster, "staging", name)
    outcome = bring_up_to_date(cohort, cluster, partial(_derivation, bands))
    if outcome.done or outcome.failed:
        outcome.announce(f"HRV by stage of {name}")
        rows = _table(cohort, bands).records()
        say_doubts({record: rows[record]["doubt"] for record in outcome.done})
    return outcome


def _derivation(bands: Bands, cohort: Cohort) -> Derivation[HrvInputs]:
    inputs = hrv_inputs(cohort, bands)
    measures = [Variable(f.name, "part", "float32", f.unit, f.meaning) for f in night_measures(bands).values()]
    return Derivation(
        label="HRV",
        table=_table(cohort, bands),
        variables=[*_CONTEXT, *measures],
        provenance=_method(bands),
        made_from={record: own.made_from for record, own in inputs.items()},
        inputs=inputs,
        compute=partial(_measure, bands),
    )


def current_hrv(cohort: Cohort, bands: Bands = STANDARD_BANDS) -> dict[str, StoredRecord]:
    """The rows of the nights as they are now. Until `update_hrv` has run, an earlier release may have made them."""
    table = _table(cohort, bands)
    if table.rows and digest(table.provenance) != digest(_method(bands)):
        warnings.warn(
            f"The HRV of {cohort.name} was computed by an earlier release's method. "
            "Run `hypnobeat hrv` to bring it up to date.",
            stacklevel=2,
        )
    wanted = {record: own.made_from for record, own in _inputs(cohort, table.provenance).items()}
    return {record: stored for record, stored in table.records().items() if stored.row.made_from == wanted.get(record)}


def hrv_frame(cohort: Cohort, by: By | str, measures: Sequence[str], bands: Bands = STANDARD_BANDS) -> pd.DataFrame:
    """The current rows, tidy. `by="part"` gives the whole night as the stage ALL, beside the four stages."""
    series = ["minutes", *SUPPORT, *measures]
    if by == "cycle":
        key, parts = "cycle", slice(len(PARTS), None)
        series.insert(0, "start_s")
    elif by == "stage":
        key, parts = "stage", slice(1, len(PARTS))
    elif by == "part":
        key, parts = "stage", slice(len(PARTS))
    else:
        key, parts = "stage", slice(1)
    nights, rows = cohort.nights().records(), []
    current = current_hrv(cohort, bands)
    # Earlier releases stored no coverage.
    names = [name for name in series if all(name in row.variables for row in current.values())]
    for (record, row), stored in zip(current.items(), read_each(list(current.values()), names), strict=True):
        unknown = np.full(stored["minutes"].size, np.nan)
        values = np.column_stack([stored.get(name, unknown) for name in series])[parts].tolist()
        labels = range(1, len(values) + 1) if by == "cycle" else PARTS[parts]
        known = [row["stages"], row["irregular_share"]]
        doubt = row.row.scalars.get("doubt", "")
        for label, cells in zip(labels, values, strict=True):
            rows.append([cohort.name, record, nights[record]["subject"], label, *known, *cells, doubt])
    columns = ["cohort", "record", "subject", key, "stages", "irregular_share", *series, "doubt"]
    frame = pd.DataFrame(rows, columns=columns)
    frame.insert(len(columns) - 1, "in_doubt", (frame["doubt"] != "").astype(int))
    if by is None:
        frame = frame.drop(columns=key)
    types = dict.fromkeys(["coverage", *measures], "float32") | {"windows": int}
    if frame["spectral_windows"].notna().all():
        types["spectral_windows"] = int
    return frame.astype(types).assign(bands=str(bands))


def _table(cohort: Cohort, bands: Bands) -> Table:
    """Values in other bands are stored beside the standard ones."""
    return cohort.derived("hrv", "parts" if bands == STANDARD_BANDS else f"parts-{digest(bands.hz)[:8]}")


def _method(bands: Bands) -> dict[str, object]:
    all_features = WindowFeatures(features=tuple(declared_features()), windows=Windows(bands=bands))
    return {"version": _VERSION, "kernels": all_features.provenance["kernels"]}


def hrv_inputs(cohort: Cohort, bands: Bands = STANDARD_BANDS) -> dict[str, HrvInputs]:
    return _inputs(cohort, _method(bands))


def _inputs(cohort: Cohort, provenance: Mapping[str, object]) -> dict[str, HrvInputs]:
    nights = cohort.nights().records()
    unscored = {record: night for record, night in nights.items() if not night["n_staged"]}
    predicted = current_predictions(cohort.derived("predictions", "staging"), unscored) if unscored else {}
    method, inputs = digest(provenance), {}
    for record, night in nights.items():
        stages = predicted.get(record)
        bounds = [night.row.scalars.get(name) for name in ("bed_time", "rise_time")]
        made_from = digest(method, night.row.content, bounds, stages.row.content if stages else None)
        inputs[record] = HrvInputs(night, stages, made_from)
    return inputs


def _measure(bands: Bands, inputs: HrvInputs) -> dict[str, Any]:
    night, predicted = inputs.night, inputs.predicted
    labels, source = stages_for_hrv(night, (lambda: predicted["prediction"]) if predicted else None)
    hrv = NightHrv(night.loaded(), list(night_measures()), bands=bands)
    whole, by_stage, by_cycle = hrv.all_tables(labels)
    values = {name: np.concatenate([whole[name], by_stage[name], by_cycle[name]]) for name in whole}
    values["start_s"] = np.append(np.full(len(PARTS), np.nan), by_cycle["start_s"])
    known = {"stages": source or "predicted", "irregular_share": hrv.irregular_share}
    return values | known | {"doubt": hrv.doubt}
