"""How RR intervals rise and fall: phase-rectified averages (Bauer 2006) and fragmentation (Costa 2017).

Each is a ratio of sums over patterns, so one pass over the night serves all of its windows.
"""

import numpy as np

from hypnobeat.hrv.regularity import pattern_sums

LARGEST_ANCHOR_CHANGE = 0.05


def capacities(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray) -> list[np.ndarray]:
    """Deceleration and acceleration capacity. The anchor is the third of four values."""
    at = np.flatnonzero(run >= 4)
    change = x[at + 2] / x[at + 1] - 1
    wave = (x[at + 2] + x[at + 3] - x[at + 1] - x[at]) / 4

    def mean_wave(is_anchor: np.ndarray) -> np.ndarray:
        return pattern_sums(at, wave * is_anchor, start, stop, 4) / pattern_sums(at, is_anchor, start, stop, 4)

    # The allowance keeps a change of exactly the limit in, whatever its rounding.
    is_small = np.abs(change) <= LARGEST_ANCHOR_CHANGE + 1e-12
    return [mean_wave(is_small & (change > 0)), mean_wave(is_small & (change < 0))]


def fragmentation(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray) -> list[np.ndarray]:
    """PIP, IALS, PSS and PAS. A segment that reaches beyond a window keeps its whole length."""
    at = np.flatnonzero(run >= 2)
    sign = np.sign(x[at + 1] - x[at])
    follows = np.diff(at, prepend=-2) == 1
    turns = follows & (sign != np.roll(sign, 1))
    moving = sign != 0
    segment_length = _lengths(~follows | turns)
    alternation_length = _lengths(~follows | (sign * np.roll(sign, 1) >= 0))

    def sum_over_steps(weights: np.ndarray) -> np.ndarray:
        return pattern_sums(at, weights, start, stop, 2)

    pip = 100 * pattern_sums(at - 1, turns, start, stop, 3) / pattern_sums(at - 1, follows, start, stop, 3)
    ials = sum_over_steps(moving / segment_length) / sum_over_steps(moving)
    pss = 100 * sum_over_steps(moving & (segment_length < 3)) / sum_over_steps(moving)
    pas = 100 * sum_over_steps(alternation_length >= 4) / sum_over_steps(np.ones(at.size))
    return [pip, ials, pss, pas]


def _lengths(starts: np.ndarray) -> np.ndarray:
    """For each element, the length of the stretch that holds it."""
    lengths = np.diff(np.flatnonzero(starts), append=starts.size)
    return lengths.repeat(lengths)
