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
_SLOWING = int(HZ / SLOW_HZ)
_BLOCK_S = 10
_LONGEST_BRIDGE_S = 10.0
_PADDING_S = 600
# Keeps an average defined where there are no beats at all.
_MIN_WEIGHT = 1e-3


class Bands(FilterBank):
    """Bands of any centre and width."""

    def __init__(self, series: np.ndarray, hz: float) -> None:
        super().__init__(series, hz, _PADDING_S, real_length=True)
        self._octaves = np.log2(np.maximum(self.frequencies, 1e-9)).astype(np.float32)

    def band(self, centre_hz: float, sd_octaves: float) -> np.ndarray:
        return self.analytic(gaussian_gain(self._octaves - float(np.log2(centre_hz)), sd_octaves))


def slowed(series: np.ndarray) -> np.ndarray:
    """Downsample from `HZ` to `SLOW_HZ`."""
    return series.reshape(-1, _SLOWING) @ np.full(_SLOWING, 1 / _SLOWING)


@dataclass(frozen=True)
class Rhythm:
    """Whole minutes at `HZ`. The logarithm makes every change a share of the RR interval."""

    x: np.ndarray
    known: np.ndarray
    """Marks the samples that lie between beats close enough to interpolate."""

    @classmethod
    def of(cls, time: np.ndarray, rr: np.ndarray, minutes: int) -> Self:
        grid = np.arange(int(minutes * 60 * HZ)) / HZ
        x = resample(time, np.log(rr), HZ)[: grid.size]
        steps = np.diff(time, prepend=-np.inf, append=np.inf)
        return cls(np.pad(x, (0, grid.size - x.size), "edge"), steps[np.searchsorted(time, grid)] < _LONGEST_BRIDGE_S)

    @cached_property
    def slow(self) -> np.ndarray:
        return slowed(self.x)

    @cached_property
    def bands(self) -> Bands:
        return Bands(self.x, HZ)

    @cached_property
    def slow_bands(self) -> Bands:
        return Bands(self.slow, SLOW_HZ)

    @cached_property
    def _weights(self) -> dict[int, np.ndarray]:
        """For a series' length at either rate: each sample's weight over the size of a block, a row for each block."""
        weight = self.known + _MIN_WEIGHT
        sizes = ((weight, int(_BLOCK_S * HZ)), (slowed(weight), int(_BLOCK_S * SLOW_HZ)))
        return {own.size: own.reshape(-1, size) / size for own, size in sizes}

    @cached_property
    def _bells(self) -> dict[float, "_Bells"]:
        """One for each span that has been asked for."""
        return {}

    def around(self, series: np.ndarray, sd_s: float) -> np.ndarray:
        """For each minute, the Gaussian-weighted mean of a series at either rate, leaving out the holes."""
        weight = self._weights[series.size]
        if sd_s not in self._bells:
            self._bells[sd_s] = _Bells(weight.sum(axis=1), sd_s / _BLOCK_S)
        weighted = series.reshape(weight.shape) * weight
        return self._bells[sd_s].means(weighted @ np.ones(weight.shape[1]))


class _Bells:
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
        # The rows are a view of this array.
        self._padded[:] = weighted[self._mirrored]
        return np.einsum("mi,mi->m", self._rows, self._taps)
