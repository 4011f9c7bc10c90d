"""Scoring every night with detectors that never saw its subject."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.folds import random_sample, validation_folds
from hypnobeat.models.apnea_minutes.inputs import Minutes
from hypnobeat.models.apnea_minutes.model import FEATURE_SETS, ApneaDetector
from hypnobeat.models.apnea_minutes.training import LabelledNight, train_detectors
from hypnobeat.models.builtin import builtin_model
from hypnobeat.models.expectations import ahi_range
from hypnobeat.results.data import CohortData
from hypnobeat.sleep.apnea import minute_labels
from hypnobeat.store.rows import StoredRecord
from hypnobeat.studies.apnea_minutes.settings import ApneaMinutesSettings
from hypnobeat.workspace import path_name

HELD_OUT, REGISTERED, TRANSFER = "held_out", "registered", "transfer"
_MIN_SUBJECTS_TO_TRANSFER = 2
_DETECTORS = {HELD_OUT: "never saw the subject", REGISTERED: "registered", TRANSFER: "never saw the cohort"}


@dataclass(frozen=True)
class CrossValidation:
    """Nights with their predictions by detectors of three kinds.

    `HELD_OUT` never saw the night's subject, `TRANSFER` never saw its cohort either, and `REGISTERED`
    is the one that is kept. Values are NaN where a kind does not apply.
    """

    nights: pd.DataFrame
    """A row for each night that was scored, with each kind's estimate of its AHI.

    `night` is its number in `CohortData`, and `seen` tells whether the registered detector learnt from its subject.
    """
    minutes: pd.DataFrame
    """`night`, `minute`, `truth` and each kind's probability, for every minute that has a label."""
    seed: int
    nights_learnt_from: int

    def agreement(self, kind: str, nights: pd.Series) -> scores.Agreement:
        """The agreement over the marked nights' minutes."""
        minutes = self.minutes[nights.to_numpy()[self.minutes["night"]]]
        predicted = np.where(minutes[kind].isna(), -1, minutes[kind] > 0.5)
        position = (np.cumsum(nights.to_numpy()) - 1)[minutes["night"]]
        return scores.Agreement.of(minutes["truth"], predicted, position, self.nights["subject"][nights], 2, self.seed)

    def brier(self, kind: str, nights: pd.Series) -> scores.Estimate:
        squares = ((self.minutes[kind] - self.minutes["truth"]) ** 2).groupby(self.minutes["night"])
        by_night = squares.agg(["sum", "count"]).reindex(nights.index[nights], fill_value=0)
        total, count = by_night.to_numpy().T
        subjects = self.nights["subject"][nights]
        return scores.bootstrap(lambda rows: total[rows].sum() / count[rows].sum(), subjects, self.seed)


def cross_validate(
    data: CohortData, labelled: np.ndarray, settings: ApneaMinutesSettings
) -> tuple[ApneaDetector, CrossValidation]:
    """The detector to register, and the scores of all kinds. `labelled` marks the nights that may be learnt from."""
    nights = data.nights
    subjects = nights["subject"][labelled]
    folds = validation_folds(subjects, settings.folds, settings.seed)
    # A night without labels shares the fold of its subject's labelled nights, and has none if there are none.
    fold = nights["subject"].map(dict(zip(subjects, folds, strict=True)))
    limit = settings.max_training_nights or len(nights)
    sampled = random_sample(subjects, limit, np.random.default_rng(settings.seed))
    is_training = nights.index.isin(subjects.index[sampled])

    # Besides the final detector, there is one for each fold and cohort. These masks mark what each must not see.
    withheld = {(HELD_OUT, number): fold == number for number in np.unique(folds[folds >= 0])}
    for cohort, cohort_nights in nights.groupby("cohort"):
        in_cohort = nights["subject"].isin(cohort_nights["subject"])
        if nights["subject"][is_training & ~in_cohort].nunique() >= _MIN_SUBJECTS_TO_TRANSFER:
            withheld[TRANSFER, cohort] = in_cohort
    masks = [is_training, *(is_training & ~is_withheld.to_numpy() for is_withheld in withheld.values())]
    training_nights = [
        LabelledNight(record, data.stored(night, FEATURE_SETS), nights["subject"][night], settings.stretch)
        for night, record in enumerate(data.records)
    ]
    start = _builtin_detector() if settings.adapt else None
    (final, learnt_from), *others = train_detectors(data.cluster.map_all, training_nights, masks, settings, start)
    detectors = {key: detector for key, (detector, _) in zip(withheld, others, strict=True)}

    tested = nights[fold != -1]
    ahi, minutes = _score_nights(data, tested, fold[tested.index], detectors, final)
    seen = nights["subject"].isin(nights["subject"][is_training])
    table = nights[["cohort", "record", "subject", "ahi"]].assign(labelled=labelled, seen=seen).loc[tested.index]
    table = table.reset_index(names="night").join(ahi)
    return final, CrossValidation(table, minutes, settings.seed, learnt_from)


