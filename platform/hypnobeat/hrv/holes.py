"""Filling short holes in RR intervals, so that a spectrum does not depend on them.

A straight line across a hole has no power of its own, and neither has the best guess at the missing intervals. So a
hole gets a draw from an autoregressive model of the intervals around it, conditional on those at both of its ends.
"""

from functools import cached_property

import numpy as np

from hypnobeat.jit import kernel, vector_kernel

LONGEST_FILLED_S = 20.0
"""A longer hole can hide a whole arousal or apnea, which no model of its surroundings would put back."""
# One or two intervals between rejected ones are often missed beats that the cleaning had nothing to compare with,
# and a single one can outweigh the power of a whole window.
_SHORTEST_RUN = 3
# The usual order for short-term spectra of RR intervals is 8 to 20.
ORDER = 12
# The model of a hole is fitted to this many intervals on either side of it.
_CONTEXT = 64
# A further coefficient is fitted only from this many unbroken stretches.
_MIN_STRETCHES = 16
# These are the signs of the draws' innovations. NumPy keeps the stream of RandomState fixed, so the same beats
# always give the same values.
_SIGNS = np.random.RandomState(0).choice([-1.0, 1.0], 8191)

VERSION = 1
"""Raised when the same holes would be filled with other values."""
METHOD = f"holes of up to {LONGEST_FILLED_S:g} s first filled from an autoregressive model of order {ORDER}"


