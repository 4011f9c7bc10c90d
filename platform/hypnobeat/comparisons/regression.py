"""Least squares for people who may be measured several times, with errors that hold in small, unequal groups."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

# Shares of a sum of squares below this are rounding.
_NEGLIGIBLE = 1e-9
# From no variance between people to so much that the fit is one within them.
_LOG_VARIANCE_RATIOS = (-12.0, 14.0)


@dataclass(frozen=True)
class Coefficient:
    estimate: float
    error: float
    freedom: float


def without_person_means(columns: np.ndarray, person: np.ndarray, variance_ratio: float = np.inf) -> np.ndarray:
    """Take from each row as much of its person's mean as makes least squares fit a random intercept.

    `person` numbers the people from 0. `variance_ratio` is the variance between them over that within them, and
    infinity gives a fixed effect for each.
    """
    rows = np.bincount(person)
    means = np.column_stack([np.bincount(person, column) for column in columns.T]) / rows[:, None]
    share = 1 - 1 / np.sqrt(1 + rows * variance_ratio)
    return columns - (share[:, None] * means)[person]


def reml_variance_ratio(y: np.ndarray, x: np.ndarray, person: np.ndarray) -> float:
    """The variance between people over that within them, by restricted maximum likelihood."""
    rows = np.bincount(person)
    if rows.max() == 1:
        return 0.0
    columns = np.column_stack([_basis(x), y])
    freedom = y.size - columns.shape[1] + 1

    def deviance(log_ratio: float) -> float:
        ratio = np.exp(log_ratio)
        # The last of these is the residuals' length, and the product of the others is the root of det(X'X).
        lengths = np.abs(np.diag(np.linalg.qr(without_person_means(columns, person, ratio), "r")))
        logs = 2 * np.log(np.maximum(lengths, np.finfo(float).tiny))
        return freedom * logs[-1] + logs[:-1].sum() + np.log1p(rows * ratio).sum()

    return float(np.exp(optimize.minimize_scalar(deviance, bounds=_LOG_VARIANCE_RATIOS, method="bounded").x))


def residuals(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, int]:
    """What the columns of `x` leave of `y`, and the degrees of freedom of that. Columns may repeat each other."""
    basis = _basis(x)
    return y - basis @ (basis.T @ y), y.size - basis.shape[1]


def is_estimable(x: np.ndarray, column: int) -> bool:
    """Whether the other columns leave anything of this one."""
    own, _ = residuals(x[:, column], np.delete(x, column, axis=1))
    return bool(own @ own > _NEGLIGIBLE * max(1.0, x[:, column] @ x[:, column]))


def coefficient(y: np.ndarray, x: np.ndarray, column: int, cluster: np.ndarray) -> Coefficient | None:
    """One coefficient, with the CR2 error and the degrees of freedom of Bell and McCaffrey (2002).

    The columns are of a size near 1, and `cluster` numbers the independent sets of rows from 0. The result is None
    if the data cannot tell the coefficient or its error.
    """
    if not is_estimable(x, column):
        return None
    own, _ = residuals(x[:, column], np.delete(x, column, axis=1))
    weights, basis = own / (own @ own), _basis(x)
    adjusted, lost = _adjusted_for_leverage(weights, basis, cluster)
    if lost > _NEGLIGIBLE * (weights @ weights):
        return None
    scores = np.bincount(cluster, adjusted * (y - basis @ (basis.T @ y)))
    # The squared error is a quadratic form, whose matrix over clusters is diag(lengths) - overlap @ overlap.T.
    lengths = np.bincount(cluster, adjusted**2)
    overlap = np.column_stack([np.bincount(cluster, adjusted * direction) for direction in basis.T])
    shared = (overlap**2).sum(axis=1)
    trace_of_square = lengths @ lengths - 2 * lengths @ shared + ((overlap.T @ overlap) ** 2).sum()
    return Coefficient(weights @ y, np.sqrt(scores @ scores), (lengths - shared).sum() ** 2 / trace_of_square)


def _adjusted_for_leverage(weights: np.ndarray, basis: np.ndarray, cluster: np.ndarray) -> tuple[np.ndarray, float]:
    """Each cluster's weights times (I - H)^(-1/2), and the sum of squares of those that fall where H is 1.

    A row of leverage 1, such as that of the only man, has no residual. That is harmless if it has no weight either.
    """
    order, sizes = np.argsort(cluster, kind="stable"), np.bincount(cluster)
    starts, adjusted, lost = np.cumsum(sizes) - sizes, np.zeros_like(weights), 0.0
    for size in np.unique(sizes):
        rows = order[starts[sizes == size, None] + np.arange(size)]
        left, directions = np.linalg.eigh(np.eye(size) - basis[rows] @ basis[rows].transpose(0, 2, 1))
        along, is_free = np.einsum("cij,ci->cj", directions, weights[rows]), left > _NEGLIGIBLE
        lost += (along[~is_free] ** 2).sum()
        adjusted[rows] = np.einsum("cij,cj->ci", directions, along / np.sqrt(np.where(is_free, left, np.inf)))
    return adjusted, lost


def _basis(x: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the span of `x`. What is only rounding, as of an absorbed column, spans nothing."""
    if not x.size:
        return x
    directions, lengths, _ = linalg.svd(x, full_matrices=False)
    return directions[:, lengths > _NEGLIGIBLE * max(1.0, lengths[0])]
