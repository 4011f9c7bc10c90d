"""A saved result as an MLflow run: an experiment for each study, and a run for each choice of cohorts."""

import json
import tempfile
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hypnobeat.results.saved import METHODS_FILE, SavedResult
from hypnobeat.settings import dotted
from hypnobeat.tracking.client import all_pages, is_database, is_missing
from hypnobeat.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

RESULT_TAG = "hypnobeat.result"
SUMMARY_TAG = "mlflow.note.content"


def _result_id(saved: SavedResult) -> str:
    return f"{saved.inputs.data_digest}-{saved.finished:.6f}"


def find_run(client: "MlflowClient", saved: SavedResult) -> str | None:
    """The finished run of this very result. Runs that a kill or an outage left unfinished are deleted."""
    experiment = client.get_experiment_by_name(saved.inputs.study)
    if experiment is None:
        return None
    for run in client.search_runs([experiment.experiment_id], f"tags.`{RESULT_TAG}` = '{_result_id(saved)}'"):
        if run.info.status == "FINISHED":
            return run.info.run_id
        _discard(client, experiment.experiment_id, run.info.run_id)
    return None


def _discard(client: "MlflowClient", experiment: str, run_id: str) -> None:
    """Delete a run and all that belongs to it. The run goes last, so that an interrupted attempt can be repeated."""
    for version in client.search_model_versions(f"run_id = '{run_id}'"):
        client.delete_model_version(version.name, version.version)
    for model in client.search_logged_models([experiment], f"source_run_id = '{run_id}'"):
        client.delete_logged_model(model.model_id)
    for child in client.search_runs([experiment], f"tags.`mlflow.parentRunId` = '{run_id}'"):
        client.delete_run(child.info.run_id)
    client.delete_run(run_id)


def experiment_ids(client: "MlflowClient") -> list[str]:
    """The ids of all experiments, including those in MLflow's trash."""
    from mlflow.entities import ViewType

    return [experiment.experiment_id for experiment in all_pages(partial(client.search_experiments, ViewType.ALL))]


def all_runs(client: "MlflowClient") -> list["Run"]:
    """The runs that Hypnobeat logged, with their child runs and those in MLflow's trash."""
    from mlflow.entities import ViewType

    ours = "tags.`mlflow.source.name` LIKE 'hypnobeat study %'"
    return list(all_pages(partial(client.search_runs, experiment_ids(client), ours, ViewType.ALL)))


def logged_result(workspace: Workspace, run: "Run") -> SavedResult | None:
    """The result that is attached to the run. It is None if the run was cut short before that, or has lost it."""
    import mlflow

    with tempfile.TemporaryDirectory(dir=workspace.scratch) as scratch:
        try:
            mlflow.artifacts.download_artifacts(f"{run.info.artifact_uri}/result.json", dst_path=scratch)
        except Exception:
            if not is_missing(run.info.artifact_uri, "result.json"):
                raise
        return SavedResult.read(Path(scratch))


def start_run(client: "MlflowClient", workspace: Workspace, saved: SavedResult, folder: Path) -> str:
    """Log all but the model. The caller then calls `end_run`."""
    from mlflow.entities import Dataset, DatasetInput

    inputs = saved.inputs
    experiment = _experiment(client, workspace, inputs.study)
    cohorts = " + ".join(inputs.cohorts)
    shared = {"cohorts": cohorts, **dict(dotted(inputs.settings))}
    tags = {
        "simulated": str(saved.simulated).lower(),
        "data_digest": inputs.data_digest,
        "code_version": f"{inputs.release}+{saved.code_digest}",
        "mlflow.source.name": f"hypnobeat study {inputs.study}",
    }
    summary = saved.summary
    if saved.simulated:
        summary = f"Simulated nights: these scores are not accuracy.\n\n{summary}"
    own_tags = {RESULT_TAG: _result_id(saved), SUMMARY_TAG: summary[:5000]}
    started = round(1000 * (saved.started or saved.finished))
    run_id = client.create_run(experiment, started, tags | own_tags, saved.run_name).info.run_id
    sizes = {"nights": saved.nights, "subjects": len(saved.subjects)}
    _log(client, run_id, shared | sizes, saved.metrics)
    dataset = Dataset(saved.run_name[:400], inputs.data_digest, "hypnobeat", json.dumps(inputs.cohorts))
    client.log_inputs(run_id, [DatasetInput(dataset)])
    client.log_artifact(run_id, str(folder / "result.json"))
    if saved.methods:
        client.log_artifact(run_id, str(folder / METHODS_FILE))
    for exhibit in saved.exhibits:
        client.log_artifact(run_id, str(folder / exhibit.file), Path(exhibit.file).parent.name)
    for variant in saved.variants:
        name = f"{saved.run_name}: {variant.name}"
        child = client.create_run(experiment, started, tags | {"mlflow.parentRunId": run_id}, name)
        _log(client, child.info.run_id, {**shared, **variant.parameters}, variant.metrics)
        end_run(client, child.info.run_id, saved)
    return run_id


def end_run(client: "MlflowClient", run_id: str, saved: SavedResult) -> None:
    """End the run at the time when its study finished, so that MLflow shows the study's duration."""
    client.set_terminated(run_id, end_time=round(1000 * saved.finished))


def _experiment(client: "MlflowClient", workspace: Workspace, name: str) -> str:
    from mlflow.exceptions import MlflowException

    existing = client.get_experiment_by_name(name)
    if existing is None:
        location = (workspace.mlflow / "artifacts" / name).as_uri() if is_database(workspace.tracking_uri) else None
        try:
            # The tag tells the UI that these are training runs.
            return client.create_experiment(name, location, {"mlflow.experimentKind": "custom_model_development"})
        except MlflowException:
            # Another process may have created it in the meantime.
            existing = client.get_experiment_by_name(name)
            if existing is None:
                raise
    if existing.lifecycle_stage == "deleted":
        client.restore_experiment(existing.experiment_id)
    return existing.experiment_id


def _log(client: "MlflowClient", run_id: str, parameters: Mapping[str, Any], metrics: Mapping[str, float]) -> None:
    from mlflow.entities import Metric, Param

    now = int(time.time() * 1000)
    client.log_batch(
        run_id,
        metrics=[Metric(name, value, now, 0) for name, value in metrics.items()],
        params=[Param(name, str(value)) for name, value in parameters.items()],
    )
