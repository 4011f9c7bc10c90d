"""Approximate and sample entropy, from one count of matching patterns.

The values within `r` of a value are a contiguous range of the sorted values. So the set of them, as a
bit for each position, is the difference of two running sets. Shifting and intersecting these sets
compares a pattern with about 60 others in a few instructions.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from hypnobeat.jit import kernel

LONGEST_PATTERN = 16
_ONE = np.uint64(1)


@intrinsic
def _popcount(_context: Any, _word: Any) -> Any:
    return types.int64(types.uint64), lambda _context, builder, _signature, args: builder.ctpop(args[0])


# numba supplies the first argument, which a type checker would otherwise miss in each call.
_count_bits: Any = _popcount


@kernel
def _rank_by_sorting(x: np.ndarray, r: float, rank: np.ndarray, low: np.ndarray, high: np.ndarray) -> int:
    """Give each value a rank, and the ranks `low:high` of the values within `r` of it."""
    order = np.argsort(x)
    first, last = 0, 0
    for position in range(x.size):
        i = order[position]
        while x[i] - x[order[first]] > r:
            first += 1
        while last < x.size and x[order[last]] - x[i] <= r:
            last += 1
        rank[i], low[i], high[i] = position, first, last
    return x.size


@kernel
def _rank_on_grid(level: np.ndarray, reach: int, rank: np.ndarray, low: np.ndarray, high: np.ndarray) -> int:
    """Like `_rank_by_sorting` for values on a grid, whose levels serve as ranks."""
    minimum, maximum = level[0], level[0]
    for i in range(level.size):
        minimum, maximum = min(minimum, level[i]), max(maximum, level[i])
    ranks = maximum - minimum + 1
    for i in range(level.size):
        offset = level[i] - minimum
        rank[i] = offset
        low[i] = max(offset - reach, 0)
        high[i] = min(offset + reach + 1, ranks)
    return ranks


@kernel
def _count_matches(ranked: np.ndarray, ranks: int, run: np.ndarray, m: int, counts: np.ndarray) -> None:
    """Count each pattern's matches, itself included.

    Rows of `counts`: length m among all patterns, length m among those that have a next value, and
    length m + 1.
    """
    n = run.size
    rank, low, high = ranked[0], ranked[1], ranked[2]
    short, extensible, extended = counts[0], counts[1], counts[2]
    below = np.empty(ranks + 1, np.uint64)
    near = np.zeros(n + 1, np.uint64)
    alike = np.empty(n, np.uint64)
    patterns = n - m + 1
    counts[:, :n] = 0
    # Each round compares all patterns with those in the 64 values from `first`, which have a bit each.
    for first in range(0, patterns, 64 - m):
        below[:] = 0
        for j in range(first, min(first + 64, n)):
            below[rank[j] + _ONE] |= _ONE << np.uint64(j - first)
        seen = np.uint64(0)
        for k in range(ranks + 1):
            seen |= below[k]
            below[k] = seen
        for i in range(n):
            near[i] = below[high[i]] ^ below[low[i]]

        holds_m, holds_more = np.uint64(0), np.uint64(0)
        for j in range(first, min(first + 64 - m, patterns)):
            holds_m |= np.uint64(run[j] >= m) << np.uint64(j - first)
            holds_more |= np.uint64(run[j] > m and j + m < n) << np.uint64(j - first)
        for i in range(patterns):
            alike[i] = near[i] & holds_m
        for k in range(1, m):
            later = near[k:]
            for i in range(patterns):
                alike[i] &= later[i] >> np.uint64(k)
        following = near[m:]
        for i in range(patterns):
            short[i] += _count_bits(alike[i])
            extensible[i] += _count_bits(alike[i] & holds_more)
            extended[i] += _count_bits(alike[i] & holds_more & (following[i] >> np.uint64(m)))


@kernel
def match_entropies(
    x: np.ndarray,
    level: np.ndarray,
    step: float,
    run: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    m: int,
    r: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """ApEn and SampEn of each window, with its own tolerance `r`. A `step` of 0 means no grid."""
    apen, sampen = np.full(start.size, np.nan), np.full(start.size, np.nan)
    longest = (stop - start).max() if start.size else 0
    ranked = np.empty((3, longest), np.uint32)
    counts = np.empty((3, longest), np.int64)
    log = np.log(np.arange(longest + 1.0))
    for w in range(start.size):
        a, b = start[w], stop[w]
        n = b - a
        if n < m + 2 or not r[w] >= 0:
            continue
        if step > 0:
            reach = int(min(r[w] / step + 1e-6, 65536.0))
            ranks = _rank_on_grid(level[a:b], reach, ranked[0], ranked[1], ranked[2])
        else:
            ranks = _rank_by_sorting(x[a:b], r[w], ranked[0], ranked[1], ranked[2])
        runs = run[a:b]
        _count_matches(ranked, ranks, runs, m, counts)

        n_short, n_long, pairs_short, pairs_long = 0, 0, 0, 0
        log_short, log_long = 0.0, 0.0
        for i in range(n - m + 1):
            if runs[i] >= m:
                n_short += 1
                log_short += log[counts[0, i]]
            if runs[i] > m and i + m < n:
                n_long += 1
                log_long += log[counts[2, i]]
                pairs_short += counts[1, i] - 1
                pairs_long += counts[2, i] - 1
        if n_long >= 2:
            apen[w] = log_short / n_short - log[n_short] - log_long / n_long + log[n_long]
        if pairs_long > 0:
            sampen[w] = np.log(pairs_short / pairs_long)
    return apen, sampen
