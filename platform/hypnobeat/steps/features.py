"""Bringing a cohort's features up to date."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from hypnobeat.beats.pulse import has_beats
from hypnobeat.cluster import Cluster
from hypnobeat.features.base import FeatureSet
from hypnobeat.features.staleness import feature_inputs
from hypnobeat.steps.derived import Derivation, bring_up_to_date
from hypnobeat.steps.outcome import Outcome
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.rows import StoredRecord
from hypnobeat.workspace import Workspace


def compute_features(
    workspace: Workspace, cluster: Cluster, name: str, feature_sets: Iterable[FeatureSet], *, needed_by: str = ""
) -> Outcome:
    """A record counts as failed if any set failed for it, else as done if any was computed.

    Where they are `needed_by` a study or a model, nothing is said unless there was work.
    """
    cohort = Cohort.stored(workspace, name)
    outcomes = [
        bring_up_to_date(cohort, cluster, partial(_derivation, feature_set))
        for feature_set in dict.fromkeys(feature_sets)
    ]
    failed = {record: message for outcome in outcomes for record, message in outcome.failed.items()}
    done = {record for outcome in outcomes for record in outcome.done} - failed.keys()
    skipped = {record for outcome in outcomes for record in outcome.skipped} - done - failed.keys()
    total = Outcome(sorted(done), sorted(skipped), failed)
    if done or failed or not needed_by:
        total.announce(f"Features of {name}" + (f" for {needed_by}" if needed_by else ""))
    return total


def _derivation(feature_set: FeatureSet, cohort: Cohort) -> Derivation[StoredRecord]:
    nights = cohort.nights().records()
    return Derivation(
        label=f"Features ({feature_set.label})",
        table=cohort.derived("features", feature_set.key),
        variables=feature_set.variables,
        provenance=feature_set.provenance,
        made_from=feature_inputs(feature_set, nights),
        inputs=nights,
        compute=partial(_compute, feature_set),
    )


def _compute(feature_set: FeatureSet, night: StoredRecord) -> dict[str, Any]:
    if feature_set.needs_beats and not has_beats(night):
        return {}
    return feature_set.compute(night)
