"""How a series follows itself: correlations with its past and its trend, and its asymmetry in time."""

import numpy as np

SMOOTHING_FRAME = 11
# Savitzky and Golay's quadratic weights, which need not cost an import of scipy.signal.
_WEIGHTS = np.linalg.pinv(np.vander(np.arange(SMOOTHING_FRAME) - SMOOTHING_FRAME // 2, 3))[-1]
_MIN_PAIRS = 10


def window_sums(terms: np.ndarray, first: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The sums of `terms[..., first[w]:end[w]]`, which are 0 where that is empty."""
    totals = np.zeros((*terms.shape[:-1], terms.shape[-1] + 1))
    np.cumsum(terms, axis=-1, dtype=np.float64, out=totals[..., 1:])
    return totals[..., np.maximum(first, end)] - totals[..., first]


def _pattern_sums(
    terms: list[np.ndarray], at: np.ndarray, span: int, start: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """Each term summed over the patterns of `span` values, starting `at`, that lie wholly in a window."""
    first, end = np.searchsorted(at, start), np.searchsorted(at, stop - span + 1)
    return np.array([window_sums(term, first, end) for term in terms])


def _correlation(
    a: np.ndarray, b: np.ndarray, at: np.ndarray, span: int, start: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    n, sum_a, sum_b, aa, bb, ab = _pattern_sums([np.ones(at.size), a, b, a * a, b * b, a * b], at, span, start, stop)
    with np.errstate(divide="ignore", invalid="ignore"):
        spread_a, spread_b = aa - sum_a**2 / n, bb - sum_b**2 / n
        # Running sums leave a trace of variance in a constant stretch.
        defined = (n >= _MIN_PAIRS) & (np.minimum(spread_a, spread_b) > 1e-4 * n)
        return np.where(defined, (ab - sum_a * sum_b / n) / np.sqrt(spread_a * spread_b), np.nan)


def lag_two_correlation(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    at, centred = np.flatnonzero(run >= 3), x - x.mean()
    return _correlation(centred[at], centred[at + 2], at, 3, start, stop)


def trend_correlation(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The correlation between the values and their quadratic smoothing."""
    at, centred = np.flatnonzero(run >= SMOOTHING_FRAME), x - x.mean()
    smooth = np.convolve(centred, _WEIGHTS)[at + SMOOTHING_FRAME - 1]
    return _correlation(centred[at + SMOOTHING_FRAME // 2], smooth, at, SMOOTHING_FRAME, start, stop)


def irreversibility(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray) -> list[np.ndarray]:
    """Porta's and Guzik's indices, in %."""
    at = np.flatnonzero(run >= 2)
    # Equal intervals differ by rounding, and must count as neither a rise nor a fall.
    steps = np.round(x[at + 1] - x[at], 5)
    terms = [steps < 0, steps != 0, np.maximum(steps, 0) ** 2, steps**2]
    falls, changes, rising, squares = _pattern_sums(terms, at, 2, start, stop)
    with np.errstate(divide="ignore", invalid="ignore"):
        return [100 * falls / changes, 100 * rising / squares]
