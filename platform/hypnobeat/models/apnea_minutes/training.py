"""Training detectors. Each one's calibration and AHI scale come from its own subjects, held out in turn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from hypnobeat.models.apnea_minutes.features import FEATURES
from hypnobeat.models.apnea_minutes.inputs import Minutes
from hypnobeat.models.apnea_minutes.model import ApneaDetector
from hypnobeat.models.apnea_minutes.settings import USUAL_PENALTY, DetectorSettings
from hypnobeat.models.expectations import COVERAGE
from hypnobeat.models.network.averaged import Networks
from hypnobeat.models.network.calibration import calibration
from hypnobeat.models.network.ensembles import Ensemble, MapAll, train_ensembles
from hypnobeat.models.network.layers import network_scores
from hypnobeat.models.network.learning import Example, NetworkDesign
from hypnobeat.models.scope import Scope
from hypnobeat.schema import Values
from hypnobeat.sleep.apnea import minute_labels

# Where no training night has an AHI to fit, each apnea minute counts as one event.
DEFAULT_AHI_PER_SHARE = 60.0
_MIN_NIGHTS_FOR_INTERVAL = 10
# Copies of a night are played faster and slower, with all times multiplied by these factors.
_TIME_FACTORS = (0.85, 1.18)
_ADAPTING_STEPS = 60
_ADAPTING_RATE = 0.003


@dataclass(frozen=True)
class LabelledNight:
    record: Values
    features: Sequence[Values]
    subject: str
    stretch: bool

    def examples(self, imitations: float, rng: np.random.Generator) -> list[Example]:
        """A single example, in which minutes of the night may alternate with those of a faster and a slower copy.

        Neighbouring minutes are much alike, so little is lost by replacing two in three of them.
        """
        minutes = Minutes.with_sleep(self.features)
        x = minutes.x.astype(np.float16)
        if self.stretch and rng.random() < imitations / 2:
            for turn, factor in enumerate(_TIME_FACTORS, start=1):
                copy = self._stretched(factor)
                replaced = np.arange(turn, len(x), len(_TIME_FACTORS) + 1)
                in_copy = ((replaced + 0.5) * factor).astype(np.int64)
                usable = copy.distance[in_copy] == 0
                x[replaced[usable], : copy.x.shape[1]] = copy.x[in_copy[usable]]
        return [Example(x, _usable_labels(self.record, minutes))]

    def _stretched(self, factor: float) -> Minutes:
        night = self.record
        beats = {"beat_time": night["beat_time"] * factor, "rr": night["rr"] * factor, "rr_flag": night["rr_flag"]}
        return Minutes.of(FEATURES.compute(beats | {"n_epochs": int(night["n_epochs"] * factor) + 2}))


def _usable_labels(night: Values, minutes: Minutes) -> np.ndarray:
    """The night's minute labels, with -1 where a minute has too few beats of its own."""
    return np.where(minutes.distance == 0, minute_labels(night), -1)


def train_detectors(
    map_all: MapAll,
    nights: Sequence[LabelledNight],
    masks: Sequence[np.ndarray],
    settings: DetectorSettings,
    start: ApneaDetector | None = None,
) -> list[tuple[ApneaDetector, int]]:
    """A detector for each mask of training nights, and how many of them it learnt from."""
    design = NetworkDesign(
        classes=2,
        hidden=64,
        memory=32,
        stretch_rows=48,
        stretches=24,
        offset_sd=0.05,
        steps=settings.steps,
        decay=settings.penalty / USUAL_PENALTY,
    )
    if start:
        design = replace(design, steps=_ADAPTING_STEPS, rate=_ADAPTING_RATE)
        base = start.scorer
        assert isinstance(base, Networks)
        ensembles = train_ensembles(
            map_all, nights, masks, design, len(base.members), settings.seed, (base.scaling, base.members)
        )
        detectors = map_all(partial(_adapted, start, nights, settings.seed), ensembles, "Calibrating")
    else:
        ensembles = train_ensembles(map_all, nights, masks, design, settings.networks, settings.seed)
        detectors = map_all(partial(_calibrated, nights, settings.seed), ensembles, "Calibrating")
    return [(detector, ensemble.nights_learnt_from) for detector, ensemble in zip(detectors, ensembles, strict=True)]


def _adapted(start: ApneaDetector, nights: Sequence[LabelledNight], seed: int, ensemble: Ensemble) -> ApneaDetector:
    """The detector with the new networks.

    Unless enough nights have an AHI, it keeps its calibration and its AHI scale, which rest on many more nights.
    """
    if sum(np.isfinite(nights[n].record["ahi"]) for n in ensemble.nights) >= _MIN_NIGHTS_FOR_INTERVAL:
        return _calibrated(nights, seed, ensemble)
    assert isinstance(start.scorer, Networks)
    return replace(start, scorer=replace(start.scorer, members=ensemble.networks))


def _calibrated(nights: Sequence[LabelledNight], seed: int, ensemble: Ensemble) -> ApneaDetector:
    scores, labels, ahi = [], [], []
    with threadpool_limits(1, "blas"):
        for night, weights in ensemble.calibration_nights(nights, seed):
            minutes = Minutes.with_sleep(night.features)
            night_scores = network_scores(weights, ensemble.scaling(minutes.x), np.ones(len(minutes.x), bool))
            scores.append(night_scores[minutes.judged])
            labels.append(_usable_labels(night.record, minutes)[minutes.judged])
            ahi.append(night.record["ahi"])
        slope, bias = calibration(np.concatenate(scores), np.concatenate(labels))
    # Class 1 is apnea, so the mean of a night's predicted classes is its share of apnea minutes.
    shares = np.array([(slope * night_scores + bias).argmax(axis=1).mean() for night_scores in scores])
    scale = ahi_scale(shares, np.array(ahi))
    networks = Networks(ensemble.scaling, ensemble.networks, slope, bias)
    scope = Scope(finds_periods=True, checks_sleep=True)
    return ApneaDetector(networks, scale, ahi_errors(scale * shares, np.array(ahi)), scope)


def ahi_scale(share: np.ndarray, ahi: np.ndarray) -> float:
    """The AHI for each unit of the share of apnea minutes.

    The least-squares line goes through the origin, so that a night with no apnea minute has an AHI of 0.
    """
    known = np.isfinite(share * ahi)
    moment = float((share * ahi)[known].sum())
    return moment / float((share[known] ** 2).sum()) if moment > 0 else DEFAULT_AHI_PER_SHARE


def ahi_errors(estimate: np.ndarray, ahi: np.ndarray) -> np.ndarray:
    """The lower and upper ends of the range of errors, in the square root of the AHI.

    The root is used since the errors grow with the AHI, as those of a count do.
    """
    errors = (np.sqrt(ahi) - np.sqrt(estimate))[np.isfinite(ahi)]
    if errors.size < _MIN_NIGHTS_FOR_INTERVAL:
        return np.full(2, np.nan)
    low, high = np.quantile(errors, [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2], method="weibull")
    return np.array([min(0, low), max(0, high)])
