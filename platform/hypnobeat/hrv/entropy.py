"""The six entropies of one series.

A NaN in the series is a break that no pattern crosses. The result is NaN where the entropy is not
defined: too few values, no matching patterns, or a constant series with the default tolerance.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

# The kernels are imported on first use, so that the rest of this package can be imported without numba.
if TYPE_CHECKING:
    from hypnobeat.hrv.windowed import Windowed


def approximate_entropy(x: ArrayLike, m: int = 2, r: float | None = None) -> float:
    """Approximate entropy (Pincus 1991), with `m` and `r` as in `sample_entropy`.

    Examples
    --------
    >>> round(approximate_entropy([1, 2] * 50), 2)
    0.0
    """
    apen, _ = _one_window(x).apen_and_sampen(_pattern_length(m), _tolerance(r))
    return float(apen[0])


def sample_entropy(x: ArrayLike, m: int = 2, r: float | None = None) -> float:
    """Sample entropy (Richman and Moorman 2000).

    Parameters
    ----------
    x
        The series.
    m
        Pattern length.
    r
        Patterns match when no value differs by more than `r`, in the units of `x`. The default is
        0.2 standard deviations (dividing by N).

    Examples
    --------
    >>> sample_entropy([800, 820, 840] * 20)
    0.0
    """
    _, sampen = _one_window(x).apen_and_sampen(_pattern_length(m), _tolerance(r))
    return float(sampen[0])


def fuzzy_entropy(x: ArrayLike, m: int = 2, r: float | None = None) -> float:
    """Fuzzy entropy with membership exp(-ln 2 (d / r)²) and no baseline removal, as in Yan 2022.

    Examples
    --------
    >>> round(fuzzy_entropy([1, 2] * 50), 2)
    0.0
    """
    fuzzyen, _ = _one_window(x).fuzzyen_and_disten(_pattern_length(m), _tolerance(r))
    return float(fuzzyen[0])


def distribution_entropy(x: ArrayLike, m: int = 2, bins: int = 64) -> float:
    """Distribution entropy (Li 2015) of the distances between the first N - m patterns, from 0 to 1.

    Examples
    --------
    >>> round(distribution_entropy([1, 2] * 50, bins=2), 2)
    1.0
    """
    bins = _whole_number("bins", bins, 2, 10_000)
    _, disten = _one_window(x).fuzzyen_and_disten(_pattern_length(m), bins=bins)
    return float(disten[0])


def conditional_entropy(x: ArrayLike, m: int = 2, levels: int = 6) -> float:
    """Corrected conditional entropy (Porta 1998) in nats, with the range of `x` cut into `levels`.

    Examples
    --------
    >>> round(conditional_entropy([1, 2] * 50), 2)
    0.0
    """
    m = _pattern_length(m)
    levels = _whole_number("levels", levels, 2, 1000)
    if levels ** (m + 1) > 10**7:
        raise ValueError(f"{levels} levels and m = {m} make too many patterns to count; lower one of them")
    return float(_one_window(x).conden(m, levels)[0])


def permutation_entropy(x: ArrayLike, m: int = 3) -> float:
    """Permutation entropy (Bandt and Pompe 2002), from 0 to 1. Of equal values the earlier ranks lower.

    Examples
    --------
    >>> round(permutation_entropy([4, 7, 9, 10, 6, 11, 3], m=2), 3)
    0.918
    """
    return float(_one_window(x).permen(_whole_number("m", m, 2, 10))[0])


def _one_window(x: ArrayLike) -> "Windowed":
    from hypnobeat.hrv.series import run_lengths
    from hypnobeat.hrv.windowed import Windowed

    values = np.asarray(x, dtype=np.float64)
    if values.ndim != 1:
        raise ValueError(f"x must be one series, but its shape is {values.shape}")
    if np.isinf(values).any():
        raise ValueError("x holds an infinite value; use NaN for one that is missing")
    kept = np.flatnonzero(~np.isnan(values))
    run = run_lengths(np.diff(kept, prepend=-1) == 1)
    return Windowed(kept.astype(np.float64), values[kept], run, np.array([0]), np.array([kept.size]))


def _whole_number(name: str, value: int, least: int, most: int) -> int:
    if not least <= value <= most or value != int(value):
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value}")
    return int(value)


def _pattern_length(m: int) -> int:
    from hypnobeat.hrv.matches import LONGEST_PATTERN

    return _whole_number("m", m, 1, LONGEST_PATTERN)


def _tolerance(r: float | None) -> float | None:
    if r is not None and not 0 <= r < np.inf:
        raise ValueError(f"r must be a finite tolerance of 0 or more, not {r}")
    return r
