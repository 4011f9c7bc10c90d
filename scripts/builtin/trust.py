"""Fits what surrounds the built-in networks, and measures what a user may expect of it all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from builtin import bed_detector, expectations, period_scores
from builtin.coarse_stager import train_coarse
from builtin.nights import STAGED, Record

from hypnobeat.beats.heart_rate import SIGNAL_WORDS, Signal
from hypnobeat.beats.pulse import has_beats
from hypnobeat.evaluation import scores
from hypnobeat.models.apnea_minutes.model import ApneaDetector
from hypnobeat.models.builtin import builtin_model
from hypnobeat.models.expectations import AhiScores, PeriodScores, StagingScores
from hypnobeat.models.network.ensembles import MapAll
from hypnobeat.models.staging.model import Stager

Cohorts = Mapping[str, Sequence[Record]]
_WATCH_FOLDS = 8


@dataclass(frozen=True)
class Table:
    title: str
    rows: pd.DataFrame
    caption: str


def staged_records(cohorts: Cohorts) -> list[Record]:
    return [record for cohort in STAGED for record in cohorts[cohort]]


def fit_search(cohorts: Cohorts) -> tuple[dict[Signal, PeriodScores], Table]:
    """Saves a detector of time in bed for each signal."""
    records = [record for cohort in (*bed_detector.DAYS, *bed_detector.NIGHTS) for record in cohorts[cohort]]
    detectors, expected, columns = {}, {}, {}
    for signal in Signal:
        people = bed_detector.labelled(records, signal)
        folds = bed_detector.fold_examples(people)
        detectors[signal] = bed_detector.fit(folds)
        own = period_scores.summary(period_scores.trials(people, period_scores.held_out_detectors(folds)))
        expected[signal] = PeriodScores(
            days=int(own["days"]),
            end_error=own["end_error_min"],
            false_periods=own["waking_with_an_hour"],
            accuracy=own["day_accuracy"],
            constant_accuracy=own["day_accuracy_of_constant"],
        )
        columns[f"From {SIGNAL_WORDS[signal]}"] = period_scores.in_words(own)
    bed_detector.save(detectors)
    caption = (
        "Each person is searched by a detector that never saw them. Heart rates are made from beats where a cohort has "
        "no watch. In square brackets is what a constant scores: never in bed, or the other people's mean heart rate."
    )
    return expected, Table("The search for sleep periods", pd.DataFrame(columns).reset_index(names=""), caption)


def score_staging(stagers: Mapping[str, Stager], cohorts: Cohorts) -> tuple[dict[Signal, StagingScores], list[Table]]:
    records = staged_records(cohorts)

    def trials(signal: Signal | None) -> list[expectations.Trial]:
        return [expectations.Trial.of(cohort, stager, records, signal) for cohort, stager in stagers.items()]

    recorded = trials(None)
    expected = {
        signal: expectations.staging_scores(recorded, signal, None) for signal in (Signal.BEATS, Signal.SECONDS)
    }
    of_patients = {}
    for signal in (Signal.ONE_MINUTE, Signal.TWO_MINUTES):
        thinned = trials(signal)
        expected[signal] = expectations.staging_scores(thinned, signal, expected[Signal(signal - 1)])
        patients = [night for trial in thinned for night in trial.left_out if has_beats(night.record.night)]
        of_patients[signal] = scores.kappa(sum(night.confusion for night in patients))
    return expected, [_signals_table(expected, of_patients), _totals_table(expectations.left_out_errors(recorded))]


def _signals_table(expected: Mapping[Signal, StagingScores], of_patients: Mapping[Signal, float]) -> Table:
    rows = []
    for signal, own in expected.items():
        asleep = own.totals["total_sleep_time"]
        rows.append(
            {
                "From": SIGNAL_WORDS[signal],
                "Nights": own.nights,
                "Kappa": f"{own.kappa:.2f} [0]",
                "Accuracy": f"{own.accuracy:.0%} [{own.constant_accuracy:.0%}]",
                "Error of minutes asleep": f"{asleep.error:.0f} [{asleep.constant_error:.0f}]",
                "Totals that beat a constant": ", ".join(name for name, rule in own.totals.items() if rule.is_told),
            }
        )
    caption = (
        "Each night is staged without its cohort. In square brackets is what a constant scores. The totals of the "
        "first two rows are fitted and scored together. In the last two, the kappa is of sleep-accel's nights, "
        f"thinned, and the totals are of all cohorts'. On the apnea clinics' nights alone those kappas are "
        f"{of_patients[Signal.ONE_MINUTE]:.2f} and {of_patients[Signal.TWO_MINUTES]:.2f}."
    )
    return Table("What to expect in a new lab", pd.DataFrame(rows), caption)


def _totals_table(trials: pd.DataFrame) -> Table:
    rows = []
    for measure, own in trials.groupby("measure", sort=False):
        error, constant = own["error"].mean(), own["constant_error"].mean()
        by_cohort = own.groupby("cohort")[["error", "constant_error", "holds"]].mean()
        rows.append(
            {
                "Measure": measure,
                "Error": f"{error:.1f} [{constant:.1f}]",
                "Ratio": f"{error / constant:.2f}",
                "By cohort": ", ".join(f"{ratio:.2f}" for ratio in by_cohort["error"] / by_cohort["constant_error"]),
                "Range holds": f"{own['holds'].mean():.0%}",
                "Holds by cohort": ", ".join(f"{share:.0%}" for share in by_cohort["holds"]),
                "Width": f"{own['width'].median():.0f}",
            }
        )
    caption = (
        "Mean absolute errors in minutes, or in percent for the efficiency, with the constant's in square brackets. "
        f"Weights, constants and ranges are fitted without the cohort that they are scored on: {', '.join(STAGED)}."
    )
    return Table("Estimates of a night's totals", pd.DataFrame(rows), caption)


def score_coarse_watch(map_all: MapAll, cohorts: Cohorts) -> Table:
    """The held-out kappa on a real watch's nights, thinned to one value in 2 minutes."""
    records, builtin = staged_records(cohorts), builtin_model("staging")
    assert isinstance(builtin, Stager)
    fold = np.array([own.person % _WATCH_FOLDS if own.cohort == "sleep-accel" else -1 for own in records])
    matrices = []
    for held_out, coarse in enumerate(train_coarse(map_all, records, [fold != k for k in range(_WATCH_FOLDS)])):
        own = [record for record, k in zip(records, fold, strict=True) if k == held_out]
        nights = expectations.judged_nights([builtin.with_coarse(coarse)] * len(own), own, Signal.TWO_MINUTES)
        matrices += [night.confusion for night in nights]
    agreement = scores.Agreement(np.array(matrices), np.arange(len(matrices)), 0)
    row = {"Nights": len(matrices), "Kappa": agreement.estimate(scores.kappa).text()}
    caption = f"sleep-accel's held-out subjects, in {_WATCH_FOLDS} folds, with 95 % bootstrap intervals."
    return Table("From a watch that measures every 2 minutes", pd.DataFrame([row]), caption)


