"""Shapelets and a heart-rate threshold, each by the paper's procedure and on held-out subjects.

Held out, a method has neither a night's labels nor its onset: all that is fitted comes from other subjects.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import stats

from hypnobeat.evaluation.folds import random_sample, subject_folds
from hypnobeat.evaluation.scores import UNKNOWN, Agreement, Estimate, balanced_accuracy, bootstrap
from hypnobeat.results.data import CohortData
from hypnobeat.store.rows import StoredRecord
from hypnobeat.studies.sleep_onset.features import VOTERS, Holes, SegmentedNight
from hypnobeat.studies.sleep_onset.onsets import Searched, errors_min, main_onset, nearest_onset
from hypnobeat.studies.sleep_onset.settings import SleepOnsetSettings, feature_set
from hypnobeat.studies.sleep_onset.shapelets import Split, best_split

Scorer = Callable[[list[int], list[int]], Sequence[np.ndarray]]
"""Takes the training nights and the tested ones, and gives a score for each used segment of both, in that order."""

# Each method is known by the prefix of its metrics. The first three are held out, and the others are the paper's.
SHAPELETS = ""
HEART_RATE = "heart_rate_"
CONSTANT = "clock_"
OWN_NIGHT_SHAPELET = "own_night_"
OWN_NIGHT_VIGILANCE = "own_night_vigilance_"
OWN_NIGHT_HEART_RATE = "own_night_heart_rate_"

MOST_NIGHTS_FITTED = 150
"""A few thresholds need no more nights than this, so a larger cohort's are fitted on a sample. All are scored."""
_ONSET_QUANTILES = np.linspace(0.05, 0.95, 19)
_MIN_SUBJECTS = 4


