"""Running `sleep-onset`."""

import numpy as np

from hypnobeat.evaluation import scores
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Result
from hypnobeat.studies.sleep_onset import report
from hypnobeat.studies.sleep_onset.onsets import Searched
from hypnobeat.studies.sleep_onset.settings import SleepOnsetSettings, feature_set
from hypnobeat.studies.sleep_onset.study import MIN_SUBJECTS
from hypnobeat.studies.sleep_onset.validation import HEART_RATE, SHAPELETS, age_trends, run_methods


def run(everything: CohortData, settings: SleepOnsetSettings) -> Result:
    rows = [everything.stored(night, [feature_set(settings)])[0] for night in everything.nights.index]
    searched = np.isfinite([row["gain"] for row in rows])
    data = everything.select(searched)
    data.require_subjects(MIN_SUBJECTS, "sleep-onset", "with enough beats both asleep and awake")
    nights = data.cluster.map_all(Searched.read, [rows[i] for i in np.flatnonzero(searched)], "Reading")
    methods = run_methods(data, nights, settings)
    trends = age_trends(data.nights, nights, settings.seed)
    by_shapelets = methods[SHAPELETS].agreement
    gain = by_shapelets.gain_over(methods[HEART_RATE].agreement, scores.balanced_accuracy)

    metrics = gain.metrics("gain_over_heart_rate")
    metrics["majority_accuracy"] = scores.majority_accuracy(by_shapelets.pooled)
    metrics["accuracy"] = scores.accuracy(by_shapelets.pooled)
    for prefix, method in methods.items():
        metrics |= method.balanced_accuracy.metrics(f"{prefix}balanced_accuracy")
        metrics |= method.onset_error.metrics(f"{prefix}onset_error_min")
    for name, trend in trends.items():
        metrics |= trend.r.metrics(f"separation_age_r_{name}") | {f"separation_age_p_{name}": trend.p}
    return Result(
        summary="\n\n".join([report.finding(methods, gain), report.basis(data.nights, nights, trends)]),
        metrics=metrics,
        exhibits=report.exhibits(data, nights, methods, trends, settings.holes),
        excluded=dict.fromkeys(np.flatnonzero(~searched).tolist(), "it lacks enough beats both asleep and awake"),
    )
