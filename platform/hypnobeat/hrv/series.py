"""What the kernels share: windows over a series with breaks.

A kernel takes the values `x`, their `run` lengths, and windows `x[start[w]:stop[w]]` whose bounds
never decrease. `run[i]` counts the values from `i` up to the next break, so a pattern of `m` values
may start at `i` only if `run[i] >= m`.
"""

import numpy as np

from hypnobeat.jit import kernel, vector_kernel


def run_lengths(follows: np.ndarray) -> np.ndarray:
    """`follows[i]` says that value `i` comes directly after value `i - 1`."""
    ends = np.append(np.flatnonzero(~follows[1:]) + 1, follows.size)
    return (np.repeat(ends, np.diff(ends, prepend=0)) - np.arange(follows.size)).astype(np.int32)


@vector_kernel
def mean_and_variance(x: np.ndarray) -> tuple[float, float]:
    """The variance divides by the count, and is exactly 0 for a constant series."""
    total, squares = 0.0, 0.0
    origin = x[0]
    for i in range(x.size):
        total += x[i] - origin
    offset = total / x.size
    for i in range(x.size):
        squares += (x[i] - origin - offset) ** 2
    return origin + offset, squares / x.size


def window_moments(x: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Rows: each window's mean and variance, which are NaN if it is empty."""
    moments = np.full((2, start.size), np.nan)
    _fill_moments(x, start, stop, moments)
    return moments


@kernel
def _fill_moments(x: np.ndarray, start: np.ndarray, stop: np.ndarray, out: np.ndarray) -> None:
    for w in range(start.size):
        if stop[w] > start[w]:
            out[0, w], out[1, w] = mean_and_variance(x[start[w] : stop[w]])


@kernel
def shannon(counts: np.ndarray) -> float:
    """Entropy in nats of a histogram."""
    total, weighted = 0.0, 0.0
    for count in counts:
        if count > 0:
            total += count
            weighted += count * np.log(count)
    return max(0.0, np.log(total) - weighted / total) if total > 0 else np.nan
