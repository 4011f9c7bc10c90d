"""The search of all combinations of two or three window features for each recogniser."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd

from hypnobeat.models.fusion_staging import margins
from hypnobeat.models.fusion_staging.features import TABLE_1
from hypnobeat.models.fusion_staging.inputs import Labelled, columns_of

_SHORT_FRAME, _LONG_FRAME = 11, 481
_BY_SIZE = [list(combinations(TABLE_1, size)) for size in (2, 3)]
COMBINATIONS = [combination for alike in _BY_SIZE for combination in alike]
_COLUMNS = [np.array([columns_of(combination) for combination in alike]) for alike in _BY_SIZE]


@dataclass(frozen=True)
class Search:
    """Scores on the nights searched, with a row for each stage and a column for each of `COMBINATIONS`."""

    accuracy: np.ndarray
    youden: np.ndarray

    @classmethod
    def of(cls, nights: Sequence[Labelled]) -> Self:
        counts = _counts(nights[0])
        for night in nights[1:]:
            counts += _counts(night)
        below = np.pad(np.cumsum(counts, axis=2), ((0, 0), (0, 0), (1, 0)))
        scored = counts[0].sum(axis=1)
        rows = np.arange(len(counts))
        accuracy, youden = [], []
        for stage, positives in enumerate(scored):
            low, high, _ = margins.best_bands(counts, stage)
            tagged = below[rows, :, high] - below[rows, :, low]
            hits = tagged[:, stage]
            false_alarms = tagged.sum(axis=1) - hits
            accuracy.append(1 - (positives - hits + false_alarms) / max(1, scored.sum()))
            youden.append(hits / max(1, positives) - false_alarms / max(1, scored.sum() - positives))
        return cls(np.array(accuracy), np.array(youden))

    def ranking(self, stage: int) -> np.ndarray:
        """Positions in `COMBINATIONS`, from the best sum of accuracy and Youden's index."""
        return np.argsort(-(self.accuracy + self.youden)[stage], kind="stable")

    @property
    def gains(self) -> pd.DataFrame:
        """By feature and stage: the mean Youden's index of the combinations with it, less that of all."""
        has_feature = np.array([[name in combination for combination in COMBINATIONS] for name in TABLE_1])
        means = has_feature @ self.youden.T / has_feature.sum(axis=1, keepdims=True)
        return pd.DataFrame(means - self.youden.mean(axis=1), index=TABLE_1)

    @property
    def kept(self) -> list[str]:
        """All but the features that are useless for every stage."""
        return [name for name, useful in (self.gains > 0).any(axis=1).items() if useful]


def _counts(night: Labelled) -> np.ndarray:
    epochs, labels = night
    # Smoothing is linear, so it is done once for each feature and not for each combination.
    margin = margins.smoothed(epochs.z, _SHORT_FRAME) - margins.smoothed(epochs.z, _LONG_FRAME)
    return margins.margin_counts(margin @ np.hstack([margins.loadings(epochs, alike) for alike in _COLUMNS]), labels)
