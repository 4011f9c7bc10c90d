"""How a series follows itself: correlations with its past and its trend, and its asymmetry in time."""

import numpy as np

SMOOTHING_FRAME = 11
# Savitzky and Golay's quadratic weights are computed here, since scipy.signal is slow to import.
_WEIGHTS = np.linalg.pinv(np.vander(np.arange(SMOOTHING_FRAME) - SMOOTHING_FRAME // 2, 3))[-1]
_MIN_PAIRS = 10


def window_sums(terms: np.ndarray, first: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The sums of `terms[..., first[w]:end[w]]`, which are 0 where that is empty."""
    totals = np.zeros((*terms.shape[:-1], terms.shape[-1] + 1))
    np.cumsum(terms, axis=-1, dtype=np.float64, out=totals[..., 1:])
    return totals[..., np.maximum(first, end)] - totals[..., first]


def pattern_sums(at: np.ndarray, terms: np.ndarray, start: np.ndarray, stop: np.ndarray, length: int) -> np.ndarray:
    """The sum of `terms` over the patterns of `length` values that start `at` and lie wholly in each window."""
    first, end = np.searchsorted(at, start), np.searchsorted(at, stop - length, side="right")
    # A bound may lie just beyond the last term. Every second sum is that of the stretch between two windows.
    sums = np.add.reduceat(np.append(terms, [0.0]), np.column_stack([first, end]).ravel())[::2]
    return np.where(end > first, sums, 0)


def _correlation(
    a: np.ndarray, b: np.ndarray, at: np.ndarray, span: int, start: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    terms = (np.ones(at.size), a, b, a * a, b * b, a * b)
    n, sum_a, sum_b, aa, bb, ab = (pattern_sums(at, term, start, stop, span) for term in terms)
    with np.errstate(divide="ignore", invalid="ignore"):
        spread_a, spread_b = aa - sum_a**2 / n, bb - sum_b**2 / n
        # Rounding leaves a trace of variance in a constant stretch.
        defined = (n >= _MIN_PAIRS) & (np.minimum(spread_a, spread_b) > 1e-4 * n)
        return np.where(defined, (ab - sum_a * sum_b / n) / np.sqrt(spread_a * spread_b), np.nan)


def lag_two_correlation(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    at = np.flatnonzero(run >= 3)
    centred = x - x.mean()
    return _correlation(centred[at], centred[at + 2], at, 3, start, stop)


def trend_correlation(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The correlation between the values and their quadratic smoothing."""
    at = np.flatnonzero(run >= SMOOTHING_FRAME)
    centred = x - x.mean()
    smooth = np.convolve(centred, _WEIGHTS)[at + SMOOTHING_FRAME - 1]
    return _correlation(centred[at + SMOOTHING_FRAME // 2], smooth, at, SMOOTHING_FRAME, start, stop)


def irreversibility(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray) -> list[np.ndarray]:
    """Porta's and Guzik's indices, in %."""
    at = np.flatnonzero(run >= 2)
    # Equal intervals differ by rounding, and must count as neither a rise nor a fall.
    steps = np.round(x[at + 1] - x[at], 5)
    terms = [steps < 0, steps != 0, np.maximum(steps, 0) ** 2, steps**2]
    falls, changes, rising, squares = (pattern_sums(at, term, start, stop, 2) for term in terms)
    with np.errstate(divide="ignore", invalid="ignore"):
        return [100 * falls / changes, 100 * rising / squares]
