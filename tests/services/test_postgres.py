"""PostgreSQL behind MLflow and Prefect, on loopback, with the connection strings of infra/compose.yaml."""

import json

import pytest

from services.compose import DOT_ENV, compose_services
from services.machines import output_of
from services.postgres import postgres
from support.services import free_port, image_python, running
from support.stores import store_files


@pytest.fixture
def services(simulated):
    return compose_services(simulated)


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def query(services, port):
    with postgres(services["postgres"], port) as own:
        yield own


@pytest.fixture
def database_urls(services, port, query):
    """The variables that name each server's database, with this test's address for PostgreSQL."""
    return {
        name: value.replace("@postgres/", f"@127.0.0.1:{port}/")
        for service in ("mlflow", "prefect")
        for name, value in services[service]["environment"].items()
        if "@postgres/" in value
    }


@pytest.fixture
def through_servers(database_urls, tmp_path, monkeypatch):
    mlflow_port, prefect_port = free_port(), free_port()
    mlflow, prefect = f"http://127.0.0.1:{mlflow_port}", f"http://127.0.0.1:{prefect_port}/api"
    environment = database_urls | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "PREFECT_HOME": str(tmp_path)}
    options = {"environment": environment, "python": image_python()}
    mlflow_command = ("mlflow", "server", "--port", mlflow_port, "--workers", 1)
    prefect_command = ("prefect", "server", "start", "--port", prefect_port, "--no-ui")
    with (
        running(tmp_path / "mlflow", *mlflow_command, health=f"{mlflow}/health", **options),
        running(tmp_path / "prefect", *prefect_command, health=f"{prefect}/health", **options),
    ):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", mlflow)
        monkeypatch.setenv("PREFECT_API_URL", prefect)
        yield


@pytest.fixture
def directly(database_urls, monkeypatch):
    """MLflow in the command's own process, and the Prefect server that lasts for one command."""
    monkeypatch.setenv("MLFLOW_TRACKING_URI", database_urls["MLFLOW_BACKEND_STORE_URI"])
    name = "PREFECT_SERVER_DATABASE_CONNECTION_URL"
    monkeypatch.setenv(name, database_urls[name])


def hypnobeat(*arguments):
    return json.loads(output_of(image_python(), "-m", "hypnobeat", *arguments, "--json"))


@pytest.mark.parametrize("way", ["through_servers", "directly"])
def test_run_compare_and_predict(way, local_run, pipeline, query, workspace, tmp_path, request):
    request.getfixturevalue(way)
    hypnobeat("run", pipeline)
    assert store_files(workspace) == local_run.store
    assert query("prefect", "SELECT name, state_type FROM flow_run") == ["lab|COMPLETED"]
    assert query("prefect", "SELECT key FROM artifact") == ["cohort-lab"]
    assert query("mlflow", "SELECT name, version FROM model_versions") == ["apnea-minutes|1"]

    hypnobeat("compare", "lab", "--by", "age")
    hypnobeat("run", pipeline)
    runs = "SELECT experiments.name, status FROM runs JOIN experiments USING (experiment_id) ORDER BY start_time"
    assert query("mlflow", runs) == ["apnea-minutes|FINISHED", "compare|FINISHED"]

    hypnobeat("predict", "apnea-minutes", "lab", "--version", 1, "--out", tmp_path / "predictions.csv")
    assert (tmp_path / "predictions.csv").read_text() == local_run.predictions_of_its_model

    files = [path for path in workspace.root.rglob("*") if path.is_file()]
    assert not [path for path in files if path.suffix == ".db"]
    assert not [path for path in files if DOT_ENV["POSTGRES_PASSWORD"].encode() in path.read_bytes()]
