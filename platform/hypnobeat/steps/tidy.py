"""Deleting a cohort's tables that nothing uses. All of them can be computed again from its nights."""

from collections.abc import Sequence

from hypnobeat.errors import HypnobeatError
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.results.feature_sets import stored_feature_set
from hypnobeat.results.saved import results_of
from hypnobeat.settings import suggest
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.table import erase_table
from hypnobeat.workspace import Workspace


def unused_tables(workspace: Workspace, cohort: Cohort) -> list[str]:
    """The sets of features that are not the default one, and that no stored prediction or newest result rests on."""
    used = [
        features for _, saved in results_of(workspace.results, cohort.name) for features in saved.inputs.feature_sets
    ]
    for model in cohort.derived_keys("predictions"):
        used += cohort.derived("predictions", model).provenance.get("features", [])
    keys = {WindowFeatures().key, *(found.key for found in map(stored_feature_set, used) if found)}
    return [f"features/{key}.zarr" for key in cohort.derived_keys("features") if key not in keys]


def named_tables(cohort: Cohort, names: Sequence[str]) -> list[str]:
    """A table goes by the name that `status` shows, or by its path in the cohort."""
    *derived, _nights = cohort.table_names()
    known = {table.partition("/")[2].removesuffix(".zarr"): table for table in derived}
    chosen = []
    for name in names:
        if name not in known and name not in derived:
            raise HypnobeatError(f"Cohort '{cohort.name}' has no table '{name}'. {suggest(name, known)}")
        chosen.append(known.get(name, name))
    return list(dict.fromkeys(chosen))


def delete_tables(cohort: Cohort, tables: Sequence[str]) -> None:
    # A migration takes space, which may be the very thing that is lacking.
    with cohort.lock(migrate=False):
        for table in tables:
            erase_table(cohort.folder / table)
