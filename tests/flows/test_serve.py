"""The commands as a user starts them, each with a Prefect server of its own."""

import os
import shutil
import signal

import pytest

from hypnobeat.simulator.cohort import write_folder
from support.services import Prefect, descendants, free_port, have_ended, running, wait_until


@pytest.fixture
def outside(tmp_path):
    """The environment for a home and a temporary folder that must stay empty."""
    folder = tmp_path / "outside"
    folder.mkdir()
    yield {"HOME": str(folder), "TMPDIR": str(folder)}
    assert list(folder.iterdir()) == []


def test_a_schedule_fires_twice_and_only_the_new_night_is_processed(workspace, tmp_path, outside):
    write_folder(tmp_path / "all", nights=3, hours=0.5)
    recordings = shutil.copytree(tmp_path / "all", tmp_path / "recordings", ignore=shutil.ignore_patterns("sim0003*"))
    file = tmp_path / "lab.toml"
    file.write_text("cohort = 'lab'\npath = 'recordings'\nstudies = []\nschedule = '* * * * *'\n")
    port, place = free_port(), tmp_path / "serve"
    prefect = Prefect(f"http://127.0.0.1:{port}/api")

    with running(place, "hypnobeat", "serve", file, "--port", port, environment=outside, health=prefect.ui) as serve:
        wait_until(lambda: "Ingest of lab" in (place / "output").read_text())
        for path in (tmp_path / "all").glob("sim0003*"):
            shutil.copy(path, recordings)
        first, second = wait_until(lambda: len(runs := prefect.finished_runs()) >= 2 and runs[:2])
        told = prefect.artifact(second)
        started = descendants(serve.pid)
        serve.send_signal(signal.SIGINT)
        assert serve.wait(300) == 0
        wait_until(lambda: have_ended(started))

    assert first["auto_scheduled"] and second["auto_scheduled"]
    assert first["state"]["message"] == "Records stored: 2; records with new features: 2."
    assert second["state"]["message"] == "Records stored: 1; records with new features: 1."
    assert told.count("sim0003") == 2 and "sim0001" not in told and "sim0002" not in told
    ours = ("Prefect's UI", "Serving", "Ctrl+C", "Ingest of", "Features of", "Run of", "Stopped.")
    assert [line for line in (place / "output").read_text().splitlines() if not line.startswith(ours)] == []
    assert [path.name for path in place.iterdir()] == ["output"]


@pytest.mark.parametrize(
    ("send", "stop"), [(os.kill, signal.SIGKILL), (os.killpg, signal.SIGINT)], ids=["kill", "Ctrl+C"]
)
def test_a_stopped_run_leaves_no_process_and_no_traceback(workspace, simulated, tmp_path, outside, send, stop):
    arguments = ("run", "sim", "--from", simulated, "--workers", 1)
    with running(tmp_path / "run", "hypnobeat", *arguments, environment=outside) as run:
        wait_until(lambda: run.poll() is not None or "Ingest of" in (tmp_path / "run" / "output").read_text())
        started = descendants(run.pid)
        assert len(started) >= 2  # Prefect's server and the worker
        send(run.pid, stop)
        run.wait(300)
        wait_until(lambda: have_ended(started))
    assert "Traceback" not in (tmp_path / "run" / "output").read_text()
