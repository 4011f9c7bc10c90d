"""A night's log RR on an even grid, with its frequency bands and its averages around each minute."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hypnobeat.hrv.filter_bank import FilterBank, gaussian_gain
from hypnobeat.hrv.spline import resample

HZ = 2.0
SLOW_HZ = 0.5
_DOWNSAMPLING = int(HZ / SLOW_HZ)
_BLOCK_S = 10
_LONGEST_BRIDGE_S = 10.0
_PADDING_S = 600
# This weight keeps an average defined where there are no beats at all.
_MIN_WEIGHT = 1e-3


class OctaveFilters(FilterBank):
    """Gaussian band-pass filters of any centre, and of any width in octaves."""

    def __init__(self, series: np.ndarray, hz: float) -> None:
        super().__init__(series, hz, _PADDING_S, real_length=True)
        self._octaves = np.log2(np.maximum(self.frequencies, 1e-9)).astype(np.float32)

    def band(self, centre_hz: float, sd_octaves: float) -> np.ndarray:
        return self.analytic(gaussian_gain(self._octaves - float(np.log2(centre_hz)), sd_octaves))


def downsampled(series: np.ndarray) -> np.ndarray:
    """Downsample from `HZ` to `SLOW_HZ`."""
    return series.reshape(-1, _DOWNSAMPLING) @ np.full(_DOWNSAMPLING, 1 / _DOWNSAMPLING)


@dataclass(frozen=True)
class LogRr:
    """A night's log RR at `HZ`, in whole minutes. The logarithm makes every change a share of the RR interval."""

    x: np.ndarray
    known: np.ndarray
    """Marks the samples that lie between beats close enough to interpolate."""

    @classmethod
    def of(cls, time: np.ndarray, rr: np.ndarray, minutes: int) -> Self:
        grid = np.arange(int(minutes * 60 * HZ)) / HZ
        x = resample(time, np.log(rr), HZ)[: grid.size]
        steps = np.diff(time, prepend=-np.inf, append=np.inf)
        known = steps[np.searchsorted(time, grid)] < _LONGEST_BRIDGE_S
        return cls(np.pad(x, (0, grid.size - x.size), "edge"), known)

    @cached_property
    def slow(self) -> np.ndarray:
        return downsampled(self.x)

    @cached_property
    def bands(self) -> OctaveFilters:
        return OctaveFilters(self.x, HZ)

    @cached_property
    def slow_bands(self) -> OctaveFilters:
        return OctaveFilters(self.slow, SLOW_HZ)

    @cached_property
    def _weights(self) -> dict[int, np.ndarray]:
        """The samples' weights at both rates, by the series' length. A row is a block, and sums to its mean weight."""
        weight = self.known + _MIN_WEIGHT
        by_length = {}
        for weights, hz in ((weight, HZ), (downsampled(weight), SLOW_HZ)):
            block = int(_BLOCK_S * hz)
            by_length[weights.size] = weights.reshape(-1, block) / block
        return by_length

    @cached_property
    def _windows_by_span(self) -> dict[float, "_GaussianWindows"]:
        """The windows of each span that `around` has been asked for."""
        return {}

    def around(self, series: np.ndarray, sd_s: float) -> np.ndarray:
        """For each minute, the Gaussian-weighted mean of a series at either rate, leaving out the holes."""
        weight = self._weights[series.size]
        if sd_s not in self._windows_by_span:
            self._windows_by_span[sd_s] = _GaussianWindows(weight.sum(axis=1), sd_s / _BLOCK_S)
        weighted = series.reshape(weight.shape) * weight
        return self._windows_by_span[sd_s].means(weighted @ np.ones(weight.shape[1]))


class _GaussianWindows:
    """A Gaussian window over the blocks around each minute's middle, with the night mirrored at its ends."""

    def __init__(self, block_weight: np.ndarray, sd_blocks: float) -> None:
        reach = int(4 * sd_blocks + 0.5)
        bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sd_blocks) ** 2)
        self._mirrored = np.pad(np.arange(block_weight.size), reach, "symmetric")
        self._padded = block_weight[self._mirrored]
        # The middle of a minute lies between its third and fourth blocks, so its window is the mean of theirs.
        self._rows = sliding_window_view(self._padded, bell.size + 1)[2::6]
        both = np.array([np.append(bell, 0), np.append(0, bell)])
        self._taps = 0.5 / np.einsum("mi,ki->mk", self._rows, both) @ both

    def means(self, weighted: np.ndarray) -> np.ndarray:
        """`weighted` has each block's value times its weight."""
        # `_rows` is a view of `_padded`, so this fills the rows too.
        self._padded[:] = weighted[self._mirrored]
        return np.einsum("mi,mi->m", self._rows, self._taps)
