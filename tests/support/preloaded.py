"""What every driver starts from: the slow imports done, and `tally` in place of the real studies."""

import warnings
from pathlib import Path

import mlflow.pyfunc
import mlflow.store.model_registry.sqlalchemy_store
import mlflow.store.tracking.sqlalchemy_store  # noqa: F401
import numpy as np

import hypnobeat.flows.cohort
import hypnobeat.flows.on_demand
import hypnobeat.models
import hypnobeat.report.page
import hypnobeat.steps.compare
import hypnobeat.studies

hypnobeat.flows.cohort.RETRY_DELAYS_S[:] = [0.01]
hypnobeat.studies.__path__[:] = [str(Path(__file__).with_name("small_studies"))]
hypnobeat.models.__path__.extend(hypnobeat.studies.__path__)
with warnings.catch_warnings(action="ignore"):
    hypnobeat.epoch_features(np.cumsum(np.random.default_rng(0).uniform(0.8, 1, 600)))
