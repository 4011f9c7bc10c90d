"""Cross-validating the 12 settings of the paper's Table 1, and mixed models of each entropy by stage."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats
from statsmodels.regression.mixed_linear_model import MixedLM

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.folds import held_back, validation_folds
from hypnobeat.evaluation.scores import p_text
from hypnobeat.features.window_features import ENTROPIES, LINEAR
from hypnobeat.models.entropy_staging.training import Fit, Fitted, fit
from hypnobeat.results.data import CohortData, with_arguments
from hypnobeat.schema import Stage
from hypnobeat.sleep.stages import CLASS_NAMES, stage_classes
from hypnobeat.store.rows import StoredRecord
from hypnobeat.studies.entropy_staging import published as paper
from hypnobeat.studies.entropy_staging.settings import EntropyStagingSettings, feature_set


class Setting(NamedTuple):
    """A row of the paper's Table 1."""

    length: int
    """The length of the windows, in seconds."""
    classes: int
    with_entropies: bool


HEADLINE = Setting(length=270, classes=4, with_entropies=True)
STAGES = CLASS_NAMES[5]
ALPHA = 0.05


@dataclass(frozen=True)
class Cell:
    """One setting's results on held-out subjects."""

    agreement: scores.Agreement
    by_fold: pd.DataFrame
    """Accuracy and kappa in each fold, whose mean and SD the paper gives."""
    shap: pd.DataFrame | None
    """Only the settings with all features have it."""


def feature_names(with_entropies: bool) -> list[str]:
    return list(ENTROPIES + LINEAR if with_entropies else LINEAR)


