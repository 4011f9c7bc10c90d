"""Running `fusion-staging`."""

from functools import partial

import numpy as np

from hypnobeat.errors import MissingLabelsError
from hypnobeat.evaluation import scores
from hypnobeat.evaluation.folds import validation_folds
from hypnobeat.models.fusion_staging.settings import feature_sets
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Result, Variant
from hypnobeat.store.rows import StoredRecord
from hypnobeat.studies.fusion_staging import by_stage, report, validation
from hypnobeat.studies.fusion_staging.settings import FusionStagingSettings
from hypnobeat.studies.fusion_staging.study import MIN_SUBJECTS
from hypnobeat.studies.fusion_staging.validation import STEPS, WHOLE, reason_to_reject, training_labels

_STEP_SCORES = {"kappa": scores.kappa, "accuracy": scores.accuracy, "f1": scores.macro_f1}


def run(data: CohortData, settings: FusionStagingSettings) -> Result:
    # Folds are drawn before any night is left out, so that they are those of the other stagers.
    folds = validation_folds(data.nights["subject"], settings.folds, settings.seed)
    reasons = data.map(partial(_exclusion, settings), feature_sets(settings), "Choosing nights")
    kept = np.array([reason is None for reason in reasons])
    data, folds = data.select(kept), folds[kept]
    if data.nights["subject"].nunique() < MIN_SUBJECTS or len(set(folds)) < 2:
        commonest = max(filter(None, reasons), key=reasons.count)
        raise MissingLabelsError(
            f"fusion-staging needs {MIN_SUBJECTS} subjects in two folds or more, but {(~kept).sum()} of the "
            f"{kept.size} nights are left out, most often because {commonest}."
        )

    agreements, stager = validation.cross_validate(data, folds, settings)
    nights = validation.stored_nights(data, settings)
    sample = validation.training_sample(nights, settings)
    (search,) = data.cluster.map_all(partial(validation.search, settings), [sample], "Searching features")
    ((moments, tests),) = data.cluster.map_all(by_stage.feature_tests, [sample], "Testing features")
    example = max(sample, key=lambda night: night.record["n_staged"])
    variants = []
    for step in STEPS:
        step_metrics = {name: score(agreements[step].pooled) for name, score in _STEP_SCORES.items()}
        variants.append(Variant(step, {"step": step}, step_metrics))
    return Result(
        summary=f"{report.summary(agreements, search, settings)}\n\n{report.basis(tests, len(sample), len(nights))}",
        metrics=agreements[WHOLE].metrics("_4"),
        exhibits=report.exhibits(agreements, stager, search, example, settings) + report.by_stage(moments, tests),
        variants=variants,
        model=stager,
        weaknesses=[
            "It is a reproduction of the paper, not a stager for use.",
            "It judges each epoch against its own night, so it expects a whole night that has all four stages.",
        ],
        excluded={night: reason for night, reason in enumerate(reasons) if reason},
    )


def _exclusion(settings: FusionStagingSettings, night: StoredRecord, features: list[StoredRecord]) -> str | None:
    if settings.select_nights and (reason := reason_to_reject(night)):
        return reason
    if not (np.isfinite(features[0]["hr"]) & (training_labels(night, settings) >= 0)).any():
        return "no staged epoch has enough beats"
    return None
