"""Cyclic variation of heart rate: the size, regularity and shape of the oscillations that apneas cause.

Each function yields named series with a value for each minute. Spans are the SD of a Gaussian window, in seconds.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import ndimage

from hypnobeat.models.apnea_minutes.minute_bands import HZ, SLOW_HZ, Bands, Rhythm, slowed

Series = Iterator[tuple[str, np.ndarray]]

BAND_CENTRES_HZ = 0.005 * 2 ** (np.arange(14) / 2)
POWER_SPANS = (20, 70)
POWER_RATIOS = (("cycle", "drift"), ("cycle", "mayer"), ("cycle", "breath"), ("mayer", "breath"))
# Name: centre in Hz, SD in octaves, and spans that hold a few of its cycles.
OSCILLATIONS = {
    "cycle": (0.02, 0.7, (60, 150)),
    "mayer": (0.09, 0.5, (30, 90)),
    "breath": (0.27, 0.45, (30, 90)),
}
MODULATION_CENTRES_HZ = (0.007, 0.012, 0.02, 0.033, 0.055)
SHAPE_SPANS = (35, 120)
SHAPE_BANDS = {"slow": (0.025, 1.2), "fast": (0.07, 1.0)}
REPEAT_SPANS = (70, 180)
PATTERN_STEPS_S = (1, 2, 4, 8, 14)

_BAND_ROWS = {"all": np.s_[:], "drift": np.s_[:2], "cycle": np.s_[2:7], "mayer": np.s_[7:10], "breath": np.s_[10:]}
_HIGHEST_SLOW_HZ = 0.06
_LAGS_S = np.arange(8, 112, 4)
# Floors near the beats' resolution, which keep logarithms and ratios finite in a steady rhythm.
_MIN_POWER, _MIN_AMPLITUDE = 1e-7, 0.002


def _log(power: np.ndarray) -> np.ndarray:
    return np.log(power + _MIN_POWER)


def _shifted(series: np.ndarray, samples: int) -> np.ndarray:
    """Each sample's value `samples` later, held at the night's ends."""
    return series.take(np.arange(samples, series.size + samples), mode="clip")


def _band(rhythm: Rhythm, centre_hz: float, sd_octaves: float) -> tuple[np.ndarray, float]:
    """The analytic signal, at the lower rate where that suffices, and its rate."""
    bands, hz = (rhythm.slow_bands, SLOW_HZ) if centre_hz < _HIGHEST_SLOW_HZ else (rhythm.bands, HZ)
    return bands.band(centre_hz, sd_octaves), hz


def _turn(analytic: np.ndarray) -> np.ndarray:
    """Its angle is the advance of phase since the last sample."""
    return analytic * np.conj(_shifted(analytic, -1))


def spectrum(rhythm: Rhythm) -> Series:
    squares = [np.abs(_band(rhythm, centre, 0.3)[0]) ** 2 for centre in BAND_CENTRES_HZ]
    for span in POWER_SPANS:
        power = np.array([rhythm.around(square, span) for square in squares])
        total = {name: _log(power[rows].sum(axis=0)) for name, rows in _BAND_ROWS.items()}
        for centre, row in zip(BAND_CENTRES_HZ, power, strict=True):
            yield f"share_{1000 * centre:.0f}mhz_{span}s", _log(row) - total["all"]
        yield from ((f"{name}_power_{span}s", total[name]) for name in total)
        yield from ((f"{over}_over_{under}_{span}s", total[over] - total[under]) for over, under in POWER_RATIOS)


def steadiness(rhythm: Rhythm) -> Series:
    for name, (centre, width, spans) in OSCILLATIONS.items():
        analytic, hz = _band(rhythm, centre, width)
        amplitude, frequency = np.abs(analytic), np.angle(_turn(analytic)) * hz / (2 * np.pi)
        for span in spans:
            mean = rhythm.around(amplitude, span) + 1e-5
            typical = rhythm.around(amplitude * frequency, span) / mean
            variance = rhythm.around(amplitude * frequency**2, span) / mean - typical**2
            yield f"{name}_amplitude_{span}s", np.log(mean)
            yield (
                f"{name}_amplitude_cv_{span}s",
                np.sqrt(np.maximum(rhythm.around(amplitude**2, span) / mean**2 - 1, 0)),
            )
            yield f"{name}_frequency_{span}s", typical
            yield f"{name}_frequency_cv_{span}s", np.sqrt(np.maximum(variance, 0)) / np.maximum(typical, 1e-3)


def modulation(rhythm: Rhythm) -> Series:
    """How the depth and rate of sinus arrhythmia, and beat-to-beat jitter, wax and wane with the cycle."""
    cycle, breath = (_band(rhythm, *OSCILLATIONS[name][:2])[0] for name in ("cycle", "breath"))
    depth, jitter = (
        np.log(slowed(np.abs(analytic)) + _MIN_AMPLITUDE) for analytic in (breath, _band(rhythm, 0.45, 0.3)[0])
    )
    rate = slowed(np.angle(ndimage.gaussian_filter1d(_turn(breath), 3 * HZ)))
    for name, envelope in {"rsa_depth": depth, "rsa_rate": rate, "jitter": jitter}.items():
        bands = Bands(envelope, SLOW_HZ)
        for centre in MODULATION_CENTRES_HZ:
            yield f"{name}_{1000 * centre:.0f}mhz", _log(rhythm.around(np.abs(bands.band(centre, 0.35)) ** 2, 90))
        swing = bands.band(*OSCILLATIONS["cycle"][:2])
        cross = swing * np.conj(cycle)
        for span in SHAPE_SPANS:
            power = rhythm.around(np.abs(swing) ** 2, span)
            scale = np.sqrt(power * rhythm.around(np.abs(cycle) ** 2, span) + 1e-12)
            in_phase, quadrature = (rhythm.around(part, span) / scale for part in (cross.real, cross.imag))
            yield f"{name}_swing_{span}s", _log(power)
            yield from ((f"{name}_in_phase_{span}s", in_phase), (f"{name}_quadrature_{span}s", quadrature))
            yield f"{name}_coherence_{span}s", np.hypot(in_phase, quadrature)


def shape(rhythm: Rhythm) -> Series:
    for name, (centre, width) in SHAPE_BANDS.items():
        analytic, _ = _band(rhythm, centre, width)
        square = np.abs(analytic) ** 2
        for span in SHAPE_SPANS:
            power = rhythm.around(square, span) + 1e-8
            yield f"{name}_skewness_{span}s", rhythm.around(analytic.real * square, span) / power**1.5
            yield f"{name}_asymmetry_{span}s", rhythm.around(analytic.imag * square, span) / power**1.5
            yield f"{name}_kurtosis_{span}s", _log(rhythm.around(square**2, span) / power**2)


def repetition(rhythm: Rhythm) -> Series:
    """The autocorrelation's peak is sought from a lag of 24 s, and its trough up to 56 s."""
    swing = _band(rhythm, 0.025, 1.0)[0].real.astype(np.float64)
    # Evened out, so that one large arousal does not outweigh a train of small oscillations.
    swing /= np.sqrt(ndimage.gaussian_filter1d(swing**2, 40 * SLOW_HZ) + _MIN_POWER)
    products = [_shifted(swing, half) * _shifted(swing, -half) for half in (_LAGS_S * SLOW_HZ / 2).astype(int)]
    late, early = _LAGS_S >= 24, _LAGS_S <= 56
    for span in REPEAT_SPANS:
        correlation = np.array([rhythm.around(lagged, span) for lagged in products]) / (
            rhythm.around(swing**2, span) + 1e-6
        )
        for extreme, lags, sign in (("peak", late, 1), ("trough", early, -1)):
            yield f"repeat_{extreme}_{span}s", sign * (sign * correlation[lags]).max(axis=0)
            yield f"repeat_{extreme}_lag_{span}s", _LAGS_S[lags][(sign * correlation[lags]).argmax(axis=0)]


