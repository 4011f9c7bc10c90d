"""The small networks that judge beats and rhythms. scripts/fit_rhythm.py fits their weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

WEIGHTS = Path(__file__).with_name("weights.npz")


@dataclass(frozen=True)
class Network:
    """A perceptron with rectified hidden layers. Each layer is a matrix whose last row is the bias."""

    layers: tuple[np.ndarray, ...]

    def log_odds(self, features: np.ndarray) -> np.ndarray:
        values = features.astype(np.float32)
        *hidden, output = self.layers
        for layer in hidden:
            values = np.maximum(0, values @ layer[:-1] + layer[-1])
        return (values @ output[:-1] + output[-1])[:, 0]


@cache
def networks() -> dict[str, Network]:
    """The networks `timing`, `shape` and `fibrillation`."""
    layers: dict[str, list[np.ndarray]] = {}
    with np.load(WEIGHTS) as stored:
        for key in sorted(stored):
            name, _, _depth = key.partition(".")
            layers.setdefault(name, []).append(stored[key])
    return {name: Network(tuple(matrices)) for name, matrices in layers.items()}


def save_networks(fitted: Mapping[str, Network]) -> None:
    layers = {}
    for name, network in fitted.items():
        for depth, layer in enumerate(network.layers):
            layers[f"{name}.{depth}"] = layer
    np.savez_compressed(WEIGHTS, allow_pickle=False, **layers)
