"""The one rule for whether a result is current: it is, if its inputs would be the same today."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hypnobeat.comparisons.settings import Comparison
from hypnobeat.errors import HypnobeatError
from hypnobeat.features.base import FeatureSet
from hypnobeat.results.saved import COMPARISON, ResultInputs, SavedResult
from hypnobeat.settings import SeededSettings, digest
from hypnobeat.steps.hrv import hrv_inputs
from hypnobeat.steps.models import model_for_study
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.people import SameNames
from hypnobeat.store.rows import records_digest
from hypnobeat.tracking.registry import Registered
from hypnobeat.version import __version__
from hypnobeat.workspace import Workspace

if TYPE_CHECKING:
    from hypnobeat.studies.base import Study

_CHANGES = {
    "cohorts": "its nights have changed",
    "models": "the model that it used has changed",
    "feature_sets": "its features have changed",
    "study_version": "its method has changed",
    "settings": "its settings have changed",
    "release": "Hypnobeat has been upgraded",
}


def study_inputs(
    study: "Study",
    settings: SeededSettings,
    cohorts: Sequence[Cohort],
    models: Sequence[Registered],
    same_names: SameNames,
) -> ResultInputs:
    """All but the digest of the nights that it is then given, which follows from these."""
    return ResultInputs(
        study=study.name,
        study_version=study.version,
        release=__version__,
        cohorts=_digests(cohorts),
        data_digest="",
        settings=settings.as_json(),
        feature_sets=[feature_set.provenance for feature_set in needed_features(study, settings, models)],
        models={used.name: used.run_id for used in models},
        same_names=same_names,
    )


def needed_features(study: "Study", settings: SeededSettings, models: Sequence[Registered]) -> list[FeatureSet]:
    return [*study.feature_sets(settings), *(feature_set for used in models for feature_set in used.model.feature_sets)]


def comparison_inputs(cohorts: Sequence[Cohort], settings: Comparison, same_names: SameNames) -> ResultInputs:
    measured = digest([[own.made_from for own in hrv_inputs(cohort, settings.bands).values()] for cohort in cohorts])
    return ResultInputs(
        study=COMPARISON,
        study_version=2,
        release=__version__,
        cohorts=_digests(cohorts),
        data_digest="",
        settings=settings.as_json(),
        feature_sets=[{"kind": "hrv", "digest": measured}],
        models={},
        same_names=same_names,
    )


def why_stale(workspace: Workspace, saved: SavedResult) -> str:
    """Empty if the result is current."""
    then = saved.inputs
    cohorts = [Cohort.named(workspace, name).snapshot() for name in then.cohorts]
    try:
        if then.is_comparison:
            now = comparison_inputs(cohorts, Comparison.parse(then.settings, "Its settings"), then.same_names)
        else:
            from hypnobeat.studies.catalog import find_study  # Only a study's own result needs its declaration.

            study = find_study(then.study)
            nights = [night for cohort in cohorts for night in cohort.nights().records().values()]
            settings = study.settings.parse(then.settings, "Its settings")
            models = [model_for_study(workspace, name, nights)[0] for name in study.uses_models(settings)]
            now = study_inputs(study, settings, cohorts, models, then.same_names)
    except HypnobeatError as error:
        return f"it could not be checked ({error})"
    ours, theirs = now.model_dump(mode="json"), then.model_dump(mode="json")
    return next((change for name, change in _CHANGES.items() if ours[name] != theirs[name]), "")


def _digests(cohorts: Sequence[Cohort]) -> dict[str, str]:
    return {cohort.name: records_digest(cohort.nights().records().values()) for cohort in cohorts}