class HoledSeries:
    """Intervals `x` in ms that end at the seconds `t`. `run`, `start` and `stop` are as in `hypnobeat.hrv.series`."""

    def __init__(self, t: np.ndarray, x: np.ndarray, run: np.ndarray) -> None:
        is_first = np.ones(x.size, bool)
        is_first[1:] = run[:-1] == 1
        self._trusted = np.flatnonzero(np.repeat(run[is_first] >= _SHORTEST_RUN, run[is_first]))
        self._t, self._x = t[self._trusted], x[self._trusted]
        lost_s = np.diff(self._t, prepend=self._t[:1]) - self._x / 1000
        self._lost_s = np.where(is_first[self._trusted], lost_s.clip(min=0), 0)
        """The time that is missing before each interval."""

    def has_long_hole(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Whether a long hole lies between each window's intervals. One at its edge only makes the window shorter."""
        start, stop = np.searchsorted(self._trusted, [start, stop])
        after_hole = np.flatnonzero(self._lost_s > LONGEST_FILLED_S)
        return np.searchsorted(after_hole, stop) > np.searchsorted(after_hole, start, side="right")

    def filled(self, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The times and intervals with the short holes filled, and the windows' bounds among them."""
        t, x, position = self._filled
        start, stop = np.searchsorted(self._trusted, [start, stop])
        start = np.append(position, t.size)[start]
        stop = np.append(0, position + 1)[stop]
        return t, x, start, np.maximum(start, stop)

    @cached_property
    def _filled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times, the intervals, and where the trusted ones lie among them."""
        usual_s = (self._x + np.roll(self._x, 1)) / 2000
        missing = np.rint(np.minimum(self._lost_s, LONGEST_FILLED_S) / usual_s).astype(np.int64)
        position = np.arange(missing.size) + np.cumsum(missing)
        t, x = np.full((2, missing.size + missing.sum()), np.nan)
        t[position], x[position] = self._t, self._x
        after_hole = np.flatnonzero(missing)
        _fill(t, x, position[after_hole] - missing[after_hole], position[after_hole])

        # A long hole was filled only so that the short ones beside it have neighbours.
        kept = np.repeat(self._lost_s <= LONGEST_FILLED_S, missing + 1)
        kept[position] = True
        return t[kept], x[kept], np.cumsum(kept)[position] - 1


def _fill(times: np.ndarray, values: np.ndarray, firsts: np.ndarray, ends: np.ndarray) -> None:
    """Fill each `values[first:end]` and its times, in order. Only measured intervals shape the models."""
    if firsts.size == 0:
        return
    missing = np.flatnonzero(np.isnan(values))
    sizes = ends - firsts
    mean, variance = np.empty(sizes.size), np.empty(sizes.size)
    taps = np.zeros((sizes.size, ORDER + 1))
    lows = np.maximum(0, firsts - _CONTEXT)
    highs = np.minimum(values.size, ends + _CONTEXT)
    scratch = np.empty((3, sizes.max() + 2 * _CONTEXT))
    # Intervals are positive, so 0 can stand for a missing one.
    _burg(np.nan_to_num(values), lows, highs, scratch, mean, variance, taps)

    # The hole's own time picks its innovations, so that they do not depend on the holes before it.
    end_ms = (1000 * times[ends, None]).astype(np.int64)
    signs = _SIGNS[(end_ms + np.arange(sizes.max() + ORDER)) % _SIGNS.size]
    _draw(values, firsts, ends, mean, taps, np.sqrt(variance)[:, None] * signs)

    steps = (times[ends] - values[ends] / 1000 - times[firsts - 1]) / sizes
    before = np.repeat(firsts - 1, sizes)
    times[missing] = times[before] + (missing - before) * np.repeat(steps, sizes)


@vector_kernel
def _burg(
    values: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    scratch: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    taps: np.ndarray,
) -> None:
    """For each `values[low:high]`: the mean, Burg's prediction-error filter, and the variance of its errors.

    The filter comes from the unbroken stretches, between zeros. `taps` start at 0.
    """
    forward, backward, whole = scratch[0], scratch[1], scratch[2]
    for hole in range(lows.size):
        around = values[lows[hole] : highs[hole]]
        total, count, squares = 0.0, 0.0, 0.0
        for i in range(around.size):
            whole[i] = around[i] > 0
            total += around[i]
            count += whole[i]
        level = total / count
        for i in range(around.size):
            deviation = whole[i] * (around[i] - level)
            forward[i] = backward[i] = deviation
            squares += deviation * deviation
        mean[hole] = level
        variance[hole] = squares / count
        taps[hole, 0] = 1
        for order in range(1, ORDER + 1):
            ahead, values_ahead = forward[order:], around[order:]
            cross, squares, stretches = 0.0, 0.0, 0.0
            for i in range(values_ahead.size):
                whole[i] *= values_ahead[i] > 0
                cross += whole[i] * ahead[i] * backward[i]
                squares += whole[i] * (ahead[i] * ahead[i] + backward[i] * backward[i])
                stretches += whole[i]
            if stretches < _MIN_STRETCHES or squares < 1e-9:
                break
            reflection = -2 * cross / squares
            for i in range(values_ahead.size):
                ahead[i], backward[i] = ahead[i] + reflection * backward[i], backward[i] + reflection * ahead[i]
            for i in range(order // 2 + 1):
                low, high = taps[hole, i], taps[hole, order - i]
                taps[hole, i], taps[hole, order - i] = low + reflection * high, high + reflection * low
            variance[hole] *= max(0.0, 1 - reflection * reflection)


def _draw(
    values: np.ndarray,
    firsts: np.ndarray,
    ends: np.ndarray,
    mean: np.ndarray,
    taps: np.ndarray,
    innovations: np.ndarray,
) -> None:
    """Give each hole the values that bring its filter's errors closest to its row of `innovations`.

    The errors run from the hole's first value to `ORDER` after its last, and later holes among them count as unknown.
    """
    most = innovations.shape[1]
    unknown = np.empty(most, np.int64)
    normal = np.empty((most, ORDER + 1))
    solution = np.empty(most)
    _solve_holes(values, firsts, ends, mean, taps, innovations, unknown, normal, solution)


@kernel
def _solve_holes(
    values: np.ndarray,
    firsts: np.ndarray,
    ends: np.ndarray,
    mean: np.ndarray,
    taps: np.ndarray,
    innovations: np.ndarray,
    unknown: np.ndarray,
    normal: np.ndarray,
    solution: np.ndarray,
) -> None:
    """The normal equations are symmetric and banded, so each row of `normal` starts at the diagonal."""
    for hole in range(firsts.size):
        first = firsts[hole]
        # `unknown[:n]` are the missing values so far, and those from `low` on are within the filter's reach.
        low, n = 0, 0
        for row in range(first, min(values.size, ends[hole] + ORDER)):
            wanted = innovations[hole, row - first]
            for lag in range(min(ORDER, row) + 1):
                if not np.isnan(values[row - lag]):
                    wanted -= taps[hole, lag] * (values[row - lag] - mean[hole])
            if np.isnan(values[row]):
                unknown[n] = row
                solution[n] = 0
                for k in range(ORDER + 1):
                    normal[n, k] = 0
                n += 1
            if unknown[low] < row - ORDER:
                low += 1
            for i in range(low, n):
                tap = taps[hole, row - unknown[i]]
                solution[i] += tap * wanted
                for k in range(n - i):
                    normal[i, k] += tap * taps[hole, row - unknown[i + k]]
        # The equations are so few that a call to LAPACK would cost more than this Gaussian elimination.
        for i in range(n):
            width = min(n - i, ORDER + 1)
            for j in range(1, width):
                factor = normal[i, j] / normal[i, 0]
                solution[i + j] -= factor * solution[i]
                for k in range(width - j):
                    normal[i + j, k] -= factor * normal[i, j + k]
        for i in range(n - 1, -1, -1):
            for j in range(1, min(n - i, ORDER + 1)):
                solution[i] -= normal[i, j] * solution[i + j]
            solution[i] /= normal[i, 0]
            if unknown[i] < ends[hole]:
                values[unknown[i]] = mean[hole] + solution[i]
