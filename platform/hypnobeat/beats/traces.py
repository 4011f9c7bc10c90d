"""The filtered traces of an ECG that detection works on. No filter delays the signal."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hypnobeat.jit import kernel, vector_kernel

# This many samples are filtered at a time, so that each tap's pass stays in the first-level cache.
_TILE = 2048
# Within these multiples of the signal's spread, squares neither overflow nor turn subnormal in float32.
_SMALLEST, _LARGEST = np.float32(1e-7), np.float32(1e7)


@dataclass(frozen=True)
class Filters:
    """Symmetric FIR filters, each as its taps from the centre outwards."""

    qrs_band: np.ndarray
    integration: np.ndarray
    shape: np.ndarray


@lru_cache(maxsize=16)
def filters_for(rate: float) -> Filters:
    def bell(sd: float, reach: float) -> np.ndarray:
        taps = np.exp(-0.5 * (np.arange(round(reach * rate) + 1) / rate / sd) ** 2)
        return (taps / (2 * taps.sum() - taps[0])).astype(np.float32)

    return Filters(
        qrs_band=bell(0.011, 0.06) - bell(0.018, 0.06),
        integration=bell(0.027, 0.055),
        shape=bell(0.009, 0.1) - bell(0.045, 0.1),
    )


@kernel
def decimate(ecg: np.ndarray, factor: int, offset: float, scale: float, out: np.ndarray) -> int:
    """Means of `factor` samples, less `offset`, times `scale`. Returns how many are missing, which become NaN."""
    step = np.uint64(factor)
    gain = scale / factor
    if factor == 1:
        # This case has a loop of its own, since it is the only one that vectorises.
        for i in range(out.size):
            out[i] = (ecg[i] - offset) * gain
    else:
        for i in range(np.uint64(out.size)):
            total = 0.0
            for k in range(step):
                total += ecg[i * step + k] - offset
            out[i] = total * gain
    missing = 0
    for i in range(out.size):
        size = abs(out[i])
        # NaN fails the comparison too, and so counts as missing.
        is_known = size < _LARGEST
        missing += not is_known
        value = out[i] if is_known else np.float32(np.nan)
        out[i] = np.float32(0) if size < _SMALLEST else value
    return missing


def convolve(x: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Filters `x` into `out`, which is 0 at both ends, as far as the taps reach."""
    out[: taps.size] = out[-taps.size :] = 0
    _convolve_inside(x, taps, out)


@vector_kernel
def _convolve_inside(x: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    reach = taps.size - 1
    for start in range(reach, x.size - reach, _TILE):
        stop = min(start + _TILE, x.size - reach)
        tile, middle = out[start:stop], x[start:stop]
        tap = taps[0]
        for i in range(tile.size):
            tile[i] = tap * middle[i]
        # Two taps a pass halve the stores. An odd one out is paired with itself at no weight.
        for k in range(1, taps.size, 2):
            m = min(k + 1, reach)
            tap = taps[k]
            before, after = x[start - k :], x[start + k :]
            outer_tap = taps[m] * np.float32(m - k)
            earlier, later = x[start - m :], x[start + m :]
            for i in range(tile.size):
                tile[i] += tap * (before[i] + after[i]) + outer_tap * (earlier[i] + later[i])


@vector_kernel
def square(x: np.ndarray) -> None:
    for i in range(x.size):
        # The addend keeps the squares of rounding errors from turning subnormal, which is slow.
        x[i] = x[i] * x[i] + np.float32(1e-20)


def running_median(x: np.ndarray, span: int) -> np.ndarray:
    """The window is an odd `span`, with `x` mirrored at its ends. `x` must be longer than half the span."""
    half = span // 2
    mirrored = np.concatenate([x[half:0:-1], x, x[-2 : -half - 2 : -1]], dtype=np.float32)
    rows = np.array([mirrored[k : k + x.size] for k in range(span)])
    _sort_upper_half(rows)
    return rows[half].astype(np.float64)


@vector_kernel
def _sort_upper_half(rows: np.ndarray) -> None:
    """Bubble-sorts all columns at once, as far as the middle. With no branches, it beats SciPy's filter."""
    for last in range(rows.shape[0] - 1, rows.shape[0] // 2 - 1, -1):
        for k in range(last):
            low, high = rows[k], rows[k + 1]
            for i in range(low.size):
                low[i], high[i] = min(low[i], high[i]), max(low[i], high[i])


def flat_runs(x: np.ndarray, shortest: int) -> np.ndarray:
    """The start and stop of each run of at least `shortest` equal values."""
    runs = np.empty((x.size // shortest + 1, 2), np.int64)
    count = _list_flat_runs(x, shortest, runs)
    return runs[:count]


@kernel
def _list_flat_runs(x: np.ndarray, shortest: int, runs: np.ndarray) -> int:
    count, stop = 0, 0
    # Every such run holds two neighbouring probes, so most samples are never read.
    stride = shortest // 2
    for probe in range(0, x.size - stride, stride):
        if probe >= stop and x[probe] == x[probe + stride]:
            start, stop = probe, probe + 1
            while start > 0 and x[start - 1] == x[probe]:
                start -= 1
            while stop < x.size and x[stop] == x[probe]:
                stop += 1
            if stop - start >= shortest:
                runs[count, 0], runs[count, 1] = start, stop
                count += 1
    return count
