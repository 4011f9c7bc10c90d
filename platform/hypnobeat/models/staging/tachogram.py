"""A night's sinus rhythm as an evenly sampled series, with its shape and its oscillations around each epoch.

The series is 100 ln RR, so that its changes are in percent whatever the heart rate.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from hypnobeat.hrv.filter_bank import FilterBank, gaussian_gain
from hypnobeat.hrv.spline import resample

HZ = 2
PER_EPOCH = 30 * HZ
BREATHING_HZ = (0.14, 0.48)
_MARGIN_S = 300
_OCTAVES_SD = 0.45
_SPECTRUM_LENGTH = 256
# These limits are differences of 100 ln RR, and so about percent.
_MIN_STEP_LIMIT, _MAX_STEP_LIMIT = 7, 25
_MIN_SPIKE = 12
_HALVED_OR_DOUBLED = 55


def is_sinus(x: np.ndarray) -> np.ndarray:
    """Which of the intervals `x`, as 100 ln RR, are neither ectopic nor a detector's error.

    The limits follow the local size of successive differences, so that deep sinus arrhythmia stays.
    """
    step = np.diff(x, prepend=x[:1])
    usual_step = ndimage.percentile_filter(np.abs(step), percentile=60, size=91, mode="mirror")
    limit = np.clip(4 * usual_step, _MIN_STEP_LIMIT, _MAX_STEP_LIMIT)
    spike = np.abs(x - ndimage.median_filter(x, 5, mode="mirror")) > np.maximum(limit, _MIN_SPIKE)
    premature = (step < -limit) & (np.roll(step, -1) > limit)
    halved_or_doubled = np.abs(x - ndimage.median_filter(x, 61, mode="mirror")) > _HALVED_OR_DOUBLED
    return ~(spike | premature | np.roll(premature, 1) | halved_or_doubled)


def evenly_sampled(t: np.ndarray, x: np.ndarray, epochs: int) -> np.ndarray:
    samples = resample(t, x, float(HZ))[: epochs * PER_EPOCH]
    return np.pad(samples, (0, epochs * PER_EPOCH - samples.size), mode="edge").astype(np.float32)


def around_epochs(series: np.ndarray, length: int, per_epoch: int = PER_EPOCH) -> np.ndarray:
    """A row of `length` samples centred on each epoch. The series is mirrored at its ends."""
    return sliding_window_view(np.pad(series, (length - per_epoch) // 2, mode="reflect"), length)[::per_epoch]


def _tukey(length: int, tapered: float) -> np.ndarray:
    """Tukey's window. Importing `scipy.signal` for it would take longer than staging a night."""
    from_end = 0.5 - np.abs(np.linspace(-0.5, 0.5, length))
    return np.sin(np.pi * np.minimum(from_end / tapered, 0.5)) ** 2


def epoch_means(series: np.ndarray) -> np.ndarray:
    return series.reshape(-1, PER_EPOCH).mean(axis=1)


def nearby_means(series: np.ndarray) -> np.ndarray:
    """`epoch_means` under a Gaussian whose standard deviation is one epoch."""
    return ndimage.gaussian_filter1d(epoch_means(series), 1)


