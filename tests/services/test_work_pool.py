"""The Compose stack's services as plain processes, with SQLite in place of PostgreSQL and moto as S3.

They run in the environment that `make test-services` builds from the Dockerfile's own install line.
"""

import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
from distributed import Client

from support.commands import cli
from support.services import free_port, image_python, mlflow_server, running
from support.stores import store_files

DEPLOYMENTS = Path(__file__).parents[2] / "flows" / "prefect.yaml"


@pytest.fixture
def mlflow_url(empty_database, s3, tmp_path):
    folder, artifacts = shutil.copytree(empty_database, tmp_path / "mlflow"), "s3://sleep/mlflow"
    with mlflow_server(folder, free_port(), image_python(), MLFLOW_ARTIFACTS_DESTINATION=artifacts) as url:
        yield url


def test_a_work_pool_runs_a_cohort_on_dask_s3_and_mlflow(
    prefect, s3, mlflow_url, workspace, simulated, tmp_path, monkeypatch
):
    flows, port = tmp_path / "flows", free_port()
    flows.mkdir()
    (flows / "own-folder.toml").write_text(f"cohort = 'shared'\npath = '{simulated}'\nstudies = ['transitions']\n")
    scheduler = f"tcp://127.0.0.1:{port}"
    for name, value in {"HYPNOBEAT_FLOWS": flows, "MLFLOW_TRACKING_URI": mlflow_url, "TMPDIR": tmp_path}.items():
        monkeypatch.setenv(name, str(value))

    def prefect_command(*arguments):
        command = [image_python(), "-m", "prefect", "--no-prompt", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stdout + done.stderr

    httpx.post(f"{prefect.url}/work_pools/", json={"name": "hypnobeat", "type": "process"}, trust_env=False)
    prefect_command("deploy", "--prefect-file", DEPLOYMENTS, "--name", "own-folder")
    (deployment,) = prefect.find("deployments")
    run = httpx.post(f"{prefect.url}/deployments/{deployment['id']}/create_flow_run", json={}, trust_env=False).json()

    with ExitStack() as stack:
        loopback = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
        stack.enter_context(
            running(tmp_path / "scheduler", "dask", "scheduler", "--port", port, *loopback, python=image_python())
        )
        for name in ("first", "second"):
            arguments = ("worker", scheduler, "--nthreads", 1, "--no-nanny", *loopback)
            stack.enter_context(running(tmp_path / name, "dask", *arguments, python=image_python()))
        monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", scheduler)
        with Client(scheduler, set_as_default=False, timeout=600) as dask:
            dask.wait_for_workers(2, timeout=600)
            prefect_command("worker", "start", "--pool", "hypnobeat", "--type", "process", "--run-once")
            tasks_done = dask.run(lambda dask_worker: dask_worker.state.executed_count)
    monkeypatch.delenv("DASK_SCHEDULER_ADDRESS")

    (run,) = prefect.find("flow_runs", flow_runs={"id": {"any_": [run["id"]]}})
    assert run["state"]["message"] == "Records stored: 6; records with new features: 6; studies run: 1."
    assert len(tasks_done) == 2 and all(tasks_done.values())
    (study,) = cli("status", "shared", "--json").json["cohorts"]["shared"]["studies"]
    assert f"({mlflow_url}/#/runs/{study['run_id']})" in prefect.artifact(run)
    logged = httpx.get(f"{mlflow_url}/api/2.0/mlflow/artifacts/list?run_id={study['run_id']}", trust_env=False)
    assert "result.json" in [file["path"] for file in logged.json()["files"]]
    assert any(path.endswith("result.json") for path in s3.files("s3://sleep/mlflow"))
    assert not (workspace.root / "stores").exists() and not workspace.mlflow.exists()

    on_s3 = s3.files(workspace.store_url)
    monkeypatch.delenv("HYPNOBEAT_STORE")
    cli("ingest", "shared", simulated)
    cli("features", "shared")
    assert store_files(workspace).items() <= on_s3.items()
