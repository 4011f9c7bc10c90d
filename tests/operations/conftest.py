import os
import shutil
import sqlite3
from contextlib import closing
from unittest import mock

import pytest

from hypnobeat.flows.environment import configure_prefect
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.workspace import Workspace
from support.drivers import drive, start_forking
from support.services import Prefect, free_port, mlflow_server, running
from support.stores import store_files


@pytest.fixture(scope="session")
def nights(tmp_path_factory):
    """Three nights of half an hour: do not change them."""
    folder = tmp_path_factory.mktemp("nights")
    write_folder(folder, nights=3, seed=2, hours=0.5)
    return folder


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    place, port = Workspace(tmp_path_factory.mktemp("prefect")), free_port()
    with mock.patch.dict(os.environ), mock.patch("tempfile.tempdir"):
        configure_prefect(place)
        settings = {name: value for name, value in os.environ.items() if name.startswith("PREFECT_")}
    server = Prefect(f"http://127.0.0.1:{port}/api")
    server.environment = settings | {"PREFECT_API_URL": server.url}
    start_forking(server.environment | {"MPLCONFIGDIR": str(place.scratch)})
    arguments = ("server", "start", "--port", port, "--no-ui")
    with running(place.root, "prefect", *arguments, environment=server.environment, health=f"{server.url}/health"):
        yield server


@pytest.fixture(scope="session")
def undisturbed(prefect_server, nights, tmp_path_factory):
    """The store's files after a run in which nothing went wrong."""
    place = Workspace(tmp_path_factory.mktemp("undisturbed"))
    with mock.patch.dict(os.environ, prefect_server.environment):
        ran = drive("run", "lab", "--from", nights, "--workspace", place.root)
    assert ran.status == 0, ran.err
    return store_files(place)


@pytest.fixture
def prefect(prefect_server, workspace, monkeypatch):
    for name, value in prefect_server.environment.items():
        monkeypatch.setenv(name, value)
    return prefect_server


@pytest.fixture(scope="session")
def empty_database(prefect_server, tmp_path_factory):
    """MLflow's tables without a row of ours, which saves each test the seconds that creating them takes."""
    place = Workspace(tmp_path_factory.mktemp("empty"))
    assert drive("models", "--workspace", place.root).status == 0
    return place.mlflow


@pytest.fixture
def tracked(workspace, empty_database):
    """Queries the workspace's MLflow database."""
    shutil.copytree(empty_database, workspace.mlflow)

    def query(sql):
        with closing(sqlite3.connect(workspace.mlflow / "mlflow.db")) as database:
            return database.execute(sql).fetchall()

    return query


@pytest.fixture(scope="session")
def mlflow_url(empty_database, tmp_path_factory):
    folder = shutil.copytree(empty_database, tmp_path_factory.mktemp("mlflow") / "server")
    with mlflow_server(folder, free_port()) as url:
        yield url
