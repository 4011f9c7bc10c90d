"""The margin SF - BF by which a smoothed principal component stands above its trend, and where to cut it."""

from functools import cache

import numpy as np
from scipy import ndimage, signal

from hypnobeat.jit import kernel
from hypnobeat.models.fusion_staging.inputs import Epochs
from hypnobeat.settings import Settings
from hypnobeat.sleep.stages import DEEP, LIGHT

# No margin comes near this, so an offset of this size leaves that side open.
OPEN = 100.0
_STEP = 0.1
_FARTHEST = 2.0
OFFSETS = np.array([-OPEN, *np.arange(-_FARTHEST, _FARTHEST + _STEP / 2, _STEP).round(1), OPEN])


def loadings(epochs: Epochs, combinations: np.ndarray) -> np.ndarray:
    """For each row of column numbers, the weights of all features in the night's first principal component.

    The component has unit variance, and points the way that its features do on balance.
    """
    weights = np.zeros((len(combinations), epochs.z.shape[1]))
    if epochs.usable.sum() >= 2:
        covariance = np.cov(epochs.z[epochs.usable], rowvar=False)
        variances, vectors = np.linalg.eigh(covariance[combinations[:, :, None], combinations[:, None, :]])
        first = vectors[:, :, -1] / np.sqrt(np.maximum(variances[:, -1:], 1e-12))
        # Two opposed features of equal variance balance exactly; the slight tilt lets the first one decide.
        balance = first.sum(axis=1, keepdims=True) + 0.1 * first[:, :1]
        np.put_along_axis(weights, combinations, np.where(balance < 0, -first, first), axis=1)
    return weights.T


@cache
def _savitzky_golay(frame: int) -> np.ndarray:
    return signal.savgol_coeffs(frame, 2)


def smoothed(series: np.ndarray, frame: int) -> np.ndarray:
    """Smooth along the first axis. The night's ends are mirrored, so a frame may be longer than the night."""
    return ndimage.convolve1d(series, _savitzky_golay(frame), axis=0, mode="reflect")


def margin_counts(margins: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A histogram of the labelled epochs' margins, by column of `margins`, class, and bin between two `OFFSETS`."""
    bins = OFFSETS.size - 1
    columns = margins.shape[1]
    is_labelled = labels >= 0
    bin_of_epoch = np.clip((margins[is_labelled] + _FARTHEST) / _STEP + 1, 0, bins - 1).astype(np.int64)
    cells = (np.arange(columns) * 4 + labels[is_labelled, None]) * bins + bin_of_epoch
    return np.bincount(cells.ravel(), minlength=columns * 4 * bins).reshape(columns, 4, bins)


def gain_and_cost(positives: int, others: int) -> tuple[float, float]:
    """How much accuracy plus Youden's index rises if an epoch of the stage is tagged, and falls if another is."""
    total = max(1, positives + others)
    return 1 / total + 1 / max(1, positives), 1 / total + 1 / max(1, others)


def best_bands(counts: np.ndarray, stage: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each column of `margin_counts`: the best band's ends, as positions in `OFFSETS`, and its worth.

    A band's worth is what tagging its epochs adds to accuracy plus Youden's index. W and REM lie above an offset,
    DEEP below one, and LIGHT between two.
    """
    positives = counts[:, stage]
    others = counts.sum(axis=1) - positives
    gain, cost = gain_and_cost(positives[0].sum(), others[0].sum())
    worth_below = np.pad(np.cumsum(gain * positives - cost * others, axis=1), ((0, 0), (1, 0)))
    rows = np.arange(len(counts))
    if stage == DEEP:
        low = np.zeros_like(rows)
        high = worth_below.argmax(axis=1)
    else:
        if stage == LIGHT:
            high = (worth_below - np.minimum.accumulate(worth_below, axis=1)).argmax(axis=1)
        else:
            high = np.full_like(rows, OFFSETS.size - 1)
        low = np.where(np.arange(OFFSETS.size) <= high[:, None], worth_below, np.inf).argmin(axis=1)
    return low, high, worth_below[rows, high] - worth_below[rows, low]


class Boundary(Settings):
    """The paper's boundary adjustment, which raises the threshold just inside a steep crossing of it.

    Heights are in standard deviations of the component, and slopes in standard deviations per epoch.
    """

    least_rise: float = 0.0
    least_slope: float = 0.0
    """A flank that is lower or gentler than these is left alone."""
    width: float = 0.0
    """Epochs over which the threshold is raised, for each unit of the flank's slope."""
    height: float = 0.0
    """How far it is raised, for each unit of the flank's rise."""

    def above(self, margin: np.ndarray, offset: float) -> np.ndarray:
        """Marks where `margin` exceeds the adjusted `offset`."""
        constants = offset, self.least_rise, self.least_slope, self.width, self.height
        falling = _clear_of_rising_flanks(margin[::-1].copy(), *constants)[::-1]
        return _clear_of_rising_flanks(margin.copy(), *constants) & falling


@kernel
def _clear_of_rising_flanks(
    margin: np.ndarray, offset: float, least_rise: float, least_slope: float, width: float, height: float
) -> np.ndarray:
    above = np.empty(margin.size, np.bool_)
    for i in range(margin.size):
        above[i] = margin[i] > offset
    for crossing in range(1, margin.size):
        if margin[crossing - 1] <= offset < margin[crossing]:
            low, high = crossing - 1, crossing
            while low > 0 and margin[low - 1] < margin[low]:
                low -= 1
            while high < margin.size - 1 and margin[high + 1] > margin[high]:
                high += 1
            rise = margin[high] - margin[low]
            slope = rise / (high - low)
            if rise >= least_rise and slope >= least_slope:
                for i in range(crossing, min(high + 1, crossing + int(width * slope + 0.5))):
                    above[i] = margin[i] > offset + height * rise
    return above
