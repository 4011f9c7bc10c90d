"""The gradients of the network in `layers`, for one batch of stretches after another.

Matrix products go to BLAS, and all between them to kernels that work in place. Rows run over epochs and then
stretches, as in `linked.ravel()`. Predicting needs none of this, and so compiles nothing.
"""

import numpy as np

from hypnobeat.jit import kernel
from hypnobeat.models.network.layers import Weights


class Backpropagation:
    """Keeps its arrays from batch to batch, since new ones would cost more than the work on them."""

    def __init__(self, weights: Weights, rows: int) -> None:
        hidden, gates_and_values = weights["memory"].shape
        dtype = weights["memory"].dtype
        self._hidden, self._by_hidden = np.empty((2, rows, hidden), dtype)
        self._memory = np.empty((rows, gates_and_values), dtype)
        self._state = np.empty((rows, gates_and_values // 2), dtype)
        self._by_state = np.empty_like(self._state)

    def gradients(
        self, weights: Weights, x: np.ndarray, labels: np.ndarray, linked: np.ndarray, kept: np.ndarray
    ) -> Weights:
        """The gradients of the labelled rows' cross-entropy over the count of all rows.

        `kept` multiplies the hidden units, and is 0 where dropout withholds one.
        """
        hidden, memory, state = self._hidden, self._memory, self._state
        by_hidden, by_state = self._by_hidden, self._by_state
        from_hidden, from_state = np.split(weights["scores"], [hidden.shape[1]])

        np.matmul(x, weights["dense"], out=hidden)
        _rectify(hidden, weights["dense_bias"], kept)
        np.matmul(hidden, weights["memory"], out=memory)
        memory += weights["memory_bias"]
        np.tanh(memory, out=memory)
        _remember(memory, linked, state)
        # With a row for each class, NumPy's loops run along the long axis.
        scores = from_hidden.T @ hidden.T + from_state.T @ state.T + weights["scores_bias"][:, None]

        by_scores = _cross_entropy_gradients(scores, labels)
        np.matmul(by_scores.T, from_state.T, out=by_state)
        memory_bias = np.zeros_like(weights["memory_bias"])
        _replace_memory_by_its_gradients(memory, linked, state, by_state, memory_bias)
        by_memory = memory
        np.matmul(by_memory, weights["memory"].T, out=by_hidden)
        by_hidden += by_scores.T @ from_hidden.T
        dense_bias = np.zeros_like(weights["dense_bias"])
        _pass_through_active_units(by_hidden, hidden, kept, dense_bias)
        return {
            "dense": x.T @ by_hidden,
            "dense_bias": dense_bias,
            "memory": hidden.T @ by_memory,
            "memory_bias": memory_bias,
            "scores": np.hstack([by_scores @ hidden, by_scores @ state]).T,
            "scores_bias": by_scores.sum(axis=1),
        }


def _cross_entropy_gradients(scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`scores` has a row for each class."""
    probabilities = np.exp(scores - scores.max(axis=0))
    probabilities /= probabilities.sum(axis=0)
    probabilities -= labels == np.arange(len(scores))[:, None]
    probabilities *= (labels >= 0).astype(scores.dtype) / labels.size
    return probabilities


@kernel
def _rectify(hidden: np.ndarray, bias: np.ndarray, kept: np.ndarray) -> None:
    for row in range(hidden.shape[0]):
        for unit in range(hidden.shape[1]):
            hidden[row, unit] = max(hidden[row, unit] + bias[unit], np.float32(0)) * kept[row, unit]


@kernel
def _pass_through_active_units(by_hidden: np.ndarray, hidden: np.ndarray, kept: np.ndarray, total: np.ndarray) -> None:
    for row in range(hidden.shape[0]):
        for unit in range(hidden.shape[1]):
            slope = by_hidden[row, unit] * kept[row, unit]
            if hidden[row, unit] <= 0:
                slope = np.float32(0)
            by_hidden[row, unit] = slope
            total[unit] += slope


@kernel
def _row_and_previous(linked: np.ndarray, step: int, stretch: int, backwards: bool) -> tuple[int, int]:
    """The row at that step through a stretch, and the row whose state it takes over, or -1 if there is none."""
    epochs, stretches = linked.shape
    if backwards:
        epoch = epochs - 1 - step
        row = epoch * stretches + stretch
        return row, row + stretches if step > 0 and linked[epoch + 1, stretch] else -1
    row = step * stretches + stretch
    return row, row - stretches if step > 0 and linked[step, stretch] else -1


@kernel
def _remember(memory: np.ndarray, linked: np.ndarray, state: np.ndarray) -> None:
    """`recurrence.remember`. `memory` has the gates, from -1 to 1, and then the values."""
    units = state.shape[1]
    half = units // 2
    nothing = np.zeros(half, state.dtype)
    for first in (0, half):
        for step in range(linked.shape[0]):
            for stretch in range(linked.shape[1]):
                row, previous = _row_and_previous(linked, step, stretch, first > 0)
                gates, values, now = memory[row, first:], memory[row, units + first :], state[row, first:]
                before = state[previous, first:] if previous >= 0 else nothing
                for unit in range(half):
                    gate = np.float32(0.5) + np.float32(0.5) * gates[unit]
                    now[unit] = before[unit] + gate * (values[unit] - before[unit])


@kernel
def _replace_memory_by_its_gradients(
    memory: np.ndarray, linked: np.ndarray, state: np.ndarray, by_state: np.ndarray, total: np.ndarray
) -> None:
    """The gradients are by the inputs of the tanh. `by_state` is used up."""
    units = state.shape[1]
    half = units // 2
    one = np.float32(1)
    nothing, unused = np.zeros(half, state.dtype), np.zeros(half, state.dtype)
    for first in (0, half):
        for step in range(linked.shape[0] - 1, -1, -1):
            for stretch in range(linked.shape[1]):
                row, previous = _row_and_previous(linked, step, stretch, first > 0)
                gates, values, by_now = memory[row, first:], memory[row, units + first :], by_state[row, first:]
                before = state[previous, first:] if previous >= 0 else nothing
                by_before = by_state[previous, first:] if previous >= 0 else unused
                for unit in range(half):
                    gate, value = np.float32(0.5) + np.float32(0.5) * gates[unit], values[unit]
                    through_gate = by_now[unit] * gate
                    by_before[unit] += by_now[unit] - through_gate
                    gates[unit] = np.float32(2) * through_gate * (one - gate) * (value - before[unit])
                    values[unit] = through_gate * (one - value * value)
    for row in range(memory.shape[0]):
        for unit in range(memory.shape[1]):
            total[unit] += memory[row, unit]
