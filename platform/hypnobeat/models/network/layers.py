"""A network over the night: a dense layer, a gated memory in both directions, and a score for each class.

The memory is the minimal gated unit of Feng et al. 2024. It is written out here because a framework
would weigh more than the rest of the installation, and PyTorch's GRU scored no better.
"""

import numpy as np

from hypnobeat.models.network.recurrence import remember

LAYERS = ("dense", "dense_bias", "memory", "memory_bias", "scores", "scores_bias")
Weights = dict[str, np.ndarray]


def network_scores(weights: Weights, x: np.ndarray, linked: np.ndarray) -> np.ndarray:
    """Log-probabilities, up to a constant, for scaled inputs with a row for each epoch or minute."""
    hidden = np.maximum(x @ weights["dense"] + weights["dense_bias"], 0)
    gate, value = np.split(np.tanh(hidden @ weights["memory"] + weights["memory_bias"]), 2, axis=1)
    state = remember((1 + gate) / 2, value, linked)
    return np.hstack([hidden, state]) @ weights["scores"] + weights["scores_bias"]


def initial_weights(inputs: int, hidden: int, memory: int, classes: int, rng: np.random.Generator) -> Weights:
    # The gates start with memories of about 2 to 20 epochs.
    gates = np.tile(np.linspace(-1.5, 0, memory // 2), 2)
    weights = {
        "dense": rng.normal(0, 0.5 / inputs**0.5, (inputs, hidden)),
        "dense_bias": np.zeros(hidden),
        "memory": rng.normal(0, 0.7 / hidden**0.5, (hidden, 2 * memory)),
        "memory_bias": np.concatenate([gates, np.zeros(memory)]),
        "scores": rng.normal(0, 0.5 / (hidden + memory) ** 0.5, (hidden + memory, classes)),
        "scores_bias": np.zeros(classes),
    }
    return {name: array.astype(np.float32) for name, array in weights.items()}
