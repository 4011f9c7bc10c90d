"""The even grid that a series of intervals may lie on, which lets the entropies count in whole numbers."""

import numpy as np

# Above this many steps between the minimum and maximum value, histograms cost more than they save.
_MAX_LEVELS = 32_000
# A value counts as on the grid if it lies within this share of a step from a grid point.
_GRID_TOLERANCE = 2e-6


def grid_step(x: np.ndarray) -> float:
    """The step of the even grid that all of `x` lies on, or 0 if there is none of a useful size."""
    values = np.unique(x)
    if values.size < 2:
        return 0.0
    offsets = values - values[0]
    smallest = np.diff(values).min()
    # Sparse values may skip neighbouring grid points, so try fractions of the smallest gap too.
    for divisor in range(1, 11):
        if offsets[-1] * divisor > _MAX_LEVELS * smallest:
            break
        step = offsets[-1] / np.rint(offsets[-1] * divisor / smallest)
        if np.abs(offsets / step - np.rint(offsets / step)).max() < _GRID_TOLERANCE:
            return float(step)
    return 0.0


def grid_levels(x: np.ndarray, step: float) -> np.ndarray:
    return np.rint((x - x.min()) / step).astype(np.int16)


def grid_of_means(means: np.ndarray, step: float, count: int) -> tuple[np.ndarray, float]:
    """The levels and the step of means of `count` values on a grid. A step of 0 means no grid."""
    step /= count
    if step == 0 or means.size == 0 or np.ptp(means) > _MAX_LEVELS * step:
        return np.empty(0, np.int16), 0.0
    return grid_levels(means, step), step
