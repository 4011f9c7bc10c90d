"""Running `staging`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import chain

import numpy as np
import pandas as pd

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.folds import subject_share, validation_folds
from hypnobeat.models.staging.model import Stager
from hypnobeat.models.staging.settings import Recipe
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Result, Variant
from hypnobeat.studies.adapting import Start, changed_settings
from hypnobeat.studies.staging import report
from hypnobeat.studies.staging.settings import ABLATIONS, StagingSettings
from hypnobeat.studies.staging.study import MIN_SUBJECTS
from hypnobeat.studies.staging.validation import FEATURES, HeldOut, builtin_stager, can_be_learnt, score_nights, train

_CURVE_SHARES = (1 / 8, 1 / 4, 1 / 2)


def run(data: CohortData, settings: StagingSettings) -> Result:
    design_changes = changed_settings(settings, "networks", "steps", "trees", "ablations")
    start = Start.choose("staging", data, settings.adapt, design_changes)
    return start.add_to(_train_and_validate(data, settings.model_copy(update={"adapt": start.is_builtin})))


def _train_and_validate(everything: CohortData, settings: StagingSettings) -> Result:
    seed = settings.seed
    usable = np.array(everything.map(can_be_learnt, FEATURES, "Staged epochs"))
    data = everything.select(usable)
    data.require_subjects(MIN_SUBJECTS, "staging", "whose staged epochs have enough beats")
    subjects = data.nights["subject"]

    # Folds are drawn before nights are left out, so that they are those of the other stagers.
    drawn_fold = validation_folds(everything.nights["subject"], settings.folds, seed)
    is_tested = drawn_fold[usable] >= 0
    tested = data.select(is_tested)
    # Leaving nights out can empty a fold, so the remaining folds are numbered again from 0.
    fold_numbers = np.unique(drawn_fold[usable][is_tested])
    fold = np.searchsorted(fold_numbers, drawn_fold[usable])

    # Each mask marks the training nights of one stager.
    fold_masks = [drawn_fold[usable] != number for number in fold_numbers]
    cohort, cohort_masks = _cohort_splits(data)
    shares = _CURVE_SHARES if settings.learning_curve else ()
    curve_masks = [[subject_share(subjects, mask, share, seed) for mask in fold_masks] for share in shares]

    # All stagers are trained in one call, so that they share the cost of reading the nights.
    masks = [np.ones(fold.size, bool), *fold_masks, *cohort_masks, *chain.from_iterable(curve_masks)]
    (final, nights_learnt_from), *others = train(data, masks, settings, Recipe())
    fold_stagers, cohort_stagers, *curve_stagers = _grouped_like(
        [stager for stager, _ in others], [fold_masks, cohort_masks, *curve_masks]
    )

    def held_out(stagers: Sequence[Stager], tested_by: np.ndarray, disturbed_nights: int = 0) -> HeldOut:
        by_night = score_nights(tested, stagers, tested_by[is_tested], disturbed_nights, seed)
        return HeldOut(tested.nights, by_night, seed)

    whole = held_out(fold_stagers, fold, settings.robustness_nights)
    transfer = held_out(cohort_stagers, cohort).of_cohorts() if cohort_stagers else {}

    curve = {}
    if settings.learning_curve:
        for masks_of_share, stagers in zip(curve_masks, curve_stagers, strict=True):
            curve[_mean_subjects(subjects, masks_of_share)] = held_out(stagers, fold)
        curve[_mean_subjects(subjects, fold_masks)] = whole

    ablations = {}
    for name, recipe in _wanted_ablations(settings).items():
        ablations[name] = held_out([stager for stager, _ in train(data, fold_masks, settings, recipe)], fold)

    findings = report.Findings(
        whole=whole,
        transfer=transfer,
        ablations=ablations,
        curve=curve,
        unadapted=held_out([builtin_stager()], np.zeros_like(fold)) if settings.adapt else None,
        scored_epochs=int(everything.nights["n_staged"][drawn_fold >= 0].sum()),
        nights=len(data.nights),
        nights_learnt_from=nights_learnt_from,
    )
    return Result(
        summary=report.summary(findings),
        metrics=_metrics(findings),
        exhibits=report.exhibits(findings),
        variants=_variants(transfer, findings.ablations),
        model=final,
        weaknesses=report.weaknesses(findings),
        excluded=dict.fromkeys(np.flatnonzero(~usable).tolist(), "no staged epoch has enough beats"),
        held_out=tested.by_fingerprint(tested.nights.index, whole.agreement().by_night),
    )


def _grouped_like(stagers: Sequence[Stager], groups: Sequence[Sequence[np.ndarray]]) -> list[list[Stager]]:
    """The stagers in consecutive groups, each as long as its group of masks."""
    remaining = iter(stagers)
    return [[next(remaining) for _ in masks] for masks in groups]


def _wanted_ablations(settings: StagingSettings) -> dict[str, Recipe]:
    if not settings.ablations:
        return {}
    # A stager that has no trees cannot be tried without them.
    return {name: recipe for name, recipe in ABLATIONS.items() if recipe.trees or settings.trees}


def _mean_subjects(subjects: pd.Series, masks: Sequence[np.ndarray]) -> int:
    return round(np.mean([subjects[mask].nunique() for mask in masks]))


def _cohort_splits(data: CohortData) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each night's cohort as a number, and for each cohort a mask of the nights of the people who are not in it.

    There are no masks if leaving out some cohort would leave fewer than two subjects.
    """
    names, cohort = np.unique(data.nights["cohort"].to_numpy(str), return_inverse=True)
    subjects = data.nights["subject"]
    masks = [~subjects.isin(subjects[cohort == number]).to_numpy() for number in range(names.size)]
    if any(subjects[mask].nunique() < 2 for mask in masks):
        return cohort, []
    return cohort, masks


def _metrics(findings: report.Findings) -> dict[str, float]:
    whole, transfer = findings.whole, findings.transfer
    metrics = whole.calibration() | {"nights_learnt_from": findings.nights_learnt_from}
    metrics["unlabelled_epochs"] = float(findings.scored_epochs - whole.agreement().pooled.sum())
    if findings.unadapted:
        metrics |= findings.unadapted.agreement().estimate(scores.kappa).metrics("kappa_4_unadapted")
    for classes in (3, 4, 5):
        metrics |= whole.agreement(classes).metrics(f"_{classes}")
    for kind, agreement in whole.of_kinds().items():
        metrics |= agreement.estimate(scores.kappa).metrics(f"kappa_4_{kind.replace(' ', '_')}")
    if transfer:
        pooled = np.sum([agreement.pooled for agreement in transfer.values()], axis=0)
        metrics["kappa_4_unseen_cohort"] = scores.kappa(pooled)
    if disturbed := whole.disturbed():
        as_stored, *with_worse_beats = (scores.kappa(agreement.pooled) for agreement in disturbed.values())
        metrics["kappa_4_change_with_worse_beats"] = min(with_worse_beats) - as_stored
    return metrics


def _variants(transfer: Mapping[str, scores.Agreement], ablations: Mapping[str, HeldOut]) -> list[Variant]:
    variants = []
    for cohort, agreement in transfer.items():
        variants.append(Variant(f"{cohort} left out", {"left_out": cohort}, agreement.metrics("_4")))
    for name, ablated in ablations.items():
        metrics = ablated.agreement().metrics("_4") | ablated.calibration()
        variants.append(Variant(name, asdict(ABLATIONS[name]), metrics))
    return variants
