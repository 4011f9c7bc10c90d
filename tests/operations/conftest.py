import os
import shutil
import sqlite3
from contextlib import closing
from unittest import mock

import pytest

from hypnobeat.simulator.cohort import write_folder
from hypnobeat.workspace import Workspace
from support.drivers import drive
from support.services import free_port, mlflow_server
from support.stores import store_files


@pytest.fixture(scope="session")
def nights(tmp_path_factory):
    """Three nights of half an hour: do not change them."""
    folder = tmp_path_factory.mktemp("nights")
    write_folder(folder, nights=3, seed=2, hours=0.5)
    return folder


@pytest.fixture(scope="session")
def undisturbed(prefect_server, nights, tmp_path_factory):
    """The store's files after a run in which nothing went wrong."""
    place = Workspace(tmp_path_factory.mktemp("undisturbed"))
    with mock.patch.dict(os.environ, prefect_server.environment):
        ran = drive("run", "lab", "--from", nights, "--workspace", place.root)
    assert ran.status == 0, ran.err
    return store_files(place)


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
