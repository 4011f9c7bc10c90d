"""The steps from a cohort's source to its report, and which of them must wait for which."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from hypnobeat.cluster import Cluster
from hypnobeat.comparisons.settings import Comparison
from hypnobeat.console import say
from hypnobeat.errors import HypnobeatError, MissingLabelsError
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.flows.pipeline import Pipeline
from hypnobeat.flows.source import pooled, store_recordings, stored_provenance
from hypnobeat.flows.summary import Summary
from hypnobeat.steps.features import compute_features
from hypnobeat.steps.hrv import update_hrv
from hypnobeat.steps.predict import models_needed, predict
from hypnobeat.steps.report import write_report
from hypnobeat.steps.study import run_study
from hypnobeat.studies.catalog import all_studies
from hypnobeat.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Step:
    name: str
    work: Callable[[], None]
    after: Sequence["Step"] = ()
    """The steps that must have ended before it starts, whether or not they succeeded."""


class Plan:
    """Each step notes in `summary` what it did. `with_source` must have settled the pipeline's source."""

    def __init__(self, pipeline: Pipeline, workspace: Workspace, cluster: Cluster, summary: Summary) -> None:
        self._pipeline, self._workspace, self._cluster, self._summary = pipeline, workspace, cluster, summary
        self._cohorts = [pipeline.cohort, *pipeline.pool]
        # A pipeline that lists its studies gets only what it names.
        self._predicts_what_is_missing = pipeline.studies is None and pipeline.predict is None
        self._models: Sequence[str] = pipeline.predict or ()

    def storing(self) -> list[Step]:
        """These run one after another, and the first that fails ends the run."""
        others = [Step(f"ingest {name}", partial(self._ingest_pooled, name)) for name in self._pipeline.pool]
        return [Step("ingest", self._ingest), Step("features", self._features), *others]

    def analysing(self) -> list[Step]:
        """What follows depends on the stored nights. Each step is listed after those that it waits for."""
        pipeline = self._pipeline
        runs_of = self._study_steps()
        steps = [step for runs in runs_of.values() for step in runs]
        predictions = {
            model: Step(f"predict {model}", partial(self._predict, model), runs_of.get(model, []))
            for model in self._models
        }
        steps += predictions.values()

        # Nights without scored stages are measured by predicted ones, so the stager must be settled.
        before_hrv = [*runs_of.get("staging", []), *predictions.values()]
        if self._predicts_what_is_missing or "staging" in predictions or "hrv_bands" in pipeline.model_fields_set:
            before_hrv = [Step("hrv", self._hrv, before_hrv)]
            steps += before_hrv
        for settings in pipeline.compare:
            # Programs look a comparison up by this name, so it has details only where two would clash.
            name = f"compare {settings.short_title}"
            if any(step.name == name for step in steps):
                name = f"compare {settings.title}"
            before_hrv = [Step(name, partial(self._compare, name, settings), before_hrv)]
            steps += before_hrv
        return [*steps, Step("report", partial(self._report, steps), steps)]

    def _study_steps(self) -> dict[str, list[Step]]:
        """A sweep's runs keep their order, since each may change which model is the champion."""
        pipeline = self._pipeline
        runs_of: dict[str, list[Step]] = {}
        for study in all_studies():
            if pipeline.studies is not None and study.name not in pipeline.studies:
                continue
            runs: list[Step] = []
            for swept in pipeline.combinations(study.name):
                name = " ".join([study.name, *(f"{key}={json.dumps(value)}" for key, value in swept.items())])
                settings = pipeline.study_settings(study.name, swept)
                models = study.uses_models(study.settings.parse(settings, f"Settings of {study.name}"))
                trainings = [step for model in models for step in runs_of.get(model, [])]
                runs.append(Step(name, partial(self._study, name, study.name, settings), [*trainings, *runs[-1:]]))
            runs_of[study.name] = runs
        return runs_of

    def _ingest(self) -> None:
        cohort = self._pipeline.cohort
        self._summary.ingest = store_recordings(self._pipeline, self._workspace, self._cluster)
        if not stored_provenance(self._workspace, cohort):
            raise HypnobeatError(f"No recording of '{cohort}' could be stored. Mend the files and run again.")
        if self._predicts_what_is_missing:
            self._models = models_needed(self._workspace, cohort)

    def _ingest_pooled(self, name: str) -> None:
        pipeline = pooled(self._pipeline, name, self._workspace)
        self._summary.pooled[name] = store_recordings(pipeline, self._workspace, self._cluster)

    def _features(self) -> None:
        feature_sets = [WindowFeatures(), *self._pipeline.features]
        self._summary.features = compute_features(self._workspace, self._cluster, self._pipeline.cohort, feature_sets)

    def _study(self, name: str, study: str, settings: dict[str, Any]) -> None:
        """A study whose labels the cohort lacks is skipped, unless it was asked for by name."""
        if study in self._summary.skipped:
            return
        try:
            self._summary.studies[name] = run_study(
                self._workspace, self._cluster, study, self._cohorts, settings, same_names=self._pipeline.same_names
            )
        except MissingLabelsError as error:
            if self._pipeline.studies is not None:
                raise
            self._summary.skipped[study] = str(error)

    def _predict(self, model: str) -> None:
        self._summary.predictions[model] = predict(self._workspace, self._cluster, model, self._pipeline.cohort).outcome

    def _hrv(self) -> None:
        self._summary.hrv = update_hrv(self._workspace, self._cluster, self._pipeline.cohort, self._pipeline.hrv_bands)

    def _compare(self, name: str, settings: Comparison) -> None:
        from hypnobeat.steps.compare import compare  # Few pipelines compare, and its libraries are slow to import.

        _, run = compare(self._workspace, self._cluster, self._cohorts, settings, self._pipeline.same_names)
        self._summary.studies[name] = run

    def _report(self, steps: Sequence[Step]) -> None:
        self._summary.put_in_order([step.name for step in steps])
        if self._summary.skipped:
            skipped = ", ".join(self._summary.skipped)
            say(f"Skipped, for want of labels or subjects: {skipped}. `hypnobeat studies` says what each needs.")
        self._summary.report = write_report(self._workspace, self._cluster, self._pipeline.cohort)
