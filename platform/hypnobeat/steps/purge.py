"""Deleting for good what rests on removed nights."""

import os
from pathlib import Path

from filelock import FileLock

from hypnobeat.errors import InputError, without_credentials
from hypnobeat.results.saved import SavedResult, delete_result
from hypnobeat.steps.dependents import Dependents, builtin_models_of
from hypnobeat.steps.removal import Removal
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.files import Folder
from hypnobeat.store.table import erase_table
from hypnobeat.store.withdrawals import Names
from hypnobeat.tracking import erasure, prefect_history
from hypnobeat.tracking.client import connect, has_runs, is_database
from hypnobeat.tracking.databases import compact
from hypnobeat.workspace import Workspace


def purge(workspace: Workspace, removal: Removal, dependents: Dependents) -> None:
    """Each thing goes before those by which it was found, so that after a kill the same command finds the rest."""
    for name, model in dependents.predictions:
        cohort = Cohort.named(workspace, name)
        with cohort.lock():
            table = cohort.derived("predictions", model)
            if table.provenance.get("run_id") in dependents.learnt:
                erase_table(table.folder)
    names = Names(removal.withdrawals)
    try:
        _delete_files(workspace, dependents, names)
    except OSError as error:
        cause = f"it cannot be deleted ({error.strerror})"
        raise InputError(error.filename, cause, "Check its rights, and run the same command again") from None
    if has_runs(workspace):
        with connect(workspace) as client:
            run_ids = dependents.learnt | {run.info.run_id for run in dependents.runs}
            erasure.erase_runs(client, workspace, run_ids, dependents.models)
        if workspace.tracking_uri.startswith("sqlite:///"):
            compact(Path(workspace.tracking_uri.removeprefix("sqlite:///")))
    prefect_history.erase(workspace, prefect_history.flow_runs_about(workspace, removal.rows, names.occur_in))


def out_of_reach(workspace: Workspace, removal: Removal) -> list[str]:
    places = ["exports, and reports or tables that were written with --out"]
    sources = "their source files and their rows in tables of subjects"
    if removal.folders:
        sources += f", in {' and '.join(sorted(removal.folders))}"
    places.append(sources)
    if (downloads := workspace.root / "downloads").exists():
        places.append(f"downloads, and the list of them, in {downloads}")
    places.append("backups and copies of the workspace, and what the disk keeps of deleted files")
    if not Folder.at(workspace.store_url).is_local:
        places.append("earlier versions of the store's objects, if its bucket keeps them")
    uri = without_credentials(workspace.tracking_uri)
    if not is_database(uri):
        places.append(f"the trash of MLflow at {uri}, until `mlflow gc` is run there, and its database's free pages")
    elif not uri.startswith("sqlite"):
        places.append(f"the free pages and logs of MLflow's database at {uri}")
    embedded = workspace.mlflow / "mlflow.db"
    if embedded.exists() and not workspace.tracking_uri.endswith(str(embedded)):
        places.append(f"the runs in {workspace.mlflow}, until this is run again without MLFLOW_TRACKING_URI")
    if prefect := os.environ.get("PREFECT_API_URL") or os.environ.get("PREFECT_HOME"):
        places.append(f"the artifacts and logs of flow runs in Prefect at {without_credentials(prefect)}")
    places += [f"the built-in {name} model, which learnt from them" for name in builtin_models_of(removal.withdrawals)]
    return places


def _delete_files(workspace: Workspace, dependents: Dependents, names: Names) -> None:
    for report in dependents.reports:
        report.unlink(missing_ok=True)
    # A kill leaves half-written reports, results without their index, and models that were being loaded.
    for partial in (workspace.root / "reports").glob(".*.partial"):
        partial.unlink(missing_ok=True)
    for index in list(workspace.scratch.glob("tmp*/**/result.json")):
        if names.occur_in(index.read_text("utf-8")):
            index.unlink()
    for folder in workspace.results.glob("*/*/"):
        if folder in dependents.results or SavedResult.read(folder) is None:
            with FileLock(folder.with_suffix(".lock")):
                if folder in dependents.results or SavedResult.read(folder) is None:
                    delete_result(folder)
