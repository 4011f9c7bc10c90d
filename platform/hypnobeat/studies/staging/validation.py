"""Training on some subjects and scoring on the others. Only counts and summaries come back from the workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.beats.intervals import rr_intervals
from hypnobeat.beats.pulse import has_beats
from hypnobeat.evaluation import scores
from hypnobeat.evaluation.folds import subject_share
from hypnobeat.evaluation.scores import confusion
from hypnobeat.models.builtin import builtin_model
from hypnobeat.models.staging.features import StagingFeatures
from hypnobeat.models.staging.inputs import stageable
from hypnobeat.models.staging.model import Stager, merged
from hypnobeat.models.staging.settings import Recipe
from hypnobeat.models.staging.training import StagedNight, train_stagers
from hypnobeat.night import Beats
from hypnobeat.results.data import CohortData
from hypnobeat.schema import Flag, Values
from hypnobeat.sleep.architecture import sleep_architecture
from hypnobeat.sleep.stages import stage_classes
from hypnobeat.store.rows import StoredRecord
from hypnobeat.studies.staging.settings import StagingSettings

FEATURES = Stager.feature_sets
BINS = 10
Disturbance = Callable[[np.ndarray, np.random.Generator], np.ndarray]
DISTURBANCES: dict[str, Disturbance] = {
    "on a 128 Hz grid": lambda time, _: np.round(time * 128) / 128,
    "on a 64 Hz grid": lambda time, _: np.round(time * 64) / 64,
    "jittered by 4 ms (SD)": lambda time, rng: time + rng.normal(0, 0.004, time.size),
    "jittered by 10 ms (SD)": lambda time, rng: time + rng.normal(0, 0.010, time.size),
    "2 % missed": lambda time, rng: time[rng.random(time.size) >= 0.02],
    "2 % false": lambda time, rng: np.append(time, rng.uniform(time[0], time[-1], time.size // 50)),
}


@dataclass(frozen=True)
class NightScore:
    counts: dict[int, np.ndarray]
    """The confusion matrix for 3, 4 and 5 classes."""
    reliability: np.ndarray
    """By class and bin of its probability: the epochs, the sum of their probabilities, and those of the class."""
    log_loss: float
    """Summed over the epochs."""
    scored: dict[str, float]
    predicted: dict[str, float]
    """The architecture, over the same epochs as `scored`."""
    disturbed: dict[str, np.ndarray]
    """The 4-class confusion matrix under each of `DISTURBANCES`, for the nights that were tried."""


def can_be_learnt(night: StoredRecord, features: list[StoredRecord]) -> bool:
    """Whether any epoch is both scored and near enough to beats."""
    return bool(((night["stage"] >= 0) & stageable(features[0])).any())


def train(
    data: CohortData, masks: Sequence[np.ndarray], settings: StagingSettings, recipe: Recipe
) -> list[tuple[Stager, int]]:
    """A stager for each mask of training nights, and how many of them it learnt from."""
    subjects = data.nights["subject"]
    if limit := settings.max_training_epochs:
        epochs = data.nights["n_staged"]
        masks = [subject_share(subjects, mask, limit / epochs[mask].sum(), settings.seed) for mask in masks]
    nights = [
        StagedNight(record, data.stored(n, FEATURES)[0], subjects[n], recipe) for n, record in enumerate(data.records)
    ]
    return train_stagers(data.cluster.map_all, nights, masks, settings, builtin_stager() if settings.adapt else None)


def builtin_stager() -> Stager:
    stager = builtin_model("staging")
    assert isinstance(stager, Stager)
    return stager


def score_nights(
    data: CohortData, stagers: Sequence[Stager], tested_by: np.ndarray, disturbed_nights: int, seed: int
) -> list[NightScore]:
    """Score each night with the stager at position `tested_by[night]`.

    Up to `disturbed_nights` of them, evenly spaced, are also scored under each of `DISTURBANCES`.
    """
    disturbed = set(np.linspace(0, tested_by.size - 1, min(disturbed_nights, tested_by.size)).round().tolist())
    by_night: dict[int, NightScore] = {}
    for number, stager in enumerate(stagers):
        nights = np.flatnonzero(tested_by == number).tolist()
        work = []
        for night in nights:
            disturbance_seed = [seed, night] if night in disturbed else None
            work.append((data.records[night], data.stored(night, FEATURES)[0], disturbance_seed))
        by_night |= dict(zip(nights, data.cluster.map_all(partial(_score, stager), work, "Scoring"), strict=True))
    return [by_night[night] for night in range(tested_by.size)]


def _score(stager: Stager, work: tuple[StoredRecord, StoredRecord, list[int] | None]) -> NightScore:
    night, features, disturbance_seed = work
    probabilities = stager.probabilities(features)
    stage = night["stage"]
    counts = {k: confusion(stage_classes(stage, k), stager.decide(probabilities, k), k) for k in (3, 4, 5)}

    truth = stage_classes(stage, 4)
    labels = stager.decide(probabilities, 4)
    is_compared = (truth >= 0) & (labels >= 0)
    class_probabilities = merged(probabilities[is_compared], 4)
    is_scored_class = np.eye(4, dtype=bool)[truth[is_compared]]

    disturbed = {}
    if disturbance_seed and has_beats(night):
        for name, disturb in DISTURBANCES.items():
            changed = disturbed_features(night, disturb, np.random.default_rng(disturbance_seed))
            disturbed[name] = confusion(truth, stager.decide(stager.probabilities(changed), 4), 4)
    return NightScore(
        counts=counts,
        reliability=_reliability(class_probabilities, is_scored_class),
        log_loss=float(-np.log(np.maximum(class_probabilities[is_scored_class], 1e-9)).sum()),
        scored=sleep_architecture(np.where(is_compared, truth, -1)),
        predicted=sleep_architecture(np.where(is_compared, labels, -1)),
        disturbed=disturbed,
    )


def _reliability(probabilities: np.ndarray, is_scored_class: np.ndarray) -> np.ndarray:
    """The sums for `NightScore.reliability`, from arrays with a row for each epoch and a column for each class."""
    probability_bin = np.minimum(probabilities * BINS, BINS - 1).astype(np.int64)
    cells = (probability_bin + BINS * np.arange(4)).ravel()
    summed = (np.ones_like(probabilities), probabilities, is_scored_class)
    sums = [np.bincount(cells, weights=values.ravel(), minlength=4 * BINS) for values in summed]
    return np.reshape(sums, (len(summed), 4, BINS))


@dataclass(frozen=True)
class HeldOut:
    """Every night's score from a stager that did not train on its subject."""

    nights: pd.DataFrame
    by_night: Sequence[NightScore]
    seed: int

    def agreement(self, classes: int = 4, chosen: pd.Series | None = None) -> scores.Agreement:
        rows = slice(None) if chosen is None else chosen.to_numpy()
        counts = np.array([score.counts[classes] for score in self.by_night])
        return scores.Agreement(counts[rows], self.nights["subject"].to_numpy()[rows], self.seed)

    def of_cohorts(self) -> dict[str, scores.Agreement]:
        cohort = self.nights["cohort"]
        return {name: self.agreement(chosen=cohort == name) for name in cohort.unique()}

    def of_kinds(self) -> dict[str, scores.Agreement]:
        """Nights with beats and nights of heart rate alone, if there are both."""
        beats = self.nights["n_beats"] > 0
        if beats.all() or not beats.any():
            return {}
        return {"beats": self.agreement(chosen=beats), "heart rate": self.agreement(chosen=~beats)}

    @property
    def reliability(self) -> np.ndarray:
        return np.sum([score.reliability for score in self.by_night], axis=0)

    def calibration(self) -> dict[str, float]:
        epochs, expected, observed = self.reliability
        shares = observed.sum(axis=1) / observed.sum()
        return {
            "calibration_error": np.abs(expected - observed).sum() / epochs.sum(),
            "log_loss": sum(score.log_loss for score in self.by_night) / observed.sum(),
            "log_loss_of_shares": -(shares * np.log(np.maximum(shares, 1e-9))).sum(),
        }

    def architecture(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The scored and the predicted sleep architecture, with a row for each night."""
        scored = pd.DataFrame(score.scored for score in self.by_night)
        predicted = pd.DataFrame(score.predicted for score in self.by_night)
        return scored, predicted

    def disturbed(self) -> dict[str, scores.Agreement]:
        """The agreement in the nights that were disturbed: first as stored, and then under each disturbance."""
        tried = [night for night, score in enumerate(self.by_night) if score.disturbed]
        if not tried:
            return {}
        counts = {"as stored": [self.by_night[night].counts[4] for night in tried]}
        for name in DISTURBANCES:
            counts[name] = [self.by_night[night].disturbed[name] for night in tried]
        subjects = self.nights["subject"].to_numpy()[tried]
        return {name: scores.Agreement(np.array(by_night), subjects, self.seed) for name, by_night in counts.items()}


def subgroups(held_out: HeldOut) -> dict[str, scores.Agreement]:
    nights = held_out.nights
    ahi_classes = ["AHI under 5", "AHI 5 to 15", "AHI 15 to 30", "AHI 30 or more"]
    ages = ["Age under 40", "Age 40 to 59", "Age 60 or more"]
    groupings = {
        "AHI": pd.cut(nights["ahi"], [-np.inf, 5, 15, 30, np.inf], right=False, labels=ahi_classes),
        "Age": pd.cut(nights["age"], [-np.inf, 40, 60, np.inf], right=False, labels=ages),
        "Sex": nights["sex"].map({"female": "Female", "male": "Male"}).astype("category"),
    }
    chosen: dict[str, pd.Series] = {}
    for name, group in groupings.items():
        if group.notna().any():
            chosen |= {label: group == label for label in group.cat.categories} | {f"{name} unknown": group.isna()}
    return {label: held_out.agreement(chosen=members) for label, members in chosen.items() if members.any()}


def disturbed_features(night: Values, disturb: Disturbance, rng: np.random.Generator) -> dict[str, np.ndarray]:
    original = night["beat_time"]
    time = np.unique(np.maximum(0, disturb(original, rng)))
    # A new interval is unusable if its middle lies in an original interval whose signal was unusable.
    middle = (time + np.roll(time, 1)) / 2
    following = np.searchsorted(original, middle).clip(max=original.size - 1)
    beats = Beats(time, "disturbed", unusable=night["rr_flag"][following] == Flag.UNUSABLE_SIGNAL)
    return StagingFeatures().of_intervals(time, *rr_intervals(beats, Cleaning()), night["n_epochs"])
