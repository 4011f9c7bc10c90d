"""Fits the estimates of a night's totals and their ranges, and scores them. docs/builtin-models.md has the protocol."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from builtin.left_out import held_out_parts
from builtin.nights import Record, as_signal
from scipy import stats

from hypnobeat.beats.heart_rate import Signal
from hypnobeat.beats.pulse import has_beats
from hypnobeat.evaluation import scores
from hypnobeat.models.apnea_minutes.model import ApneaDetector
from hypnobeat.models.apnea_minutes.training import ahi_errors
from hypnobeat.models.expectations import COVERAGE, AhiScores, StagingScores, TotalRule
from hypnobeat.models.staging.model import Stager
from hypnobeat.models.staging.totals import ESTIMATED, FITTED, SHARES, Summed, error_scale
from hypnobeat.sleep.architecture import sleep_architecture
from hypnobeat.sleep.checks import signal_problem
from hypnobeat.sleep.periods import SleepPeriods
from hypnobeat.sleep.stages import LIGHT, stage_classes

_WEIGHTS = np.linspace(0, 1, 11)
_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class JudgedNight:
    """A night as a stager that never saw its subject judged it."""

    record: Record
    summed: Summed
    scored: Mapping[str, float]
    confusion: np.ndarray

    def truth(self, measure: str) -> float:
        """The scored counterpart of `Summed.values`."""
        return self.scored[measure] / (self.summed.minutes if measure in SHARES else 1)


@dataclass(frozen=True)
class Trial:
    """One cohort left out."""

    held_out: list[JudgedNight]
    """The other cohorts' nights, each by the networks that never saw its subject."""
    left_out: list[JudgedNight]

    @classmethod
    def of(cls, cohort: str, stager: Stager, records: Sequence[Record], signal: Signal | None) -> Self:
        own = [record for record in records if record.cohort == cohort]
        others = [record for record in records if record.cohort != cohort]
        return cls(
            judged_nights(held_out_parts(stager, others), others, signal),
            judged_nights([stager] * len(own), own, signal),
        )


def judged_nights(stagers: Sequence[Stager], records: Sequence[Record], signal: Signal | None) -> list[JudgedNight]:
    """Each night as it was recorded, or else thinned to `signal`. Its scored span stands for the time in bed."""
    nights = []
    for record, stager in zip(records, stagers, strict=True):
        night = record.night if signal is None else as_signal(record.night, signal)
        if night is None:
            continue
        found = SleepPeriods.scored_or_found(night)
        epochs = found.periods[0].epochs
        if signal_problem(found.heart[epochs]):
            continue
        labels, probabilities = stager.judge_period(night, found.periods[0], found.heart)
        first, last = np.flatnonzero(labels >= 0)[[0, -1]]
        scored = stage_classes(night["stage"][epochs], 4)
        truth = sleep_architecture(scored[first : last + 1])
        summed = Summed.of(labels, probabilities)
        truth["sleep_efficiency"] = 100 * truth["total_sleep_time"] / summed.minutes
        nights.append(JudgedNight(record, summed, truth, scores.confusion(scored, labels, 4)))
    return nights


def fitted_rules(nights: Sequence[JudgedNight]) -> dict[str, TotalRule]:
    """The rules with the least absolute error on these nights, as yet without their ranges and scores."""
    blank = TotalRule(usual=0, weight=0, spread=0, error=0, constant_error=0, is_told=False)
    rules = dict.fromkeys(ESTIMATED, blank)
    for name in FITTED:
        truth = np.array([night.truth(name) for night in nights])
        usual = float(np.median(truth))
        summed = np.array([night.summed.values[name] for night in nights])
        errors = [np.abs(usual + weight * (summed - usual) - truth).mean() for weight in _WEIGHTS]
        rules[name] = replace(rules[name], usual=usual, weight=float(_WEIGHTS[np.argmin(errors)]))
    return rules


def _spread(trials: pd.DataFrame) -> float:
    """Weibull's quantile is the one that a new night stays under with the stated chance."""
    return float(np.quantile(trials["error"] / trials["scale"], COVERAGE, method="weibull"))


