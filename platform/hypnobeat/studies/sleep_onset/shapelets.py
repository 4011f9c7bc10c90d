"""Minimum Euclidean distances from shapelets to segments, and the threshold on them that best splits two classes.

A segment's 25 shapelets are all made of its 16 blocks. Along one diagonal of the table of squared
differences each block is summed once, and each shapelet is then the sum of its two halves. Nothing is
subtracted from a sum, so single precision is enough. Segments lie side by side in memory, so that one
instruction serves many of them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hypnobeat.jit import kernel, vector_kernel

BLOCKS = 16
# Each shapelet's first block and the one after its last: 15 of 2 blocks, 7 of 4 and 3 of 8.
SPANS = np.array([(first, first + size) for size in (2, 4, 8) for first in range(0, BLOCKS - size + 1, size // 2)])

_LANES = 64
# This value fills the space beyond a segment's end and in its breaks, so no alignment that touches it is the nearest.
_WALL = np.float32(1e15)


def _plan(spans: np.ndarray) -> np.ndarray:
    """Each span with the rows that hold its halves, where the blocks come first and the spans follow."""
    rows = [(block, block + 1) for block in range(spans.max())] + [(first, end) for first, end in spans]
    return np.array([(a, b, rows.index((a, (a + b) // 2)), rows.index(((a + b) // 2, b))) for a, b in spans])


_POOL, _SINGLE = _plan(SPANS), _plan(np.array([(0, 2)]))


@vector_kernel
def _least_squares(
    x: np.ndarray, cuts: np.ndarray, plan: np.ndarray, tiles: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    """The least sum of squares for each tile, shapelet and lane. Block k is `x[cuts[k]:cuts[k + 1]]`."""
    blocks = cuts.size - 1
    least = np.full((heights.size, plan.shape[0], _LANES), _WALL * _WALL, np.float32)
    sums = np.empty((blocks + plan.shape[0], _LANES), np.float32)
    for tile in range(heights.size):
        for diagonal in range(-cuts[-1], heights[tile] - cuts[0]):
            for k in range(blocks):
                i, end = cuts[k], cuts[k + 1]
                if diagonal + i < 0 or diagonal + end > heights[tile]:
                    continue
                for lane in range(_LANES):
                    sums[k, lane] = 0
                # Four values at a time save three in four of the loads and stores of the sum.
                while i + 4 <= end:
                    a, b, c, d, row = x[i], x[i + 1], x[i + 2], x[i + 3], diagonal + i
                    for lane in range(_LANES):
                        e, f = a - tiles[tile, row, lane], b - tiles[tile, row + 1, lane]
                        g, h = c - tiles[tile, row + 2, lane], d - tiles[tile, row + 3, lane]
                        sums[k, lane] += e * e + f * f + g * g + h * h
                    i += 4
                for rest in range(i, end):
                    a = x[rest]
                    for lane in range(_LANES):
                        e = a - tiles[tile, diagonal + rest, lane]
                        sums[k, lane] += e * e
            for s in range(plan.shape[0]):
                if diagonal + cuts[plan[s, 0]] >= 0 and diagonal + cuts[plan[s, 1]] <= heights[tile]:
                    left, right = plan[s, 2], plan[s, 3]
                    for lane in range(_LANES):
                        both = sums[left, lane] + sums[right, lane]
                        sums[blocks + s, lane], least[tile, s, lane] = both, min(least[tile, s, lane], both)
    return least


@dataclass(frozen=True)
class Targets:
    """Segments laid out for comparison, in tiles of similar length. Distances are NaN where nothing fits."""

    tiles: np.ndarray
    heights: np.ndarray
    """The length of the longest segment in each tile."""
    place: np.ndarray
    """Each segment's rank by length, which gives its tile and its lane."""

    @classmethod
    def of(cls, x: np.ndarray, follows: np.ndarray, start: np.ndarray, stop: np.ndarray) -> Self:
        """The segments `x[start:stop]`. No alignment spans a value that does not follow the one before."""
        walled = [
            np.insert(x[a:b], np.flatnonzero(~follows[a + 1 : b]) + 1, _WALL) for a, b in zip(start, stop, strict=True)
        ]
        sizes = np.array([values.size for values in walled], np.int64)
        place = np.argsort(np.argsort(sizes, kind="stable"))
        heights = np.zeros(math.ceil(sizes.size / _LANES), np.int64)
        np.maximum.at(heights, place // _LANES, sizes)
        tiles = np.full((heights.size, sizes.max(initial=0), _LANES), _WALL, np.float32)
        for values, position in zip(walled, place, strict=True):
            tiles[position // _LANES, : values.size, position % _LANES] = values
        return cls(tiles, heights, place)

    def from_pool(self, x: np.ndarray, cuts: np.ndarray) -> np.ndarray:
        """A row for each of `SPANS`, from the segment whose blocks are `x[cuts[k]:cuts[k + 1]]`."""
        return self._distances(x[cuts[0] : cuts[-1]], cuts - cuts[0], _POOL)

    def from_shapelet(self, shapelet: np.ndarray) -> np.ndarray:
        return self._distances(shapelet, np.array([0, shapelet.size // 2, shapelet.size]), _SINGLE)[0]

    def _distances(self, x: np.ndarray, cuts: np.ndarray, plan: np.ndarray) -> np.ndarray:
        least = _least_squares(x.astype(np.float32), cuts, plan, self.tiles, self.heights)
        squares = least.transpose(1, 0, 2).reshape(len(plan), -1)[:, self.place]
        return np.sqrt(np.where(squares < _WALL, squares, np.nan))


class Split(NamedTuple):
    gain: float
    """The gain is in bits. It is NaN, like the threshold, where the values or the classes are all alike."""
    threshold: float
    marks_below: bool
    """Whether the marked class is commoner below the threshold than above it."""

    def marks(self, values: np.ndarray) -> np.ndarray:
        """Which values fall on the marked class's side. NaN lies above every threshold."""
        return (values <= self.threshold) == self.marks_below


@kernel
def _scan(values: np.ndarray, order: np.ndarray, marked: np.ndarray, n_log_n: np.ndarray) -> np.ndarray:
    """The fields of `Split` for each row of `values`. `order` sorts each row, and `n_log_n[n]` is n log2 n."""
    out = np.full((values.shape[0], 3), np.nan)
    n, total = marked.size, np.count_nonzero(marked)
    if total == 0 or total == n:
        return out
    # `before` and `after` are n times the entropy of the classes, without and with the split.
    before = n_log_n[n] - n_log_n[total] - n_log_n[n - total]
    for row in range(values.shape[0]):
        least, hits = np.inf, 0
        for below in range(1, n):
            hits += marked[order[row, below - 1]]
            low, high = values[row, order[row, below - 1]], values[row, order[row, below]]
            after = n_log_n[below] - n_log_n[hits] - n_log_n[below - hits]
            after += n_log_n[n - below] - n_log_n[total - hits] - n_log_n[n - below - total + hits]
            if after < least and low < high:
                least = after
                out[row, 0], out[row, 1] = (before - after) / n, (np.float64(low) + high) / 2
                out[row, 2] = hits * n > total * below
    return out


def best_split(values: np.ndarray, marked: np.ndarray) -> tuple[int, Split]:
    """The row of `values` whose best threshold gains most about `marked`, and that threshold."""
    values = np.ascontiguousarray(np.atleast_2d(values), np.float32)
    counts = np.arange(marked.size + 1.0)
    found = _scan(values, np.argsort(values, axis=1), marked, counts * np.log2(np.maximum(counts, 1)))
    row = int(np.argmax(np.nan_to_num(found[:, 0], nan=-1)))
    # The threshold stays a float64, since as a float32 it could round onto one of the two values that it separates.
    return row, Split(float(found[row, 0]), found[row, 1], bool(found[row, 2] == 1))
