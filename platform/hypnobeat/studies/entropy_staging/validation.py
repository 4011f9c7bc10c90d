"""Cross-validating the 12 settings of the paper's Table 1, and mixed models of each entropy by stage."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats
from statsmodels.regression.mixed_linear_model import MixedLM

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.folds import held_back, validation_folds
from hypnobeat.evaluation.scores import p_text
from hypnobeat.features.window_features import ENTROPIES, LINEAR
from hypnobeat.models.entropy_staging.training import Fit, fit
from hypnobeat.results.data import CohortData, with_arguments
from hypnobeat.schema import Stage
from hypnobeat.sleep.stages import CLASS_NAMES, stage_classes
from hypnobeat.store.rows import StoredRecord
from hypnobeat.studies.entropy_staging import published as paper
from hypnobeat.studies.entropy_staging.settings import EntropyStagingSettings, feature_set

Setting = tuple[int, int, bool]
"""Window length, number of classes, and whether the entropies are among the features."""
HEADLINE = (270, 4, True)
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
    """`test` marks nights. Validation subjects are drawn from the others."""
    _, classes, with_entropies = setting
    night = windows["night"].to_numpy()
    others = np.unique(night[~test[night]])
    count = max(settings.validation_subjects, len(set(subjects[others])) // 8)
    validation = np.isin(night, others[held_back(subjects[others], count, settings.seed + fold)])
    x, y = windows[feature_names(with_entropies)].to_numpy(), stage_classes(windows["stage"], classes)
    trials, power = settings.tuning_trials, settings.class_weight_power
    return Fit(x, y, classes, validation, test[night], trials, power, settings.seed + fold, with_shap=with_entropies)


def cross_validate(
    data: CohortData, windows: dict[int, pd.DataFrame], settings: EntropyStagingSettings
) -> dict[Setting, Cell]:
    subjects = data.nights["subject"].to_numpy()
    fold_of_night = validation_folds(subjects, settings.folds, settings.seed)
    folds = range(fold_of_night.max() + 1)
    # A setting is left out if some fold would lack a training subject and a validation subject.
    grid = [
        setting
        for setting in paper.TABLE_1
        if all(_subjects_in(windows[setting[0]], subjects, fold_of_night != fold) >= 2 for fold in folds)
    ]
    jobs = {
        (setting, fold): training_job(windows[setting[0]], subjects, fold_of_night == fold, setting, settings, fold)
        for setting in grid
        for fold in folds
    }
    fitted = dict(zip(jobs, data.cluster.map_all(fit, list(jobs.values()), "Tuning classifiers"), strict=True))

    cells = {}
    for setting in grid:
        length, classes, with_entropies = setting
        truth = jobs[setting, 0].y
        predicted = np.full(truth.size, -1)
        for fold in folds:
            predicted[jobs[setting, fold].test] = fitted[setting, fold].predicted
        agreement = scores.Agreement.of(truth, predicted, windows[length]["night"], subjects, classes, settings.seed)
        counts = [agreement.by_night[fold_of_night == fold].sum(axis=0) for fold in folds]
        by_fold = pd.DataFrame({"accuracy": map(scores.accuracy, counts), "kappa": map(scores.kappa, counts)})
        shap = None
        if with_entropies:
            mean = np.nanmean([fitted[setting, fold].shap for fold in folds], axis=0)
            shap = pd.DataFrame(mean.T, index=feature_names(with_entropies))
        tested = replace(
            agreement, by_night=agreement.by_night[fold_of_night >= 0], subjects=subjects[fold_of_night >= 0]
        )
        cells[setting] = Cell(tested, by_fold, shap)
    return cells


def _subjects_in(windows: pd.DataFrame, subjects: np.ndarray, nights: np.ndarray) -> int:
    present = windows["night"].unique()
    return len(set(subjects[present[nights[present]]]))


def window_labels(stage: np.ndarray, length: int) -> np.ndarray:
    """The middle epoch's stage at 270 s; at 300 s the stage that nine of the ten epochs share, else -1."""
    if length == 270:
        return stage
    tens = sliding_window_view(np.pad(stage, (4, 5), constant_values=Stage.UNSCORED), 10)
    median = np.sort(tens, axis=1)[:, 5]
    return np.where((tens == median[:, None]).sum(axis=1) >= 9, median, Stage.UNSCORED)


def labelled_windows(
    data: CohortData, settings: EntropyStagingSettings, length: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A sample of the windows that have a stage and enough beats, and each subject's means by stage over them all."""
    share = settings.max_windows / data.nights["n_staged"].sum()
    work = [(n, record, *data.stored(n, [feature_set(settings, length)])) for n, record in enumerate(data.records)]
    reduce = partial(with_arguments, partial(_reduced_night, length, share, settings.seed))
    x, stage, sums, counts = zip(*data.cluster.map_all(reduce, work, "Sampling windows"), strict=True)
    night = np.repeat(np.arange(len(work)), [own.size for own in stage])
    windows = pd.DataFrame(np.concatenate(x), columns=feature_names(True)).assign(
        night=night, stage=np.concatenate(stage)
    )
    keys = pd.MultiIndex.from_product([data.nights["subject"], range(len(STAGES))], names=["subject", "stage"])
    total, count = (
        pd.DataFrame(np.concatenate(part), keys, ENTROPIES).groupby(keys.names).sum() for part in (sums, counts)
    )
    return windows, (total / count).dropna(how="all").reset_index()


def _reduced_night(
    length: int, share: float, seed: int, number: int, night: StoredRecord, features: StoredRecord
) -> tuple[np.ndarray, ...]:
    """That share of its windows with their stages, and each stage's sums and counts of the entropies."""
    values, stage = features.read(feature_names(True)), window_labels(night["stage"], length)
    rows = np.flatnonzero((stage >= 0) & np.isfinite(values["mrr"]))
    x, of_stage = np.column_stack(list(values.values()))[rows], np.eye(len(STAGES))[stage[rows]].T
    kept = np.sort(np.random.default_rng([seed, number]).permutation(rows.size)[: math.ceil(share * rows.size)])
    entropies = x[:, : len(ENTROPIES)]
    return x[kept], stage[rows[kept]], of_stage @ np.nan_to_num(entropies), of_stage @ np.isfinite(entropies)


def contrasts(means: pd.DataFrame, entropy: str) -> dict[tuple[str, str], tuple[float, float]]:
    """First stage minus second, and its p, with the stage fixed and a random intercept for each subject."""
    means = means.dropna(subset=entropy)
    design = pd.get_dummies(means["stage"], dtype=float)
    # Residual degrees of freedom, as in the Matlab function that the paper used.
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
        found[first, second], found[second, first] = (difference, p), (-difference, p)
    return found


def compare_with_paper(means: dict[int, pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The paper's trends with our verdict on each, and the p of every pair of stages."""
    trends, pairs = [], []
    for length, of_length in means.items():
        for entropy, name in paper.ENTROPY_NAMES.items():
            found = contrasts(of_length, entropy)
            row = {"Window (s)": length, "Entropy": name}
            p_values = {f"{a}–{b}": p_text(found.get((a, b), (np.nan, np.nan))[1]) for a, b in combinations(STAGES, 2)}
            pairs.append(row | p_values)
            for _, higher, lower in (trend for trend in paper.TRENDS[length] if trend[0] == entropy):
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