def _errors(nights: Sequence[JudgedNight], rules: Mapping[str, TotalRule]) -> pd.DataFrame:
    constants = {name: replace(rule, weight=0) for name, rule in rules.items()}
    rows = []
    for night in nights:
        estimates, constant = night.summed.estimates(rules), night.summed.estimates(constants)
        for name in ESTIMATED:
            rows.append(
                {
                    "cohort": night.record.cohort,
                    "subject": night.record.subject,
                    "measure": name,
                    "error": abs(estimates[name] - night.scored[name]),
                    "constant_error": abs(constant[name] - night.scored[name]),
                    "scale": error_scale(name, night.summed.minutes),
                }
            )
    return pd.DataFrame(rows)


def left_out_errors(left_out: Sequence[Trial]) -> pd.DataFrame:
    """Each cohort's errors under the rules, constants and ranges that the other cohorts give."""
    trials = pd.concat([_errors(own.left_out, fitted_rules(own.held_out)) for own in left_out], ignore_index=True)
    for (measure, cohort), own in trials.groupby(["measure", "cohort"]):
        others = trials[(trials["measure"] == measure) & (trials["cohort"] != cohort)]
        trials.loc[own.index, "width"] = 2 * _spread(others) * own["scale"]
    return trials.assign(holds=trials["error"] <= trials["width"] / 2)


def staging_scores(left_out: Sequence[Trial], signal: Signal, finer: StagingScores | None) -> StagingScores:
    """The totals rest on all cohorts, since one cohort is too few, and the kappa on those of a like sensor.

    A coarser signal never gets a narrower range than a `finer` one, nor tells what that cannot.
    """
    trials = left_out_errors(left_out)
    totals = {}
    nights = [night for trial in left_out for night in trial.left_out]
    for name, rule in fitted_rules([night for trial in left_out for night in trial.held_out]).items():
        own = trials[trials["measure"] == name]
        people = own.groupby("subject")[["error", "constant_error"]].mean()
        p_value = stats.ttest_rel(people["error"], people["constant_error"], alternative="less").pvalue
        rule = replace(rule, error=own["error"].mean(), constant_error=own["constant_error"].mean())
        rule = replace(rule, spread=_spread(own), is_told=bool(p_value < _SIGNIFICANCE))
        if finer:
            finer_rule = finer.totals[name]
            rule = replace(rule, spread=max(rule.spread, finer_rule.spread))
            rule = replace(rule, is_told=rule.is_told and finer_rule.is_told)
        totals[name] = rule
    matrices = [night.confusion for night in nights if has_beats(night.record.night) == (signal == Signal.BEATS)]
    pooled = np.sum(matrices, axis=0)
    constant = pooled[LIGHT].sum() / pooled.sum()
    return StagingScores(len(matrices), scores.kappa(pooled), scores.accuracy(pooled), constant, totals)


def left_out_ahi(detectors: Mapping[str, ApneaDetector], records: Sequence[Record]) -> pd.DataFrame:
    """The scored AHI of each night that has one, and its estimate by the detector that never saw its cohort."""
    rows = []
    for record in records:
        if record.cohort in detectors and np.isfinite(record.night["ahi"]):
            detector = detectors[record.cohort]
            found = SleepPeriods.whole(record.night)
            labels, _ = detector.judge_period(record.night, found.periods[0], found.heart)
            who = {"cohort": record.cohort, "is_official_test": record.is_official_test}
            rows.append(who | {"ahi": record.night["ahi"], "estimate": detector.estimated_ahi(labels)})
    return pd.DataFrame(rows)


def ahi_scores(nights: pd.DataFrame) -> AhiScores:
    """The range spans each cohort's own, since a new lab may score like any of them."""
    cohorts = [own for _, own in nights.groupby("cohort")]
    bounds = np.array([ahi_errors(own["estimate"].to_numpy(), own["ahi"].to_numpy()) for own in cohorts])
    missed = [np.quantile(own["ahi"] - own["estimate"], (1 + COVERAGE) / 2, method="weibull") for own in cohorts]
    constant = [nights["ahi"][nights["cohort"] != cohort].median() for cohort in nights["cohort"]]
    return AhiScores(
        nights=len(nights),
        root_errors=(bounds[:, 0].min(), bounds[:, 1].max()),
        most_missed=max(0, *missed),
        error=(nights["estimate"] - nights["ahi"]).abs().mean(),
        constant_error=(nights["ahi"] - constant).abs().mean(),
    )


def ahi_coverage(nights: pd.DataFrame, expected: AhiScores) -> dict[str, float]:
    low, high = np.array([expected.range(estimate) for estimate in nights["estimate"]]).T
    return {"holds": nights["ahi"].between(low, high).mean(), "width": float(np.median(high - low))}
