"""The stager for watches that measure about every 2 minutes.

Breathing and single arousals are lost at that step. What is left is how high the heart rate stands against the hours
around it, how much it jumps from one measurement to the next, and the time of night.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.special import softmax

from hypnobeat.beats.arrays import shifted
from hypnobeat.models.network.averaged import Networks
from hypnobeat.models.staging.inputs import clock_inputs, stageable

_FILE = "coarse.npz"
STEP_EPOCHS = 4
"""The networks take one row of inputs for each measurement."""
_SMOOTHING_EPOCHS = (4, 10, 25)
_BASELINE_EPOCHS = (21, 61, 181)
_USUAL_STEP_EPOCHS = (21, 61)
# A dip or a crest counts as short if it is under about three measurements long.
_SHORT_EPOCHS = 3 * STEP_EPOCHS + 1
# A change of under half a percent is lost in a watch's rounding.
_FLOOR_PERCENT = 0.5


@dataclass(frozen=True)
class CoarseNetworks:
    networks: Networks
    shares: np.ndarray
    """The shares of the five stages in the training epochs."""

    def probabilities(self, level: np.ndarray) -> np.ndarray:
        """From one period's `coarse_level`, a column for each of the five stages; NaN far from any measurement."""
        is_staged = stageable({"rr_level": level})
        if not is_staged.any():
            return np.full((level.size, self.shares.size), np.nan)
        epoch = np.arange(level.size)
        scores = self.networks.scores(coarse_inputs(level)[::STEP_EPOCHS])
        scores = np.column_stack([np.interp(epoch, epoch[::STEP_EPOCHS], column) for column in scores.T])
        return np.where(is_staged[:, None], softmax(scores, axis=1), np.nan)

    def save(self, folder: Path) -> None:
        arrays = self.networks.arrays()
        np.savez(folder / _FILE, allow_pickle=False, shares=self.shares, slope=self.networks.slope, **arrays)

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        if not (folder / _FILE).exists():
            return None
        with np.load(folder / _FILE) as file:
            arrays = dict(file)
        return cls(Networks.of(arrays, float(arrays["slope"])), arrays["shares"])


def coarse_level(bpm: np.ndarray) -> np.ndarray:
    """100 ln RR from `epoch_pulse`, which draws straight lines between the measurements; NaN in a hole."""
    return 100 * np.log(60 / bpm)


def coarse_inputs(level: np.ndarray) -> np.ndarray:
    """A finite row for each epoch."""
    known = np.flatnonzero(np.isfinite(level))
    level = np.interp(np.arange(level.size), known, level[known])
    clock = [column for _, column in clock_inputs(level.size)]
    return np.column_stack([*_heights(level, known), *_jumps(level, known), *clock]).astype(np.float32)


def _heights(level: np.ndarray, known: np.ndarray) -> Iterator[np.ndarray]:
    low, median, high = np.percentile(level[known], [10, 50, 90])
    spread = (high - low) / 2.5 + 2 * _FLOOR_PERCENT
    # Filling the short dips leaves the level between arousals.
    ceiling = ndimage.grey_closing(level, _SHORT_EPOCHS)
    smoothed = [_smooth(level, epochs) for epochs in _SMOOTHING_EPOCHS]
    lightly_smoothed = smoothed[0]
    for view in (level, ceiling, *smoothed):
        yield np.arcsinh((view - median) / spread)
    yield np.full(level.size, np.log(spread))
    for epochs in _BASELINE_EPOCHS:
        for percentile in (15, 50, 85):
            baseline = ndimage.percentile_filter(level, percentile, epochs, mode="mirror")
            yield np.arcsinh((level - baseline) / spread)
            yield np.arcsinh((lightly_smoothed - baseline) / spread)
        yield np.arcsinh((ceiling - ndimage.median_filter(ceiling, epochs, mode="mirror")) / spread)
    for steps in (-3, -2, -1, 1, 2, 3):
        yield np.arcsinh((shifted(level, steps * STEP_EPOCHS) - level) / spread)


def _jumps(level: np.ndarray, known: np.ndarray) -> Iterator[np.ndarray]:
    half = STEP_EPOCHS // 2
    step = np.abs(shifted(level, half) - shifted(level, -half))
    dip = ndimage.grey_closing(level, _SHORT_EPOCHS) - level
    crest = level - ndimage.grey_opening(level, _SHORT_EPOCHS)
    for size in (step, dip, crest):
        for view in (size, *(_smooth(size, epochs) for epochs in _SMOOTHING_EPOCHS)):
            absolute = np.log(view + _FLOOR_PERCENT)
            yield absolute
            yield absolute - np.median(absolute[known])
    for epochs in _USUAL_STEP_EPOCHS:
        usual = np.log(ndimage.median_filter(step, epochs, mode="mirror") + _FLOOR_PERCENT)
        yield usual - np.median(usual[known])


def _smooth(series: np.ndarray, epochs: int) -> np.ndarray:
    return ndimage.gaussian_filter1d(series, epochs, truncate=3)
