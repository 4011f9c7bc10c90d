"""Time-domain and Poincaré measures of RR intervals in ms. Variances divide by N - 1."""

from typing import NamedTuple

import numpy as np

from hypnobeat.hrv.series import window_moments


class TimeDomain(NamedTuple):
    """Each measure has a value for each window."""

    mean: np.ndarray
    sdnn: np.ndarray
    rmssd: np.ndarray
    sdsd: np.ndarray
    pnn50: np.ndarray
    pnn30: np.ndarray
    pnn20: np.ndarray
    sd1: np.ndarray
    sd2: np.ndarray
    sd1_sd2: np.ndarray
    ellipse_area: np.ndarray


def time_domain(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray) -> TimeDomain:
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
    _, sum_variance = window_moments(later + earlier, first, end)
    sdsd = np.sqrt(step_variance * pairs / (pairs - 1))
    sd1 = sdsd / np.sqrt(2)
    sd2 = np.sqrt(sum_variance * pairs / (pairs - 1) / 2)
    return TimeDomain(
        mean=mean,
        sdnn=np.sqrt(variance * n / (n - 1)),
        rmssd=np.sqrt(step_variance + mean_step**2),
        sdsd=sdsd,
        pnn50=percent_above(50),
        pnn30=percent_above(30),
        pnn20=percent_above(20),
        sd1=sd1,
        sd2=sd2,
        sd1_sd2=sd1 / np.where(sd2 > 0, sd2, np.nan),
        ellipse_area=np.pi * sd1 * sd2,
    )
