"""The rate of breathing, read from respiratory sinus arrhythmia."""

import numpy as np

from hypnobeat.hrv.regularity import window_sums
from hypnobeat.hrv.spectrum import NEGLIGIBLE_POWER, Resampled, spectra

BAND_HZ = (0.15, 0.5)
FRAME_S = 30.0
STEP_S = 5.0
_MIN_COVERAGE = 0.6


def breathing_track(t: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centres of the short frames that have a spectral peak in the band, and the highest peak's frequency."""
    centres = np.arange(FRAME_S / 2, t.max(initial=0), STEP_S)
    start, stop = np.searchsorted(t, [centres - FRAME_S / 2, centres + FRAME_S / 2])
    covered = window_sums(x, start, stop) >= 1000 * _MIN_COVERAGE * FRAME_S
    centres, start, stop = centres[covered], start[covered], stop[covered]
    rate = np.full(centres.size, np.nan)
    for frames, frequencies, power in spectra(Resampled(t, x), start, stop, BAND_HZ[1]):
        band = np.flatnonzero((frequencies >= BAND_HZ[0]) & (frequencies <= BAND_HZ[1]))
        # Only peaks count: the skirt of the slower waves often stands highest, at the band's lower edge.
        below, own, above = (power[:, band[0] + shift : band[-1] + 1 + shift] for shift in (-1, 0, 1))
        peaks = own * (own > np.maximum(below, above))
        highest_peak = band[peaks.argmax(axis=1)]
        rate[frames] = np.where(peaks.max(axis=1) > NEGLIGIBLE_POWER, frequencies[highest_peak], np.nan)
    return centres[np.isfinite(rate)], rate[np.isfinite(rate)]


def rate_and_spread(
    centres: np.ndarray, rate: np.ndarray, t: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> list[np.ndarray]:
    """The mean and standard deviation of a `breathing_track` over the frames that lie within each window's beats."""
    first = np.searchsorted(centres, t[np.minimum(start, t.size - 1)] + FRAME_S / 2)
    end = np.searchsorted(centres, t[np.maximum(stop - 1, 0)] - FRAME_S / 2, side="right")
    n, total, squares = window_sums(np.array([np.ones(rate.size), rate, rate**2]), first, end)
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.sqrt(np.maximum(0, squares - total**2 / n) / (n - 1))
        return [total / n, np.where(n >= 2, spread, np.nan)]
