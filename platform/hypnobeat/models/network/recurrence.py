"""The networks' memory: `state = gate * value + (1 - gate) * previous state`.

Arrays have a row for each epoch and a column for each unit. The first half of the units runs forwards through the
night, and the second half backwards. `linked[t]` is true where epoch `t` directly follows epoch `t - 1`.
"""

import numpy as np


def remember(gate: np.ndarray, value: np.ndarray, linked: np.ndarray) -> np.ndarray:
    state = _flip_backward_units(gate * value)
    kept = _flip_backward_units(1 - gate) * _carries(linked, gate.shape[1])
    for now, before, share in zip(state[1:], state, kept[1:], strict=False):
        now += share * before
    return _flip_backward_units(state)


def _flip_backward_units(units: np.ndarray) -> np.ndarray:
    """A copy with the second half of the units reversed in time, so that one loop serves both directions."""
    half = units.shape[1] // 2
    return np.hstack([units[:, :half], units[::-1, half:]])


def _carries(linked: np.ndarray, units: int) -> np.ndarray:
    """Whether each unit, as `_flip_backward_units` orders them, takes over the state of the step before."""
    carries = np.zeros((linked.size, 2), bool)
    carries[1:, 0] = linked[1:]
    carries[1:, 1] = linked[:0:-1]
    return carries.repeat(units // 2, axis=1)
