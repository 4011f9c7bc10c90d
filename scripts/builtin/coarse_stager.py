"""Trains the stager for watches that measure about every 2 minutes, on thinned copies of the staged nights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from builtin.nights import Record, as_heart_rate, thinned

from hypnobeat.beats.pulse import epoch_pulse
from hypnobeat.models.network.averaged import Networks
from hypnobeat.models.network.calibration import calibration
from hypnobeat.models.network.ensembles import Ensemble, MapAll, train_ensembles
from hypnobeat.models.network.layers import network_scores
from hypnobeat.models.network.learning import Example, NetworkDesign
from hypnobeat.models.staging.coarse import STEP_EPOCHS, CoarseNetworks, coarse_inputs, coarse_level
from hypnobeat.models.staging.model import STAGES

_DESIGN = NetworkDesign(
    STAGES,
    hidden=48,
    memory=32,
    stretch_rows=64,
    stretches=16,
    offset_sd=0.1,
    steps=1200,
    rate=0.007,
    decay=0.5,
    dropout=0.1,
)
_NETWORKS = 5
_STEPS_S = (90, 120, 120, 120, 150)
# Each thinning keeps other samples, so a night can teach many times.
_COPIES = 12
# The other nights are patients' ECGs made to look like a watch's.
_WEIGHT_OF_A_WATCH = 3


@dataclass(frozen=True)
class ThinnedNight:
    record: Record

    @property
    def subject(self) -> str:
        return self.record.subject

    @property
    def is_from_a_watch(self) -> bool:
        return self.record.cohort == "sleep-accel"

    def examples(self, imitations: float, rng: np.random.Generator) -> list[Example]:
        """All of its examples are imitations. Asked for few of those, as the survey of inputs does, it gives two."""
        return [self.example(rng) for _ in range(_COPIES if imitations > 2 else 2)]

    def example(self, rng: np.random.Generator) -> Example:
        step = int(rng.choice(_STEPS_S))
        # Makers do not say whether a value is a moment's or a mean, so it learns both.
        watch = thinned(self.record.night, step, rng.random(), int(rng.choice([1, 1, 15, 60, step])))
        bpm = watch["hr_bpm"]
        bpm = np.median(bpm) * np.exp(rng.normal(0, 0.06)) * (bpm / np.median(bpm)) ** rng.uniform(0.85, 1.2)
        watch |= {"hr_bpm": bpm.round(), "hr_time": watch["hr_time"] + rng.uniform(-15, 15)}
        level = coarse_level(epoch_pulse(watch).bpm)
        rows = slice(rng.integers(STEP_EPOCHS), None, STEP_EPOCHS)
        labels = np.where(np.isfinite(level), watch["stage"], -1)
        weight = _WEIGHT_OF_A_WATCH if self.is_from_a_watch else 1
        return Example(coarse_inputs(level)[rows].astype(np.float16), labels[rows], weight)


def train_coarse(map_all: MapAll, records: Sequence[Record], masks: Sequence[np.ndarray]) -> list[CoarseNetworks]:
    """A stager for each mask of training nights."""
    nights = [ThinnedNight(record.with_night(as_heart_rate(record.night))) for record in records]
    return [
        _calibrated(nights, ensemble) for ensemble in train_ensembles(map_all, nights, masks, _DESIGN, _NETWORKS, 0)
    ]


def _calibrated(nights: Sequence[ThinnedNight], ensemble: Ensemble) -> CoarseNetworks:
    """Patients in a sleep lab lie awake far longer than people who wear a watch, so those set the stages' shares."""
    held_out = ensemble.calibration_nights(nights, 0)
    of_watches = [(night, weights) for night, weights in held_out if night.is_from_a_watch]
    scores, labels = [], []
    rng = np.random.default_rng(0)
    for night, weights in of_watches or held_out:
        example = night.example(rng)
        scores.append(network_scores(weights, ensemble.scaling(example.x), np.ones(len(example.x), bool)))
        labels.append(example.labels)
    stages = np.concatenate(labels)
    slope, bias = calibration(np.concatenate(scores), stages)
    counts = np.bincount(stages[stages >= 0], minlength=STAGES)
    return CoarseNetworks(Networks(ensemble.scaling, ensemble.networks, slope, bias), counts / counts.sum())
