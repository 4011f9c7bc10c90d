"""Running a study on stored cohorts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hypnobeat.cluster import Cluster
from hypnobeat.console import say, warn
from hypnobeat.errors import MissingLabelsError
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.models.builtin import BUILTIN_VERSION
from hypnobeat.results import methods
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Result
from hypnobeat.results.saved import night_label
from hypnobeat.results.stored_methods import signals_and_cleaning
from hypnobeat.settings import SeededSettings, dotted
from hypnobeat.steps.features import compute_features
from hypnobeat.steps.models import model_for_study
from hypnobeat.steps.staleness import needed_features, study_inputs
from hypnobeat.steps.tracked_result import TrackedResult, compute_or_reuse
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.copies import originals
from hypnobeat.store.people import SameNames
from hypnobeat.studies.base import Study
from hypnobeat.studies.catalog import find_study
from hypnobeat.tracking.registry import Registered
from hypnobeat.workspace import Workspace


def run_study(
    workspace: Workspace,
    cluster: Cluster,
    name: str,
    cohort_names: Sequence[str],
    given: Mapping[str, Any] | None = None,
    *,
    force: bool = False,
    same_names: SameNames = "auto",
) -> TrackedResult:
    """Run a study, unless it has already run on the same data with the same settings."""
    study = find_study(name)
    settings = study.settings.parse(given or {}, f"Settings of {name}")
    cohorts = [Cohort.stored(workspace, cohort) for cohort in sorted(set(cohort_names))]
    stored = CohortData.load(cohorts, (), cluster)
    _require_labels(study, settings, stored.nights.assign(subject=stored.people(same_names).family), cohorts)
    choices = [model_for_study(workspace, model, stored.records) for model in study.uses_models(settings)]
    models = [used for used, _ in choices]
    for used, note in choices:
        if used.version == BUILTIN_VERSION:
            say(note)
    feature_sets = needed_features(study, settings, models)
    failed: dict[str, str] = {}
    for cohort in cohorts:
        # The default features come along, so that any studied cohort is ready for `open_cohort`.
        wanted = [WindowFeatures(), *feature_sets]
        failed |= compute_features(workspace, cluster, cohort.name, wanted, needed_by=name).failed

    cohorts = [cohort.snapshot() for cohort in cohorts]
    inputs = study_inputs(study, settings, cohorts, models, same_names)
    everything = CohortData.load(cohorts, feature_sets, cluster)
    nights = everything.nights
    unusable = _unusable_nights(study, settings, everything)
    copies = _copies(everything, unusable)
    reasons = unusable | copies
    people = everything.people(same_names)
    nights["subject"] = people.family
    data = replace(everything.select(~nights.index.isin(reasons)), models={used.name: used.model for used in models})
    _require_labels(study, settings, data.nights, cohorts)
    notes = [*people.notes, *_note_on_relatives(people.person.drop(list(reasons)), data.nights["subject"])]
    for note in notes:
        say(note)
    if copies:
        say(f"Left out of {name}, since they repeat other nights under other names: {len(copies)}")

    def result() -> Result:
        found = study.run(data, settings)
        left_out = [*unusable.values(), *(methods.REPEATED_NIGHT for _ in copies), *found.excluded.values()]
        return replace(
            found,
            summary="\n\n".join([found.summary, *notes]),
            warnings=[*found.warnings, *people.warnings],
            methods=_methods(study, settings, data, models, methods.exclusions(left_out, len(nights))),
        )

    run = compute_or_reuse(
        workspace,
        cluster,
        inputs.model_copy(update={"data_digest": data.digest}),
        study.title,
        data,
        result,
        name=f"Study {name}",
        excluded={night_label(nights, night, inputs): reason for night, reason in sorted(reasons.items())},
        rests_on_simulation=any(used.card.simulated for used in models),
        rests_on_subjects=sorted({person for used in models for person in used.people}),
        registers=study.registers,
        force=force,
    )
    for warning in run.result.warnings:
        warn(warning)
    return replace(run, failed=failed)


def _methods(
    study: Study, settings: SeededSettings, data: CohortData, models: Sequence[Registered], exclusions: str
) -> str:
    after = f", after {study.paper}" if study.paper else ""
    listed = ", ".join(f"{name}={value}" for name, value in dotted(settings.as_json()))
    return methods.paragraph(
        f"Its study {study.name} (version {study.version}{after}) ran on "
        f"{' and '.join(data.nights['cohort'].unique())}, with the settings {listed}.",
        signals_and_cleaning(data.records),
        methods.features(study.feature_sets(settings)),
        *(methods.model(used.name, used.version, used.run_id, list(used.card.inputs.cohorts)) for used in models),
        exclusions,
    )


def _note_on_relatives(person: pd.Series, family: pd.Series) -> list[str]:
    if family.nunique() == person.nunique():
        return []
    return [
        f"Relatives stay on one side of every split, so each of the {family.nunique():,} families of these "
        f"{person.nunique():,} people counts as one subject."
    ]


def _unusable_nights(study: Study, settings: SeededSettings, data: CohortData) -> dict[int, str]:
    """Their numbers, each with the reason."""
    nights = data.nights
    reasons = dict.fromkeys(np.flatnonzero(~data.has_features).tolist(), "its features failed")
    reasons |= dict.fromkeys(nights.index[~study.usable(nights, settings)], "it has heart rate alone")
    reasons |= dict.fromkeys(nights.index[~study.eligible(nights, settings)], f"it lacks {study.needs}")
    return reasons


def _copies(data: CohortData, unusable: Mapping[int, str]) -> dict[int, str]:
    """The usable nights that repeat another, each with the reason to leave it out."""
    nights, reasons = data.nights, {}
    kept = [night for night in nights.index if night not in unusable]
    for night, original in zip(kept, originals([data.records[night] for night in kept]), strict=True):
        if kept[original] != night:
            reasons[night] = f"it is the same night as {nights.at[kept[original], 'record']}"
    return reasons


def _require_labels(study: Study, settings: SeededSettings, nights: pd.DataFrame, cohorts: Sequence[Cohort]) -> None:
    subjects = nights.loc[study.usable(nights, settings), "subject"].nunique() if len(nights) else 0
    if subjects < study.min_subjects:
        names = " + ".join(cohort.name for cohort in cohorts)
        beats = "beats and " if study.needs_beats and not nights["n_beats"].all() else ""
        raise MissingLabelsError(
            f"{study.name} needs {beats}{study.needs} for at least {study.min_subjects} "
            f"{'subject' if study.min_subjects == 1 else 'subjects'}, and {names} has that for {subjects or 'none'}."
        )
