"""The paper's XGBoost classifier, tuned with Optuna on validation subjects."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

# XGBoost is imported only to train, since on macOS it needs an OpenMP library that few have.
if TYPE_CHECKING:
    import xgboost as xgb

_PATIENCE = 20
_MAX_ROUNDS = 300
_SHAP_WINDOWS = 500


@dataclass(frozen=True)
class Fit:
    """One classifier to train: `validation` and `test` mark rows, and the rest are for training."""

    x: np.ndarray
    y: np.ndarray
    classes: int
    validation: np.ndarray
    test: np.ndarray
    trials: int
    weight_power: float
    seed: int
    with_shap: bool


@dataclass(frozen=True)
class Fitted:
    booster: "xgb.Booster"
    predicted: np.ndarray
    """The class of each test row."""
    shap: np.ndarray
    """Mean absolute SHAP value in the test rows, by class and feature. It is NaN unless it was asked for."""


def fit(job: Fit) -> Fitted:
    import xgboost as xgb

    booster = _tuned_booster(job)
    test = job.x[job.test]
    shap = np.full((job.classes, job.x.shape[1]), np.nan)
    if not len(test):
        return Fitted(booster, np.empty(0, np.int64), shap)
    if job.with_shap:
        sample = xgb.DMatrix(test[:: 1 + len(test) // _SHAP_WINDOWS], nthread=1)
        shap = np.abs(booster.predict(sample, pred_contribs=True)[:, :, :-1]).mean(axis=0)
    return Fitted(booster, booster.inplace_predict(test).argmax(axis=1), shap)


def _tuned_booster(job: Fit) -> "xgb.Booster":
    """Tune on the validation subjects, then train with the best parameters on them and the training subjects."""
    import optuna
    import xgboost as xgb

    # Two validation subjects may have only a few windows of a class, so the weights come from all but the test rows.
    class_weights = np.maximum(1, np.bincount(job.y[~job.test], minlength=job.classes)) ** -job.weight_power
    weights = class_weights[job.y] / class_weights[job.y[~job.test]].mean()

    def weighted(rows: np.ndarray) -> xgb.DMatrix:
        return xgb.DMatrix(job.x[rows], job.y[rows], weight=weights[rows], nthread=1)

    training, validation = weighted(~job.validation & ~job.test), weighted(job.validation)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    search = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=job.seed, n_startup_trials=4))
    tried = []
    for _ in range(job.trials):
        trial = search.ask()
        parameters: dict[str, float | str] = {
            "max_depth": trial.suggest_int("max_depth", 2, 6),
            "learning_rate": trial.suggest_float("learning_rate", 0.05, 0.3, log=True),
            "subsample": trial.suggest_float("subsample", 0.5, 1),
            "colsample_bytree": trial.suggest_float("colsample_bytree", 0.3, 1),
            "reg_lambda": trial.suggest_float("reg_lambda", 0.1, 100, log=True),
            "reg_alpha": trial.suggest_float("reg_alpha", 0.01, 10, log=True),
        }
        # One thread, so that the numbers do not depend on the machine's size.
        parameters |= {
            "objective": "multi:softprob",
            "num_class": job.classes,
            "max_bin": 64,
            "nthread": 1,
            "seed": job.seed,
        }
        booster = xgb.train(
            parameters,
            training,
            _MAX_ROUNDS,
            evals=[(validation, "validation")],
            early_stopping_rounds=_PATIENCE,
            verbose_eval=False,
        )
        search.tell(trial, booster.best_score)
        tried.append((parameters, booster.best_iteration + 1))
    parameters, rounds = tried[search.best_trial.number]
    # On two atypical subjects the loss can rise from the first round, which would leave an untrained model.
    return xgb.train(parameters, weighted(~job.test), max(rounds, _PATIENCE))