def asymmetry(series: np.ndarray, lag: int) -> np.ndarray:
    """The share of rises less the share of falls among the squared changes over `lag` samples near each epoch."""
    change = np.pad(series[lag:] - series[:-lag], (lag - lag // 2, lag // 2))
    return nearby_means(change * np.abs(change)) / (nearby_means(change**2) + 0.01)


def skewness_and_kurtosis(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centred = rows - rows.mean(axis=1, keepdims=True)
    squares = centred * centred
    variance = squares.mean(axis=1) + 1e-4
    return (squares * centred).mean(axis=1) / variance**1.5, (squares * squares).mean(axis=1) / variance**2


class Octaves(FilterBank):
    """The tachogram's octave bands, and its band of breathing."""

    def __init__(self, series: np.ndarray) -> None:
        super().__init__(series, HZ, _MARGIN_S)
        self._hz = np.maximum(self.frequencies, 1e-3).astype(np.float32)

    def octave(self, centre_hz: float) -> np.ndarray:
        return self.analytic(gaussian_gain(np.log2(self._hz / centre_hz), _OCTAVES_SD))

    def breathing(self) -> np.ndarray:
        # The rising gain offsets the 1/f background, which would otherwise pass for slow breathing.
        rising_gain = self._hz / 0.25
        low_cut = 1 + (0.16 / self._hz) ** 8
        high_cut = 1 + (self._hz / 0.45) ** 8
        return self.analytic(rising_gain / low_cut / high_cut)


def epoch_amplitude(analytic: np.ndarray) -> np.ndarray:
    return np.sqrt(epoch_means(analytic.real**2 + analytic.imag**2))


def phase_evenness(analytic: np.ndarray, seconds: int) -> np.ndarray:
    """How evenly the phase advances in `seconds`, from 0 to 1 for each epoch."""
    unit = analytic / (np.abs(analytic) + 1e-6)
    return np.abs(epoch_means(unit * np.roll(unit, seconds * HZ).conj()))


def biphase(wave: np.ndarray, harmonic: np.ndarray) -> np.ndarray:
    """Twice a wave's phase less that of its harmonic near each epoch, as a mean in the unit circle.

    It gives the wave's shape whatever its size: the real part is positive for peaks that are sharper than the
    troughs, and the imaginary part for rises that are steeper than the falls.
    """
    coupling = wave * wave / (np.abs(wave) + 1e-4) * harmonic.conj()
    return nearby_means(coupling) / (nearby_means(np.abs(coupling)) + 1e-3)


class BreathingSpectra:
    """How the power of successive differences is shared out over `BREATHING_HZ`, around each epoch."""

    def __init__(self, series: np.ndarray, seconds: int) -> None:
        rows = around_epochs(np.diff(series, prepend=series[0]), seconds * HZ)
        taper = _tukey(seconds * HZ, 0.6).astype(np.float32)
        hz = fft.rfftfreq(_SPECTRUM_LENGTH, 1 / HZ)
        band = (hz >= BREATHING_HZ[0]) & (hz <= BREATHING_HZ[1])
        spectra = fft.rfft((rows - rows.mean(axis=1, keepdims=True)) * taper, _SPECTRUM_LENGTH)
        power = np.abs(spectra[:, band]) ** 2 + 1e-6
        self._hz = hz[band]
        self._share = power / power.sum(axis=1, keepdims=True)

    def rate(self) -> np.ndarray:
        """The rate in Hz. Cubing the shares finds the peak, without the jumps of a maximum."""
        weights = self._share**3
        return weights @ self._hz / weights.sum(axis=1)

    def peak_share(self) -> np.ndarray:
        """The most power that any 0.04 Hz holds."""
        return 5 * ndimage.uniform_filter1d(self._share, 5, axis=1, mode="constant").max(axis=1)

    def entropy(self) -> np.ndarray:
        return -(self._share * np.log(self._share)).sum(axis=1)

    def likeness(self) -> np.ndarray:
        """The projection on the mean spectrum of the surrounding half hour or so."""
        usual = ndimage.gaussian_filter1d(self._share, 20, axis=0, truncate=3)
        return (self._share * usual).sum(axis=1) / (usual**2).sum(axis=1)

    def change(self) -> np.ndarray:
        """The squared Hellinger distance to the epochs on either side, averaged."""
        root = np.sqrt(np.pad(self._share, ((1, 1), (0, 0)), mode="reflect"))
        return np.maximum(0, 1 - (root[1:-1] * (root[:-2] + root[2:])).sum(axis=1) / 2)


def slow_autocorrelation(slow: np.ndarray) -> np.ndarray:
    """From a series with a sample every 2 s: a row for each epoch's 5 minutes, at lags of 0 to 98 s."""
    rows = around_epochs(slow, 151, per_epoch=15)
    tapered = (rows - rows.mean(axis=1, keepdims=True)) * _tukey(151, 0.5)
    products = fft.irfft(np.abs(fft.rfft(tapered, 256)) ** 2)[:, :50]
    return products / (products[:, :1] + 1e-6)


def cycles(autocorrelation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far `slow_autocorrelation` climbs back from its lowest, from 0 to 2, and at what period in seconds."""
    lag_step_s, first_lag = 2.0, 8
    rebound = (autocorrelation - np.minimum.accumulate(autocorrelation, axis=1))[:, first_lag:]
    return rebound.max(axis=1), lag_step_s * (first_lag + rebound.argmax(axis=1))
