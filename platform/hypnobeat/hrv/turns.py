"""How RR intervals rise and fall: phase-rectified averages (Bauer 2006) and fragmentation (Costa 2017).

Each is a ratio of sums over patterns, so one pass over the night serves all of its windows.
"""

import numpy as np

from hypnobeat.hrv.regularity import pattern_sums

LARGEST_ANCHOR_CHANGE = 0.05


def capacities(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray) -> list[np.ndarray]:
    """Deceleration and acceleration capacity. The anchor is the third of four values."""
    at = np.flatnonzero(run >= 4)
    change, wave = x[at + 2] / x[at + 1] - 1, (x[at + 2] + x[at + 3] - x[at + 1] - x[at]) / 4
    anchors = [(sign * change > 0) & (sign * change <= LARGEST_ANCHOR_CHANGE + 1e-12) for sign in (1, -1)]
    return [
        pattern_sums(at, wave * anchor, start, stop, 4) / pattern_sums(at, anchor, start, stop, 4) for anchor in anchors
    ]


def fragmentation(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray) -> list[np.ndarray]:
    """PIP, IALS, PSS and PAS. A segment that reaches beyond a window keeps its whole length."""
    at = np.flatnonzero(run >= 2)
    sign = np.sign(x[at + 1] - x[at])
    follows = np.diff(at, prepend=-2) == 1
    turns = follows & (sign != np.roll(sign, 1))
    moving, segment = sign != 0, _lengths(~follows | turns)
    alternation = _lengths(~follows | (sign * np.roll(sign, 1) >= 0))

    def steps(weights: np.ndarray) -> np.ndarray:
        return pattern_sums(at, weights, start, stop, 2)

    return [
        100 * pattern_sums(at - 1, turns, start, stop, 3) / pattern_sums(at - 1, follows, start, stop, 3),
        steps(moving / segment) / steps(moving),
        100 * steps(moving & (segment < 3)) / steps(moving),
        100 * steps(alternation >= 4) / steps(np.ones(at.size)),
    ]


def _lengths(starts: np.ndarray) -> np.ndarray:
    """For each element, the length of the stretch that holds it."""
    lengths = np.diff(np.flatnonzero(starts), append=starts.size)
    return lengths.repeat(lengths)
