"""Training one network with Adam, on stretches from the lessons that are in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hypnobeat.models.base import Scaling
from hypnobeat.models.network.layers import Weights, gradients

_TUNED_AT_ROWS = 25_000
_LEAST_GROWTH = 0.45
_WIDEN_FROM_ROWS = 60_000
_MOST_WIDENING = 4
_DECAY = {"dense": 5e-3, "memory": 2e-3, "scores": 2e-3}
_FAMILY_DROPOUT = 0.15


@dataclass(frozen=True)
class Lesson:
    """A night, or an imitation of one, as a network sees it."""

    x: np.ndarray
    """In half precision, which is plenty for training."""
    labels: np.ndarray
    """-1 where there is nothing to learn."""
    weight: float = 1.0


@dataclass(frozen=True)
class Design:
    """A network's size and training, as they are for 25,000 labelled rows."""

    classes: int
    hidden: int
    memory: int
    stretch_rows: int
    stretches: int
    """How many make one step."""
    offset_sd: float
    steps: int
    rate: float = 0.01
    decay: float = 1.0
    dropout: float = 0.2
    families: tuple[int, ...] = ()
    """A number for each input. Those that share one are now and then withheld together."""
    remembers: bool = True

    def grown_for(self, rows: int) -> Self:
        """Longer, wider and less restrained, the more labelled rows there are."""
        growth = max(_LEAST_GROWTH, (rows / _TUNED_AT_ROWS) ** 0.5)
        widening = min(_MOST_WIDENING, max(1, rows / _WIDEN_FROM_ROWS) ** 0.25)
        hidden, memory = (16 * round(units * widening / 16) for units in (self.hidden, self.memory))
        steps, decay = round(self.steps * growth), self.decay / max(1, growth)
        return replace(self, hidden=hidden, memory=memory, steps=steps, decay=decay)


class Learner:
    """With `anchored`, the weights decay towards those that it starts from, and not towards 0."""

    def __init__(
        self, design: Design, scaling: Scaling, start: Weights, anchored: bool, rng: np.random.Generator
    ) -> None:
        self.weights = {name: array.copy() for name, array in start.items()}
        self.step = 0
        self._design, self._scaling, self._rng = design, scaling, rng
        self._anchor = start if anchored else dict.fromkeys(start, np.float32(0))
        self._mean, self._square = ({name: np.zeros_like(array) for name, array in start.items()} for _ in range(2))

    def advance(self, lessons: Sequence[Lesson], done: float) -> np.ndarray:
        """Train until the share `done` of all steps is taken. Returns how many stretches each lesson gave."""
        design, rng = self._design, self._rng
        steps = round(done * design.steps) - self.step
        labelled = [np.flatnonzero(lesson.labels >= 0) for lesson in lessons]
        # Evenly spaced draws in random order give every lesson its share, where chance would skip some.
        ends = np.cumsum([rows.size * lesson.weight for rows, lesson in zip(labelled, lessons, strict=True)])
        count = steps * design.stretches
        drawn = rng.permutation(np.searchsorted(ends, (np.arange(count) + rng.random()) / max(1, count) * ends[-1]))
        batch, (inputs, hidden) = design.stretch_rows * design.stretches, self.weights["dense"].shape
        # Drawing masks anew would cost more than the step, so each step takes another part of these.
        inputs_kept, hidden_kept = (_dropout(rng, 2 * batch, units, design.dropout) for units in (inputs, hidden))
        for chosen in drawn.reshape(steps, design.stretches):
            x, labels, linked = self._stretches([(lessons[i], rng.choice(labelled[i])) for i in chosen])
            first = rng.integers(batch)
            x *= inputs_kept[first : first + batch]
            self._descend(gradients(self.weights, x, labels, linked, hidden_kept[first : first + batch]))
        return np.bincount(drawn, minlength=len(lessons))

    def _stretches(self, centres: Sequence[tuple[Lesson, int]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        design, rng, inputs = self._design, self._rng, self._scaling.mean.size
        shape = (design.stretch_rows, design.stretches)
        x, labels, linked = np.zeros((*shape, inputs), np.float32), np.full(shape, -1), np.zeros(shape, bool)
        for column, (lesson, centre) in enumerate(centres):
            start = centre - design.stretch_rows // 2
            rows = slice(max(0, start), start + design.stretch_rows)
            length = lesson.labels[rows].size
            x[:length, column], labels[:length, column] = lesson.x[rows], lesson.labels[rows]
            linked[:length, column] = design.remembers
        x -= self._scaling.mean
        x /= self._scaling.sd
        x.clip(-self._scaling.limit, self._scaling.limit, out=x)
        # An offset and a dropout that last a whole stretch stand for the differences between people.
        x += design.offset_sd * rng.standard_normal((design.stretches, inputs), np.float32)
        x *= _dropout(rng, design.stretches, inputs, design.dropout)
        if design.families:
            # Related inputs stand in for each other, so dropping them singly would not stop a network leaning on them.
            x *= _dropout(rng, design.stretches, max(design.families) + 1, _FAMILY_DROPOUT)[:, design.families]
        return x.reshape(-1, inputs), labels.ravel(), linked

    def _descend(self, slopes: Weights) -> None:
        design, step = self._design, self.step
        rate = design.rate * min(1, (step + 1) / 10) * (1 - step / design.steps) * (1 - 0.99 ** (step + 1)) ** 0.5
        for name, array in self.weights.items():
            slope = slopes[name] + _DECAY.get(name, 0) * design.decay * (array - self._anchor[name])
            self._mean[name] += 0.1 * (slope - self._mean[name])
            self._square[name] += 0.01 * (slope**2 - self._square[name])
            array -= rate * self._mean[name] / (np.sqrt(self._square[name]) + 1e-6)
        self.step += 1


def _dropout(rng: np.random.Generator, rows: int, columns: int, share: float) -> np.ndarray:
    return (rng.random((rows, columns), np.float32) > share) / np.float32(1 - share)
