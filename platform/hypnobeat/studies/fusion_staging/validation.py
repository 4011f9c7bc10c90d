"""Scoring each step of the method on held-out subjects. Nights are read on the workers, a fold at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.folds import random_sample
from hypnobeat.models.fusion_staging.classifiers import TASKS
from hypnobeat.models.fusion_staging.inputs import Epochs, Labelled
from hypnobeat.models.fusion_staging.model import FusionStager, corrected, fused, joint
from hypnobeat.models.fusion_staging.recognisers import tags_of
from hypnobeat.models.fusion_staging.search import Search
from hypnobeat.models.fusion_staging.settings import feature_sets
from hypnobeat.models.fusion_staging.training import train_stager
from hypnobeat.results.data import CohortData
from hypnobeat.schema import Values
from hypnobeat.sleep.architecture import sleep_architecture
from hypnobeat.sleep.stages import CLASS_NAMES, LIGHT, W, stage_classes
from hypnobeat.store.rows import StoredRecord
from hypnobeat.studies.fusion_staging.settings import FusionStagingSettings

SVMS_ALONE = "The SVMs alone"
FUSED = "Fused with the recognisers"
ADJUSTED = "With boundary adjustment"
WHOLE = "The whole method"
PAPERS_WINDOWS = "The whole method, on the paper's windows"
STEPS = (SVMS_ALONE, FUSED, ADJUSTED, WHOLE, PAPERS_WINDOWS)
_WINDOW_EPOCHS = 9
_LEADING_WAKE_EPOCHS = 10


@dataclass(frozen=True)
class StoredNight:
    subject: str
    record: StoredRecord
    features: list[StoredRecord]

    def labelled(self, settings: FusionStagingSettings) -> Labelled:
        epochs = Epochs.of(self.features)
        return epochs, np.where(epochs.usable, training_labels(self.record, settings), -1)


def stored_nights(data: CohortData, settings: FusionStagingSettings) -> list[StoredNight]:
    sets, subjects = feature_sets(settings), data.nights["subject"]
    return [StoredNight(subjects[i], record, data.stored(i, sets)) for i, record in enumerate(data.records)]


def training_sample(nights: Sequence[StoredNight], settings: FusionStagingSettings) -> list[StoredNight]:
    chosen = random_sample(np.arange(len(nights)), settings.max_training_nights, np.random.default_rng(settings.seed))
    return [nights[i] for i in sorted(chosen)]


def train(settings: FusionStagingSettings, nights: Sequence[StoredNight]) -> FusionStager:
    labelled = [night.labelled(settings) for night in nights]
    return train_stager(labelled, [night.subject for night in nights], settings)


def search(settings: FusionStagingSettings, nights: Sequence[StoredNight]) -> Search:
    return Search.of([night.labelled(settings) for night in nights])


def cross_validate(
    data: CohortData, folds: np.ndarray, settings: FusionStagingSettings
) -> tuple[dict[str, scores.Agreement], FusionStager]:
    """The agreement of each of `STEPS`, each recogniser and each SVM, and a stager trained on all folds."""
    nights = stored_nights(data, settings)
    tested_by_fold = [np.flatnonzero(folds == fold) for fold in np.unique(folds[folds >= 0])]
    jobs = []
    for tested in tested_by_fold:
        others = np.setdiff1d(np.arange(len(nights)), tested)
        jobs.append((training_sample([nights[i] for i in others], settings), [nights[i] for i in tested]))
    # The last job trains the stager that is kept, and tests no night.
    jobs.append((training_sample(nights, settings), []))
    *fold_results, (final, _) = data.cluster.map_all(partial(_train_and_score, settings), jobs, "Training stagers")

    counts_of_night: dict[int, dict[str, np.ndarray]] = {}
    for tested, (_, counts) in zip(tested_by_fold, fold_results, strict=True):
        counts_of_night |= dict(zip(tested.tolist(), counts, strict=True))
    by_night = [counts_of_night[night] for night in sorted(counts_of_night)]
    subjects = data.nights["subject"].to_numpy()[folds >= 0]
    agreements = {
        name: scores.Agreement(np.array([night_counts[name] for night_counts in by_night]), subjects, settings.seed)
        for name in by_night[0]
    }
    return agreements, final


def _train_and_score(
    settings: FusionStagingSettings, job: tuple[list[StoredNight], list[StoredNight]]
) -> tuple[FusionStager, list[dict[str, np.ndarray]]]:
    training, test = job
    stager = train(settings, training)
    return stager, [_confusions(stager, night, settings) for night in test]


def _confusions(stager: FusionStager, night: StoredNight, settings: FusionStagingSettings) -> dict[str, np.ndarray]:
    """One night's confusion matrix for each of `STEPS`, each recogniser and each SVM."""
    epochs = Epochs.of(night.features)
    truth = training_labels(night.record, settings)
    conditional = stager.conditional(epochs)
    plain_tags = tags_of(stager.recognisers, epochs, adjusted=False)
    adjusted_tags = tags_of(stager.recognisers, epochs, adjusted=True)

    labels = {
        SVMS_ALONE: np.where(epochs.usable, joint(conditional).argmax(axis=1), -1),
        FUSED: np.where(epochs.usable, fused(plain_tags, conditional), -1),
        ADJUSTED: np.where(epochs.usable, fused(adjusted_tags, conditional), -1),
    }
    labels[WHOLE] = corrected(labels[ADJUSTED])
    # So that every scored epoch counts, one with too few beats is given the commonest class of sleep.
    labels = {step: np.where(of_step >= 0, of_step, LIGHT) for step, of_step in labels.items()}
    labels[PAPERS_WINDOWS] = np.where(in_papers_windows(stager.truth(night.record)), labels[WHOLE], -1)
    counts = {step: scores.confusion(truth, labels[step], 4) for step in STEPS}

    rows = epochs.usable & (truth >= 0)
    for stage, name in enumerate(CLASS_NAMES[4]):
        is_stage = truth[rows] == stage
        counts[f"{name} recogniser"] = scores.confusion(is_stage, plain_tags[rows, stage], 2)
        # The recogniser of LIGHT has no boundary adjustment.
        if stage != LIGHT:
            adjusted_counts = scores.confusion(is_stage, adjusted_tags[rows, stage], 2)
            counts[f"{name} recogniser, boundaries adjusted"] = adjusted_counts
    for column, (name, (true, false)) in enumerate(TASKS.items()):
        in_task = rows & np.isin(truth, true + false)
        counts[f"SVM, {name}"] = scores.confusion(np.isin(truth[in_task], true), conditional[in_task, column] > 0.5, 2)
    return counts


