"""The trained stager: from tags and probabilities to a class for each epoch, with two physiological corrections."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import TypeAdapter

from hypnobeat.features.base import FeatureSet
from hypnobeat.models.base import Prediction, StageModel
from hypnobeat.models.fusion_staging.classifiers import Classifier
from hypnobeat.models.fusion_staging.inputs import Epochs
from hypnobeat.models.fusion_staging.recognisers import Recogniser, tags_of
from hypnobeat.models.fusion_staging.settings import FusionSettings, feature_sets
from hypnobeat.schema import EPOCH_S, Values
from hypnobeat.sleep.stages import DEEP, LIGHT, REM, W

_FILE = "stager.json"
_EARLIEST_REM = round(80 * 60 / EPOCH_S)
_LAST_HALF_HOUR = round(30 * 60 / EPOCH_S)


@dataclass(frozen=True)
class FusionStager(StageModel):
    """Its probabilities are the SVMs' alone; the recognisers and corrections may overrule the likeliest class."""

    settings: FusionSettings
    recognisers: list[Recogniser]
    classifiers: list[Classifier]

    @property
    def feature_sets(self) -> Sequence[FeatureSet]:
        return feature_sets(self.settings)

    def conditional(self, epochs: Epochs) -> np.ndarray:
        """A column of probabilities for each SVM."""
        return np.column_stack([classifier.probability(epochs.z) for classifier in self.classifiers])

    def predict(self, night: Values, features: Sequence[Values]) -> Prediction:
        epochs = Epochs.of(features)
        conditional = self.conditional(epochs)
        labels = np.where(epochs.usable, fused(tags_of(self.recognisers, epochs), conditional), -1)
        probabilities = np.where(epochs.usable[:, None], joint(conditional), np.nan)
        return Prediction(corrected(labels), probabilities)

    def save(self, folder: Path) -> None:
        (folder / _FILE).write_bytes(TypeAdapter(type(self)).dump_json(self))

    @classmethod
    def load(cls, folder: Path) -> Self:
        return TypeAdapter(cls).validate_json((folder / _FILE).read_bytes())


MODEL = FusionStager


def joint(conditional: np.ndarray) -> np.ndarray:
    """The four classes' probabilities, from columns of P(W or REM), P(W | W or REM) and P(LIGHT | NREM)."""
    wake_or_rem, wake, light = conditional.T
    nrem = 1 - wake_or_rem
    return np.column_stack([wake_or_rem * wake, nrem * light, nrem * (1 - light), wake_or_rem * (1 - wake)])


def fused(tags: np.ndarray, conditional: np.ndarray) -> np.ndarray:
    """The class of each epoch.

    A single tag decides it. Between two tags, the SVM that tells those classes apart decides. With no tag or more than
    two, the class with the highest joint probability wins.
    """
    n_tags = tags.sum(axis=1)
    wake_or_rem = conditional[:, 0]
    by_first_svm = np.column_stack([wake_or_rem, 1 - wake_or_rem, 1 - wake_or_rem, wake_or_rem])
    # If one of two tags is W or REM and the other is NREM, the first SVM decides alone.
    is_for_first_svm = (n_tags == 2) & (tags[:, W] != tags[:, REM])
    probabilities = np.where(is_for_first_svm[:, None], by_first_svm, joint(conditional))
    ignores_tags = ~np.isin(n_tags, (1, 2))
    is_candidate = tags | ignores_tags[:, None]
    return np.where(is_candidate, probabilities, -1).argmax(axis=1)


def corrected(labels: np.ndarray) -> np.ndarray:
    """REM before 80 min of sleep have passed is wake, and deep sleep in the last half hour of sleep is light."""
    epoch = np.arange(labels.size)
    nrem = np.flatnonzero(np.isin(labels, (LIGHT, DEEP)))
    onset = nrem[0] if nrem.size else labels.size
    labels = np.where((labels == REM) & (epoch < onset + _EARLIEST_REM), W, labels)
    last_asleep = np.flatnonzero(labels > W).max(initial=-1)
    return np.where((labels == DEEP) & (epoch > last_asleep - _LAST_HALF_HOUR), LIGHT, labels)
