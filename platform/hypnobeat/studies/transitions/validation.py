"""The paper's tests, each with a counterpart that counts every subject once."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import roc_curve

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.folds import subject_folds
from hypnobeat.evaluation.scores import UNKNOWN, Agreement, Estimate, bootstrap, bootstrap_mean


def _p(test: Callable[..., Any], *samples: Any) -> float:
    with warnings.catch_warnings():
        # Too few or equal values give NaN, which says as much as the warning.
        warnings.simplefilter("ignore", RuntimeWarning)
        return float(test(*samples).pvalue)


def student_p(first: pd.Series, second: pd.Series) -> float:
    """The paper's test, which takes every value as independent."""
    return _p(stats.ttest_ind, first.dropna().astype(float), second.dropna().astype(float))


def subjects_p(values: pd.Series, subjects: pd.Series) -> float:
    """The p of a t-test of the subjects' means against 0."""
    return _p(stats.ttest_1samp, values.astype(float).groupby(subjects).mean().dropna(), 0)


@dataclass(frozen=True)
class Groups:
    """Two groups of values: the marked ones, such as the drops at waking, and the others."""

    values: pd.Series
    marked: pd.Series
    subjects: pd.Series
    seed: int

    @classmethod
    def of(cls, values: pd.Series, marked: pd.Series, subjects: pd.Series, seed: int) -> Self:
        known = values.notna()
        return cls(values[known].astype(float), marked[known], subjects[known], seed)

    @property
    def has_both(self) -> bool:
        return bool(self.marked.nunique() == 2)

    def mean(self, marked: bool) -> Estimate:
        return bootstrap_mean(self.values[self.marked == marked], self.subjects[self.marked == marked], self.seed)

    def difference(self) -> Estimate:
        """The mean of the marked values minus that of the others."""
        x, marked = self.values.to_numpy(), self.marked.to_numpy(bool)
        contributions = np.array([x * marked, marked, x * ~marked, ~marked])

        def statistic(rows: np.ndarray) -> float:
            marked_sum, marked_count, other_sum, other_count = contributions[:, rows].sum(axis=1)
            return marked_sum / marked_count - other_sum / other_count

        return bootstrap(statistic, self.subjects.to_numpy(), self.seed)

    def student_p(self) -> float:
        return student_p(self.values[self.marked], self.values[~self.marked])

    def subjects_p(self) -> float:
        """A paired t-test of the means of the subjects who have both kinds."""
        first, second = (self.values[kind].groupby(self.subjects[kind]).mean() for kind in (self.marked, ~self.marked))
        return _p(stats.ttest_1samp, (first - second).dropna(), 0)

    def auc(self) -> Estimate:
        """The chance that a marked value exceeds an unmarked one, with ties counted half."""
        levels, level = np.unique(self.values, return_inverse=True)
        # Counting each group's values by rank lets a bootstrap draw be scored without sorting it.
        cell = 2 * level + self.marked.to_numpy(int)

        def statistic(rows: np.ndarray) -> float:
            others, marked = np.bincount(cell[rows], minlength=2 * levels.size).reshape(-1, 2).T
            others_below = np.cumsum(others) - others / 2
            return marked @ others_below / (marked.sum() * others.sum())

        return bootstrap(statistic, self.subjects.to_numpy(), self.seed)

    def youden(self) -> tuple[float, float, float]:
        """The threshold with the maximum sum of sensitivity and specificity, and those two."""
        if not self.has_both:
            return np.nan, np.nan, np.nan
        false, true, thresholds = roc_curve(self.marked, self.values)
        # The curve's first point marks nothing, and has no finite threshold.
        best = 1 + np.argmax((true - false)[1:])
        return thresholds[best], true[best], 1 - false[best]

    def held_out_balanced_accuracy(self, folds: int) -> Estimate:
        """The balanced accuracy of Youden's threshold when it is chosen on other subjects."""
        if not self.has_both:
            return UNKNOWN
        fold = subject_folds(self.subjects, folds, self.seed)
        predicted = np.full(len(self.values), -1)
        for number in np.unique(fold):
            training = Groups.of(self.values.where(fold != number), self.marked, self.subjects, self.seed)
            threshold, _, _ = training.youden()
            if np.isfinite(threshold):
                predicted[fold == number] = self.values[fold == number] >= threshold
        names, position = np.unique(self.subjects, return_inverse=True)
        agreement = Agreement.of(self.marked, predicted, position, names, 2, self.seed)
        return agreement.estimate(scores.balanced_accuracy) if agreement.pooled.sum(axis=1).all() else UNKNOWN