def reason_to_reject(night: Values) -> str | None:
    """Which of the paper's rules for nights this one breaks first."""
    measures = sleep_architecture(night["stage"], classes=5)
    broken = {
        "it is shorter than 5 h": measures["time_in_bed"] < 300,
        "its AHI is unknown": np.isnan(night["ahi"]),
        "its AHI is 5 or more": night["ahi"] >= 5,
        "its sleep efficiency is under 75 %": measures["sleep_efficiency"] < 75,
        "it starts with over 45 min of wake": measures["sleep_latency"] > 45,
        "it ends with over 30 min of wake": measures["final_wake"] > 30,
    }
    return next((reason for reason, holds in broken.items() if holds), None)


def in_papers_windows(labels: np.ndarray) -> np.ndarray:
    """Marks the epochs that the paper would keep."""
    around = sliding_window_view(np.pad(labels, _WINDOW_EPOCHS // 2, constant_values=-1), _WINDOW_EPOCHS)
    stages_in_window = (around[:, :, None] == np.arange(4)).any(axis=1).sum(axis=1)
    sleep_onset = np.argmax(labels > W)
    return (stages_in_window <= 2) & (np.arange(labels.size) >= sleep_onset - _LEADING_WAKE_EPOCHS)


def training_labels(night: Values, settings: FusionStagingSettings) -> np.ndarray:
    labels = stage_classes(night["stage"], 4)
    return np.where(in_papers_windows(labels), labels, -1) if settings.drop_windows else labels
