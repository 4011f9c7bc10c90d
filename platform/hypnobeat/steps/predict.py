"""Applying a model to a stored cohort."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hypnobeat.beats.heart_rate import Signal
from hypnobeat.cluster import Cluster
from hypnobeat.console import say, say_doubts, say_reasons
from hypnobeat.models.base import (
    Model,
    prediction_frame,
    prediction_values,
    prediction_variables,
    probability_names,
    stored_prediction,
)
from hypnobeat.models.builtin import BUILTIN_VERSION
from hypnobeat.models.by_period import PeriodModel
from hypnobeat.models.staging.totals import expected_staging
from hypnobeat.results.data import CohortData
from hypnobeat.results.predictions import prediction_inputs
from hypnobeat.sleep.rest import LONGEST_NIGHT_H
from hypnobeat.steps.derived import Derivation, bring_up_to_date
from hypnobeat.steps.features import compute_features
from hypnobeat.steps.models import choose_model
from hypnobeat.steps.outcome import Outcome
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.rows import Row, StoredRecord, read_each
from hypnobeat.tracking import registry
from hypnobeat.workspace import Workspace


@dataclass(frozen=True)
class Predicted:
    registered: registry.Registered
    outcome: Outcome
    records: list[StoredRecord]

    def frames(self) -> Iterator[pd.DataFrame]:
        """For each night: `record`, `onset_s`, `prediction`, then the probabilities."""
        model = self.registered.model
        names = probability_names(model)
        for record, series in zip(self.records, read_each(self.records, ["prediction", *names]), strict=True):
            frame = prediction_frame(model, series["prediction"], np.column_stack([series[name] for name in names]))
            frame.insert(0, "record", record.name)
            yield frame

    def summaries(self) -> pd.DataFrame:
        """A row for each sleep period of each night, with the values that follow from its prediction."""
        model = self.registered.model
        names = [variable.name for variable in model.summary_variables]
        if isinstance(model, PeriodModel):
            # The columns that earlier releases gave keep their places.
            names = [name for name in names if name not in ("n_periods", "other_doubts")]
            after = names.index("not_judged") + 1
            names[after:after] = ["period", "start_s", "end_s"]
        rows = [{"record": record.name} | row for record in self.records for row in _summaries(model, record)]
        frame = pd.DataFrame(rows, columns=["record", *names])
        for variable in model.summary_variables:
            if variable.codes:
                frame[variable.name] = frame[variable.name].map(dict(variable.codes))
        return frame


def _summaries(model: Model, record: StoredRecord) -> list[dict[str, Any]]:
    if not isinstance(model, PeriodModel):
        return [{variable.name: record[variable.name] for variable in model.summary_variables}]
    return model.summaries_of(stored_prediction(model, record, record.row.scalars))


def models_needed(workspace: Workspace, cohort: str) -> list[str]:
    """The models whose labels some night of the cohort lacks."""
    nights = Cohort.stored(workspace, cohort).nights().records().values()
    lacks = {
        "staging": any(not night["n_staged"] for night in nights),
        "apnea-minutes": any(
            night["n_beats"] and not night["n_apnea_scored"] and night["n_events"] < 0 for night in nights
        ),
    }
    return [model for model, is_needed in lacks.items() if is_needed]


def predict(
    workspace: Workspace, cluster: Cluster, name: str, cohort_name: str, version: str = registry.CHAMPION
) -> Predicted:
    """Store the model's predictions in the cohort, in place of those of any other version of it."""
    cohort = Cohort.stored(workspace, cohort_name)
    registered, choice = choose_model(workspace, name, list(cohort.nights().records().values()), version)
    model = registered.model
    without_features = compute_features(workspace, cluster, cohort_name, model.feature_sets, needed_by=name).failed
    outcome = bring_up_to_date(cohort, cluster, partial(_derivation, registered, cluster))
    outcome.failed = without_features | outcome.failed
    current = {*outcome.done, *outcome.skipped}
    nights = [night for record, night in cohort.nights().records().items() if record in current]
    records = [row for record, row in cohort.derived("predictions", name).records().items() if record in current]

    if registered.version == BUILTIN_VERSION:
        which = f"the built-in {name} model"
    else:
        which = f"{name} version {registered.version}"
    outcome.announce(f"Predictions of {which} for {cohort_name}")
    for caution in filter(None, (choice, *_cautions(registered, nights))):
        say(caution)
    say_reasons("Not judged", {row.name: why for row in records if (why := _why_not_judged(row))}, limit=10)
    if name == "staging" and registered.version == BUILTIN_VERSION:
        for signal in sorted({Signal.of_step(row["step_s"]) for row in records if row["time_in_bed"] > 0}):
            say(expected_staging(signal))
    say_doubts({row.name: _doubts(row) for row in records})
    return Predicted(registered, outcome, records)


