"""Cyclic variation of heart rate: the size, regularity and shape of the oscillations that apneas cause.

Each function yields named series with a value for each minute. Spans are the SD of a Gaussian window, in seconds.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hypnobeat.beats.arrays import shifted
from hypnobeat.models.apnea_minutes.minute_bands import HZ, SLOW_HZ, LogRr, OctaveFilters, downsampled

Series = Iterator[tuple[str, np.ndarray]]


class Oscillation(NamedTuple):
    centre_hz: float
    sd_octaves: float
    spans: tuple[int, ...]
    """Spans that hold a few of its cycles."""


BAND_CENTRES_HZ = 0.005 * 2 ** (np.arange(14) / 2)
POWER_SPANS = (20, 70)
POWER_RATIOS = (("cycle", "drift"), ("cycle", "mayer"), ("cycle", "breath"), ("mayer", "breath"))
OSCILLATIONS = {
    "cycle": Oscillation(centre_hz=0.02, sd_octaves=0.7, spans=(60, 150)),
    "mayer": Oscillation(centre_hz=0.09, sd_octaves=0.5, spans=(30, 90)),
    "breath": Oscillation(centre_hz=0.27, sd_octaves=0.45, spans=(30, 90)),
}
MODULATION_CENTRES_HZ = (0.007, 0.012, 0.02, 0.033, 0.055)
SHAPE_SPANS = (35, 120)
# Each band has a centre in Hz and an SD in octaves.
SHAPE_BANDS = {"slow": (0.025, 1.2), "fast": (0.07, 1.0)}
REPEAT_SPANS = (70, 180)
DEPTH_SPANS = (15, 90)
PATTERN_STEPS_S = (1, 2, 4, 8, 14)

_BAND_ROWS = {"all": np.s_[:], "drift": np.s_[:2], "cycle": np.s_[2:7], "mayer": np.s_[7:10], "breath": np.s_[10:]}
_HIGHEST_SLOW_HZ = 0.06
_LAGS_S = np.arange(8, 112, 4)
# These floors lie near the beats' resolution, and keep logarithms and ratios finite in a steady rhythm.
_MIN_POWER = 1e-7
_MIN_AMPLITUDE = 0.002


def _log(power: np.ndarray) -> np.ndarray:
    return np.log(power + _MIN_POWER)


def _rate_of_band(centre_hz: float) -> float:
    """A band is sampled at the lower rate where that suffices."""
    return SLOW_HZ if centre_hz < _HIGHEST_SLOW_HZ else HZ


def _band(log_rr: LogRr, centre_hz: float, sd_octaves: float) -> np.ndarray:
    """The band's analytic signal, at `_rate_of_band`."""
    bands = log_rr.slow_bands if _rate_of_band(centre_hz) == SLOW_HZ else log_rr.bands
    return bands.band(centre_hz, sd_octaves)


def _phase_advance(analytic: np.ndarray) -> np.ndarray:
    """Complex numbers whose angle is the advance of phase since the last sample."""
    return analytic * np.conj(shifted(analytic, -1))


def _log_amplitude(analytic: np.ndarray) -> np.ndarray:
    return np.log(downsampled(np.abs(analytic)) + _MIN_AMPLITUDE)


def spectrum(log_rr: LogRr) -> Series:
    squares = [np.abs(_band(log_rr, centre, 0.3)) ** 2 for centre in BAND_CENTRES_HZ]
    for span in POWER_SPANS:
        power = np.array([log_rr.around(square, span) for square in squares])
        total = {name: _log(power[rows].sum(axis=0)) for name, rows in _BAND_ROWS.items()}
        for centre, row in zip(BAND_CENTRES_HZ, power, strict=True):
            yield f"share_{1000 * centre:.0f}mhz_{span}s", _log(row) - total["all"]
        for name in total:
            yield f"{name}_power_{span}s", total[name]
        for over, under in POWER_RATIOS:
            yield f"{over}_over_{under}_{span}s", total[over] - total[under]


def steadiness(log_rr: LogRr) -> Series:
    for name, (centre, width, spans) in OSCILLATIONS.items():
        analytic = _band(log_rr, centre, width)
        amplitude = np.abs(analytic)
        frequency = np.angle(_phase_advance(analytic)) * _rate_of_band(centre) / (2 * np.pi)
        for span in spans:
            mean = log_rr.around(amplitude, span) + 1e-5
            typical = log_rr.around(amplitude * frequency, span) / mean
            variance = log_rr.around(amplitude * frequency**2, span) / mean - typical**2
            relative_variance = log_rr.around(amplitude**2, span) / mean**2 - 1
            yield f"{name}_amplitude_{span}s", np.log(mean)
            yield f"{name}_amplitude_cv_{span}s", np.sqrt(np.maximum(relative_variance, 0))
            yield f"{name}_frequency_{span}s", typical
            yield f"{name}_frequency_cv_{span}s", np.sqrt(np.maximum(variance, 0)) / np.maximum(typical, 1e-3)


