"""Least squares for people who may be measured several times, with errors that hold in small, unequal groups."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

# A share of a sum of squares that is smaller than this is taken for rounding error.
_NEGLIGIBLE = 1e-9
# REML searches between these bounds. At the lower one people do not differ, and at the upper one they differ so much
# that the fit is the same as one within people.
_LOG_VARIANCE_RATIOS = (-12.0, 14.0)


@dataclass(frozen=True)
class Coefficient:
    estimate: float
    error: float
    """The standard error."""
    freedom: float
    """The degrees of freedom of its t test."""


def without_person_means(columns: np.ndarray, person: np.ndarray, variance_ratio: float = np.inf) -> np.ndarray:
    """Subtract from each row the share of its person's mean that makes least squares fit a random intercept.

    `person` numbers the people from 0. `variance_ratio` is the variance between people over that within them.
    At infinity the whole mean is subtracted, which fits a fixed effect for each person.
    """
    rows_per_person = np.bincount(person)
    means = _group_sums(person, columns.T) / rows_per_person[:, None]
    share = 1 - 1 / np.sqrt(1 + rows_per_person * variance_ratio)
    return columns - (share[:, None] * means)[person]


def reml_variance_ratio(y: np.ndarray, x: np.ndarray, person: np.ndarray) -> float:
    """The variance between people over that within them, by restricted maximum likelihood (REML)."""
    rows_per_person = np.bincount(person)
    if rows_per_person.max() == 1:
        return 0.0
    basis = _basis(x)
    columns = np.column_stack([basis, y])
    freedom = y.size - basis.shape[1]

    def deviance(log_ratio: float) -> float:
        ratio = np.exp(log_ratio)
        # In the QR decomposition of [X y], the squares of R's diagonal hold both parts of the likelihood. The last
        # is the residual sum of squares, and the product of the others is det(X'X).
        diagonal = np.abs(np.diag(np.linalg.qr(without_person_means(columns, person, ratio), "r")))
        log_squares = 2 * np.log(np.maximum(diagonal, np.finfo(float).tiny))
        log_residual_squares = log_squares[-1]
        log_determinant = log_squares[:-1].sum()
        return freedom * log_residual_squares + log_determinant + np.log1p(rows_per_person * ratio).sum()

    best = optimize.minimize_scalar(deviance, bounds=_LOG_VARIANCE_RATIOS, method="bounded")
    return float(np.exp(best.x))


def residuals(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, int]:
    """The residuals of `y` on the columns of `x`, and their degrees of freedom. The columns may be collinear."""
    basis = _basis(x)
    return y - basis @ (basis.T @ y), y.size - basis.shape[1]


def is_estimable(x: np.ndarray, column: int) -> bool:
    """Whether the column is more than a combination of the other columns."""
    unique_part = _unique_part(x, column)
    return bool(unique_part @ unique_part > _NEGLIGIBLE * max(1.0, x[:, column] @ x[:, column]))


def coefficient(y: np.ndarray, x: np.ndarray, column: int, cluster: np.ndarray) -> Coefficient | None:
    """One coefficient, with the CR2 standard error and the degrees of freedom of Bell and McCaffrey (2002).

    The columns must be scaled to about 1, and `cluster` numbers the independent sets of rows from 0. The result is
    None if the data do not determine the coefficient or its error.
    """
    if not is_estimable(x, column):
        return None
    # The coefficient is a weighted sum of `y` (the Frisch-Waugh-Lovell theorem).
    unique_part = _unique_part(x, column)
    weights = unique_part / (unique_part @ unique_part)
    basis = _basis(x)
    adjusted_weights, squares_without_residual = _adjusted_for_leverage(weights, basis, cluster)
    if squares_without_residual > _NEGLIGIBLE * (weights @ weights):
        return None
    residual = y - basis @ (basis.T @ y)
    cluster_scores = np.bincount(cluster, weights=adjusted_weights * residual)
    return Coefficient(
        estimate=weights @ y,
        error=np.sqrt(cluster_scores @ cluster_scores),
        freedom=_satterthwaite_freedom(adjusted_weights, basis, cluster),
    )


def _unique_part(x: np.ndarray, column: int) -> np.ndarray:
    """The residuals of one column on all the others."""
    unique_part, _ = residuals(x[:, column], np.delete(x, column, axis=1))
    return unique_part


def _satterthwaite_freedom(adjusted_weights: np.ndarray, basis: np.ndarray, cluster: np.ndarray) -> float:
    """The degrees of freedom, trace(G)² / trace(G²), where G is the covariance of the clusters' scores.

    For independent errors of variance 1, G is diag(squares) - projections @ projections.T. Both traces follow from
    those two arrays, so G, which has a row and a column for each cluster, is never built.
    """
    squares = np.bincount(cluster, weights=adjusted_weights**2)
    projections = _group_sums(cluster, adjusted_weights * basis.T)
    projected_squares = (projections**2).sum(axis=1)
    trace = (squares - projected_squares).sum()
    trace_of_square = squares @ squares - 2 * squares @ projected_squares + ((projections.T @ projections) ** 2).sum()
    return trace**2 / trace_of_square


def _adjusted_for_leverage(weights: np.ndarray, basis: np.ndarray, cluster: np.ndarray) -> tuple[np.ndarray, float]:
    """CR2's adjustment: each cluster's weights times (I - H)^(-1/2), where H is its block of the hat matrix.

    Where the leverage is 1, as for the only man in a model with sex, there is no residual to estimate an error from.
    That is harmless only if no weight falls there, so the sum of squares of such weights is returned too.
    """
    rows_by_cluster = np.argsort(cluster, kind="stable")
    sizes = np.bincount(cluster)
    starts = np.cumsum(sizes) - sizes
    adjusted = np.zeros_like(weights)
    squares_without_residual = 0.0
    # All clusters of one size are decomposed in a single call. The first axis of each array runs over them.
    for size in np.unique(sizes):
        rows = rows_by_cluster[starts[sizes == size, None] + np.arange(size)]
        hat = basis[rows] @ basis[rows].transpose(0, 2, 1)
        eigenvalues, eigenvectors = np.linalg.eigh(np.eye(size) - hat)
        components = np.einsum("cij,ci->cj", eigenvectors, weights[rows])
        has_residual = eigenvalues > _NEGLIGIBLE
        squares_without_residual += (components[~has_residual] ** 2).sum()
        scaled = components / np.sqrt(np.where(has_residual, eigenvalues, np.inf))
        adjusted[rows] = np.einsum("cij,cj->ci", eigenvectors, scaled)
    return adjusted, squares_without_residual


def _group_sums(group: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The sums within groups, with a row for each group and a column for each of the series."""
    return np.column_stack([np.bincount(group, weights=values) for values in series])


def _basis(x: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the span of `x`.

    Directions that are only rounding error are dropped, such as what is left of age once people's means are gone.
    """
    if not x.size:
        return x
    directions, singular_values, _ = linalg.svd(x, full_matrices=False)
    return directions[:, singular_values > _NEGLIGIBLE * max(1.0, singular_values[0])]
