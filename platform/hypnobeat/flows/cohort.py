"""The flow from a cohort's source to its report. Import it inside `prefect_api`, or in a Prefect worker."""

import json
import os
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, Failed, State

from hypnobeat.cluster import Cluster
from hypnobeat.console import say
from hypnobeat.errors import HypnobeatError, MissingLabelsError, describe, without_credentials
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.flows.environment import confine, end_with_parent
from hypnobeat.flows.pipeline import Pipeline, read_pipeline
from hypnobeat.flows.source import pooled, store_recordings, stored_provenance, with_source
from hypnobeat.flows.summary import Summary
from hypnobeat.steps.compare import compare
from hypnobeat.steps.features import compute_features
from hypnobeat.steps.hrv import update_hrv
from hypnobeat.steps.outcome import Outcome
from hypnobeat.steps.predict import models_needed, predict
from hypnobeat.steps.report import write_report
from hypnobeat.steps.results import StudyRun
from hypnobeat.steps.study import run_study
from hypnobeat.studies.catalog import all_studies
from hypnobeat.tracking.prefect_history import artifact_key
from hypnobeat.workspace import Workspace, path_name

T = TypeVar("T")

# The store knows what is up to date, so Prefect need not keep or cache any result.
_flow = partial(flow, name="hypnobeat", persist_result=False)


@_flow()
def run_file(file: str, workspace: str | None = None, workers: int | None = None) -> State:
    """Bring a cohort up to date, as its pipeline file says. The file is read anew for each run."""
    end_with_parent()
    place = Workspace.locate(workspace)
    confine(place)
    summary = Summary(Path(file).stem)
    with suppress(_StepError):
        pipeline = _step(summary, "pipeline file", lambda: with_source(read_pipeline(Path(file)), place, file))
        summary.cohort = pipeline.cohort
        with Cluster(place, workers) as cluster:
            _process(pipeline, place, cluster, summary)
    say(f"Run of {file}: {summary.headline}")
    return _publish(summary, place)


def run_pipeline(pipeline: Pipeline, workspace: Workspace, cluster: Cluster) -> Summary:
    """The same flow, on demand, for a pipeline that `with_source` gave."""
    summary = Summary(pipeline.cohort)

    def run() -> State:
        with suppress(_StepError):
            _process(pipeline, workspace, cluster, summary)
        return _publish(summary, workspace)

    state = _flow(run, flow_run_name=path_name(pipeline.cohort))(return_state=True)
    if not state.is_completed() and not summary.errors:
        raise HypnobeatError(f"The flow did not finish: {without_credentials(state.message or state.name or '')}")
    return summary


class _StepError(Exception):
    """A step has failed, and the summary says why."""


def _process(pipeline: Pipeline, workspace: Workspace, cluster: Cluster, summary: Summary) -> None:
    cohort, feature_sets = pipeline.cohort, [WindowFeatures(), *pipeline.features]
    _step(summary, "ingest", partial(_ingest, pipeline, workspace, cluster, summary))
    summary.features = _step(summary, "features", partial(compute_features, workspace, cluster, cohort, feature_sets))
    for other in pipeline.pool:
        summary.pooled[other] = _step(
            summary, f"ingest {other}", partial(_ingest_pooled, pipeline, other, workspace, cluster)
        )
    for study in [
        declared.name for declared in all_studies() if pipeline.studies is None or declared.name in pipeline.studies
    ]:
        for swept in pipeline.combinations(study):
            name = " ".join([study, *(f"{key}={json.dumps(value)}" for key, value in swept.items())])
            with suppress(_StepError):
                run = _step(summary, name, partial(_study, pipeline, workspace, cluster, summary, study, swept))
                if run is None:
                    break
                summary.studies[name] = run
    if summary.skipped:
        skipped = ", ".join(summary.skipped)
        say(f"Skipped, for want of labels or subjects: {skipped}. `hypnobeat studies` says what each needs.")
    _apply_models(pipeline, workspace, cluster, summary)
    for settings in pipeline.compare:
        with suppress(_StepError):
            # Programs look a comparison up by this name, so it has details only where two would clash.
            name = f"compare {settings.short_title}"
            if name in summary.studies:
                name = f"compare {settings.title}"
            summary.studies[name] = _step(
                summary,
                name,
                partial(compare, workspace, cluster, [cohort, *pipeline.pool], settings, pipeline.same_names),
            )[1]
    summary.report = _step(summary, "report", partial(write_report, workspace, cluster, cohort))


def _apply_models(pipeline: Pipeline, workspace: Workspace, cluster: Cluster, summary: Summary) -> None:
    """A pipeline that lists its studies gets only what it names."""
    cohort, by_default = pipeline.cohort, pipeline.studies is None and pipeline.predict is None
    for model in models_needed(workspace, cohort) if by_default else pipeline.predict or ():
        with suppress(_StepError):
            applied = _step(summary, f"predict {model}", partial(predict, workspace, cluster, model, cohort))
            summary.predictions[model] = applied.outcome
    if by_default or "staging" in summary.predictions or "hrv_bands" in pipeline.model_fields_set:
        with suppress(_StepError):
            summary.hrv = _step(summary, "hrv", partial(update_hrv, workspace, cluster, cohort, pipeline.hrv_bands))


def _ingest(pipeline: Pipeline, workspace: Workspace, cluster: Cluster, summary: Summary) -> None:
    summary.ingest = store_recordings(pipeline, workspace, cluster)
    if not stored_provenance(workspace, pipeline.cohort):
        raise HypnobeatError(f"No recording of '{pipeline.cohort}' could be stored. Mend the files and run again.")


def _ingest_pooled(pipeline: Pipeline, name: str, workspace: Workspace, cluster: Cluster) -> Outcome:
    return store_recordings(pooled(pipeline, name, workspace), workspace, cluster)


def _study(
    pipeline: Pipeline, workspace: Workspace, cluster: Cluster, summary: Summary, study: str, swept: dict[str, Any]
) -> StudyRun | None:
    """None if the cohort lacks its labels and nobody asked for it by name."""
    try:
        cohorts, settings = [pipeline.cohort, *pipeline.pool], pipeline.study_settings(study, swept)
        return run_study(workspace, cluster, study, cohorts, settings, same_names=pipeline.same_names)
    except MissingLabelsError as error:
        if pipeline.studies is not None:
            raise
        summary.skipped[study] = str(error)
        return None


def _step(summary: Summary, name: str, work: Callable[[], T]) -> T:
    """Do `work` as a Prefect task. Only our own wording of an error reaches Prefect, without credentials."""
    results: list[T] = []

    @task(name=name.split()[0], task_run_name=lambda: name, cache_policy=NO_CACHE, persist_result=False)
    def attempt() -> State:
        try:
            results.append(work())
        except Exception as error:
            if os.environ.get("HYPNOBEAT_DEBUG"):
                traceback.print_exc()
            summary.errors[name] = without_credentials(describe(error))
            say(f"Error in {name}: {summary.errors[name]}")
            return Failed(message=summary.errors[name])
        return Completed()

    attempt(return_state=True)
    if not results:
        raise _StepError
    return results[0]


def _publish(summary: Summary, workspace: Workspace) -> State:
    key = artifact_key(summary.cohort)
    create_markdown_artifact(summary.markdown(workspace), key=key, description=summary.headline)
    if summary.errors:
        return Failed(message=summary.headline)
    # A night that cannot be read fails on every run, which should not make each look like an outage.
    return Completed(name="SomeRecordsFailed" if summary.failed_records else "Completed", message=summary.headline)
