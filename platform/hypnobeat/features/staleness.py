"""Which stored features are up to date."""

from collections.abc import Mapping
from typing import Any

from hypnobeat.features.base import FeatureSet
from hypnobeat.settings import digest
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.rows import StoredRecord
from hypnobeat.store.table import Table


def feature_inputs(
    feature_set: FeatureSet, nights: Mapping[str, StoredRecord], provenance: Mapping[str, Any] | None = None
) -> dict[str, str]:
    """A digest of all that each night's values depend on, by today's method or by that of another `provenance`."""
    method = digest(provenance or feature_set.provenance)
    made_from = {}
    for name, night in nights.items():
        content = night.row.content
        if feature_set.attributes:
            attributes = [night[attribute] for attribute in feature_set.attributes]
            made_from[name] = digest(method, [content, *attributes])
        else:
            made_from[name] = digest(method, content)
    return made_from


def current_rows(table: Table, feature_set: FeatureSet, nights: Mapping[str, StoredRecord]) -> dict[str, StoredRecord]:
    """The table's rows that were computed from `nights` as they are now, by today's algorithm."""
    wanted = feature_inputs(feature_set, nights)
    return {name: stored for name, stored in table.records().items() if stored.row.made_from == wanted.get(name)}


def rows_as_computed(
    table: Table, feature_set: FeatureSet, nights: Mapping[str, StoredRecord]
) -> dict[str, StoredRecord]:
    """Like `current_rows`, by the table's own algorithm, which may be that of an earlier release."""
    wanted = feature_inputs(feature_set, nights, table.provenance)
    return {name: stored for name, stored in table.records().items() if stored.row.made_from == wanted.get(name)}


def aligned_rows(
    nights: Mapping[Cohort, Mapping[str, StoredRecord]], feature_set: FeatureSet
) -> list[StoredRecord | None]:
    """Each night's current row of the set, or None, cohort after cohort."""
    aligned: list[StoredRecord | None] = []
    for cohort, records in nights.items():
        rows = current_rows(cohort.derived("features", feature_set.key), feature_set, records)
        aligned += [rows.get(name) for name in records]
    return aligned
