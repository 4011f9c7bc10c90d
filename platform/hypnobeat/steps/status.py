"""What is stored, stale or failed."""

from typing import Any

from hypnobeat.features.staleness import current_rows
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.results.feature_sets import stored_feature_set
from hypnobeat.results.predictions import current_predictions
from hypnobeat.results.saved import SavedResult, results_of
from hypnobeat.steps.staleness import why_stale
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.copies import copies, near_copies
from hypnobeat.store.origins import by_origin, mixed_settings, mixture_warning
from hypnobeat.store.rows import StoredRecord, reading_warnings
from hypnobeat.store.table import Table
from hypnobeat.workspace import Workspace


def cohort_status(workspace: Workspace, name: str) -> dict[str, Any]:
    cohort = Cohort.named(workspace, name)
    table = cohort.nights()
    if not table.provenance:
        Cohort.stored(workspace, name)  # This raises the error for a cohort that is not there.
    nights = table.records()
    names, near = list(nights), near_copies(list(nights.values()))
    keys = dict.fromkeys([WindowFeatures().key, *cohort.derived_keys("features")])
    return {
        "store": str(table.folder),
        "records": len(nights),
        "subjects": len({night["subject"] for night in nights.values()}),
        "beats": sum(night["n_beats"] for night in nights.values()),
        "staged_epochs": sum(night["n_staged"] for night in nights.values()),
        "simulated": any(night["simulated"] == 1 for night in nights.values()),
        "failed": table.failures,
        "absent": table.absent,
        "warnings": reading_warnings(nights.values()),
        "copies": copies(list(nights.values())),
        "near_copies": {names[later]: names[earlier] for later, earlier in near.items()},
        "origins": [
            {"folder": origin.folder, "settings": origin.settings, "records": len(rows)}
            for origin, rows in by_origin(table.rows)
        ],
        "mixed_settings": mixed_settings(table.rows),
        "mixture_warning": mixture_warning(table.rows, table.provenance["settings"]),
        "interrupted": [row.record for row in table.rows if not row.complete],
        "features": {key: _feature_status(cohort.derived("features", key), nights) for key in keys},
        "predictions": {
            key: _prediction_status(cohort.derived("predictions", key), nights)
            for key in cohort.derived_keys("predictions")
        },
        "studies": [_study_status(workspace, saved) for _, saved in results_of(workspace.results, name)],
    }


def _study_status(workspace: Workspace, saved: SavedResult) -> dict[str, Any]:
    reason = why_stale(workspace, saved)
    named = {"study": saved.inputs.study, "title": saved.title, "cohorts": list(saved.inputs.cohorts)}
    return named | {"run_id": saved.run_id, "stale": bool(reason), "why_stale": reason}


def _prediction_status(table: Table, nights: dict[str, StoredRecord]) -> dict[str, Any]:
    current = len(current_predictions(table, nights))
    return {"version": table.provenance.get("version"), "current": current, "stale": len(nights) - current}


def _feature_status(table: Table, nights: dict[str, StoredRecord]) -> dict[str, Any]:
    feature_set = stored_feature_set(table.provenance)
    current = len(current_rows(table, feature_set, nights)) if feature_set else 0
    return {"current": current, "stale": len(nights) - current, "failed": table.failures}
