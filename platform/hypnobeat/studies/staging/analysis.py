"""Running `staging`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from itertools import chain, islice

import numpy as np
import pandas as pd

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.folds import subject_share, validation_folds
from hypnobeat.models.staging.model import Stager
from hypnobeat.models.staging.settings import Recipe
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Result, Variant
from hypnobeat.studies.adapting import Start, changed
from hypnobeat.studies.staging import report
from hypnobeat.studies.staging.settings import ABLATIONS, StagingSettings
from hypnobeat.studies.staging.study import MIN_SUBJECTS
from hypnobeat.studies.staging.validation import FEATURES, HeldOut, builtin_stager, can_be_learnt, score_nights, train

_CURVE_SHARES = (1 / 8, 1 / 4, 1 / 2)


def run(data: CohortData, settings: StagingSettings) -> Result:
    start = Start.choose("staging", data, settings.adapt, changed(settings, "networks", "steps", "trees", "ablations"))
    return start.told_in(_validated(data, settings.model_copy(update={"adapt": start.is_builtin})))


def _validated(everything: CohortData, settings: StagingSettings) -> Result:
    usable = np.array(everything.map(can_be_learnt, FEATURES, "Staged epochs"))
    data, seed = everything.select(usable), settings.seed
    data.require_subjects(MIN_SUBJECTS, "staging", "whose staged epochs have enough beats")
    # Folds are drawn before nights are left out, so that they are those of the other stagers.
    drawn = validation_folds(everything.nights["subject"], settings.folds, seed)
    numbers, tested = np.unique(drawn[usable & (drawn >= 0)]), drawn[usable] >= 0
    by_fold, fold = [drawn[usable] != number for number in numbers], np.searchsorted(numbers, drawn[usable])
    scored, subjects = data.select(tested), data.nights["subject"]
    cohort, by_cohort = _cohort_splits(data)
    shares = _CURVE_SHARES * settings.learning_curve
    smaller = [[subject_share(subjects, mask, share, seed) for mask in by_fold] for share in shares]

    masks = [np.ones(fold.size, bool), *by_fold, *by_cohort, *chain.from_iterable(smaller)]
    (final, nights_learnt_from), *others = train(data, masks, settings, Recipe())
    stagers = (stager for stager, _ in others)

    def held_out(trained: Iterable[Stager], tested_by: np.ndarray, disturbed_nights: int = 0) -> HeldOut:
        return HeldOut(
            scored.nights, score_nights(scored, list(trained), tested_by[tested], disturbed_nights, seed), seed
        )

    whole = held_out(islice(stagers, len(by_fold)), fold, settings.robustness_nights)
    transfer = held_out(islice(stagers, len(by_cohort)), cohort).of_cohorts() if by_cohort else {}
    curve = {_subjects(subjects, masks): held_out(islice(stagers, len(masks)), fold) for masks in smaller}
    findings = report.Findings(
        whole=whole,
        transfer=transfer,
        ablations={
            name: held_out((stager for stager, _ in train(data, by_fold, settings, recipe)), fold)
            for name, recipe in ABLATIONS.items()
            if settings.ablations and (recipe.trees or settings.trees)
        },
        curve=curve and curve | {_subjects(subjects, by_fold): whole},
        unadapted=held_out([builtin_stager()], np.zeros_like(fold)) if settings.adapt else None,
        scored_epochs=int(everything.nights["n_staged"][drawn >= 0].sum()),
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
        held_out=scored.by_fingerprint(scored.nights.index, whole.agreement().by_night),
    )


def _subjects(subjects: pd.Series, masks: Sequence[np.ndarray]) -> int:
    return round(np.mean([subjects[mask].nunique() for mask in masks]))


def _cohort_splits(data: CohortData) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each night's cohort as a number, and for each cohort the nights of all other people, if all have some."""
    names, cohort = np.unique(data.nights["cohort"].to_numpy(str), return_inverse=True)
    subjects = data.nights["subject"]
    masks = [~subjects.isin(subjects[cohort == number]).to_numpy() for number in range(names.size)]
    return cohort, masks if all(subjects[mask].nunique() >= 2 for mask in masks) else []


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
        metrics["kappa_4_unseen_cohort"] = scores.kappa(
            np.sum([agreement.pooled for agreement in transfer.values()], axis=0)
        )
    if disturbed := [scores.kappa(agreement.pooled) for agreement in whole.disturbed().values()]:
        metrics["kappa_4_change_with_worse_beats"] = min(disturbed[1:]) - disturbed[0]
    return metrics


def _variants(transfer: Mapping[str, scores.Agreement], ablations: Mapping[str, HeldOut]) -> list[Variant]:
    return [
        *(
            Variant(f"{name} left out", {"left_out": name}, agreement.metrics("_4"))
            for name, agreement in transfer.items()
        ),
        *(
            Variant(name, asdict(ABLATIONS[name]), ablated.agreement().metrics("_4") | ablated.calibration())
            for name, ablated in ablations.items()
        ),
    ]
