"""The trained stager."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import softmax

from hypnobeat.beats.epoch_heart import EpochHeart
from hypnobeat.beats.heart_rate import Signal
from hypnobeat.errors import HypnobeatError
from hypnobeat.models.base import StageModel
from hypnobeat.models.by_period import PERIOD_VARIABLES, PeriodModel, PredictedPeriod
from hypnobeat.models.network.averaged import Networks
from hypnobeat.models.scope import Scope
from hypnobeat.models.staging.coarse import CoarseNetworks, coarse_level
from hypnobeat.models.staging.features import COVERAGE, StagingFeatures
from hypnobeat.models.staging.inputs import night_inputs
from hypnobeat.models.staging.settings import Recipe
from hypnobeat.models.staging.totals import ESTIMATES, estimated_totals
from hypnobeat.schema import Values
from hypnobeat.sleep.architecture import ARCHITECTURE, sleep_architecture
from hypnobeat.sleep.stages import LIGHT, W, stage_classes

if TYPE_CHECKING:
    import xgboost as xgb

STAGES = 5
# Raised when saved weights would no longer fit the features, the inputs or the network.
_FORMAT = 3
_EXPECTED_KAPPA = 0.5


def merged(probabilities: np.ndarray, classes: int) -> np.ndarray:
    """Probabilities of the five stages as those of 3, 4 or 5 classes."""
    class_of_stage = stage_classes(np.arange(STAGES), classes)
    return probabilities @ np.eye(classes)[class_of_stage]


@dataclass(frozen=True)
class Stager(StageModel, PeriodModel):
    """Averaged networks, calibrated, and optionally corrected by trees. It learns five stages and gives four."""

    feature_sets = (StagingFeatures(),)
    summary_variables = (*ARCHITECTURE, *PERIOD_VARIABLES, *ESTIMATES)
    awake_probabilities = np.eye(4)[[W, LIGHT]]

    networks: Networks
    booster: "xgb.Booster | None"
    shares: np.ndarray
    """The shares of the five stages in the training epochs."""
    recipe: Recipe
    scope: Scope
    coarse: CoarseNetworks | None = None

    def with_coarse(self, coarse: CoarseNetworks) -> Self:
        return replace(self, coarse=coarse, scope=replace(self.scope, two_minutes=True))

    def predict_period(self, features: Sequence[Values], heart: EpochHeart) -> tuple[np.ndarray, np.ndarray]:
        if self.coarse and heart.signal == Signal.TWO_MINUTES:
            probabilities = self.coarse.probabilities(coarse_level(np.where(heart.usable, heart.bpm, np.nan)))
            labels = replace(self, shares=self.coarse.shares).decide(probabilities, 4)
        else:
            probabilities = self.probabilities(features[0])
            labels = self.decide(probabilities, 4)
        return labels, merged(probabilities, 4)

    def summarise(self, period: PredictedPeriod) -> dict[str, float]:
        return sleep_architecture(period.labels) | estimated_totals(period)

    def probabilities(self, features: Values) -> np.ndarray:
        """A column for each of the five stages; NaN for epochs too far from any beats."""
        inputs = night_inputs(features)
        if inputs is None:
            return np.full((len(features[COVERAGE.name]), STAGES), np.nan)
        x = inputs.without(self.recipe.without)
        scores = self.networks.scores(x, self.recipe.memory)
        if self.booster is not None:
            scores = self.booster.inplace_predict(self.networks.scaling(x), base_margin=scores, predict_type="margin")
        return np.where(inputs.stageable[:, None], softmax(scores, axis=1), np.nan)

    def decide(self, probabilities: np.ndarray, classes: int) -> np.ndarray:
        """The labels with the maximum expected kappa.

        Naming a class adds its probability to the agreement, and its share to the agreement by chance.
        Kappa gains by the first less (1 - kappa) times the second.
        """
        weight_of_chance = 1 - _EXPECTED_KAPPA if self.recipe.kappa_rule else 0.0
        gain = merged(probabilities - weight_of_chance * self.shares, classes)
        # A class that the training nights lacked is never named.
        gain[:, merged(self.shares, classes) == 0] = -np.inf
        return np.where(np.isnan(probabilities[:, 0]), -1, gain.argmax(axis=1)).astype(np.int8)

    def save(self, folder: Path) -> None:
        np.savez(folder / "networks.npz", allow_pickle=False, shares=self.shares, **self.networks.arrays())
        card = {"format": _FORMAT, "slope": self.networks.slope, "recipe": asdict(self.recipe)}
        (folder / "stager.json").write_text(json.dumps(card))
        self.scope.save(folder)
        if self.coarse:
            self.coarse.save(folder)
        if self.booster is not None:
            self.booster.save_model(folder / "booster.ubj")

    @classmethod
    def load(cls, folder: Path) -> Self:
        card = json.loads((folder / "stager.json").read_text())
        if card["format"] != _FORMAT:
            raise HypnobeatError(
                "This staging model was saved by a release with other inputs. "
                "Train it again: hypnobeat study staging COHORT"
            )
        with np.load(folder / "networks.npz") as file:
            arrays = dict(file)
        booster = None
        if (trees := folder / "booster.ubj").exists():
            import xgboost as xgb

            booster = xgb.Booster({"nthread": 1}, model_file=trees)
        recipe = Recipe(**card["recipe"])
        networks = Networks.of(arrays, card["slope"])
        return cls(networks, booster, arrays["shares"], recipe, Scope.load(folder), CoarseNetworks.load(folder))


MODEL = Stager
