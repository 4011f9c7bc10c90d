"""Nested validation by subject, the same on shuffled labels, and the paper's single split."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import sklearn

from hypnobeat.cluster import Cluster
from hypnobeat.evaluation import scores
from hypnobeat.evaluation.folds import stratified_folds
from hypnobeat.models.sleep_quality.features import CANDIDATES
from hypnobeat.models.sleep_quality.training import QualityClassifier, Standardiser
from hypnobeat.models.svm import Svm, decision_score
from hypnobeat.studies.sleep_quality import published as paper
from hypnobeat.studies.sleep_quality.settings import SleepQualitySettings

_ALPHA = 0.05


@dataclass(frozen=True)
class RatedNights:
    """A row for each night."""

    x: np.ndarray
    """A column for each of `CANDIDATES`."""
    poor: np.ndarray
    subjects: np.ndarray

    def shuffled(self, rng: np.random.Generator) -> Self:
        """Subjects with equally many nights trade all their labels, since one person's nights are alike."""
        rows = list(pd.Series(self.subjects).groupby(self.subjects).indices.values())
        poor = self.poor.copy()
        for nights in sorted({subject_rows.size for subject_rows in rows}):
            alike = np.array([subject_rows for subject_rows in rows if subject_rows.size == nights])
            poor[alike] = self.poor[rng.permutation(alike)]
        return replace(self, poor=poor)

    def agreement(self, decision: np.ndarray, seed: int, rows: np.ndarray | slice = slice(None)) -> scores.Agreement:
        """The agreement of the `decision` for each of `rows`."""
        subjects = self.subjects[rows]
        return scores.Agreement.of(self.poor[rows], decision > 0, np.arange(subjects.size), subjects, 2, seed)


def nested(settings: SleepQualitySettings, sample: RatedNights) -> tuple[np.ndarray, list[list[int]]]:
    """Each night's decision by a classifier that never saw its subject, and the columns that each fold chose."""
    folds = stratified_folds(sample.subjects, sample.poor, settings.folds, settings.seed)
    decision, chosen = np.zeros(folds.size), []
    # On a few dozen rows, scikit-learn's checks take longer than its fits.
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        for fold in np.unique(folds):
            train = folds != fold
            fitted = QualityClassifier.fit(sample.x[train], sample.poor[train], sample.subjects[train], settings.seed)
            decision[~train] = fitted.decision(sample.x[~train])
            chosen.append(fitted.svm.columns)
    return decision, chosen


def by_papers_procedure(sample: RatedNights, seed: int) -> scores.Agreement:
    """The paper's nine features, trained on one half of the subjects and scored on the other."""
    test = stratified_folds(sample.subjects, sample.poor, 2, seed) == 0
    z = Standardiser.fit(sample.x[~test])(sample.x)
    svm = Svm.fit(z[~test], sample.poor[~test], [CANDIDATES.index(name) for name in paper.KEPT], "cubic")
    return sample.agreement(svm.decision(z[test]), seed, test)


@dataclass(frozen=True)
class Validation:
    agreement: scores.Agreement
    chosen: list[list[int]]
    """The columns that each fold's classifier kept."""
    by_chance: np.ndarray
    """The balanced accuracy under each shuffle of the labels."""

    @classmethod
    def of(cls, sample: RatedNights, settings: SleepQualitySettings, cluster: Cluster) -> Self:
        rng = np.random.default_rng(settings.seed)
        shuffles = [sample.shuffled(rng) for _ in range(settings.permutations)]
        (decision, chosen), *others = cluster.map_all(partial(nested, settings), [sample, *shuffles], "Validating")
        by_chance = [
            decision_score(shuffle.poor, shuffle_decision)
            for shuffle, (shuffle_decision, _) in zip(shuffles, others, strict=True)
        ]
        return cls(sample.agreement(decision, settings.seed), chosen, np.array(by_chance))

    @property
    def p(self) -> float:
        """The p of the permutation test, in which the reported labels count as one of the shuffles."""
        if not self.by_chance.size:
            return np.nan
        as_good = self.by_chance >= scores.balanced_accuracy(self.agreement.pooled) - 1e-9
        return float((1 + as_good.sum()) / (1 + as_good.size))

    @property
    def above_chance(self) -> bool:
        """The interval must clear one half, and the permutation test, where there is one, must agree."""
        if self.by_chance.size and self.p > _ALPHA:
            return False
        return self.agreement.estimate(scores.balanced_accuracy).low > 0.5