def depths_below(x: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """How far each value lies under the greatest of the `reach` before it, and of the `reach` after it."""
    before = ndimage.maximum_filter1d(x, reach + 1, mode="nearest", origin=reach // 2)
    after = ndimage.maximum_filter1d(x, reach + 1, mode="nearest", origin=reach // 2 - reach)
    return before - x, after - x


def dips(rhythm: Rhythm) -> Series:
    before, after = depths_below(ndimage.gaussian_filter1d(rhythm.slow, 1), int(22 * SLOW_HZ))
    for name, depth in (("fall", before), ("dip", np.minimum(before, after))):
        deepest = np.log(ndimage.maximum_filter1d(depth, int(70 * SLOW_HZ)) + 0.005)
        yield from ((f"{name}_depth_{span}s", rhythm.around(deepest, span)) for span in (15, 90))
        variance = rhythm.around(deepest**2, 120) - rhythm.around(deepest, 120) ** 2
        yield f"{name}_depth_sd", np.sqrt(np.maximum(variance, 0))


def step_patterns(x: np.ndarray, step: int) -> np.ndarray:
    """Three successive steps centred on each sample, as bits from the earliest down; 1 is a rise."""
    held = np.pad(x, (3 * step // 2, 2 * step), "edge")
    rises = (held[step:] > held[:-step] + 1e-9).view(np.int8)
    first, second, third = (rises[k * step : k * step + x.size] for k in range(3))
    return 4 * first + 2 * second + third


def patterns(rhythm: Rhythm) -> Series:
    """No amplitude affects the shares of the eight patterns of rises and falls."""
    for seconds in PATTERN_STEPS_S:
        step = int(seconds * HZ)
        codes = step_patterns(ndimage.gaussian_filter1d(rhythm.x, step / 3), step)
        for code, moves in enumerate(product(("fall", "rise"), repeat=3)):
            yield f"{'_'.join(moves)}_{seconds}s", rhythm.around(codes == code, 60)


def all_series(rhythm: Rhythm) -> dict[str, np.ndarray]:
    families = (spectrum, steadiness, modulation, shape, repetition, dips, patterns)
    return {name: series for family in families for name, series in family(rhythm)}
