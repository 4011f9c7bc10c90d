"""The registered model: good or poor from a night's beats."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import BaseModel

from hypnobeat.features.base import FeatureSet
from hypnobeat.models.base import NOT_JUDGED, Model, Prediction, model_class
from hypnobeat.models.sleep_quality.features import CANDIDATES, architecture_in_bed
from hypnobeat.models.sleep_quality.settings import CLASSES, SCALES, Label, QualitySettings
from hypnobeat.models.sleep_quality.training import QualityClassifier
from hypnobeat.schema import Values
from hypnobeat.sleep.architecture import ARCHITECTURE
from hypnobeat.sleep.stretches import attribute

_FILE = "quality.json"
_STAGER = "stager"


class Trained(BaseModel):
    label: Label
    settings: QualitySettings
    classifier: QualityClassifier


@dataclass(frozen=True)
class QualityModel(Model):
    """The classifier with the stager that it was trained with, since another stager would shift all its inputs."""

    classes = CLASSES
    per = "night"
    summary_variables = (*ARCHITECTURE, NOT_JUDGED)

    stager: Model
    trained: Trained

    @property
    def feature_sets(self) -> Sequence[FeatureSet]:
        return self.stager.feature_sets

    def predict(self, night: Values, features: Sequence[Values]) -> Prediction:
        measures = architecture_in_bed(self.stager, self.trained.settings, night, features)
        if isinstance(measures, str):
            return Prediction(np.array([-1]), np.full((1, 2), np.nan), {"not_judged": measures})
        classifier = self.trained.classifier
        decision = classifier.decision(np.array([[measures[name] for name in CANDIDATES]]))
        poor = classifier.sigmoid(decision)
        return Prediction((decision > 0).astype(np.int8), np.column_stack([1 - poor, poor]), measures)

    def truth(self, night: Values) -> np.ndarray:
        return SCALES[self.trained.label].classes([attribute(night, self.trained.label)])

    def save(self, folder: Path) -> None:
        (folder / _FILE).write_text(self.trained.model_dump_json())
        (folder / _STAGER).mkdir()
        self.stager.save(folder / _STAGER)

    @classmethod
    def load(cls, folder: Path) -> Self:
        trained = Trained.model_validate_json((folder / _FILE).read_text())
        return cls(model_class(trained.settings.stager).load(folder / _STAGER), trained)


MODEL = QualityModel
