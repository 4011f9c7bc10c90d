"""The fault table of docs/operations.md. After each fault, one more run gives what an undisturbed run gives."""

import shutil
import signal
import threading
from pathlib import Path
from unittest import mock

import httpx
import numpy as np
import pytest
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

import hypnobeat
from hypnobeat.store.cohort import Cohort
from hypnobeat.tracking import registry
from hypnobeat.tracking.client import connect
from hypnobeat.tracking.runs import logged_result
from support.commands import cli
from support.drivers import Driver, drive
from support.faults import DiskFull, Killed, Paused
from support.services import descendants, free_port, wait_until
from support.stores import store_files

WRITE = "hypnobeat.store.files:write_whole"


@pytest.fixture
def run(prefect, nights):
    return ("run", "lab", "--from", nights, "--json")


@pytest.fixture
def heals(run, workspace, undisturbed, tracked):
    """Runs again, and compares the store, MLflow and the report with those of an undisturbed run."""

    def check(files=store_files):
        ran = drive(*run)
        assert ran.status == 0, ran.err
        assert files(workspace) == undisturbed
        run_id = ran.json["studies"]["tally"]["run_id"]
        runs = tracked("select run_uuid, status from runs where lifecycle_stage = 'active' order by start_time")
        assert [status for _, status in runs] == ["FINISHED"] * 2 and runs[0][0] == run_id  # with its child
        versions = tracked("select version, run_id from model_versions where current_stage != 'Deleted_Internal'")
        assert [own for _, own in versions] == [run_id]
        assert tracked("select alias, version from registered_model_aliases") == [("champion", versions[0][0])]
        assert tracked("select source_run_id from logged_models where lifecycle_stage = 'active'") == [(run_id,)]
        assert "The beats are counted." in workspace.report("lab").read_text()
        return ran

    return check


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(Killed(WRITE, "nights.zarr/rr/0.0"), id="ingest"),
        pytest.param(Killed(WRITE, "sampen/0.0"), id="features"),
        pytest.param(Killed("pathlib:Path.replace", "result.json"), id="study, while saving"),
        pytest.param(Killed("hypnobeat.steps.tracked_result:choose_champion"), id="study, after registering"),
        pytest.param(Killed("mlflow:MlflowClient.set_terminated", nth=2), id="study, after promoting"),
        pytest.param(Killed("pathlib:Path.replace", "lab.html"), id="report"),
    ],
)
def test_driver_killed(run, heals, fault):
    assert drive(*run, fault=fault).status == -signal.SIGKILL
    heals()


def test_driver_killed_while_mlflow_creates_its_database(run, heals, workspace):
    shutil.rmtree(workspace.mlflow)
    fault = Killed("alembic.runtime.migration:HeadMaintainer.update_to_step", nth=12)
    assert drive(*run, fault=fault).status == -signal.SIGKILL
    heals()


def test_worker_killed(run, heals, nights, tmp_path):
    """The only worker dies holding the nights that it was given."""
    fault = Paused("hypnobeat.cluster:Cluster._collect", flag=tmp_path / "submitted")
    driver = Driver("ingest", "lab", nights, "--workers", 1, "--json", fault=fault)
    wait_until(fault.flag.exists)
    (worker,) = [own for own in descendants(driver.process.pid) if "spawn_main" in " ".join(own.cmdline())]
    worker.kill()
    fault.flag.unlink()
    ran = driver.wait()
    assert (ran.status, ran.json["done"]) == (0, 3)
    assert ran.err == "Ingest of lab: 3 done, 0 up to date, 0 failed\n"
    assert heals().json["ingest"]["done"] == 0


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        pytest.param(DiskFull(WRITE, "nights.zarr/rr/0.0"), 2, id="ingest"),
        pytest.param(DiskFull("hypnobeat.tracking.registry:log_model"), 1, id="study and report"),
    ],
)
def test_disk_full(run, heals, fault, status):
    ran = drive(*run, fault=fault)
    assert ran.status == status, ran.err
    assert "free space" in ran.err and "Traceback" not in ran.err
    heals()


@pytest.mark.parametrize(
    ("method", "part"), [("PUT", "nights.zarr/rr/0.0"), ("GET", "nights.zarr/rr/0.0")], ids=["writing", "reading"]
)
def test_s3_errors(run, heals, s3, method, part):
    s3.refuses = lambda own, path: own == method and part in path
    ran = drive(*run)
    assert ran.status == 2
    assert "the store at s3://" in ran.err and "Traceback" not in ran.err
    s3.refuses = lambda own, path: False
    heals(lambda workspace: s3.files(workspace.store_url))


