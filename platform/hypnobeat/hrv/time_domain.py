"""Time-domain and Poincaré measures of RR intervals in ms. Variances divide by N - 1."""

import numpy as np

from hypnobeat.hrv.series import window_moments


def time_domain(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Rows: mean, SDNN, RMSSD, SDSD, pNN50, pNN30, SD1, SD2, SD1/SD2, ellipse area, pNN20."""
    paired = np.flatnonzero(run > 1)
    earlier, later = x[paired], x[paired + 1]
    steps = later - earlier
    first, end = np.searchsorted(paired, start), np.searchsorted(paired, stop - 1)
    end = np.where(end - first >= 2, end, first)
    n, pairs = (np.where(count >= 2, count, np.nan) for count in (stop - start, end - first))

    def percent_above(limit: float) -> np.ndarray:
        # The allowance keeps a step of exactly the limit out, whatever its rounding.
        above = np.flatnonzero(np.abs(steps) > limit + 1e-5)
        return 100 * (np.searchsorted(above, end) - np.searchsorted(above, first)) / pairs

    mean, variance = window_moments(x, start, stop)
    mean_step, step_variance = window_moments(steps, first, end)
    sum_variance = window_moments(later + earlier, first, end)[1]
    sdnn, rmssd = np.sqrt(variance * n / (n - 1)), np.sqrt(step_variance + mean_step**2)
    sdsd = np.sqrt(step_variance * pairs / (pairs - 1))
    sd1, sd2 = sdsd / np.sqrt(2), np.sqrt(sum_variance * pairs / (pairs - 1) / 2)
    ratio, area = sd1 / np.where(sd2 > 0, sd2, np.nan), np.pi * sd1 * sd2
    pnn50, pnn30, pnn20 = percent_above(50), percent_above(30), percent_above(20)
    return np.array([mean, sdnn, rmssd, sdsd, pnn50, pnn30, sd1, sd2, ratio, area, pnn20])
