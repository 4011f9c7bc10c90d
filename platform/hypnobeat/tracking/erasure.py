"""Deleting MLflow runs for good. MLflow's own deletion only moves them to its trash, and keeps their files."""

from collections.abc import Collection, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from hypnobeat.tracking.client import all_pages, is_database
from hypnobeat.tracking.runs import SUMMARY_TAG, all_runs, experiment_ids
from hypnobeat.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities.model_registry import ModelVersion


def erase_runs(
    client: "MlflowClient", workspace: Workspace, run_ids: Collection[str], versions: Iterable["ModelVersion"]
) -> None:
    """Delete the versions, and the runs with their child runs, logged models and files.

    A server can only move them to its trash. There the files and the summary are deleted, and the rest stays until
    someone runs `mlflow gc`.
    """
    for version in versions:
        client.delete_model_version(version.name, version.version)
    # `mlflow gc` calls the same methods of the store, but would also empty the rest of the user's trash.
    store: Any = client._tracking_client.store if is_database(workspace.tracking_uri) else None
    _erase_logged_models(client, store, run_ids)
    _erase_runs_and_children(client, store, run_ids)


def _erase_logged_models(client: "MlflowClient", store: Any, run_ids: Collection[str]) -> None:
    """`store` is MLflow's database, or None if that is behind a server."""
    models = list(all_pages(partial(client.search_logged_models, experiment_ids(client))))
    if store:
        models += [store.get_logged_model(model, allow_deleted=True) for model in store._get_deleted_logged_models()]
    for model in models:
        if model.source_run_id not in run_ids:
            continue
        _delete_files(model.artifact_location)
        if store:
            store._hard_delete_logged_model(model.model_id)
        else:
            if SUMMARY_TAG in model.tags:
                client.delete_logged_model_tag(model.model_id, SUMMARY_TAG)
            client.delete_logged_model(model.model_id)


def _erase_runs_and_children(client: "MlflowClient", store: Any, run_ids: Collection[str]) -> None:
    for run in all_runs(client):
        if run.info.run_id not in run_ids and run.data.tags.get("mlflow.parentRunId") not in run_ids:
            continue
        _delete_files(run.info.artifact_uri)
        if store:
            store._hard_delete_run(run.info.run_id)
        elif run.info.lifecycle_stage == "active":
            if SUMMARY_TAG in run.data.tags:
                client.delete_tag(run.info.run_id, SUMMARY_TAG)
            client.delete_run(run.info.run_id)


def _delete_files(uri: str) -> None:
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    get_artifact_repository(uri).delete_artifacts()
