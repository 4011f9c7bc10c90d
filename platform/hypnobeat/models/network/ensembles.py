"""Training ensembles on cohorts of any size. Nights are streamed in pools, so memory does not grow with them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from hypnobeat.evaluation.folds import random_sample, subject_folds
from hypnobeat.models.base import Scaling
from hypnobeat.models.network.layers import Weights, initial_weights
from hypnobeat.models.network.learning import Example, Learner, NetworkDesign

POOL_NIGHTS = 120
_STEPS_ON_A_POOL = 300
# The nights share about this many imitations, within these bounds on the mean number for one night.
_IMITATIONS_IN_ALL = 280
_IMITATIONS_PER_NIGHT_BOUNDS = (0.4, 4)

MapAll = Callable[[Callable[[Any], Any], Sequence[Any], str], list[Any]]


class TrainingNight(Protocol):
    """A labelled night that is cheap to send to a worker, since its arrays are read from the store only there."""

    @property
    def subject(self) -> str: ...

    def examples(self, imitations: float, rng: np.random.Generator) -> list[Example]:
        """The night as it is, followed by imitations of it. `imitations` is their mean number."""
        ...


@dataclass(frozen=True)
class Ensemble:
    """Networks that each left out other subjects, on whom they can be calibrated."""

    design: NetworkDesign
    scaling: Scaling
    class_counts: np.ndarray
    nights: np.ndarray
    """The positions of its nights among all training nights."""
    fold: np.ndarray
    """For each of `nights`, the network that leaves it out."""
    networks: Sequence[Weights] = ()
    nights_learnt_from: int = 0

    def learnt_by(self, network: int) -> np.ndarray:
        """The nights that one of the networks trains on."""
        folds = self.fold.max() + 1
        if folds == 1:
            # A lone subject cannot be left out.
            return self.nights
        return self.nights[self.fold != network % folds]

    def calibration_nights(self, nights: Sequence[Any], seed: int) -> list[tuple[Any, Weights]]:
        """At most a pool of its nights, each with the network that never saw the subject."""
        chosen = np.sort(random_sample(self.fold, POOL_NIGHTS, np.random.default_rng(seed)))
        return [(nights[self.nights[i]], self.networks[self.fold[i]]) for i in chosen]


def train_ensembles(
    map_all: MapAll,
    nights: Sequence[TrainingNight],
    masks: Sequence[np.ndarray],
    design: NetworkDesign,
    networks: int,
    seed: int,
    start: tuple[Scaling, Sequence[Weights]] | None = None,
) -> list[Ensemble]:
    """An ensemble for each mask of nights, from random weights or from those of `start`.

    A worker reads each pool once for its network of every ensemble, so folds share the cost of reading.
    """
    used = np.flatnonzero(np.any(masks, axis=0))
    imitations = float(np.clip(_IMITATIONS_IN_ALL / used.size, *_IMITATIONS_PER_NIGHT_BOUNDS))
    work = [(number, nights[number]) for number in used.tolist()]
    surveys = map_all(partial(_survey, design.classes, imitations, seed), work, "Inputs")
    moments = np.array([night_moments for night_moments, _ in surveys])
    counts = np.array([night_counts for _, night_counts in surveys])
    start_scaling, start_weights = start if start else (None, ())

    untrained = []
    for mask in masks:
        members = np.flatnonzero(mask)
        class_counts = counts[mask[used]].sum(axis=0)
        fold = subject_folds([nights[n].subject for n in members.tolist()], networks, seed)
        scaling = _scaling(moments[mask[used]]) if start_scaling is None else start_scaling
        untrained.append(Ensemble(design.grown_for(class_counts.sum()), scaling, class_counts, members, fold))

    labelled_rows = np.zeros(len(nights), np.int64)
    labelled_rows[used] = counts.sum(axis=1)
    stream = _Stream(nights, labelled_rows, imitations, untrained, start_weights, seed)
    by_network = map_all(stream.train, range(networks), "Training")

    ensembles = []
    for number, ensemble in enumerate(untrained):
        trained = [of_network[number] for of_network in by_network]
        stretches_per_night = sum(stretches for _, stretches in trained)
        nights_learnt_from = int(np.count_nonzero(stretches_per_night))
        members_weights = [weights for weights, _ in trained]
        ensembles.append(replace(ensemble, networks=members_weights, nights_learnt_from=nights_learnt_from))
    return ensembles


def _survey(
    classes: int, imitations: float, seed: int, work: tuple[int, TrainingNight]
) -> tuple[np.ndarray, np.ndarray]:
    """Each input's mean and mean square over every third row, and the night's number of labels of each class."""
    number, night = work
    examples = night.examples(min(2, imitations), np.random.default_rng([seed, number]))
    x = np.concatenate([example.x[::3] for example in examples], dtype=np.float64)
    moments = np.array([x.mean(axis=0), (x**2).mean(axis=0)], np.float32)
    labels = examples[0].labels
    return moments, np.bincount(labels[labels >= 0], minlength=classes)


def _scaling(moments: np.ndarray) -> Scaling:
    mean, square = moments.mean(axis=0, dtype=np.float64)
    sd = np.sqrt(np.maximum(0, square - mean**2)) + 1e-3
    return Scaling(mean.astype(np.float32), sd.astype(np.float32))


@dataclass(frozen=True)
class _Stream:
    """Reads the nights a pool at a time, and trains one network of every ensemble on each pool."""

    nights: Sequence[TrainingNight]
    labelled_rows: np.ndarray
    """The number in each night. It is 0 for a night that is in no ensemble."""
    imitations: float
    ensembles: Sequence[Ensemble]
    start_weights: Sequence[Weights]
    seed: int

    def train(self, network: int) -> list[tuple[Weights, np.ndarray]]:
        """That network of each ensemble, and how many stretches it drew from each night."""
        rng = np.random.default_rng([self.seed, network])
        learners = [self._learner(ensemble, network) for ensemble in self.ensembles]
        allowed = [set(ensemble.learnt_by(network).tolist()) for ensemble in self.ensembles]
        pools = self._pools(rng)
        # A learner spends its steps on the pools in proportion to the labelled rows that it may use in each.
        rows = np.array([self._rows_in(pools, nights) for nights in allowed])
        share_done = rows.cumsum(axis=1) / rows.sum(axis=1, keepdims=True)
        stretches = np.zeros((len(learners), len(self.nights)))
        # Sums split over threads round differently, and training would magnify that.
        with threadpool_limits(1, "blas"):
            for turn, pool in enumerate(pools):
                in_memory = {night: self.nights[night].examples(self.imitations, rng) for night in pool}
                for number in np.flatnonzero(rows[:, turn]):
                    usable = [night for night in pool if night in allowed[number]]
                    night_of_example = [night for night in usable for _ in in_memory[night]]
                    examples = [example for night in usable for example in in_memory[night]]
                    drawn = learners[number].advance(examples, share_done[number, turn])
                    np.add.at(stretches[number], night_of_example, drawn)
                    # Nothing may keep this pool in memory while the next one is read.
                    examples.clear()
                in_memory.clear()
        return [(learner.weights, drawn) for learner, drawn in zip(learners, stretches, strict=True)]

    def _rows_in(self, pools: Sequence[list[int]], nights: set[int]) -> list[int]:
        """The number of labelled rows that these nights have in each pool."""
        return [sum(self.labelled_rows[night] for night in pool if night in nights) for pool in pools]

    def _learner(self, ensemble: Ensemble, network: int) -> Learner:
        design, scaling = ensemble.design, ensemble.scaling
        rng = np.random.default_rng([self.seed, network, 1])
        if self.start_weights:
            weights = self.start_weights[network % len(self.start_weights)]
            return Learner(design, scaling, weights, anchored=True, rng=rng)
        weights = initial_weights(scaling.mean.size, design.hidden, design.memory, design.classes, rng)
        return Learner(design, scaling, weights, anchored=False, rng=rng)

    def _pools(self, rng: np.random.Generator) -> list[list[int]]:
        """The pools of nights in the order of reading. Each pass over the nights shuffles them into new pools."""
        used = np.flatnonzero(self.labelled_rows)
        pools_per_pass = math.ceil(used.size / POOL_NIGHTS)
        steps = max(ensemble.design.steps for ensemble in self.ensembles)
        passes = 1 if pools_per_pass == 1 else math.ceil(steps / (_STEPS_ON_A_POOL * pools_per_pass))
        pools = []
        for _ in range(passes):
            pools += [pool.tolist() for pool in np.array_split(rng.permutation(used), pools_per_pass)]
        return pools