def modulation(log_rr: LogRr) -> Series:
    """How the depth and rate of sinus arrhythmia, and beat-to-beat jitter, wax and wane with the cycle."""
    cycle_band, breath_band = OSCILLATIONS["cycle"], OSCILLATIONS["breath"]
    cycle = _band(log_rr, cycle_band.centre_hz, cycle_band.sd_octaves)
    breath = _band(log_rr, breath_band.centre_hz, breath_band.sd_octaves)
    depth = _log_amplitude(breath)
    jitter = _log_amplitude(_band(log_rr, centre_hz=0.45, sd_octaves=0.3))
    rate = downsampled(np.angle(ndimage.gaussian_filter1d(_phase_advance(breath), 3 * HZ)))
    for name, envelope in {"rsa_depth": depth, "rsa_rate": rate, "jitter": jitter}.items():
        bands = OctaveFilters(envelope, SLOW_HZ)
        for centre in MODULATION_CENTRES_HZ:
            yield f"{name}_{1000 * centre:.0f}mhz", _log(log_rr.around(np.abs(bands.band(centre, 0.35)) ** 2, 90))
        swing = bands.band(cycle_band.centre_hz, cycle_band.sd_octaves)
        cross = swing * np.conj(cycle)
        for span in SHAPE_SPANS:
            power = log_rr.around(np.abs(swing) ** 2, span)
            scale = np.sqrt(power * log_rr.around(np.abs(cycle) ** 2, span) + 1e-12)
            in_phase, quadrature = (log_rr.around(part, span) / scale for part in (cross.real, cross.imag))
            yield f"{name}_swing_{span}s", _log(power)
            yield f"{name}_in_phase_{span}s", in_phase
            yield f"{name}_quadrature_{span}s", quadrature
            yield f"{name}_coherence_{span}s", np.hypot(in_phase, quadrature)


def shape(log_rr: LogRr) -> Series:
    for name, (centre, width) in SHAPE_BANDS.items():
        analytic = _band(log_rr, centre, width)
        square = np.abs(analytic) ** 2
        for span in SHAPE_SPANS:
            power = log_rr.around(square, span) + 1e-8
            yield f"{name}_skewness_{span}s", log_rr.around(analytic.real * square, span) / power**1.5
            yield f"{name}_asymmetry_{span}s", log_rr.around(analytic.imag * square, span) / power**1.5
            yield f"{name}_kurtosis_{span}s", _log(log_rr.around(square**2, span) / power**2)


def repetition(log_rr: LogRr) -> Series:
    """The autocorrelation's peak is sought from a lag of 24 s, and its trough up to 56 s."""
    swing = _band(log_rr, centre_hz=0.025, sd_octaves=1.0).real.astype(np.float64)
    # The amplitude is evened out, so that one large arousal does not outweigh a train of small oscillations.
    swing /= np.sqrt(ndimage.gaussian_filter1d(swing**2, 40 * SLOW_HZ) + _MIN_POWER)
    products = [shifted(swing, half) * shifted(swing, -half) for half in (_LAGS_S * SLOW_HZ / 2).astype(int)]
    late, early = _LAGS_S >= 24, _LAGS_S <= 56
    for span in REPEAT_SPANS:
        covariance = np.array([log_rr.around(lagged, span) for lagged in products])
        correlation = covariance / (log_rr.around(swing**2, span) + 1e-6)
        yield f"repeat_peak_{span}s", correlation[late].max(axis=0)
        yield f"repeat_peak_lag_{span}s", _LAGS_S[late][correlation[late].argmax(axis=0)]
        yield f"repeat_trough_{span}s", correlation[early].min(axis=0)
        yield f"repeat_trough_lag_{span}s", _LAGS_S[early][correlation[early].argmin(axis=0)]


def depths_below(x: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """How far each value lies under the greatest of the `reach` before it, and of the `reach` after it."""
    before = ndimage.maximum_filter1d(x, reach + 1, mode="nearest", origin=reach // 2)
    after = ndimage.maximum_filter1d(x, reach + 1, mode="nearest", origin=reach // 2 - reach)
    return before - x, after - x


def dips(log_rr: LogRr) -> Series:
    before, after = depths_below(ndimage.gaussian_filter1d(log_rr.slow, 1), int(22 * SLOW_HZ))
    for name, depth in (("fall", before), ("dip", np.minimum(before, after))):
        deepest = np.log(ndimage.maximum_filter1d(depth, int(70 * SLOW_HZ)) + 0.005)
        for span in DEPTH_SPANS:
            yield f"{name}_depth_{span}s", log_rr.around(deepest, span)
        variance = log_rr.around(deepest**2, 120) - log_rr.around(deepest, 120) ** 2
        yield f"{name}_depth_sd", np.sqrt(np.maximum(variance, 0))


def step_patterns(x: np.ndarray, step: int) -> np.ndarray:
    """Three successive steps centred on each sample, as bits from the earliest down; 1 is a rise."""
    held = np.pad(x, (3 * step // 2, 2 * step), "edge")
    rises = (held[step:] > held[:-step] + 1e-9).view(np.int8)
    first, second, third = (rises[k * step : k * step + x.size] for k in range(3))
    return 4 * first + 2 * second + third


def patterns(log_rr: LogRr) -> Series:
    """The shares of the eight patterns of rises and falls, which do not depend on the amplitude."""
    for seconds in PATTERN_STEPS_S:
        step = int(seconds * HZ)
        codes = step_patterns(ndimage.gaussian_filter1d(log_rr.x, step / 3), step)
        for code, moves in enumerate(product(("fall", "rise"), repeat=3)):
            yield f"{'_'.join(moves)}_{seconds}s", log_rr.around(codes == code, 60)


def all_series(log_rr: LogRr) -> dict[str, np.ndarray]:
    families = (spectrum, steadiness, modulation, shape, repetition, dips, patterns)
    return {name: series for family in families for name, series in family(log_rr)}
