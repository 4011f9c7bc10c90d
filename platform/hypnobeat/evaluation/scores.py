"""Agreement between scored and predicted classes, with bootstrap intervals over subjects."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

RESAMPLES = 1000
_DRAWS_AT_ONCE = 50


@dataclass(frozen=True)
class Estimate:
    """A value and its 95 % interval."""

    value: float
    low: float
    high: float

    @classmethod
    def named(cls, metrics: Mapping[str, float], name: str) -> Self:
        """The estimate that `metrics` holds under the name, with NaN for the parts that it lacks."""
        return cls(*(metrics.get(name + ending, np.nan) for ending in ("", "_low", "_high")))

    def metrics(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}

    def text(self, form: str = ".2f") -> str:
        if not np.isfinite(self.value):
            return "–"
        if not np.isfinite(self.low):
            return f"{self.value:{form}} (no interval)"
        return f"{self.value:{form}} ({self.low:{form}} to {self.high:{form}})"


UNKNOWN = Estimate(np.nan, np.nan, np.nan)


def p_text(p: float) -> str:
    if np.isnan(p):
        return "–"
    if p < 1e-4:
        return "<0.0001"
    return f"{p:.2g}"


def _draws(subjects: int, seed: int) -> Iterator[np.ndarray]:
    """Batches of bootstrap draws, each a row of subjects' numbers drawn with replacement."""
    if subjects < 2:
        # Resampling a single subject would give an interval of no width.
        return
    rng = np.random.default_rng(seed)
    for _ in range(RESAMPLES // _DRAWS_AT_ONCE):
        yield rng.integers(subjects, size=(_DRAWS_AT_ONCE, subjects))


def _estimate(statistic: Callable[[np.ndarray], float], whole: np.ndarray, draws: Iterable[np.ndarray]) -> Estimate:
    """The statistic of the whole sample, with the percentile interval of the draws in which it is defined."""
    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(statistic(whole))
        resampled = np.array([statistic(draw) for draw in draws])
    finite = resampled[np.isfinite(resampled)]
    if not finite.size:
        return Estimate(value, np.nan, np.nan)
    low, high = np.percentile(finite, [2.5, 97.5])
    return Estimate(value, float(low), float(high))


def bootstrap(statistic: Callable[[np.ndarray], float], subjects: ArrayLike, seed: int) -> Estimate:
    """`statistic` takes row numbers. Subjects are drawn with replacement, each with all of their rows."""
    names = np.asarray(subjects)
    if not names.size:
        return UNKNOWN
    order = np.argsort(names, kind="stable")
    _, starts = np.unique(names[order], return_index=True)
    rows_of_subject = np.split(order, starts[1:])

    def resampled_rows() -> Iterator[np.ndarray]:
        for batch in _draws(len(rows_of_subject), seed):
            for draw in batch.tolist():
                yield np.concatenate([rows_of_subject[subject] for subject in draw])

    return _estimate(statistic, np.arange(names.size), resampled_rows())


def confusion(truth: ArrayLike, predicted: ArrayLike, classes: int) -> np.ndarray:
    """Counts with a row for each scored class and a column for each predicted one. -1 is left out."""
    scored, given = np.asarray(truth, np.int64), np.asarray(predicted, np.int64)
    both = (scored >= 0) & (given >= 0)
    return np.bincount(scored[both] * classes + given[both], minlength=classes**2).reshape(classes, classes)


def _ratio(part: float, whole: float | np.integer) -> float:
    return float(part / whole) if whole > 0 else np.nan


def accuracy(counts: np.ndarray) -> float:
    """The share of rows whose predicted class is the scored one."""
    return _ratio(np.trace(counts), counts.sum())


def majority_accuracy(counts: np.ndarray) -> float:
    """The accuracy of always giving the commonest class."""
    return _ratio(counts.sum(axis=1).max(), counts.sum())


def kappa(counts: np.ndarray) -> float:
    """Cohen's kappa: agreement beyond chance, from 0 for chance to 1 for perfect agreement."""
    total = float(counts.sum())
    by_chance = float(counts.sum(axis=0).astype(float) @ counts.sum(axis=1))
    return _ratio(total * np.trace(counts) - by_chance, total**2 - by_chance)


def balanced_accuracy(counts: np.ndarray) -> float:
    """The mean recall of the classes that were scored."""
    scored = counts.sum(axis=1)
    return _ratio((np.diag(counts)[scored > 0] / scored[scored > 0]).sum(), np.count_nonzero(scored))


def macro_f1(counts: np.ndarray) -> float:
    """The mean F1 of the classes that were scored or predicted."""
    seen = counts.sum(axis=0) + counts.sum(axis=1)
    return _ratio((2 * np.diag(counts)[seen > 0] / seen[seen > 0]).sum(), np.count_nonzero(seen))


@dataclass(frozen=True)
class Agreement:
    """A confusion matrix for each night, with that night's subject."""

    by_night: np.ndarray
    subjects: np.ndarray
    seed: int

    @classmethod
    def of(
        cls, truth: ArrayLike, predicted: ArrayLike, night: ArrayLike, subjects: ArrayLike, classes: int, seed: int
    ) -> Self:
        """Count rows of scored and predicted classes. `night` gives each row's night, as a position in `subjects`."""
        scored, given = np.asarray(truth, np.int64), np.asarray(predicted, np.int64)
        names = np.asarray(subjects)
        both = (scored >= 0) & (given >= 0)
        cells = (np.asarray(night, np.int64) * classes + scored) * classes + given
        counts = np.bincount(cells[both], minlength=names.size * classes**2)
        return cls(counts.reshape(names.size, classes, classes), names, seed)

    @property
    def pooled(self) -> np.ndarray:
        return self.by_night.sum(axis=0)

    def estimate(self, score: Callable[[np.ndarray], float]) -> Estimate:
        """`score` of the pooled matrix."""
        return _estimate(score, self.pooled, self._resampled) if self.subjects.size else UNKNOWN

    @property
    def kappa_per_night(self) -> float:
        defined = [value for value in self.per_night(kappa) if np.isfinite(value)]
        return float(np.mean(defined)) if defined else np.nan

    @cached_property
    def _resampled(self) -> list[np.ndarray]:
        """The pooled matrix of each bootstrap draw, which all scores share."""
        names, subject = np.unique(self.subjects, return_inverse=True)
        by_subject = np.zeros((names.size, *self.by_night.shape[1:]), self.by_night.dtype)
        np.add.at(by_subject, subject, self.by_night)
        return [counts for batch in _draws(names.size, self.seed) for counts in by_subject[batch].sum(axis=1)]

    def gain_over(self, other: "Agreement", score: Callable[[np.ndarray], float]) -> Estimate:
        """The difference in `score` on the same nights, with both scored on the same resampled subjects."""
        ours, theirs = self.by_night, other.by_night

        def difference(nights: np.ndarray) -> float:
            return score(ours[nights].sum(axis=0)) - score(theirs[nights].sum(axis=0))

        return bootstrap(difference, self.subjects, self.seed)

    def per_night(self, score: Callable[[np.ndarray], float]) -> np.ndarray:
        return np.array([score(counts) for counts in self.by_night])

    def metrics(self, suffix: str = "") -> dict[str, float]:
        """The usual scores under the names that all studies share, such as `kappa_4` and `kappa_4_low`."""
        return {
            **self.estimate(kappa).metrics(f"kappa{suffix}"),
            **self.estimate(accuracy).metrics(f"accuracy{suffix}"),
            **self.estimate(macro_f1).metrics(f"f1{suffix}"),
            f"kappa{suffix}_per_night": self.kappa_per_night,
            f"majority_accuracy{suffix}": majority_accuracy(self.pooled),
        }


def sensitivity(counts: np.ndarray) -> float:
    """The recall of the second of two classes."""
    return float(counts[1, 1] / counts[1].sum()) if counts[1].any() else np.nan


def specificity(counts: np.ndarray) -> float:
    """The recall of the first of two classes."""
    return sensitivity(counts[::-1, ::-1])


def bootstrap_mean(values: ArrayLike, subjects: ArrayLike, seed: int) -> Estimate:
    """The mean of the values that are not NaN."""
    numbers = np.asarray(values, float)
    known = ~np.isnan(numbers)
    return bootstrap(lambda rows: numbers[known][rows].mean(), np.asarray(subjects)[known], seed)