def _derivation(
    registered: registry.Registered, cluster: Cluster, cohort: Cohort
) -> Derivation[tuple[StoredRecord, list[StoredRecord]]]:
    model = registered.model
    data = CohortData.load([cohort], model.feature_sets, cluster)
    data = data.select(data.has_features)
    nights = {record.name: record for record in data.records}
    provenance = {
        "model": registered.name,
        "version": registered.version,
        "run_id": registered.run_id,
        "trained_on": list(registered.card.inputs.cohorts),
        "simulated": registered.card.simulated,
        "features": [feature_set.provenance for feature_set in model.feature_sets],
    }
    return Derivation(
        label="Predicting",
        table=cohort.derived("predictions", registered.name),
        variables=prediction_variables(model),
        provenance=provenance,
        made_from=prediction_inputs(registered.run_id, model.feature_sets, nights),
        inputs={night.name: (night, data.stored(i, model.feature_sets)) for i, night in enumerate(data.records)},
        compute=partial(_predict, model),
        is_usable=partial(_has_all_columns, model),
    )


def _cautions(registered: registry.Registered, nights: Sequence[StoredRecord]) -> Iterator[str]:
    card, model = registered.card, registered.model
    if card.simulated:
        yield "This model was trained on simulated nights, so its predictions say nothing about real ones."
    people = registered.people
    learnt = set(card.fingerprints)
    if seen := sum(night["subject"] in people or night.row.fingerprint in learnt for night in nights):
        yield f"It was trained on the subjects of {seen} of these nights, so agreement there overstates its accuracy."
    if isinstance(model, PeriodModel) and registered.version != BUILTIN_VERSION:
        yield "The ranges of its estimates were measured for the built-in model, and may not hold for this one."
    takes_all = isinstance(model, PeriodModel) and not model.scope.finds_periods
    if takes_all and (long := sum(night["duration"] > LONGEST_NIGHT_H * 3600 for night in nights)):
        yield (
            f"This version takes any recording for one night, and {long} of these last over {LONGEST_NIGHT_H} h. "
            "Their predictions will be wrong: use --builtin, or train the model again."
        )


def _has_all_columns(model: Model, row: Row) -> bool:
    """An earlier release stored no doubts or estimates, which the same model now gives."""
    return not isinstance(model, PeriodModel) or "doubt" in row.scalars


def _doubts(row: StoredRecord) -> str:
    return "; ".join(str(text) for name in ("doubt", "other_doubts") if (text := row.row.scalars.get(name)))


def _why_not_judged(row: StoredRecord) -> str:
    reason = str(row.row.scalars.get("not_judged", ""))
    if not reason and not (row["prediction"] >= 0).any():
        return "it is too short or too poor"
    return reason


def _predict(model: Model, inputs: tuple[StoredRecord, list[StoredRecord]]) -> dict[str, Any]:
    night, features = inputs
    return prediction_values(model, model.predict(night.loaded(), features))
