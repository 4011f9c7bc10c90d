"""Whether one model agrees with the scores better than another, by more than chance."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from hypnobeat.evaluation.scores import Estimate, kappa


def kappa_gain(pairs: np.ndarray, subjects: ArrayLike) -> Estimate:
    """The first model's pooled kappa minus the second's. `pairs` has both confusion matrices for each night.

    The 95 % interval is a jackknife over subjects with Student's t, since a bootstrap of a few subjects is too narrow.
    """
    names, subject = np.unique(np.asarray(subjects), return_inverse=True)
    pooled = pairs.sum(axis=0)
    gain = _kappa_difference(pooled)
    leave_one_out = [_kappa_difference(pooled - pairs[subject == number].sum(axis=0)) for number in range(names.size)]
    freedom = names.size - 1
    standard_error = np.sqrt(freedom * np.var(leave_one_out))
    # `stdtrit` is the quantile function of Student's t, without the slow import of scipy.stats.
    margin = float(stdtrit(freedom, 0.975) * standard_error)
    return Estimate(gain, gain - margin, gain + margin)


def _kappa_difference(pair: np.ndarray) -> float:
    return kappa(pair[0]) - kappa(pair[1])
