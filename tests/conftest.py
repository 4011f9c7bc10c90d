import os
import shutil
from pathlib import Path
from unittest import mock

import fsspec
import pytest
from hypothesis import settings

from hypnobeat.cluster import Cluster
from hypnobeat.flows.environment import configure_prefect
from hypnobeat.garbage import collect_garbage_seldom
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.workspace import Workspace, silence_telemetry
from support.drivers import drive, start_forking
from support.services import Prefect, free_port, running

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# The tests never use the shared services of whoever runs them.
for name in ("HYPNOBEAT_STORE", "DASK_SCHEDULER_ADDRESS", "MLFLOW_TRACKING_URI", "PREFECT_API_URL", "NSRR_TOKEN"):
    os.environ.pop(name, None)
os.environ["HYPNOBEAT_WORKERS"] = "0"
# A download that a test did not point at its own server must fail, not reach the real one.
os.environ["HYPNOBEAT_PHYSIONET_URL"] = os.environ["HYPNOBEAT_NSRR_URL"] = "http://127.0.0.1:0"
silence_telemetry()
collect_garbage_seldom()


def pytest_collection_modifyitems(items):
    """The files that take longest go first, so that no core waits for them at the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("flows", "operations", "studies"))


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("HYPNOBEAT_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: set HYPNOBEAT_TEST_DATA (see docs/architecture.md)")
    return Path(folder).resolve()


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    monkeypatch.setenv("HYPNOBEAT_WORKSPACE", str(tmp_path / "workspace"))
    return Workspace.locate()


@pytest.fixture
def cluster(workspace):
    """Works in the test's own process."""
    with Cluster(workspace, workers=0) as own:
        yield own


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """Six simulated nights of two hours, shared by all tests: do not change them."""
    folder = tmp_path_factory.mktemp("simulated")
    write_folder(folder, nights=6, seed=1, hours=2)
    return folder


@pytest.fixture
def recordings(simulated, tmp_path):
    """A copy of the simulated nights that a test may change."""
    return shutil.copytree(simulated, tmp_path / "recordings")


@pytest.fixture(scope="session")
def s3_server():
    from support.object_storage import object_storage  # moto is slow to import

    with object_storage() as storage, mock.patch.dict(os.environ, storage.environment):
        fsspec.filesystem("s3").mkdir(storage.bucket)
        yield storage


@pytest.fixture
def s3(s3_server, tmp_path, monkeypatch):
    """Puts the store on S3."""
    monkeypatch.setenv("HYPNOBEAT_STORE", f"s3://{s3_server.bucket}/{tmp_path.name}")
    monkeypatch.setattr(s3_server, "refuses", s3_server.refuses)
    return s3_server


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