def test_mlflow_unreachable(run, workspace, undisturbed, mlflow_url, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@127.0.0.1:{free_port()}")
    ran = drive(*run)
    assert ran.status == 1
    assert "MLflow at http://127.0.0.1" in ran.err and "hunter2" not in ran.err + ran.out
    assert "The beats are counted." in workspace.report("lab").read_text()

    monkeypatch.setenv("MLFLOW_TRACKING_URI", mlflow_url)
    first, second = (drive(*run).json["studies"]["tally"] for _ in range(2))
    assert first == second and first["reused"]
    assert store_files(workspace) == undisturbed
    found = httpx.get(f"{mlflow_url}/api/2.0/mlflow/model-versions/search?filter=name='tally'", trust_env=False)
    assert [own["run_id"] for own in found.json()["model_versions"]] == [first["run_id"]]


def test_a_failed_download_from_mlflow_is_told_from_lost_files(prefect, nights, workspace, mlflow_url, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", mlflow_url)
    drive("ingest", "lost", nights)
    run_id = drive("study", "tally", "lost", "--json").json["run_id"]
    with connect(workspace) as client:
        run = client.get_run(run_id)
        (version,) = client.search_model_versions(f"run_id = '{run_id}'")

        def card():
            return next(card for found, card in registry.cards(client, workspace) if found.run_id == run_id)

        # An id or a port in the message of an outage may hold these digits.
        with mock.patch("mlflow.artifacts.download_artifacts", side_effect=OSError("503 for /m-a404b/")):
            for read in (card, lambda: logged_result(workspace, run)):
                with pytest.raises(OSError):
                    read()
        assert card() and logged_result(workspace, run)

        get_artifact_repository(run.info.artifact_uri).delete_artifacts()
        get_artifact_repository(client.get_model_version_download_uri("tally", version.version)).delete_artifacts()
        assert card() is None and logged_result(workspace, run) is None
        client.delete_logged_model(version.source.removeprefix("models:/"))
        assert card() is None
        client.delete_model_version("tally", version.version)
        client.delete_run(run_id)


@pytest.mark.parametrize("store", ["local", "s3"])
def test_two_runs_at_once(run, heals, tmp_path, request, store):
    s3 = request.getfixturevalue("s3") if store == "s3" else None
    fault = Paused("hypnobeat.store.writer:TableWriter.put", flag=tmp_path / "writing")
    first = Driver(*run, fault=fault)
    wait_until(fault.flag.exists)
    second = Driver(*run)
    wait_until(lambda: "Waiting for another run" in second.err)
    fault.flag.unlink()
    both = [first.wait(), second.wait()]
    assert [ran.status for ran in both] == [0, 0]
    for stage in ("ingest", "features"):
        assert sum(ran.json[stage]["done"] for ran in both) == 3
    heals(*([lambda workspace: s3.files(workspace.store_url)] if s3 else []))


@pytest.mark.parametrize("chunk", ["nights.zarr/rr/0.0", "features/*/sampen/0.0"])
def test_damaged_chunk(run, heals, workspace, chunk):
    drive(*run)
    (path,) = Path(workspace.store_url, "lab").glob(chunk)
    path.write_bytes(path.read_bytes()[:-20] + bytes(20))
    ran = drive("verify", "lab")
    assert ran.status == 1 and "sim000" in ran.err + ran.out
    heals()
    assert drive("verify", "lab").status == 0


def test_a_reader_never_sees_half_a_record(prefect, workspace, nights, tmp_path):
    """A night is rewritten over and over in two versions, while this process reads it."""
    folder = shutil.copytree(nights, tmp_path / "recordings")
    file = folder / "sim0001.beats.csv"
    texts = [file.read_text(), (folder / "sim0002.beats.csv").read_text()]
    versions = [np.array(text.split()[1:], float) for text in texts]
    cli("ingest", "lab", folder)
    statuses = []

    def rewrite():
        for turn in range(1, 7):
            file.write_text(texts[turn % 2])
            statuses.append(drive("ingest", "lab", folder).status)

    writer, seen = threading.Thread(target=rewrite), set()
    writer.start()
    while writer.is_alive():
        night = Cohort.named(workspace, "lab").nights().records().get("sim0001")
        try:
            time, rr = (night["beat_time"], night["rr"]) if night else (None, None)
        except hypnobeat.HypnobeatError as error:
            assert "Open the cohort again" in str(error)
            continue
        if night:
            (version,) = [i for i, own in enumerate(versions) if np.array_equal(time, own)]
            assert night["n_beats"] == time.size
            measured = np.isfinite(rr[1:])
            np.testing.assert_allclose(rr[1:][measured], 1000 * np.diff(time)[measured], rtol=1e-5)
            seen.add(version)
    assert statuses == [0] * 6 and seen == {0, 1}
