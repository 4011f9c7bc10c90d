"""Training one network with Adam, on stretches from the examples that are in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hypnobeat.jit import kernel
from hypnobeat.models.base import Scaling
from hypnobeat.models.network.backpropagation import Backpropagation
from hypnobeat.models.network.disturbance import disturb_inputs
from hypnobeat.models.network.layers import Weights

_TUNED_AT_ROWS = 25_000
_LEAST_GROWTH = 0.45
_WIDEN_FROM_ROWS = 60_000
_MOST_WIDENING = 4
_WEIGHT_DECAY = {"dense": 5e-3, "memory": 2e-3, "scores": 2e-3}
_WARM_UP_STEPS = 10
_FAMILY_DROPOUT = 0.15


@dataclass(frozen=True)
class Example:
    """A training example: a night, or an imitation of one, as a network sees it."""

    x: np.ndarray
    """The inputs, in half precision, which is plenty for training."""
    labels: np.ndarray
    """The class of each row, or -1 where there is nothing to learn."""
    weight: float = 1.0


@dataclass(frozen=True)
class NetworkDesign:
    """A network's size and training, as they are for 25,000 labelled rows."""

    classes: int
    hidden: int
    """The units of the dense layer."""
    memory: int
    """The units of the recurrent layer."""
    stretch_rows: int
    """The length of a stretch, which is a run of consecutive rows from one night."""
    stretches: int
    """The number of stretches in the batch of one training step."""
    offset_sd: float
    """The SD of the random offset that each standardised input gets for a whole stretch."""
    steps: int
    rate: float = 0.01
    decay: float = 1.0
    dropout: float = 0.2
    families: tuple[int, ...] = ()
    """A number for each input. Those that share one are now and then withheld together."""
    remembers: bool = True

    def grown_for(self, rows: int) -> Self:
        """The design for this many labelled rows. More rows get more steps, wider layers and less weight decay."""
        growth = max(_LEAST_GROWTH, (rows / _TUNED_AT_ROWS) ** 0.5)
        widening = min(_MOST_WIDENING, max(1, rows / _WIDEN_FROM_ROWS) ** 0.25)
        hidden, memory = (16 * round(units * widening / 16) for units in (self.hidden, self.memory))
        steps = round(self.steps * growth)
        decay = self.decay / max(1, growth)
        return replace(self, hidden=hidden, memory=memory, steps=steps, decay=decay)


