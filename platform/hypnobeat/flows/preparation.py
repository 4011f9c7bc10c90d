"""What is done while Prefect's server starts: starting Dask, compiling kernels, importing, and simulating."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import numpy as np

from hypnobeat import schema
from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.beats.detection import detect_beats
from hypnobeat.beats.night_values import night_values
from hypnobeat.cluster import Cluster
from hypnobeat.features.base import FeatureSet
from hypnobeat.features.measures import entropy, linear
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.flows.pipeline import Pipeline
from hypnobeat.flows.source import stored_provenance
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.simulator.ecg import synthetic_ecg
from hypnobeat.simulator.physiology import simulate_night
from hypnobeat.studies.catalog import all_studies
from hypnobeat.tracking.client import TrackingError, connect
from hypnobeat.workspace import Workspace


def prepare_run(pipeline: Pipeline, workspace: Workspace, cluster: Cluster) -> Pipeline:
    _compile_ahead(pipeline.cohort, workspace, cluster)
    _load_libraries(workspace)
    return pipeline


def prepare_demo(workspace: Workspace, cluster: Cluster) -> Pipeline:
    studies, folder = all_studies(), workspace.downloads("demo")
    needed = dict.fromkeys(
        feature_set for study in studies for feature_set in study.feature_sets(study.settings(**study.quick))
    )
    _compile_ahead(
        "demo", workspace, cluster, [_compile_detector, *(partial(_compile, feature_set) for feature_set in needed)]
    )
    write_folder(folder, nights=8, hours=4, ecg=True)
    _load_libraries(workspace)
    settings = {study.name: dict(study.quick) for study in studies}
    return Pipeline(cohort="demo", path=folder, format="folder", settings=settings)


def _load_libraries(workspace: Workspace) -> None:
    all_studies()
    # This also creates MLflow's database. If that fails, each study will say so.
    with suppress(TrackingError), connect(workspace):
        pass


def _compile_ahead(
    cohort: str, workspace: Workspace, cluster: Cluster, more: Iterable[Callable[[], None]] = ()
) -> None:
    """Left to the flow, every worker would compile every kernel. This way each compiles some, for all of them."""
    # A stored cohort may leave nothing to do, and then no worker should start.
    if not stored_provenance(workspace, cohort):
        singly = [WindowFeatures(features=(kernel.features[0].name,)) for kernel in (*entropy.KERNELS, *linear.KERNELS)]
        cluster.warm_up([*(partial(_compile, single) for single in singly), *more])


def _compile_detector() -> None:
    detect_beats(synthetic_ecg(np.arange(1.0, 120), 128, 120, np.random.default_rng(0)), 128)


def _compile(feature_set: FeatureSet) -> None:
    night = night_values("night", simulate_night(np.random.default_rng(0), 1), {}, Cleaning())
    # Kernels are compiled for each type, so the series get the types that the store gives them.
    series = {variable.name: variable.dtype for variable in schema.NIGHT_SERIES if night.get(variable.name) is not None}
    feature_set.compute(night | {name: np.array(night[name], dtype) for name, dtype in series.items()})
