"""Training stagers, from nothing or from another stager."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from hypnobeat.models.network.averaged import Networks
from hypnobeat.models.network.calibration import calibration
from hypnobeat.models.network.ensembles import Ensemble, MapAll, train_ensembles
from hypnobeat.models.network.layers import network_scores
from hypnobeat.models.network.learning import Example, NetworkDesign
from hypnobeat.models.scope import Scope
from hypnobeat.models.staging.features import StagingFeatures
from hypnobeat.models.staging.imitation import imitations_of
from hypnobeat.models.staging.inputs import night_inputs
from hypnobeat.models.staging.model import STAGES, Stager
from hypnobeat.models.staging.settings import Recipe, StagerSettings
from hypnobeat.schema import Values

if TYPE_CHECKING:
    import xgboost as xgb

_DESIGN = NetworkDesign(
    classes=STAGES,
    hidden=96,
    memory=64,
    stretch_rows=192,
    stretches=8,
    offset_sd=0.15,
    steps=0,
    rate=0.007,
    decay=0.6,
    dropout=0.1,
)
_ADAPTING_STEPS = 100
_ADAPTING_RATE = 0.002
# Together, the imitations of a night weigh at most about this many times as much as the night itself.
_WEIGHT_OF_IMITATIONS = 2
_TREE_RATE = 0.03
_ROUNDS_WITHOUT_NETWORKS = 120
_TREE_RATE_WITHOUT_NETWORKS = 0.15
_TREE_PARAMETERS = {
    "objective": "multi:softprob",
    "num_class": STAGES,
    "max_bin": 32,
    "max_depth": 3,
    "subsample": 0.6,
    "colsample_bytree": 0.15,
    "min_child_weight": 50,
    "reg_lambda": 100,
    # One thread, so that the numbers do not depend on the machine's size.
    "nthread": 1,
}


@dataclass(frozen=True)
class StagedNight:
    record: Values
    features: Values
    subject: str
    recipe: Recipe

    def examples(self, imitations: float, rng: np.random.Generator) -> list[Example]:
        copies: list[tuple[Values, float]] = [(self.features, 1)]
        if self.recipe.imitations and imitations:
            weight = min(1, _WEIGHT_OF_IMITATIONS / imitations)
            for imitation in imitations_of(self.record, imitations, rng):
                copies.append((StagingFeatures().compute(imitation), weight))
        stage = self.record["stage"]
        examples = []
        for features, weight in copies:
            if inputs := night_inputs(features):
                x = inputs.without(self.recipe.without).astype(np.float16)
                examples.append(Example(x, np.where(inputs.stageable, stage, -1), weight))
        return examples


def train_stagers(
    map_all: MapAll,
    nights: Sequence[StagedNight],
    masks: Sequence[np.ndarray],
    settings: StagerSettings,
    start: Stager | None = None,
) -> list[tuple[Stager, int]]:
    """A stager for each mask of training nights, and how many of them it learnt from."""
    recipe = nights[0].recipe
    inputs = night_inputs(nights[0].features)
    assert inputs, "Only nights with enough beats are learnt from."
    steps = settings.steps if recipe.networks else 0
    design = replace(_DESIGN, steps=steps, families=inputs.families(recipe.without), remembers=recipe.memory)
    if start:
        design = replace(design, steps=_ADAPTING_STEPS, rate=_ADAPTING_RATE)
        base = start.networks
        ensembles = train_ensembles(
            map_all, nights, masks, design, len(base.members), settings.seed, (base.scaling, base.members)
        )
        stagers = [_adapted(start, ensemble) for ensemble in ensembles]
    else:
        ensembles = train_ensembles(map_all, nights, masks, design, settings.networks, settings.seed)
        stagers = map_all(partial(_calibrated, nights, settings), ensembles, "Calibrating")
    return [(stager, ensemble.nights_learnt_from) for stager, ensemble in zip(stagers, ensembles, strict=True)]


def _adapted(start: Stager, ensemble: Ensemble) -> Stager:
    """The stager with the new networks. It keeps its calibration, which rests on many more subjects than a lab has."""
    shares = (start.shares + ensemble.class_counts / ensemble.class_counts.sum()) / 2
    return replace(start, networks=replace(start.networks, members=ensemble.networks), shares=shares)


def _calibrated(nights: Sequence[StagedNight], settings: StagerSettings, ensemble: Ensemble) -> Stager:
    """A stager of the ensemble's networks. Their scores for subjects that they left out fit its calibration."""
    recipe = nights[0].recipe
    rng = np.random.default_rng(settings.seed)
    rounds, rate = _tree_rounds_and_rate(settings, recipe)
    held_out_scores, stages, tree_inputs = [], [], []
    with threadpool_limits(1, "blas"):
        for night, weights in ensemble.calibration_nights(nights, settings.seed):
            (example,) = night.examples(0, rng)
            x = ensemble.scaling(example.x)
            night_scores = network_scores(weights, x, np.full(len(x), recipe.memory))
            if not recipe.networks:
                night_scores = np.zeros_like(night_scores)
            staged = example.labels >= 0
            held_out_scores.append(night_scores[staged])
            stages.append(example.labels[staged])
            if rounds:
                tree_inputs.append(x[staged])
        scores = np.concatenate(held_out_scores)
        stage = np.concatenate(stages)
        slope, bias = calibration(scores, stage)
    booster = None
    if rounds:
        booster = train_trees(np.concatenate(tree_inputs), stage, slope * scores + bias, rounds, rate, settings.seed)
    networks = Networks(ensemble.scaling, ensemble.networks if recipe.networks else [], slope, bias)
    scope = Scope.learnt_from(nights[n].record for n in ensemble.nights)
    return Stager(networks, booster, ensemble.class_counts / ensemble.class_counts.sum(), recipe, scope)


def _tree_rounds_and_rate(settings: StagerSettings, recipe: Recipe) -> tuple[int, float]:
    if not recipe.networks:
        return _ROUNDS_WITHOUT_NETWORKS, _TREE_RATE_WITHOUT_NETWORKS
    rounds = settings.trees if recipe.trees else 0
    return rounds, _TREE_RATE


def train_trees(
    x: np.ndarray, stage: np.ndarray, scores: np.ndarray, rounds: int, rate: float, seed: int
) -> "xgb.Booster":
    """XGBoost learns what the networks' held-out `scores` miss."""
    import xgboost as xgb

    matrix = xgb.QuantileDMatrix(x, stage, base_margin=scores, max_bin=32, nthread=1)
    return xgb.train(_TREE_PARAMETERS | {"learning_rate": rate, "seed": seed}, matrix, rounds).reset()
