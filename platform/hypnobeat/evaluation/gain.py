"""Whether one model agrees with the scores better than another, by more than chance."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from hypnobeat.evaluation.scores import Estimate, kappa


def kappa_gain(pairs: np.ndarray, subjects: ArrayLike) -> Estimate:
    """The first model's pooled kappa less the second's. `pairs` has both confusion matrices for each night.

    The interval is the jackknife's over subjects, with Student's t. A bootstrap of a few subjects is too narrow.
    """
    names, subject = np.unique(np.asarray(subjects), return_inverse=True)
    pooled = pairs.sum(axis=0)
    without_each = [_difference(pooled - pairs[subject == number].sum(axis=0)) for number in range(names.size)]
    error = np.sqrt((names.size - 1) * np.var(without_each))
    gain, margin = _difference(pooled), float(stdtrit(names.size - 1, 0.975) * error)
    return Estimate(gain, gain - margin, gain + margin)


def _difference(pair: np.ndarray) -> float:
    return kappa(pair[0]) - kappa(pair[1])