class Learner:
    """A network in training. With `anchored`, its weights decay towards those that it starts from, not towards 0."""

    def __init__(
        self, design: NetworkDesign, scaling: Scaling, start: Weights, anchored: bool, rng: np.random.Generator
    ) -> None:
        self.weights = {name: array.copy() for name, array in start.items()}
        self.step = 0
        self._design = design
        self._scaling = scaling
        self._rng = rng
        self._anchor = start if anchored else _zeros_like(start)
        # Adam keeps running means of each weight's gradient and of its square.
        self._mean = _zeros_like(start)
        self._square = _zeros_like(start)

    def advance(self, examples: Sequence[Example], done: float) -> np.ndarray:
        """Train until the share `done` of all steps is taken. Returns how many stretches each example gave."""
        design, rng = self._design, self._rng
        steps = round(done * design.steps) - self.step
        labelled = [np.flatnonzero(example.labels >= 0) for example in examples]
        sizes = [rows.size * example.weight for rows, example in zip(labelled, examples, strict=True)]
        drawn = _draw_in_proportion(sizes, steps * design.stretches, rng)

        batch_rows = design.stretch_rows * design.stretches
        inputs, hidden = self.weights["dense"].shape
        # Drawing new dropout masks would cost more than the step itself, so each step takes a random part of these.
        input_mask = _dropout(rng, 2 * batch_rows, inputs, design.dropout)
        hidden_mask = _dropout(rng, 2 * batch_rows, hidden, design.dropout)
        backpropagation = Backpropagation(self.weights, batch_rows)
        mean, sd, limit = self._scaling.mean, self._scaling.sd, np.float32(self._scaling.limit)
        x = np.empty((batch_rows, inputs), np.float32)
        for chosen in drawn.reshape(steps, design.stretches):
            centres = [(examples[i], labelled[i][rng.integers(labelled[i].size)]) for i in chosen]
            raw_x, labels, linked = self._stretches(centres)
            offsets, factors = self._differences_between_people()
            first = rng.integers(batch_rows)
            part = slice(first, first + batch_rows)
            disturb_inputs(raw_x.view(np.uint16), mean, 1 / sd, limit, offsets, factors, input_mask[part], x)
            self._descend(backpropagation.gradients(self.weights, x, labels, linked, hidden_mask[part]))
        return np.bincount(drawn, minlength=len(examples))

    def _stretches(self, centres: Sequence[tuple[Example, int]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inputs by epoch and stretch, the labels in that order, and which epochs follow the one before."""
        design = self._design
        shape = (design.stretch_rows, design.stretches)
        x = np.zeros((*shape, self._scaling.mean.size), np.float16)
        labels = np.full(shape, -1)
        linked = np.zeros(shape, bool)
        for column, (example, centre) in enumerate(centres):
            start = centre - design.stretch_rows // 2
            rows = slice(max(0, start), start + design.stretch_rows)
            length = example.labels[rows].size
            x[:length, column] = example.x[rows]
            labels[:length, column] = example.labels[rows]
            linked[:length, column] = design.remembers
        return x, labels.ravel(), linked

    def _differences_between_people(self) -> tuple[np.ndarray, np.ndarray]:
        """A random offset and a dropout factor for each stretch and input, which imitate how people differ."""
        design, rng, inputs = self._design, self._rng, self._scaling.mean.size
        offsets = design.offset_sd * rng.standard_normal((design.stretches, inputs), np.float32)
        factors = _dropout(rng, design.stretches, inputs, design.dropout)
        if design.families:
            # Related inputs stand in for each other, so dropping them singly would not stop a network leaning on them.
            factors *= _dropout(rng, design.stretches, max(design.families) + 1, _FAMILY_DROPOUT)[:, design.families]
        return offsets, factors

    def _descend(self, gradients: Weights) -> None:
        design, step = self._design, self.step
        warm_up = min(1, (step + 1) / _WARM_UP_STEPS)
        cool_down = 1 - step / design.steps
        # Adam's mean square starts at 0, and so is too small in the first steps.
        bias_correction = (1 - 0.99 ** (step + 1)) ** 0.5
        rate = design.rate * warm_up * cool_down * bias_correction
        for name, weights in self.weights.items():
            decay = _WEIGHT_DECAY.get(name, 0) * design.decay
            arrays = (weights, gradients[name], self._anchor[name], self._mean[name], self._square[name])
            _adam_step(np.float32(rate), np.float32(decay), *(array.ravel() for array in arrays))
        self.step += 1


def _draw_in_proportion(sizes: Sequence[float], count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` positions in `sizes`, in random order, each about as often as its share of the total.

    The draws are evenly spaced from a random start, since independent ones would skip some positions by chance.
    """
    ends = np.cumsum(sizes)
    points = (np.arange(count) + rng.random()) / max(1, count) * ends[-1]
    return rng.permutation(np.searchsorted(ends, points))


@kernel
def _adam_step(
    rate: np.float32,
    decay: np.float32,
    weights: np.ndarray,
    gradients: np.ndarray,
    anchor: np.ndarray,
    mean: np.ndarray,
    square: np.ndarray,
) -> None:
    for i in range(weights.size):
        gradient = gradients[i] + decay * (weights[i] - anchor[i])
        mean[i] += np.float32(0.1) * (gradient - mean[i])
        square[i] += np.float32(0.01) * (gradient * gradient - square[i])
        weights[i] -= rate * mean[i] / (np.sqrt(square[i]) + np.float32(1e-6))


def _zeros_like(weights: Weights) -> Weights:
    return {name: np.zeros(array.shape, array.dtype) for name, array in weights.items()}


def _dropout(rng: np.random.Generator, rows: int, columns: int, share: float) -> np.ndarray:
    return (rng.random((rows, columns), np.float32) > share) / np.float32(1 - share)
