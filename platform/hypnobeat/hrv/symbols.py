"""Conditional and permutation entropy, which count patterns of symbols."""

import numpy as np

from hypnobeat.hrv.series import shannon
from hypnobeat.jit import kernel


@kernel
def conditional_entropies(
    x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray, m: int, levels: int
) -> np.ndarray:
    """Porta's corrected conditional entropy, in nats, of the value that follows m others."""
    entropy = np.full(start.size, np.nan)
    symbol = np.empty(x.size, np.int64)
    singles = np.empty(levels, np.int64)
    pasts, wholes = np.empty(levels**m, np.int64), np.empty(levels ** (m + 1), np.int64)
    for w in range(start.size):
        window, runs = x[start[w] : stop[w]], run[start[w] : stop[w]]
        if window.size < m + 2:
            continue
        minimum, maximum = window.min(), window.max()
        scale = levels / (maximum - minimum) if maximum > minimum else 0.0
        singles[:], pasts[:], wholes[:] = 0, 0, 0
        for i in range(window.size):
            # The allowance puts a value on a level's edge into the upper level, whatever its rounding.
            symbol[i] = min(int((window[i] - minimum) * scale + 1e-7), levels - 1)
            singles[symbol[i]] += 1
        for i in range(window.size - m):
            if runs[i] > m:
                past = 0
                for k in range(m):
                    past = past * levels + symbol[i + k]
                pasts[past] += 1
                wholes[past * levels + symbol[i + m]] += 1
        patterns = pasts.sum()
        if patterns >= 2:
            seen_once = (pasts == 1).sum() / patterns
            entropy[w] = shannon(wholes) - shannon(pasts) + seen_once * shannon(singles)
    return entropy


@kernel
def permutation_entropies(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray, m: int) -> np.ndarray:
    """Entropy of the orderings of m values, from 0 to 1. Of two equal values the earlier ranks lower."""
    orderings = 1
    for k in range(2, m + 1):
        orderings *= k
    # Each pattern is numbered by its Lehmer code, and broken patterns go to a spare bin.
    code = np.full(x.size, orderings, np.uint32)
    for i in range(x.size):
        if run[i] >= m:
            number = 0
            for k in range(m - 1):
                number *= m - k
                for later in range(k + 1, m):
                    number += x[i + later] < x[i + k]
            code[i] = number

    entropy = np.full(start.size, np.nan)
    counts = np.empty(orderings + 1, np.int64)
    for w in range(start.size):
        counts[:] = 0
        for i in range(start[w], stop[w] - m + 1):
            counts[code[i]] += 1
        if counts[:orderings].sum() >= 2:
            entropy[w] = shannon(counts[:orderings]) / np.log(orderings)
    return entropy
