"""The trained classifier."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.models.base import Prediction, StageModel
from hypnobeat.schema import Values

if TYPE_CHECKING:
    import xgboost as xgb


@dataclass(frozen=True)
class EntropyStager(StageModel):
    """The 4-class classifier on all 23 features of 270 s windows."""

    booster: "xgb.Booster"
    feature_set: WindowFeatures

    @property
    def feature_sets(self) -> Sequence[WindowFeatures]:
        return [self.feature_set]

    def predict(self, night: Values, features: Sequence[Values]) -> Prediction:
        probabilities = self.booster.inplace_predict(
            np.column_stack([features[0][name] for name in self.feature_set.features])
        )
        usable = np.isfinite(features[0]["mrr"])
        probabilities[~usable] = np.nan
        return Prediction(np.where(usable, probabilities.argmax(axis=1), -1), probabilities)

    def save(self, folder: Path) -> None:
        self.booster.save_model(folder / "booster.ubj")
        (folder / "features.json").write_text(self.feature_set.model_dump_json())

    @classmethod
    def load(cls, folder: Path) -> Self:
        import xgboost as xgb

        feature_set = WindowFeatures.model_validate_json((folder / "features.json").read_text())
        return cls(xgb.Booster(model_file=folder / "booster.ubj"), feature_set)


MODEL = EntropyStager