def score_ahi(detectors: Mapping[str, ApneaDetector], cohorts: Cohorts) -> tuple[AhiScores, Table]:
    records = [record for cohort in detectors for record in cohorts[cohort]]
    nights = expectations.left_out_ahi(detectors, records)
    # Apnea-ECG's official test set takes no part in the fit, and so can check it.
    is_test = nights["is_official_test"]
    fitted = nights[~is_test]
    rows = []
    expected = expectations.ahi_scores(fitted)
    for name, own in [*fitted.groupby("cohort"), ("apnea-ecg, x records", nights[is_test])]:
        others = fitted[fitted["cohort"] != own["cohort"].iloc[0]]
        given = expectations.ahi_coverage(own, expected)
        strict = expectations.ahi_coverage(own, expectations.ahi_scores(others))
        error = (own["ahi"] - own["estimate"]).abs().mean()
        constant = (own["ahi"] - others["ahi"].median()).abs().mean()
        rows.append(
            {
                "Left out": f"{name} ({len(own)})",
                "Error (1/h)": f"{error:.1f} [{constant:.1f}]",
                "Range holds": f"{given['holds']:.0%}",
                "Median width (1/h)": f"{given['width']:.0f}",
                "The other cohort's range alone holds": f"{strict['holds']:.0%}",
            }
        )
    caption = (
        "In square brackets is the error of the other cohort's median. The range spans the errors of the first two "
        "rows, so it holds on them by design. The last column shows that one lab's errors do not foretell another's."
    )
    return expected, Table("The range of the AHI", pd.DataFrame(rows), caption)
