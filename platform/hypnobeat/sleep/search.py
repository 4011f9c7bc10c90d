"""The search for sleep periods in a recording of any length. docs/one-night.md has the method and its scores."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from hypnobeat.beats.arrays import marked_runs
from hypnobeat.beats.heart_rate import Signal
from hypnobeat.sleep.bed_inputs import LEVEL, ROW_EPOCHS, bed_inputs
from hypnobeat.sleep.stretches import HOUR_EPOCHS

WEIGHTS = Path(__file__).with_name("bed_detectors.npz")
SHORTEST_EPOCHS = 110
"""A shorter rest is no sleep period. It is 55 minutes, since the stager needs about an hour to compare epochs with."""
INPUT_LIMIT = 4
"""Inputs are clipped at this many standard deviations, so that one wild input cannot decide."""

# After so long without any signal, the recording starts anew, and nothing before it serves as a contrast.
_BREAK_EPOCHS = 3 * HOUR_EPOCHS
# Declining a night is a fault too, so each epoch's log odds get this benefit of the doubt.
_BENEFIT_OF_DOUBT = 0.75
# One very sure epoch must not outweigh many doubtful ones.
_MAX_LOG_ODDS = 3.0
# Going to bed or rising within a recording must gain this much evidence, which is 50 minutes of the surest.
_CHANGE_COST = 300.0
# Sleep that resumes within this time belongs to the same period.
_SAME_NIGHT_EPOCHS = round(1.5 * HOUR_EPOCHS)


@dataclass(frozen=True)
class BedDetector:
    """A logistic regression, which gives the log odds that the person is in bed."""

    mean: np.ndarray
    sd: np.ndarray
    weights: np.ndarray
    bias: np.ndarray

    @classmethod
    @cache
    def builtin(cls, signal: Signal) -> Self:
        with np.load(WEIGHTS) as file:
            return cls(*(file[f"{signal.name}/{part}"] for part in ("mean", "sd", "weights", "bias")))

    def log_odds(self, series: np.ndarray) -> np.ndarray:
        """A value for each row of `epoch_series`; NaN where the level is unknown, or too little is known around it."""
        odds = np.full(len(series), np.nan)
        for usable in _usable_between_breaks(np.isfinite(series[:, LEVEL])):
            if usable.size >= SHORTEST_EPOCHS // 2:
                scaled = np.clip((bed_inputs(series[usable]) - self.mean) / self.sd, -INPUT_LIMIT, INPUT_LIMIT)
                odds[usable] = np.repeat(scaled @ self.weights + self.bias, ROW_EPOCHS)[: usable.size]
        return odds.clip(-_MAX_LOG_ODDS - _BENEFIT_OF_DOUBT, _MAX_LOG_ODDS - _BENEFIT_OF_DOUBT)


def sleep_spans(log_odds: np.ndarray) -> list[slice]:
    """The epochs of each sleep period, in order. A period goes on across a hole."""
    spans: list[slice] = []
    for usable in _usable_between_breaks(np.isfinite(log_odds)):
        for first, end in _runs_in_bed(log_odds[usable] + _BENEFIT_OF_DOUBT):
            start, stop = int(usable[first]), int(usable[end - 1]) + 1
            if spans and start - spans[-1].stop < _SAME_NIGHT_EPOCHS:
                start = spans.pop().start
            spans.append(slice(start, stop))
    return [span for span in spans if span.stop - span.start >= SHORTEST_EPOCHS]


def _usable_between_breaks(is_usable: np.ndarray) -> list[np.ndarray]:
    """The numbers of the usable epochs, apart for each stretch between two breaks."""
    usable = np.flatnonzero(is_usable)
    if not usable.size:
        return []
    return np.split(usable, np.flatnonzero(np.diff(usable) > _BREAK_EPOCHS) + 1)


def _runs_in_bed(evidence: np.ndarray) -> list[tuple[int, int]]:
    """A short sleep between waking hours cannot pay for two changes, so it needs only the evidence of one."""
    runs = _likeliest_runs(evidence, _CHANGE_COST)
    for first, end in _likeliest_runs(evidence, _CHANGE_COST / 2):
        is_new = all(end <= other_first or other_end <= first for other_first, other_end in runs)
        if is_new and evidence[first:end].sum() > _CHANGE_COST:
            runs.append((first, end))
    return sorted(runs)


def _likeliest_runs(evidence: np.ndarray, change_cost: float) -> list[tuple[int, int]]:
    """The runs in bed that gather the most evidence, less the cost of each change: Viterbi's path of two states."""
    lead = 0.0
    leads = []
    for value in evidence.tolist():
        # This is by how much the best path that ends in bed leads the best one that ends out of it.
        lead = min(max(lead, -change_cost), change_cost) + value
        leads.append(lead)
    in_bed = lead > 0
    path = []
    for lead in reversed(leads):
        if abs(lead) > change_cost:
            in_bed = lead > 0
        path.append(in_bed)
    runs = marked_runs(np.array(path[::-1], bool))
    return [(first, end) for first, end in runs.tolist()]
