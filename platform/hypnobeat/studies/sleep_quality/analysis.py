"""Running `sleep-quality`."""

from functools import partial

import pandas as pd

from hypnobeat.cluster import Failure
from hypnobeat.errors import MissingLabelsError
from hypnobeat.evaluation import scores
from hypnobeat.models.base import Model
from hypnobeat.models.sleep_quality.features import CANDIDATES, architecture_in_bed
from hypnobeat.models.sleep_quality.model import QualityModel, Trained
from hypnobeat.models.sleep_quality.settings import CLASSES, SCALES, Label, QualitySettings
from hypnobeat.models.sleep_quality.training import QualityClassifier
from hypnobeat.results.data import CohortData, with_arguments
from hypnobeat.results.result import Result
from hypnobeat.studies.sleep_quality import report
from hypnobeat.studies.sleep_quality.settings import SleepQualitySettings, chosen_label, label_problems
from hypnobeat.studies.sleep_quality.study import MIN_OF_A_CLASS
from hypnobeat.studies.sleep_quality.validation import RatedNights, Validation


def run(data: CohortData, settings: SleepQualitySettings) -> Result:
    stager, label = data.models[settings.stager], chosen_label(data.nights, settings)
    measures, excluded = _predicted_architecture(data, stager, settings, label)
    nights = data.nights.loc[measures.index]
    poor = SCALES[label].classes(nights[label]) == CLASSES.index("poor")
    sample = RatedNights(measures.to_numpy(), poor, nights["subject"].to_numpy(str))
    _require_both_classes(sample, label, excluded)

    validation = Validation.of(sample, settings, data.cluster)
    classifier = QualityClassifier.fit(sample.x, sample.poor, sample.subjects, settings.seed)
    metrics = validation.agreement.metrics() | {
        **validation.agreement.estimate(scores.balanced_accuracy).metrics("balanced_accuracy"),
        "permutation_p": validation.p,
        "above_chance": float(validation.above_chance),
    }
    del metrics["kappa_per_night"]  # One night has no kappa.
    model_settings = QualitySettings(**dict(settings))
    return Result(
        summary=report.summary(sample, validation, label, len(excluded)),
        metrics=metrics,
        exhibits=report.exhibits(sample, validation, classifier),
        model=QualityModel(stager, Trained(label=label, settings=model_settings, classifier=classifier)),
        weaknesses=report.weaknesses(validation, label),
        excluded=excluded,
        held_out=data.by_fingerprint(measures.index, validation.agreement.by_night),
    )


def _predicted_architecture(
    data: CohortData, stager: Model, settings: SleepQualitySettings, label: Label
) -> tuple[pd.DataFrame, dict[int, str]]:
    """The paper's features for each night that can be used, and the reason for each that cannot."""
    excluded = label_problems(data.nights, label)
    nights = [night for night in range(len(data.nights)) if night not in excluded]
    work = [(data.records[night], data.stored(night, stager.feature_sets)) for night in nights]
    measure = partial(with_arguments, partial(architecture_in_bed, stager, settings))
    measures = {}
    for night, outcome in zip(nights, data.cluster.map(measure, work, "Staging"), strict=True):
        if isinstance(outcome, dict):
            measures[night] = outcome
        elif isinstance(outcome, Failure):
            excluded[night] = f"staging failed: {outcome.message}"
        else:
            excluded[night] = outcome
    return pd.DataFrame(list(measures.values()), list(measures), list(CANDIDATES)), dict(sorted(excluded.items()))


def _require_both_classes(sample: RatedNights, label: Label, excluded: dict[int, str]) -> None:
    good, poor = (len(set(sample.subjects[rows])) for rows in (~sample.poor, sample.poor))
    if min(good, poor) < MIN_OF_A_CLASS:
        reasons = list(excluded.values())
        left_out = f" Nights left out: {len(reasons)}, the first because {reasons[0]}." if reasons else ""
        raise MissingLabelsError(
            f"sleep-quality needs {MIN_OF_A_CLASS} subjects who slept well and {MIN_OF_A_CLASS} who slept "
            f"poorly, and by {SCALES[label].name} there are {good} and {poor}.{left_out}"
        )
