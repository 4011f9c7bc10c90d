"""Band-pass filtering without a shift of phase."""

import numpy as np
from scipy import fft


class FilterBank:
    """Analytic signals of one series in any band, from a single Fourier transform of it with its ends mirrored."""

    def __init__(self, series: np.ndarray, hz: float, margin_s: int, *, real_length: bool = False) -> None:
        margin = int(margin_s * hz)
        self._length = fft.next_fast_len(series.size + 2 * margin, real=real_length)
        padded = np.pad(series - series.mean(), (margin, self._length - series.size - margin), "reflect")
        self._spectrum = 2 * fft.rfft(padded).astype(np.complex64)
        self._kept = slice(margin, margin + series.size)
        self.frequencies = fft.rfftfreq(self._length, 1 / hz)

    def analytic(self, gain: np.ndarray) -> np.ndarray:
        """Filter with a gain at each of `frequencies`. The modulus is the band's amplitude, and the angle its phase."""
        return fft.ifft(self._spectrum * gain, self._length)[self._kept]


def gaussian_gain(octaves_from_centre: np.ndarray, sd_octaves: float) -> np.ndarray:
    return np.exp(-0.5 * (octaves_from_centre / sd_octaves) ** 2)
