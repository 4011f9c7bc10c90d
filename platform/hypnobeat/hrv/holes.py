"""Filling short holes in RR intervals, so that a spectrum does not depend on them.

A straight line across a hole has no power of its own, and neither has the best guess at the missing intervals. So a
hole gets a draw from an autoregressive model of the intervals around it, conditional on those at both of its ends.
"""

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
# The draws' innovations. NumPy keeps the stream of RandomState fixed, so the same beats always give the same values.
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
        """Whether one lies between each window's intervals. One at its edge only makes the window shorter."""
        start, stop = np.searchsorted(self._trusted, [start, stop])
        after_hole = np.flatnonzero(self._lost_s > LONGEST_FILLED_S)
        return np.searchsorted(after_hole, stop) > np.searchsorted(after_hole, start, side="right")

    def filled(self, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The times and intervals with the short holes filled, and the windows' bounds among them."""
        usual_s = (self._x + np.roll(self._x, 1)) / 2000
        missing = np.rint(np.minimum(self._lost_s, LONGEST_FILLED_S) / usual_s).astype(np.int64)
        position = np.arange(missing.size) + np.cumsum(missing)
        t, x = np.full((2, missing.size + missing.sum()), np.nan)
        t[position], x[position] = self._t, self._x
        after_hole = np.flatnonzero(missing)
        _fill(t, x, position[after_hole] - missing[after_hole], position[after_hole], _SIGNS)

        # A long hole was filled only so that the short ones beside it have neighbours.
        kept = np.repeat(self._lost_s <= LONGEST_FILLED_S, missing + 1)
        kept[position] = True
        position = np.cumsum(kept)[position] - 1
        start, stop = np.searchsorted(self._trusted, [start, stop])
        start, stop = np.append(position, kept.sum())[start], np.append(0, position + 1)[stop]
        return t[kept], x[kept], start, np.maximum(start, stop)


@vector_kernel
def _burg(deviations: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, float]:
    """Burg's prediction-error filter from the unbroken stretches, and the standard deviation of its errors."""
    forward, backward, whole = deviations.copy(), deviations.copy(), known.copy()
    variance = (deviations * deviations).sum() / known.sum()
    taps = np.zeros(ORDER + 1)
    taps[0] = 1
    for order in range(1, ORDER + 1):
        ahead, known_ahead = forward[order:], known[order:]
        cross, squares, stretches = 0.0, 0.0, 0.0
        for i in range(ahead.size):
            whole[i] *= known_ahead[i]
            cross += whole[i] * ahead[i] * backward[i]
            squares += whole[i] * (ahead[i] ** 2 + backward[i] ** 2)
            stretches += whole[i]
        if stretches < _MIN_STRETCHES or squares < 1e-9:
            break
        reflection = -2 * cross / squares
        for i in range(ahead.size):
            ahead[i], backward[i] = ahead[i] + reflection * backward[i], backward[i] + reflection * ahead[i]
        for i in range(order // 2 + 1):
            low, high = taps[i], taps[order - i]
            taps[i], taps[order - i] = low + reflection * high, high + reflection * low
        variance *= max(0.0, 1 - reflection**2)
    return taps, np.sqrt(variance)


@kernel
def _draw(deviations: np.ndarray, unknown: np.ndarray, taps: np.ndarray, innovations: np.ndarray) -> np.ndarray:
    """The values at `unknown` that bring the filter's errors closest to `innovations`.

    `deviations` is 0 at `unknown`, and starts `ORDER` values before the first innovation.
    """
    n = unknown.size
    normal, solution = np.zeros((n, n)), np.zeros(n)
    low, high = 0, 0
    for row in range(ORDER, deviations.size):
        wanted = innovations[row - ORDER]
        for lag in range(ORDER + 1):
            wanted -= taps[lag] * deviations[row - lag]
        while high < n and unknown[high] <= row:
            high += 1
        while low < high and unknown[low] < row - ORDER:
            low += 1
        for i in range(low, high):
            solution[i] += taps[row - unknown[i]] * wanted
            for j in range(i, high):
                normal[i, j] += taps[row - unknown[i]] * taps[row - unknown[j]]
    # The normal equations are symmetric and banded, and so small that a call to LAPACK would cost more than this.
    for i in range(n):
        for j in range(i + 1, min(n, i + ORDER + 1)):
            factor = normal[i, j] / normal[i, i]
            solution[j] -= factor * solution[i]
            for k in range(j, min(n, i + ORDER + 1)):
                normal[j, k] -= factor * normal[i, k]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, min(n, i + ORDER + 1)):
            solution[i] -= normal[i, j] * solution[j]
        solution[i] /= normal[i, i]
    return solution


@kernel
def _fill(times: np.ndarray, values: np.ndarray, firsts: np.ndarray, ends: np.ndarray, signs: np.ndarray) -> None:
    """Fill each `values[first:end]` and its times, in order. Only measured intervals shape the models."""
    measured = np.isfinite(values)
    for hole in range(firsts.size):
        first, end = firsts[hole], ends[hole]
        low, high = max(0, first - _CONTEXT), min(values.size, end + _CONTEXT)
        around, known, mean = np.zeros(high - low), np.zeros(high - low), 0.0
        for i in range(low, high):
            if measured[i]:
                known[i - low] = 1
                mean += values[i]
        mean /= known.sum()
        for i in range(low, high):
            if measured[i]:
                around[i - low] = values[i] - mean
        taps, error_sd = _burg(around, known)

        origin, stop = first - ORDER, min(values.size, end + ORDER)
        near, unknown, n_unknown = np.zeros(stop - origin), np.empty(stop - origin, np.int64), 0
        for i in range(max(0, origin), stop):
            if np.isnan(values[i]):
                unknown[n_unknown] = i - origin
                n_unknown += 1
            else:
                near[i - origin] = values[i] - mean
        # The hole's own time picks its innovations, so that they do not depend on the holes before it.
        innovations, offset = np.empty(stop - first), int(1000 * times[end])
        for i in range(innovations.size):
            innovations[i] = error_sd * signs[(offset + i) % signs.size]
        drawn = _draw(near, unknown[:n_unknown], taps, innovations)

        step = (times[end] - values[end] / 1000 - times[first - 1]) / (end - first)
        for i in range(end - first):
            values[first + i] = mean + drawn[i]
            times[first + i] = times[first - 1] + (i + 1) * step
