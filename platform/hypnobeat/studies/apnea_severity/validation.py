"""The paper's statistics of one index: group contrasts, correlation with the AHI, and screening."""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from hypnobeat.evaluation import scores
from hypnobeat.studies.apnea_severity import published as paper

ALPHA = 0.05
PAIRS = tuple(combinations(range(len(paper.GROUPS)), 2))


def fisher_screen(values: np.ndarray, ill: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Fisher's discriminant of one index with equal priors: 1 if nearer the ill mean. -1 without both classes."""
    if ill.all() or not ill.any():
        return np.full(new.size, -1)
    return (np.abs(new - values[ill].mean()) < np.abs(new - values[~ill].mean())).astype(np.int64)


def pearson(x: np.ndarray, y: np.ndarray) -> float:
    return float(np.corrcoef(x, y)[0, 1]) if x.size > 2 and np.ptp(x) > 0 and np.ptp(y) > 0 else np.nan


@dataclass(frozen=True)
class Index:
    """One index in the nights that have it."""

    values: np.ndarray
    ahi: np.ndarray
    subjects: np.ndarray

    @classmethod
    def of(cls, nights: pd.DataFrame, values: ArrayLike) -> Self:
        numbers = np.asarray(values, float)
        known = np.isfinite(numbers)
        return cls(numbers[known], nights["ahi"].to_numpy()[known], nights["subject"].to_numpy(str)[known])

    @property
    def group(self) -> np.ndarray:
        return np.digitize(self.ahi, paper.GROUP_BOUNDS)

    @property
    def ill(self) -> np.ndarray:
        return self.group > 0

    def by_subject(self) -> "Index":
        """One mean for each subject, so that the tests' observations are independent."""
        means = pd.DataFrame({"values": self.values, "ahi": self.ahi}).groupby(self.subjects).mean()
        return Index(means["values"].to_numpy(), means["ahi"].to_numpy(), means.index.to_numpy())

    def groups(self) -> pd.DataFrame:
        """`count`, `mean` and `std` of each group."""
        found = pd.Series(self.values).groupby(self.group).agg(["count", "mean", "std"])
        return found.reindex(range(len(paper.GROUPS))).fillna({"count": 0})

    def anova(self) -> tuple[float, list[float]]:
        """The one-way ANOVA's p, and the least significant difference test's p for each of `PAIRS`."""
        count, mean = self.groups()[["count", "mean"]].to_numpy().T
        groups_present = np.count_nonzero(count)
        freedom = self.values.size - groups_present
        residual_squares = ((self.values - mean[self.group]) ** 2).sum()
        if groups_present < 2 or residual_squares == 0:
            return np.nan, [np.nan] * len(PAIRS)
        overall = stats.f_oneway(*(self.values[self.group == group] for group in np.flatnonzero(count))).pvalue
        variance_of_mean = residual_squares / freedom / np.where(count > 0, count, np.nan)
        t = [abs(mean[a] - mean[b]) / np.sqrt(variance_of_mean[a] + variance_of_mean[b]) for a, b in PAIRS]
        return float(overall), (2 * stats.t.sf(t, freedom)).tolist()

    def separated(self) -> list[bool]:
        """For each of `PAIRS`, whether its two groups differ significantly."""
        _, pair_p_values = self.anova()
        return [p < ALPHA for p in pair_p_values]

    @property
    def r(self) -> float:
        return pearson(self.values, self.ahi)

    def correlation(self, seed: int) -> scores.Estimate:
        if np.isnan(self.r):
            return scores.UNKNOWN
        return scores.bootstrap(lambda rows: pearson(self.values[rows], self.ahi[rows]), self.subjects, seed)

    def screen(self, held_out: bool) -> np.ndarray:
        """Each night's class by Fisher's discriminant: 1 for apnea, 0 for normal, and -1 if it cannot be fitted.

        The paper fits it on the very nights that it classifies. `held_out` leaves out each subject in turn.
        """
        ill = self.ill
        if not held_out:
            return fisher_screen(self.values, ill, self.values)
        # For each night, the two classes' means come from their totals less the part of the night's own subject.
        in_class = np.column_stack([~ill, ill])
        contributions = pd.DataFrame(np.hstack([in_class * self.values[:, None], in_class]))
        of_other_subjects = contributions.sum() - contributions.groupby(self.subjects).transform("sum")
        sums, counts = np.hsplit(of_other_subjects.to_numpy(), 2)
        # Scoring only the subjects that leave both classes behind would drop a whole class.
        if not counts.all():
            return np.full(ill.size, -1)
        return np.abs(self.values[:, None] - sums / counts).argmin(axis=1)

    def accuracy(self, held_out: bool) -> float:
        return scores.accuracy(scores.confusion(self.ill, self.screen(held_out), 2))

    def screening(self, held_out: bool, seed: int) -> scores.Agreement | None:
        called = self.screen(held_out)
        if not (called >= 0).any():
            return None
        return scores.Agreement.of(self.ill, called, np.arange(called.size), self.subjects, 2, seed)
