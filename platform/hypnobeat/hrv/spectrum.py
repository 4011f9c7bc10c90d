"""Spectra of RR intervals: cubic resampling, linear detrending, a Hann taper and a periodogram."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from hypnobeat.hrv.spline import resample
from hypnobeat.jit import vector_kernel

BandsHz = tuple[tuple[float, float], ...]
"""The lower and the upper edge of each band, from the slowest band on."""

STANDARD_BANDS_HZ: BandsHz = ((0.0033, 0.04), (0.04, 0.15), (0.15, 0.4))
RESAMPLING_HZ = 4.0
NEGLIGIBLE_POWER = 1e-12
"""Rounding leaves a trace of power in a constant series. Peaks and ratios of such traces mean nothing."""
_SAMPLES_PER_BATCH = 1 << 16
_SHORTEST_TRANSFORM = 256
_HANN_MEAN_SQUARE = 0.375


@dataclass(frozen=True)
class Resampled:
    """Values `x` at the seconds `t`."""

    t: np.ndarray
    x: np.ndarray

    @cached_property
    def samples(self) -> np.ndarray:
        return resample(self.t, self.x, RESAMPLING_HZ)


def _frames(samples: np.ndarray, first: np.ndarray, end: np.ndarray, length: int) -> np.ndarray:
    """A row for each window, padded with zeros."""
    frames = np.zeros((first.size, length))
    sizes, taper_of = np.unique(np.maximum(end - first, 1), return_inverse=True)
    _detrend_and_taper(samples, first, end, _cosines(sizes), taper_of, frames)
    return frames


def _cosines(sizes: np.ndarray) -> np.ndarray:
    """A row for each size, which starts with a cycle of that many samples."""
    # The angle-sum rule is far cheaper than a cosine for each sample.
    step = 2 * np.pi / sizes[:, None]
    coarse, fine = step * np.arange(0, sizes.max(), 32), step * np.arange(32)
    left = np.stack([np.cos(coarse), -np.sin(coarse)], axis=2)
    right = np.stack([np.cos(fine), np.sin(fine)], axis=1)
    return (left @ right).reshape(sizes.size, -1)


@vector_kernel
def _detrend_and_taper(
    series: np.ndarray, first: np.ndarray, end: np.ndarray, cosines: np.ndarray, taper_of: np.ndarray, out: np.ndarray
) -> None:
    for w in range(first.size):
        samples = series[first[w] : end[w]]
        taper = taper_of[w]
        n = samples.size
        if n < 4:
            continue
        middle = (n - 1) / 2
        origin = samples[0]
        total, moment = 0.0, 0.0
        for i in range(n):
            total += samples[i] - origin
            moment += (i - middle) * (samples[i] - origin)
        mean = total / n
        slope = moment * 12 / (n * (n * n - 1.0))
        # The scale makes the squares of a one-sided spectrum add up to the variance.
        scale = np.sqrt(2 / (out.shape[1] * _HANN_MEAN_SQUARE * n))
        for i in range(n):
            out[w, i] = (samples[i] - origin - mean - slope * (i - middle)) * (0.5 - 0.5 * cosines[taper, i]) * scale


def spectra(
    series: Resampled, start: np.ndarray, stop: np.ndarray, highest_hz: float
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield batches of windows: their indices, the frequencies, and the power at each in x's units squared.

    A window is padded to a power of two that depends on its own length alone, so that its result does
    not depend on the other windows. Windows of under four values are left out. The frequencies
    end with the first one above `highest_hz`.
    """
    usable = np.flatnonzero(stop - start >= 4)
    if usable.size == 0:
        return
    t, samples, hz = series.t, series.samples, RESAMPLING_HZ
    first = np.ceil(t[start[usable]] * hz).astype(np.int64)
    end = (t[stop[usable] - 1] * hz).astype(np.int64) + 1
    lengths = 1 << np.ceil(np.log2(np.maximum(end - first, _SHORTEST_TRANSFORM))).astype(np.int64)
    for length in np.unique(lengths):
        frequencies = fft.rfftfreq(length, 1 / hz)
        frequencies = frequencies[: np.searchsorted(frequencies, highest_hz, side="right") + 1]
        alike = np.flatnonzero(lengths == length)
        batches = min(alike.size, 1 + alike.size * length // _SAMPLES_PER_BATCH)
        for batch in np.array_split(alike, batches):
            amplitudes = fft.rfft(_frames(samples, first[batch], end[batch], length))[:, : frequencies.size]
            yield usable[batch], frequencies, amplitudes.real**2 + amplitudes.imag**2


def band_powers(series: Resampled, start: np.ndarray, stop: np.ndarray, bands: BandsHz) -> np.ndarray:
    """Power from each band's lower edge up to its upper one, a row for each band."""
    powers = np.full((len(bands), start.size), np.nan)
    for windows, frequencies, power in spectra(series, start, stop, np.max(bands)):
        for row, (low, high) in enumerate(np.searchsorted(frequencies, bands)):
            if high > low:
                powers[row, windows] = power[:, low:high].sum(axis=1)
    return powers


def band_peaks(series: Resampled, start: np.ndarray, stop: np.ndarray, bands: BandsHz) -> np.ndarray:
    """The frequency of the most power in each band. A band without power has none."""
    peaks = np.full((len(bands), start.size), np.nan)
    for windows, frequencies, power in spectra(series, start, stop, np.max(bands)):
        for row, (low, high) in enumerate(np.searchsorted(frequencies, bands)):
            if high > low:
                band = power[:, low:high]
                has_power = band.max(axis=1) > NEGLIGIBLE_POWER
                peaks[row, windows] = np.where(has_power, frequencies[low + band.argmax(axis=1)], np.nan)
    return peaks