def cross_validate(
    scorer: Scorer, nights: Sequence[Searched], fold: np.ndarray, fitted: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each night's verdicts and onset, by thresholds that were chosen on the `fitted` nights of the other folds."""
    verdicts, onsets = {}, np.full(len(nights), np.nan)
    for number in np.unique(fold):
        training = np.sort(fitted[fold[fitted] != number]).tolist()
        tested = np.flatnonzero(fold == number).tolist()
        scores = scorer(training, tested)
        training_scores, tested_scores = scores[: len(training)], scores[len(training) :]
        training_nights = [nights[i] for i in training]
        split = _pooled_split(training_scores, training_nights)
        for_onset = _onset_split(split, training_scores, training_nights)
        for i, score in zip(tested, tested_scores, strict=True):
            verdicts[i] = nights[i].spread(split.marks(score))
            onsets[i] = main_onset(nights[i].spread(for_onset.marks(score)))
    return [verdicts[i] for i in range(len(nights))], onsets


def _pooled_split(scores: Sequence[np.ndarray], nights: Sequence[Searched]) -> Split:
    labels = np.concatenate([night.labels for night in nights])
    _, split = best_split(np.concatenate(scores)[labels >= 0], labels[labels >= 0] == 1)
    return split


def _onset_split(split: Split, scores: Sequence[np.ndarray], nights: Sequence[Searched]) -> Split:
    """The threshold with the minimum mean error of onset. `split` tends to wait for deep sleep."""
    if not any(np.isfinite(night.onset) for night in nights):
        return split

    def error(candidate: Split) -> float:
        onsets = [main_onset(night.spread(candidate.marks(score))) for score, night in zip(scores, nights, strict=True)]
        return float(np.nanmean(np.abs(errors_min(np.array(onsets), nights))))

    thresholds = np.unique(np.quantile(np.concatenate(scores), _ONSET_QUANTILES))
    return min((split._replace(threshold=threshold) for threshold in thresholds), key=error)


def heart_rate_scorer(nights: Sequence[Searched]) -> Scorer:
    return lambda training, tested: [nights[i].mrr[nights[i].used] / nights[i].median_rr for i in training + tested]


def shapelet_scorer(
    data: CohortData, nights: Sequence[Searched], fitted: np.ndarray, settings: SleepOnsetSettings
) -> Scorer:
    """The share of the training nights' best shapelets that say asleep, each split on all training nights."""
    # The nights whose best shapelets are tried on the others come from each fold in turn.
    voting_nights = np.sort(fitted[:VOTERS])
    features = [feature_set(settings)]
    shapelets = [nights[i].shapelet / nights[i].median_rr for i in voting_nights]
    sample = data.select(data.nights.index.isin(fitted))
    found = sample.map(partial(_scaled_distances, shapelets, settings.holes), features, "Shapelets")
    distances = dict(zip(sorted(fitted.tolist()), found, strict=True))

    def score(training: list[int], tested: list[int]) -> list[np.ndarray]:
        splits = {
            voter: _pooled_split([distances[i][voter] for i in training], [nights[i] for i in training])
            for voter in np.flatnonzero(np.isin(voting_nights, training)).tolist()
        }
        others = [i for i in tested if i not in distances]
        votes = data.select(data.nights.index.isin(others)).map(
            partial(_votes_of_night, splits, shapelets, settings.holes), features, "Scoring"
        )
        votes_of_others = dict(zip(others, votes, strict=True))
        return [_votes(splits, distances[i]) if i in distances else votes_of_others[i] for i in training + tested]

    return score


def _votes(splits: Mapping[int, Split], distances: np.ndarray) -> np.ndarray:
    return np.mean([split.marks(distances[voter]) for voter, split in splits.items()], axis=0)


def _votes_of_night(
    splits: Mapping[int, Split],
    shapelets: Sequence[np.ndarray],
    holes: Holes,
    record: StoredRecord,
    rows: list[StoredRecord],
) -> np.ndarray:
    return _votes(splits, _scaled_distances(shapelets, holes, record, rows))


def _scaled_distances(
    shapelets: Sequence[np.ndarray], holes: Holes, record: StoredRecord, rows: list[StoredRecord]
) -> np.ndarray:
    """People's resting heart rates differ widely, so shapelets and distances are in units of a night's median."""
    targets, median = SegmentedNight.of(record, holes).targets, np.nanmedian(rows[0]["mrr"])
    return np.array([targets.from_shapelet(shapelet * median) / median for shapelet in shapelets])


@dataclass(frozen=True)
class OnsetMethod:
    """What one method made of every night."""

    name: str
    held_out: bool
    verdicts: Sequence[np.ndarray]
    onsets: np.ndarray
    """The onsets are in seconds, and NaN where it found none."""
    nights: Sequence[Searched]
    subjects: np.ndarray
    seed: int

    @cached_property
    def agreement(self) -> Agreement:
        night = np.repeat(np.arange(len(self.nights)), [verdicts.size for verdicts in self.verdicts])
        truth = np.concatenate([night.asleep for night in self.nights])
        return Agreement.of(truth, np.concatenate(self.verdicts), night, self.subjects, 2, self.seed)

    @cached_property
    def balanced_accuracy(self) -> Estimate:
        return self.agreement.estimate(balanced_accuracy)

    @cached_property
    def errors_min(self) -> np.ndarray:
        return errors_min(self.onsets, self.nights)

    @property
    def missed(self) -> int:
        return int((np.isnan(self.onsets) & np.isfinite(self.errors_min)).sum())

    @cached_property
    def onset_error(self) -> Estimate:
        """The median absolute error in minutes, over the nights whose onset is known."""
        known = np.isfinite(self.errors_min)
        if not known.any():
            return UNKNOWN
        errors = np.abs(self.errors_min[known])
        return bootstrap(lambda rows: np.median(errors[rows]), self.subjects[known], self.seed)


def run_methods(data: CohortData, nights: Sequence[Searched], settings: SleepOnsetSettings) -> dict[str, OnsetMethod]:
    """Each method under the prefix of its metrics."""
    subjects = data.nights["subject"].to_numpy()
    fold = subject_folds(subjects, settings.folds, settings.seed)
    method = partial(OnsetMethod, nights=nights, subjects=subjects, seed=settings.seed)

    def held_out(name: str, verdicts_and_onsets: tuple[list[np.ndarray], np.ndarray]) -> OnsetMethod:
        verdicts, onsets = verdicts_and_onsets
        return method(name=name, held_out=True, verdicts=verdicts, onsets=onsets)

    def with_known_onset(name: str, verdicts: list[np.ndarray]) -> OnsetMethod:
        onsets = [
            nearest_onset(night_verdicts, night.onset) for night_verdicts, night in zip(verdicts, nights, strict=True)
        ]
        return method(name=name, held_out=False, verdicts=verdicts, onsets=np.array(onsets))

    fitted = random_sample(fold, MOST_NIGHTS_FITTED, np.random.default_rng(settings.seed))
    by_shapelets = cross_validate(shapelet_scorer(data, nights, fitted, settings), nights, fold, fitted)
    by_heart_rate = cross_validate(heart_rate_scorer(nights), nights, fold, fitted)
    by_vigilance = [np.where(np.isnan(night.vigilance), -1, night.vigilance < 0.5) for night in nights]
    return {
        SHAPELETS: held_out("Shapelets", by_shapelets),
        HEART_RATE: held_out("Heart-rate threshold", by_heart_rate),
        CONSTANT: held_out("Constant baseline", _constant_baseline(nights, fold)),
        OWN_NIGHT_SHAPELET: with_known_onset("Best shapelet", [night.found_asleep for night in nights]),
        OWN_NIGHT_VIGILANCE: with_known_onset("Vigilance score under 0.5", by_vigilance),
        OWN_NIGHT_HEART_RATE: with_known_onset("Heart-rate threshold", [_own_threshold(night) for night in nights]),
    }


def _own_threshold(night: Searched) -> np.ndarray:
    known = night.used & (night.asleep >= 0)
    _, split = best_split(night.mrr[known], night.asleep[known] == 1)
    return night.spread(split.marks(night.mrr[night.used]))


def _constant_baseline(nights: Sequence[Searched], fold: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The cohort's commoner class throughout, and the other folds' median time of onset."""
    labels = np.concatenate([night.labels for night in nights])
    commoner = np.bincount(labels[labels >= 0], minlength=2).argmax()
    onsets = pd.Series([night.onset for night in nights])
    medians = {number: onsets[fold != number].dropna().median() for number in np.unique(fold)}
    return [night.spread(commoner) for night in nights], np.array([medians[number] for number in fold], float)


@dataclass(frozen=True)
class Trend:
    """A least-squares line through one point for each subject."""

    people: pd.DataFrame
    slope: float
    intercept: float
    r: Estimate
    p: float


def age_trends(table: pd.DataFrame, nights: Sequence[Searched], seed: int) -> dict[str, Trend]:
    """The trends for men, for women and for all, where enough subjects of different ages are known."""
    people = (
        table.assign(separation=[night.separation for night in nights])
        .groupby("subject")
        .agg({"age": "mean", "sex": "first", "separation": "mean"})
        .dropna()
    )
    groups = {sex: people[people["sex"] == sex] for sex in ("male", "female")} | {"all": people}
    return {
        name: _trend(members, seed)
        for name, members in groups.items()
        if len(members) >= _MIN_SUBJECTS and members["age"].nunique() > 1
    }


def _trend(people: pd.DataFrame, seed: int) -> Trend:
    points = people[["age", "separation"]].to_numpy()
    line = stats.linregress(*points.T)
    r = bootstrap(lambda rows: np.corrcoef(points[rows].T)[0, 1], people.index, seed)
    return Trend(people, line.slope, line.intercept, r, line.pvalue)
