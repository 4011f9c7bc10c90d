"""Trained networks, averaged and calibrated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hypnobeat.models.base import Scaling
from hypnobeat.models.network.layers import LAYERS, Weights, network_scores


@dataclass(frozen=True)
class Networks:
    scaling: Scaling
    members: Sequence[Weights]
    slope: float
    bias: np.ndarray

    def scores(self, inputs: np.ndarray, remembers: bool = True) -> np.ndarray:
        """Log-probabilities, up to a constant, for one night's rows."""
        x = self.scaling(inputs)
        linked = np.full(len(inputs), remembers)
        scores = np.zeros((len(x), self.bias.size), np.float32) + self.bias
        for weights in self.members:
            scores += self.slope / len(self.members) * network_scores(weights, x, linked)
        return scores

    def arrays(self) -> dict[str, np.ndarray]:
        """All that `of` needs but the slope. Each layer's array runs over the members first."""
        layers = {name: np.array([weights[name] for weights in self.members], np.float32) for name in LAYERS}
        return {"mean": self.scaling.mean, "sd": self.scaling.sd, "bias": self.bias, **layers}

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], slope: float) -> Self:
        count = len(arrays["dense"])
        members = [{name: arrays[name][member] for name in LAYERS} for member in range(count)]
        return cls(Scaling(arrays["mean"], arrays["sd"]), members, slope, arrays["bias"])