def _score_nights(
    data: CohortData,
    tested: pd.DataFrame,
    fold: pd.Series,
    detectors: Mapping[tuple[str, Any], ApneaDetector],
    final: ApneaDetector,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each kind's AHI with its range for each of the `tested` nights, and its probability for each labelled minute."""
    results: dict[int, tuple[dict[str, float], pd.DataFrame]] = {}
    # Nights that the same detectors score go together, so that each detector travels to a worker less often.
    for (cohort, number), group in tested.groupby(["cohort", fold], dropna=False):
        # A subject without a labelled night is in no fold, and is new to the final detector.
        applied = {HELD_OUT: detectors.get((HELD_OUT, number), final), REGISTERED: final}
        if (TRANSFER, cohort) in detectors:
            applied[TRANSFER] = detectors[TRANSFER, cohort]
        work = [
            (tested.index.get_loc(night), data.records[night], data.stored(night, FEATURE_SETS))
            for night in group.index
        ]
        results |= dict(zip(group.index, data.cluster.map_all(partial(_score, applied), work, "Scoring"), strict=True))
    in_order = [results[night] for night in tested.index]
    columns = [f"{kind}{ending}" for kind in _DETECTORS for ending in ("", "_low", "_high")]
    ahi = pd.DataFrame([night_ahi for night_ahi, _ in in_order], columns=columns, dtype=float)
    return ahi, pd.concat([night_minutes for _, night_minutes in in_order], ignore_index=True)


def _builtin_detector() -> ApneaDetector:
    detector = builtin_model("apnea-minutes")
    assert isinstance(detector, ApneaDetector)
    return detector


def _score(
    detectors: Mapping[str, ApneaDetector], work: tuple[int, StoredRecord, list[StoredRecord]]
) -> tuple[dict[str, float], pd.DataFrame]:
    number, night, features = work
    minutes = Minutes.with_sleep(features)
    truth = minute_labels(night)
    frame = pd.DataFrame({"night": number, "minute": np.arange(truth.size), "truth": truth, TRANSFER: np.nan})
    ahi: dict[str, float] = {}
    for kind, detector in detectors.items():
        labels, probabilities = detector.predict_minutes(minutes)
        frame[kind] = probabilities[:, 1]
        ahi[kind] = detector.estimated_ahi(labels)
        ahi[f"{kind}_low"], ahi[f"{kind}_high"] = ahi_range(ahi[kind], detector.ahi_errors)
    return ahi, frame[truth >= 0]


@dataclass(frozen=True)
class Group:
    """Nights that are scored together, by detectors of one kind."""

    title: str
    prefix: str
    """The prefix of its metrics' names."""
    kind: str
    nights: pd.Series

    @property
    def heading(self) -> dict[str, object]:
        return {"Nights": f"{self.title} ({self.nights.sum()})", "Detector": _DETECTORS[self.kind]}


def groups(nights: pd.DataFrame, by_cohort: bool = True) -> list[Group]:
    labelled = nights["labelled"]
    found = [
        Group("Labelled", "", HELD_OUT, labelled),
        Group("AHI only", "ahi_only_", HELD_OUT, ~labelled),
        Group("AHI only", "ahi_only_registered_", REGISTERED, ~labelled),
    ]
    if by_cohort and nights["cohort"].nunique() > 1:
        for cohort in nights["cohort"].unique():
            in_cohort = labelled & (nights["cohort"] == cohort)
            prefix = path_name(cohort)
            found.append(Group(cohort, f"{prefix}_", HELD_OUT, in_cohort))
            found.append(Group(cohort, f"{prefix}_transfer_", TRANSFER, in_cohort & nights[TRANSFER].notna()))
    return [group for group in found if group.nights.any()]


def with_ahi(scored: CrossValidation, group: Group) -> pd.DataFrame:
    return scored.nights[group.nights].dropna(subset=["ahi", group.kind])
