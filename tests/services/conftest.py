from dataclasses import dataclass

import pytest

from hypnobeat.workspace import Workspace
from support.commands import cli_process
from support.stores import store_files


@pytest.fixture(scope="session")
def pipeline(simulated, tmp_path_factory):
    """A run that gives the workers every kind of work: reading, features, training, predicting and HRV.

    It does not apply the model that it trains, since the store would then hold MLflow's random name for the run.
    """
    file = tmp_path_factory.mktemp("pipeline") / "lab.toml"
    file.write_text(f"""
        cohort = "lab"
        path = "{simulated}"
        studies = ["apnea-minutes"]
        predict = ["staging"]
        settings.apnea-minutes = {{folds = 2, networks = 2, steps = 20, stretch = false}}
    """)
    return file


@dataclass
class LocalRun:
    store: dict[str, bytes]
    predictions_of_its_model: str


@pytest.fixture(scope="session")
def local_run(pipeline, tmp_path_factory):
    """What that run gives in one process, with no shared service."""
    place = Workspace(tmp_path_factory.mktemp("local"))
    ran = cli_process("run", pipeline, "--workspace", place.root)
    assert ran.status == 0, ran.err
    store, out = store_files(place), place.root / "predictions.csv"
    ran = cli_process("predict", "apnea-minutes", "lab", "--version", 1, "--out", out, "--workspace", place.root)
    assert ran.status == 0, ran.err
    return LocalRun(store, out.read_text())
