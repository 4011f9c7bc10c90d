"""Estimates of a night's totals, each with a range. docs/builtin-models.md has the method and the scores.

Counting the hypnogram gives worse totals, because its labels are chosen to agree by the epoch, and overcall REM.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from hypnobeat.beats.heart_rate import SIGNAL_WORDS, Signal
from hypnobeat.models.by_period import PredictedPeriod
from hypnobeat.models.expectations import Expectations, StagingScores, TotalRule
from hypnobeat.schema import EPOCH_MIN, Variable
from hypnobeat.sleep.architecture import ARCHITECTURE
from hypnobeat.sleep.stages import DEEP, REM, W

SHARES = ("total_sleep_time", "waso", "deep_time", "rem_time")
"""These are estimated as shares of the time in bed."""
FITTED = (*SHARES, "sleep_latency")
ESTIMATED = (*FITTED, "light_time", "sleep_efficiency")
"""The last two follow from the others."""
_PARTS = {"estimate": "estimate", "low": "lower end of the 80 % range", "high": "upper end of the 80 % range"}
ESTIMATES = tuple(
    Variable(f"{variable.name}_{part}", None, "float64", variable.unit, f"{meaning}: {variable.meaning}")
    for variable in ARCHITECTURE
    if variable.name in ESTIMATED
    for part, meaning in _PARTS.items()
)


@dataclass(frozen=True)
class Summed:
    """What a period's probabilities add up to."""

    minutes: float
    """From the first staged epoch to the last."""
    values: Mapping[str, float]
    """The `SHARES` of the staged time, and the `sleep_latency` in minutes."""

    @classmethod
    def of(cls, labels: np.ndarray, probabilities: np.ndarray) -> Self:
        staged = np.flatnonzero(labels >= 0)
        known = probabilities[staged].astype(np.float64)
        onset = staged[labels[staged] > W].min(initial=staged[-1] + 1)
        values = {
            "total_sleep_time": 1 - known[:, W].mean(),
            "waso": known[staged >= onset, W].sum() / staged.size,
            "deep_time": known[:, DEEP].mean(),
            "rem_time": known[:, REM].mean(),
            "sleep_latency": (onset - staged[0]) * EPOCH_MIN,
        }
        return cls((staged[-1] + 1 - staged[0]) * EPOCH_MIN, values)

    def estimates(self, rules: Mapping[str, TotalRule]) -> dict[str, float]:
        shrunk = {}
        for name, value in self.values.items():
            shrunk[name] = rules[name].usual + rules[name].weight * (value - rules[name].usual)
        totals = {name: shrunk[name] * self.minutes for name in SHARES}
        # The parts are shrunk towards their usual values one by one, and must still fit into the whole.
        asleep = totals["total_sleep_time"]
        deep_and_rem = totals["deep_time"] + totals["rem_time"]
        if deep_and_rem > asleep:
            totals |= {name: totals[name] * asleep / deep_and_rem for name in ("deep_time", "rem_time")}
        return totals | {
            "waso": min(totals["waso"], self.minutes - asleep),
            "light_time": max(0, asleep - deep_and_rem),
            "sleep_efficiency": 100 * shrunk["total_sleep_time"],
            "sleep_latency": shrunk["sleep_latency"],
        }


def error_scale(measure: str, minutes: float) -> float:
    """How a measure's error goes with the length of the night. That of a sum of epochs goes with its root."""
    if measure == "sleep_latency":
        return 1.0
    if measure == "sleep_efficiency":
        return 100 / np.sqrt(minutes)
    return np.sqrt(minutes)


def staging_scores(signal: Signal) -> StagingScores:
    """A model that is older than the checks may stage a signal that has no scores, which gets those of the coarsest."""
    return Expectations.builtin().staging[min(signal, Signal.TWO_MINUTES)]


def expected_staging(signal: Signal) -> str:
    scores = staging_scores(signal)
    return (
        f"From {SIGNAL_WORDS[signal]}, in cohorts that the stager never saw, {scores.accuracy:.0%} of epochs were "
        f"staged as the lab did (kappa {scores.kappa:.2f}). Always saying light sleep gets "
        f"{scores.constant_accuracy:.0%} (kappa 0)."
    )


def estimated_totals(period: PredictedPeriod) -> dict[str, float]:
    """The `ESTIMATES` of one period; NaN if it has no stages."""
    totals = dict.fromkeys((variable.name for variable in ESTIMATES), np.nan)
    if not (period.labels >= 0).any():
        return totals
    rules = staging_scores(period.signal).totals
    summed = Summed.of(period.labels, period.probabilities)
    length = period.labels.size * EPOCH_MIN
    lost_at_ends = length - summed.minutes
    lost_within = (period.labels < 0).sum() * EPOCH_MIN - lost_at_ends
    end_error = Expectations.builtin().periods[period.signal].end_error
    found_bounds = int(period.is_start_found) + int(period.is_end_found)
    misplaced = end_error * np.sqrt(found_bounds)
    for name, estimate in summed.estimates(rules).items():
        if name == "sleep_latency" and (period.is_start_found or period.labels[0] < 0):
            continue
        # This is the measure's value if it took up the whole night.
        most = 100 if name == "sleep_efficiency" else summed.minutes
        share = estimate / most
        per_minute = most / summed.minutes
        error_of_model = rules[name].spread * error_scale(name, summed.minutes)
        # A hole is filled at the night's own share, though all of it or none of it may belong to the measure.
        error_of_holes = per_minute * lost_within * np.sqrt(share * (1 - share))
        # A bound that is misplaced adds or cuts time in bed, which is far more often wake than the rest is.
        share_at_bounds = 0.5 if name in ("total_sleep_time", "waso", "sleep_efficiency") else share
        error_of_bounds = per_minute * misplaced * share_at_bounds
        half_width = float(np.linalg.norm([error_of_model, error_of_holes, error_of_bounds]))
        high = min(estimate + half_width, most)
        if name not in ("sleep_efficiency", "sleep_latency"):
            high += lost_at_ends * share
        totals |= {f"{name}_estimate": estimate, f"{name}_low": max(0, estimate - half_width), f"{name}_high": high}
    return {name: float(value) for name, value in totals.items()}


def told_measures(signal: Signal) -> list[str]:
    """The measures whose estimates beat a constant. A heart cannot tell the others."""
    return [name for name, rule in staging_scores(signal).totals.items() if rule.is_told]
