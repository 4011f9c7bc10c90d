"""Recovering the sinus rhythm from unaudited beats.

A median filter fails where a detector misses every second or third beat, and a fixed threshold removes
the abrupt changes of an apnea. So the intervals are read as the smoothest path on which each one is
kept, divided among missed beats, or left out, at a price for the last two.
"""

import numpy as np

from hypnobeat.jit import kernel

MAX_PARTS = 4
LONGEST_SKIP = 5
# Prices are in the units of a change in log RR. Changes up to FREE_CHANGE from beat to beat cost nothing.
FREE_CHANGE = 0.07
SKIP_PRICE = 0.2
DIVISION_PRICE = 0.1
# An interval that lies further than this from the night's usual one pays for the excess.
FREE_DEPARTURE = 0.45
_SHORTEST_MS, _LONGEST_MS = 300.0, 2200.0


def sinus_parts(log_ratio: np.ndarray) -> np.ndarray:
    """How many heartbeats each interval holds, or 0 to leave it out. Intervals are log(RR / usual RR)."""
    level = (log_ratio[:, None] - np.log(np.arange(1, MAX_PARTS + 1))).ravel()
    parts = np.zeros(log_ratio.size, np.int64)
    _follow_cheapest_path(level, np.empty(level.size), np.empty(level.size, np.int64), parts)
    return parts


@kernel
def _follow_cheapest_path(level: np.ndarray, price: np.ndarray, before: np.ndarray, parts: np.ndarray) -> None:
    """A node is an interval with a number of parts. Each gets its least `price`, and the node `before` it."""
    count = parts.size
    last, least = -1, count * SKIP_PRICE
    for node in range(level.size):
        i, extra = node // MAX_PARTS, node % MAX_PARTS
        # A path may start at one of the first intervals, at the price of leaving out those before it.
        best = i * SKIP_PRICE if i <= LONGEST_SKIP else np.inf
        before[node] = -1
        for other in range(max(0, i - 1 - LONGEST_SKIP) * MAX_PARTS, i * MAX_PARTS):
            change = max(0.0, abs(level[node] - level[other]) - FREE_CHANGE)
            total = price[other] + change + (i - 1 - other // MAX_PARTS) * SKIP_PRICE
            if total < best:
                best, before[node] = total, other
        price[node] = best + extra * DIVISION_PRICE + max(0.0, abs(level[node]) - FREE_DEPARTURE)
        price_if_last = price[node] + (count - 1 - i) * SKIP_PRICE
        if price_if_last < least:
            last, least = node, price_if_last
    while last >= 0:
        parts[last // MAX_PARTS] = last % MAX_PARTS + 1
        last = before[last]


def sinus_intervals(rr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the intervals that are kept, and the heartbeats in each. `rr` is in ms, or NaN."""
    kept = np.flatnonzero((rr >= _SHORTEST_MS) & (rr <= MAX_PARTS * _LONGEST_MS))
    if kept.size == 0:
        return kept, kept
    parts = sinus_parts(np.log(rr[kept] / np.median(rr[kept])))
    plausible = (rr[kept] >= parts * _SHORTEST_MS) & (rr[kept] <= parts * _LONGEST_MS)
    return kept[plausible], parts[plausible]
