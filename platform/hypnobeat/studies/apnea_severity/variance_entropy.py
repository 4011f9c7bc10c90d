"""Li 2020's fuzzy approximate entropy (fApEn), and its variance delay form (VD_fApEn)."""

from typing import Literal

import numpy as np

from hypnobeat.hrv.distances import pattern_distances, total_membership
from hypnobeat.jit import kernel

PATTERN_LENGTH = 2
MIN_PATTERNS = 8

WidthRule = Literal["sd", "standardised", "none"]


@kernel
def _similarity(
    x: np.ndarray, length: int, count: int, delay: int, exponent: int, width: float, centred: bool
) -> float:
    """The sum of exp(-d ** exponent / width) over all pairs of the first `count` patterns."""
    values = np.empty((length, count))
    for p in range(count):
        baseline = 0.0
        if centred:
            for k in range(length):
                baseline += x[p + k * delay] / length
        for k in range(length):
            values[k, p] = x[p + k * delay] - baseline
    unused, distance = np.empty(count), np.empty(count)
    total = 0.0
    for j in range(1, count):
        pattern_distances(values, 0, j, unused, distance)
        # The shared membership is 2 ** -(ratio ** 2), so an exponent of 1 needs the distance's root.
        if exponent == 1:
            for i in range(j):
                distance[i] = np.sqrt(distance[i])
        total += total_membership(distance[:j], 1 / np.sqrt(width * np.log(2)))
    return total


@kernel
def _fuzzy(x: np.ndarray, delay: int, exponent: int, width: float, centred: bool) -> float:
    count = x.size - PATTERN_LENGTH * delay
    short = _similarity(x, PATTERN_LENGTH, count, delay, exponent, width, centred)
    long = _similarity(x, PATTERN_LENGTH + 1, count, delay, exponent, width, centred)
    return float(np.log(short / long)) if min(short, long) > 0 else np.nan


@kernel
def _varies(x: np.ndarray) -> bool:
    """Whether it varies by more than rounding."""
    low = high = x[0]
    for value in x:
        low, high = min(low, value), max(high, value)
    return high - low > 1e-9 * max(abs(low), abs(high))


@kernel
def _variance(x: np.ndarray) -> float:
    mean = squares = 0.0
    for value in x:
        mean += value
    mean /= x.size
    for value in x:
        squares += (value - mean) ** 2
    return squares / x.size


def fapen(x: np.ndarray, r: float = 0.25) -> float:
    """The fApEn of the standardised series, with each pattern's mean removed and membership exp(-d² / r)."""
    if x.size - PATTERN_LENGTH < MIN_PATTERNS or not _varies(x):
        return np.nan
    return _fuzzy(x / x.std(), delay=1, exponent=2, width=r, centred=True)


@kernel
def block_variances(x: np.ndarray, block: int) -> np.ndarray:
    """The variances of the standardised series, in blocks that do not overlap."""
    variances, whole = np.empty(x.size // block), _variance(x)
    for i in range(variances.size):
        variances[i] = _variance(x[i * block : (i + 1) * block]) / whole
    return variances


def vd_fapen(
    x: np.ndarray,
    r: float = 0.25,
    block: int = 5,
    delay: int = 1,
    exponent: Literal[1, 2] = 2,
    scaling: WidthRule = "sd",
    centred: bool = True,
) -> float:
    """The fuzzy entropy of `block_variances`, with membership exp(-d ** exponent / width).

    With the SD of the variances, the width is r SD (`sd`), r SD ** exponent (`standardised`, as if they had
    been standardised) or r (`none`). `centred` removes each pattern's mean.
    """
    power = {"sd": 1, "standardised": exponent, "none": 0}[scaling]
    return _variance_fuzzy(np.asarray(x, np.float64), float(r), block, delay, exponent, power, centred)


@kernel
def _variance_fuzzy(x: np.ndarray, r: float, block: int, delay: int, exponent: int, power: int, centred: bool) -> float:
    if x.size // block - PATTERN_LENGTH * delay < MIN_PATTERNS or not _varies(x):
        return np.nan
    variances = block_variances(x, block)
    if not _varies(variances):
        return np.nan
    return _fuzzy(variances, delay, exponent, r * _variance(variances) ** (power / 2), centred)