def training_job(
    windows: pd.DataFrame,
    subjects: np.ndarray,
    test: np.ndarray,
    setting: Setting,
    settings: EntropyStagingSettings,
    fold: int = 0,
) -> Fit:
    """The classifier to train for one setting. `test` marks nights, and validation subjects are drawn from the rest."""
    seed = settings.seed + fold
    night = windows["night"].to_numpy()
    other_nights = np.unique(night[~test[night]])
    validation_subjects = max(settings.validation_subjects, len(set(subjects[other_nights])) // 8)
    validation_nights = other_nights[held_back(subjects[other_nights], validation_subjects, seed)]
    return Fit(
        x=windows[feature_names(setting.with_entropies)].to_numpy(),
        y=stage_classes(windows["stage"], setting.classes),
        classes=setting.classes,
        validation=np.isin(night, validation_nights),
        test=test[night],
        trials=settings.tuning_trials,
        weight_power=settings.class_weight_power,
        seed=seed,
        with_shap=setting.with_entropies,
    )


def cross_validate(
    data: CohortData, windows: dict[int, pd.DataFrame], settings: EntropyStagingSettings
) -> dict[Setting, Cell]:
    subjects = data.nights["subject"].to_numpy()
    fold_of_night = validation_folds(subjects, settings.folds, settings.seed)
    folds = range(fold_of_night.max() + 1)
    # A setting is left out if some fold would lack a training subject and a validation subject.
    grid = [
        setting
        for setting in map(Setting._make, paper.TABLE_1)
        if all(_subjects_with_windows(windows[setting.length], subjects, fold_of_night != fold) >= 2 for fold in folds)
    ]
    jobs = {
        (setting, fold): training_job(windows[setting.length], subjects, fold_of_night == fold, setting, settings, fold)
        for setting in grid
        for fold in folds
    }
    fitted = dict(zip(jobs, data.cluster.map_all(fit, list(jobs.values()), "Tuning classifiers"), strict=True))

    cells = {}
    is_tested = fold_of_night >= 0
    for setting in grid:
        truth = jobs[setting, 0].y
        predicted = np.full(truth.size, -1)
        for fold in folds:
            predicted[jobs[setting, fold].test] = fitted[setting, fold].predicted
        night = windows[setting.length]["night"]
        agreement = scores.Agreement.of(truth, predicted, night, subjects, setting.classes, settings.seed)
        counts = [agreement.by_night[fold_of_night == fold].sum(axis=0) for fold in folds]
        cells[setting] = Cell(
            agreement=replace(agreement, by_night=agreement.by_night[is_tested], subjects=subjects[is_tested]),
            by_fold=pd.DataFrame({"accuracy": map(scores.accuracy, counts), "kappa": map(scores.kappa, counts)}),
            shap=_mean_shap([fitted[setting, fold] for fold in folds]) if setting.with_entropies else None,
        )
    return cells


def _mean_shap(by_fold: list[Fitted]) -> pd.DataFrame:
    """The mean over the folds, with a row for each feature and a column for each class."""
    mean = np.nanmean([fitted.shap for fitted in by_fold], axis=0)
    return pd.DataFrame(mean.T, index=feature_names(with_entropies=True))


def _subjects_with_windows(windows: pd.DataFrame, subjects: np.ndarray, is_chosen: np.ndarray) -> int:
    """How many subjects have a window in the chosen nights."""
    nights = windows["night"].unique()
    return len(set(subjects[nights[is_chosen[nights]]]))


def window_labels(stage: np.ndarray, length: int) -> np.ndarray:
    """The middle epoch's stage at 270 s; at 300 s the stage that nine of the ten epochs share, else -1."""
    if length == 270:
        return stage
    tens = sliding_window_view(np.pad(stage, (4, 5), constant_values=Stage.UNSCORED), 10)
    # A stage that nine of the ten epochs share must be their median.
    median = np.sort(tens, axis=1)[:, 5]
    return np.where((tens == median[:, None]).sum(axis=1) >= 9, median, Stage.UNSCORED)


def labelled_windows(
    data: CohortData, settings: EntropyStagingSettings, length: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A sample of the windows that have a stage and enough beats, and each subject's means by stage over them all."""
    share = settings.max_windows / data.nights["n_staged"].sum()
    work = [(n, record, *data.stored(n, [feature_set(settings, length)])) for n, record in enumerate(data.records)]
    reduce = partial(with_arguments, partial(_reduced_night, length, share, settings.seed))
    nights = data.cluster.map_all(reduce, work, "Sampling windows")

    windows = pd.DataFrame(np.concatenate([night.x for night in nights]), columns=feature_names(with_entropies=True))
    windows["night"] = np.repeat(np.arange(len(nights)), [night.stage.size for night in nights])
    windows["stage"] = np.concatenate([night.stage for night in nights])

    keys = pd.MultiIndex.from_product([data.nights["subject"], range(len(STAGES))], names=["subject", "stage"])
    sums = pd.DataFrame(np.concatenate([night.entropy_sums for night in nights]), keys, ENTROPIES)
    counts = pd.DataFrame(np.concatenate([night.entropy_counts for night in nights]), keys, ENTROPIES)
    means = sums.groupby(keys.names).sum() / counts.groupby(keys.names).sum()
    return windows, means.dropna(how="all").reset_index()


class _ReducedNight(NamedTuple):
    """A sample of a night's windows with their stages, and by stage the sums and counts of all its entropies."""

    x: np.ndarray
    stage: np.ndarray
    entropy_sums: np.ndarray
    entropy_counts: np.ndarray


def _reduced_night(
    length: int, share: float, seed: int, number: int, night: StoredRecord, features: StoredRecord
) -> _ReducedNight:
    values = features.read(feature_names(with_entropies=True))
    stage = window_labels(night["stage"], length)
    rows = np.flatnonzero((stage >= 0) & np.isfinite(values["mrr"]))
    x = np.column_stack(list(values.values()))[rows]
    sampled = np.sort(np.random.default_rng([seed, number]).permutation(rows.size)[: math.ceil(share * rows.size)])
    entropies = x[:, : len(ENTROPIES)]
    is_of_stage = np.eye(len(STAGES))[stage[rows]].T
    return _ReducedNight(
        x=x[sampled],
        stage=stage[rows[sampled]],
        entropy_sums=is_of_stage @ np.nan_to_num(entropies),
        entropy_counts=is_of_stage @ np.isfinite(entropies),
    )


def contrasts(means: pd.DataFrame, entropy: str) -> dict[tuple[str, str], tuple[float, float]]:
    """First stage minus second, and its p, with the stage fixed and a random intercept for each subject."""
    means = means.dropna(subset=entropy)
    design = pd.get_dummies(means["stage"], dtype=float)
    # The tests use the residual degrees of freedom, as does the Matlab function that the paper used.
    freedom = len(means) - design.shape[1]
    if freedom < 2 or means["subject"].nunique() < 2:
        return {}
    with warnings.catch_warnings():
        # Entropies are small numbers, which statsmodels mistakes for a variance on the boundary.
        warnings.simplefilter("ignore")
        try:
            fit = MixedLM(means[entropy].to_numpy(), design.to_numpy(), means["subject"].to_numpy()).fit(
                reml=False, method="powell"
            )
        except np.linalg.LinAlgError:
            return {}
    effects, covariance = fit.fe_params, fit.cov_params()
    found = {}
    for a, b in combinations(range(design.shape[1]), 2):
        difference = effects[a] - effects[b]
        error = np.sqrt(covariance[a, a] + covariance[b, b] - 2 * covariance[a, b])
        p = 2 * stats.t.sf(abs(difference / error), freedom)
        first, second = STAGES[design.columns[a]], STAGES[design.columns[b]]
        found[first, second] = (difference, p)
        found[second, first] = (-difference, p)
    return found


def compare_with_paper(means: dict[int, pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The paper's trends with our verdict on each, and the p of every pair of stages."""
    trends, pairs = [], []
    for length, of_length in means.items():
        for entropy, name in paper.ENTROPY_NAMES.items():
            found = contrasts(of_length, entropy)
            row = {"Window (s)": length, "Entropy": name}
            p_values = {}
            for first, second in combinations(STAGES, 2):
                _, p = found.get((first, second), (np.nan, np.nan))
                p_values[f"{first}–{second}"] = p_text(p)
            pairs.append(row | p_values)
            for trend_entropy, higher, lower in paper.TRENDS[length]:
                if trend_entropy != entropy:
                    continue
                difference, p = found.get((higher, lower), (np.nan, np.nan))
                ours = {"Our difference": difference, "p": p_text(p), "Verdict": _verdict(difference, p)}
                trends.append(row | {"Published": f"{higher} > {lower}"} | ours)
    return pd.DataFrame(trends), pd.DataFrame(pairs)


def _verdict(difference: float, p: float) -> str:
    if np.isnan(p):
        return "cannot be tested"
    if difference > 0:
        return "reproduces" if p < ALPHA else "same direction, not significant"
    return "reversed" if p < ALPHA else "other direction, not significant"
