"""The four recognisers, each of which tags the epochs that may be of its stage."""

from collections.abc import Sequence
from itertools import product
from typing import Self

import numpy as np

from hypnobeat.models.fusion_staging import margins
from hypnobeat.models.fusion_staging.inputs import Epochs, Labelled, columns_of
from hypnobeat.models.fusion_staging.margins import Boundary
from hypnobeat.settings import Settings
from hypnobeat.sleep.stages import DEEP, LIGHT

# The paper gives none of these constants, so training subjects choose among them. Frames are in epochs.
_SHORT_FRAMES = (5, 11, 21, 41)
_LONG_FRAMES = (121, 241, 481, 961)
_BOUNDARIES = (
    Boundary(),
    *(
        Boundary(least_rise=rise, least_slope=slope, width=width, height=height)
        for rise, slope, width, height in product((0.5, 1.5), (0.02, 0.1), (10, 40), (0.1, 0.2, 0.4))
    ),
)


def first_component(epochs: Epochs, features: Sequence[str]) -> np.ndarray:
    return epochs.z @ margins.loadings(epochs, np.array([columns_of(features)]))[:, 0]


class Recogniser(Settings):
    """Tags an epoch whose margin lies between `low` and `high`, the paper's offsets k."""

    stage: int
    features: tuple[str, ...]
    short_frame: int
    long_frame: int
    low: float
    high: float
    boundary: Boundary = Boundary()

    @classmethod
    def fit(cls, stage: int, features: Sequence[str], nights: Sequence[Labelled]) -> Self:
        """The frames, offsets and boundary constants with the best sum of accuracy and Youden's index."""
        frames = list(product(_SHORT_FRAMES, _LONG_FRAMES))
        by_night = []
        for epochs, _ in nights:
            component = first_component(epochs, features)
            curves = {frame: margins.smoothed(component, frame) for frame in (*_SHORT_FRAMES, *_LONG_FRAMES)}
            by_night.append(np.column_stack([curves[short] - curves[long] for short, long in frames]))
        labels = np.concatenate([night_labels for _, night_labels in nights])
        low, high, worth = margins.best_bands(margins.margin_counts(np.concatenate(by_night), labels), stage)
        best = int(worth.argmax())
        plain = cls(
            stage=stage,
            features=tuple(features),
            short_frame=frames[best][0],
            long_frame=frames[best][1],
            low=margins.OFFSETS[low[best]],
            high=margins.OFFSETS[high[best]],
        )
        if stage == LIGHT:
            return plain
        return plain._with_best_boundary([night_margins[:, best] for night_margins in by_night], labels)

    def _with_best_boundary(self, by_night: Sequence[np.ndarray], labels: np.ndarray) -> Self:
        positives = labels == self.stage
        others = (labels >= 0) & ~positives
        gain, cost = margins.gain_and_cost(int(positives.sum()), int(others.sum()))

        def worth(boundary: Boundary) -> float:
            tagged = np.concatenate([self.tags(margin, boundary) for margin in by_night])
            return gain * (tagged & positives).sum() - cost * (tagged & others).sum()

        return self.model_copy(update={"boundary": max(_BOUNDARIES, key=worth)})

    def curves(self, epochs: Epochs) -> tuple[np.ndarray, np.ndarray]:
        """The component smoothed over the short frame and over the long one, which the paper calls SF and BF."""
        component = first_component(epochs, self.features)
        return margins.smoothed(component, self.short_frame), margins.smoothed(component, self.long_frame)

    def tags(self, margin: np.ndarray, boundary: Boundary) -> np.ndarray:
        if self.stage == LIGHT:
            return (self.low < margin) & (margin < self.high)
        if self.stage == DEEP:
            return boundary.above(-margin, -self.high)
        return boundary.above(margin, self.low)


def tags_of(recognisers: Sequence[Recogniser], epochs: Epochs, *, adjusted: bool = True) -> np.ndarray:
    """The tags, with a row for each epoch and a column for each recogniser. `adjusted` applies the boundaries."""
    columns = []
    for recogniser in recognisers:
        short, long = recogniser.curves(epochs)
        boundary = recogniser.boundary if adjusted else Boundary()
        columns.append(recogniser.tags(short - long, boundary))
    return np.column_stack(columns)
