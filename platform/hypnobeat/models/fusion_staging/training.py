"""Training the whole stager."""

from collections.abc import Sequence

import numpy as np

from hypnobeat.evaluation.folds import random_sample
from hypnobeat.models.fusion_staging.classifiers import TASKS, Classifier
from hypnobeat.models.fusion_staging.features import KEPT, TABLE_4
from hypnobeat.models.fusion_staging.inputs import Labelled
from hypnobeat.models.fusion_staging.model import FusionStager
from hypnobeat.models.fusion_staging.recognisers import Recogniser
from hypnobeat.models.fusion_staging.search import COMBINATIONS, Search
from hypnobeat.models.fusion_staging.settings import FusionSettings


def fit_classifiers(
    z: np.ndarray, labels: np.ndarray, subjects: np.ndarray, window_features: Sequence[str], most_rows: int, seed: int
) -> list[Classifier]:
    """A classifier for each of `TASKS`, fitted on a sample of the epochs of its classes."""
    classifiers = []
    for true, false in TASKS.values():
        rows = np.flatnonzero(np.isin(labels, true + false))
        rows = rows[random_sample(rows, most_rows, np.random.default_rng(seed))]
        classifiers.append(Classifier.fit(z[rows], np.isin(labels[rows], true), subjects[rows], window_features, seed))
    return classifiers


def train_stager(nights: Sequence[Labelled], subjects: Sequence[str], settings: FusionSettings) -> FusionStager:
    # The model keeps its own settings, without those of the study.
    settings = FusionSettings(**dict(settings))
    combinations: Sequence[Sequence[str]] = TABLE_4
    kept: Sequence[str] = KEPT
    if settings.features == "searched":
        search = Search.of(nights)
        combinations = [COMBINATIONS[search.ranking(stage)[0]] for stage in range(4)]
        kept = search.kept
    classifiers = fit_classifiers(
        np.concatenate([epochs.z for epochs, _ in nights]),
        np.concatenate([labels for _, labels in nights]),
        np.repeat(subjects, [labels.size for _, labels in nights]),
        kept,
        settings.max_svm_rows,
        settings.seed,
    )
    return FusionStager(
        settings,
        [Recogniser.fit(stage, combination, nights) for stage, combination in enumerate(combinations)],
        classifiers,
    )
