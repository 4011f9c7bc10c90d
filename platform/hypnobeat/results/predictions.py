"""Which stored predictions are up to date."""

from collections.abc import Mapping, Sequence

from hypnobeat.features.base import FeatureSet
from hypnobeat.results.feature_sets import stored_feature_set
from hypnobeat.settings import digest
from hypnobeat.store.rows import StoredRecord
from hypnobeat.store.table import Table


def prediction_inputs(
    run_id: str, feature_sets: Sequence[FeatureSet], nights: Mapping[str, StoredRecord]
) -> dict[str, str]:
    """What each prediction is made from: the run that trained the model, its features' versions, and the night."""
    method = [digest([feature_set.provenance for feature_set in feature_sets])] if feature_sets else []
    return {name: digest(run_id, night.row.content, night.row.scalars, *method) for name, night in nights.items()}


def current_predictions(table: Table, nights: Mapping[str, StoredRecord]) -> dict[str, StoredRecord]:
    """The table's rows that its model would give again for `nights` as they are now."""
    # The first release did not note the features, so its predictions last until their night changes.
    feature_sets = [stored_feature_set(provenance) for provenance in table.provenance.get("features", ())]
    wanted = prediction_inputs(table.provenance.get("run_id", ""), list(filter(None, feature_sets)), nights)
    return {name: stored for name, stored in table.records().items() if stored.row.made_from == wanted.get(name)}
