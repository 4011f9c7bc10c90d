"""Support vector machines that save as JSON, with SVM-RFE (Guyon 2002) and Platt's probabilities."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel
from scipy import optimize, special
from sklearn.feature_selection import RFE
from sklearn.metrics.pairwise import polynomial_kernel, rbf_kernel
from sklearn.svm import SVC, LinearSVC

from hypnobeat.evaluation import scores

SvmKernel = Literal["rbf", "cubic"]


class Svm(BaseModel):
    """Tells True from False by `columns` of standardised features. Both classes weigh the same, and C is 1."""

    kernel: SvmKernel
    columns: list[int]
    vectors: list[list[float]]
    weights: list[float]
    intercept: float

    @classmethod
    def fit(cls, x: np.ndarray, y: np.ndarray, columns: Sequence[int], kernel: SvmKernel) -> Self:
        """With rows of one class only, it always gives that class."""
        if y.all() or not y.any():
            intercept = 1.0 if y.any() else -1.0
            return cls(kernel=kernel, columns=list(columns), vectors=[], weights=[], intercept=intercept)
        name = "rbf" if kernel == "rbf" else "poly"
        fitted = SVC(kernel=name, gamma="auto", coef0=1, class_weight="balanced").fit(x[:, columns], y)
        return cls(
            kernel=kernel,
            columns=list(columns),
            vectors=fitted.support_vectors_.tolist(),
            weights=fitted.dual_coef_[0].tolist(),
            intercept=fitted.intercept_[0],
        )

    def decision(self, x: np.ndarray) -> np.ndarray:
        """The decision is above 0 for True."""
        if not self.vectors or not len(x):
            return np.full(len(x), self.intercept)
        kernel = rbf_kernel if self.kernel == "rbf" else polynomial_kernel
        return kernel(x[:, self.columns].astype(np.float64), np.array(self.vectors)) @ self.weights + self.intercept


def ranked_columns(x: np.ndarray, y: np.ndarray, fixed: int = 0) -> list[int]:
    """The columns from most to least useful, by eliminating two at a time. The first `fixed` are never eliminated."""
    if y.all() or not y.any():
        return list(range(x.shape[1]))

    def importance(svm: LinearSVC) -> np.ndarray:
        weights = np.abs(svm.coef_[0])
        return np.where(np.arange(weights.size) < fixed, weights.max() + 1, weights)

    linear = LinearSVC(C=0.1, dual=False, class_weight="balanced")
    elimination = RFE(linear, n_features_to_select=fixed + 2, step=2, importance_getter=importance).fit(x, y)
    return np.argsort(elimination.ranking_, kind="stable").tolist()


class Sigmoid(BaseModel):
    """Platt's map from an SVM's decision to the probability of True."""

    slope: float
    offset: float

    @classmethod
    def fit(cls, decision: np.ndarray, y: np.ndarray, *, even_odds: bool = False) -> Self:
        """Fit to decisions on rows that the SVM has not seen. With `even_odds`, a decision of 0 means one half."""
        trues, falses = int(y.sum()), int((~y).sum())
        # Platt's targets fall a little short of 1 and 0, so that separable classes do not give an infinite slope.
        target = np.where(y, (trues + 1) / (trues + 2), 1 / (falses + 2))
        weight = 1 / np.where(y, trues, falses) if even_odds else 1 / max(1, y.size)

        def loss(line: np.ndarray) -> float:
            slope, offset = line
            logit = slope * decision + offset
            return float(np.sum(weight * (np.logaddexp(0, logit) - target * logit)))

        # An SVM that does worse than chance on a few subjects earns a flat sigmoid, not a reversed one.
        slope_bounds = (1e-3, None)
        offset_bounds = (0, 0) if even_odds else (None, None)
        slope, offset = optimize.minimize(loss, [1.0, 0.0], bounds=[slope_bounds, offset_bounds]).x
        return cls(slope=slope, offset=offset)

    def __call__(self, decision: np.ndarray) -> np.ndarray:
        return special.expit(self.slope * decision + self.offset)


def decision_score(y: np.ndarray, decision: np.ndarray) -> float:
    """The balanced accuracy of an SVM's decisions."""
    return scores.balanced_accuracy(scores.confusion(y, decision > 0, 2))
