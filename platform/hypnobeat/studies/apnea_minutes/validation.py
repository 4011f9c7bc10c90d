"""Scoring every night with detectors that never saw its subject."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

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
_MIN_TO_TRANSFER = 2
_DETECTORS = {HELD_OUT: "never saw the subject", REGISTERED: "registered", TRANSFER: "never saw the cohort"}


@dataclass(frozen=True)
class CrossValidation:
    """Nights with their predictions by detectors of three kinds.

    `HELD_OUT` never saw the night's subject, `TRANSFER` never saw its cohort either, and `REGISTERED`
    is the one that is kept. Values are NaN where a kind does not apply.
    """

    nights: pd.DataFrame
    """Those scored: the `night` in `CohortData`, `labelled`, `seen` by the registered detector, and each kind's AHI."""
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
        total, count = squares.agg(["sum", "count"]).reindex(nights.index[nights], fill_value=0).to_numpy().T
        subjects = self.nights["subject"][nights]
        return scores.bootstrap(lambda rows: total[rows].sum() / count[rows].sum(), subjects, self.seed)


def cross_validate(
    data: CohortData, labelled: np.ndarray, settings: ApneaMinutesSettings
) -> tuple[ApneaDetector, CrossValidation]:
    """`labelled` marks the nights that may be learnt from."""
    nights = data.nights
    subjects = nights["subject"][labelled]
    folds = validation_folds(subjects, settings.folds, settings.seed)
    fold = nights["subject"].map(dict(zip(subjects, folds, strict=True)))
    sampled = random_sample(subjects, settings.max_training_nights or len(nights), np.random.default_rng(settings.seed))
    pool = nights.index.isin(subjects.index[sampled])

    unseen = {(HELD_OUT, k): fold == k for k in np.unique(folds[folds >= 0])}
    for cohort, cohort_nights in nights.groupby("cohort"):
        barred = nights["subject"].isin(cohort_nights["subject"])
        if nights["subject"][pool & ~barred].nunique() >= _MIN_TO_TRANSFER:
            unseen[TRANSFER, cohort] = barred
    features = [data.stored(night, FEATURE_SETS) for night in nights.index]
    examples = [
        LabelledNight(*night, settings.stretch) for night in zip(data.records, features, nights["subject"], strict=True)
    ]
    masks = [pool, *(pool & ~barred.to_numpy() for barred in unseen.values())]
    start = _builtin_detector() if settings.adapt else None
    (final, learnt_from), *others = train_detectors(data.cluster.map_all, examples, masks, settings, start)
    detectors = {key: detector for key, (detector, _) in zip(unseen, others, strict=True)}

    # Nights that the same detectors score go together, so that each detector travels to a worker less often.
    tested = nights[fold != -1]
    results: dict[int, tuple[dict[str, float], pd.DataFrame]] = {}
    for (cohort, k), group in tested.groupby(["cohort", fold[tested.index]], dropna=False):
        # A subject without a labelled night is in no fold, and is new to the final detector.
        applied = {HELD_OUT: detectors.get((HELD_OUT, k), final), REGISTERED: final}
        if (TRANSFER, cohort) in detectors:
            applied[TRANSFER] = detectors[TRANSFER, cohort]
        work = [(tested.index.get_loc(night), data.records[night], features[night]) for night in group.index]
        results |= dict(zip(group.index, data.cluster.map_all(partial(_score, applied), work, "Scoring"), strict=True))
    ahi, minutes = zip(*(results[night] for night in tested.index), strict=True)
    seen = nights["subject"].isin(nights["subject"][pool])
    columns = [f"{kind}{end}" for kind in _DETECTORS for end in ("", "_low", "_high")]
    table = nights[["cohort", "record", "subject", "ahi"]].assign(labelled=labelled, seen=seen).loc[tested.index]
    table = table.reset_index(names="night").join(pd.DataFrame(list(ahi), columns=columns, dtype=float))
    return final, CrossValidation(table, pd.concat(minutes, ignore_index=True), settings.seed, learnt_from)


def _builtin_detector() -> ApneaDetector:
    detector = builtin_model("apnea-minutes")
    assert isinstance(detector, ApneaDetector)
    return detector


def _score(
    detectors: Mapping[str, ApneaDetector], work: tuple[int, StoredRecord, list[StoredRecord]]
) -> tuple[dict[str, float], pd.DataFrame]:
    number, night, features = work
    minutes, truth = Minutes.with_sleep(features), minute_labels(night)
    frame = pd.DataFrame({"night": number, "minute": np.arange(truth.size), "truth": truth, TRANSFER: np.nan})
    ahi: dict[str, float] = {}
    for kind, detector in detectors.items():
        labels, probabilities = detector.predict_minutes(minutes)
        frame[kind], ahi[kind] = probabilities[:, 1], detector.estimated_ahi(labels)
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
    for cohort in nights["cohort"].unique() if by_cohort and nights["cohort"].nunique() > 1 else ():
        in_cohort = labelled & (nights["cohort"] == cohort)
        found.append(Group(cohort, f"{path_name(cohort)}_", HELD_OUT, in_cohort))
        found.append(Group(cohort, f"{path_name(cohort)}_transfer_", TRANSFER, in_cohort & nights[TRANSFER].notna()))
    return [group for group in found if group.nights.any()]


def with_ahi(scored: CrossValidation, group: Group) -> pd.DataFrame:
    return scored.nights[group.nights].dropna(subset=["ahi", group.kind])
