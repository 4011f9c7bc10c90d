"""infra/slurm.py on a real SLURM."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from services.compose import INFRA
from services.slurm_cluster import slurm_cluster
from support.commands import cli
from support.services import have_ended, started, wait_until
from support.stores import store_files

TOKEN = "1-dummy-token"
SCRIPT = [sys.executable, INFRA / "slurm.py", "--jobs", 1, "--cores", 2, "--memory", "6GB", "--interface", "lo"]

# This runs on the test host, with the key that the command was given in its environment.
CHECK_PORTS = """
import sys, distributed, psutil
from support.dask_access import assert_only_the_key_opens, listening_addresses
addresses = listening_addresses([psutil.Process(int(pid)) for pid in sys.argv[1:]])
assert_only_the_key_opens(addresses, distributed.Security())
print(len(addresses))
"""


@pytest.fixture
def slurm(workspace):
    with slurm_cluster() as own:
        yield own


@pytest.fixture
def lasting_command(simulated, tmp_path):
    """A command that goes on until it is stopped, and gives the workers nothing to do."""
    (tmp_path / "rarely.toml").write_text(f"cohort = 'lab'\npath = '{simulated}'\nschedule = '0 0 29 2 *'\n")
    return ["--", "serve", tmp_path / "rarely.toml"]


def processes_of_jobs(slurm):
    found = []
    for process in slurm.host.processes():
        with suppress(psutil.NoSuchProcess):
            if "SLURM_JOB_ID" in process.environ():
                found.append(process)
    return found


def workers_connected(workspace):
    return sum(log.read_text().count("Registered to") for log in (workspace.scratch / "slurm").glob("*.err"))


def test_a_cohort_gives_the_same_store_and_model_as_a_local_run(local_run, pipeline, slurm, workspace, tmp_path):
    slurm.host.run(*SCRIPT, "--", "run", pipeline)
    assert store_files(workspace) == local_run.store
    cli("predict", "apnea-minutes", "lab", "--version", 1, "--out", tmp_path / "predictions.csv")
    assert (tmp_path / "predictions.csv").read_text() == local_run.predictions_of_its_model
    assert workers_connected(workspace) == 2
    wait_until(slurm.is_idle)
    assert slurm.jobs() in (["CANCELLED"], ["COMPLETED"])


def test_jobs_get_no_token_and_serve_nobody_else(slurm, lasting_command, workspace, tmp_path):
    command = slurm.host.command(*SCRIPT, *lasting_command)
    with started(tmp_path / "script", command, environment={"NSRR_TOKEN": TOKEN}) as process:
        wait_until(lambda: workers_connected(workspace) == 2)
        script, of_jobs = psutil.Process(process.pid), processes_of_jobs(slurm)
        (hypnobeat,) = [child for child in script.children() if "serve" in child.cmdline()]
        assert hypnobeat.environ()["NSRR_TOKEN"] == TOKEN
        assert [own.pid for own in of_jobs if TOKEN in own.environ().values()] == []
        kept = b"".join(path.read_bytes() for path in slurm.state.rglob("*") if path.is_file())
        assert b"HYPNOBEAT_WORKSPACE=" in kept and TOKEN.encode() not in kept

        workers = [own for own in of_jobs if "--multiprocessing-fork" in own.cmdline()]
        assert ["MALLOC_TRIM_THRESHOLD_" in worker.environ() for worker in workers] == [False, False]

        keys = [path for path in workspace.scratch.glob("slurm/*") if b"PRIVATE KEY" in path.read_bytes()]
        assert [key.stat().st_mode & 0o077 for key in keys] == [0]
        environment = hypnobeat.environ() | {"PYTHONPATH": str(Path(__file__).parents[1])}
        pids = [own.pid for own in (script, *of_jobs)]
        # A scheduler, two nannies and two workers.
        assert slurm.host.run(sys.executable, "-c", CHECK_PORTS, *pids, env=environment).strip() == "5"


def test_a_job_that_reaches_its_walltime_is_replaced(slurm, lasting_command, workspace, tmp_path):
    with started(tmp_path / "script", slurm.host.command(*SCRIPT, "--walltime", "00:01:00", *lasting_command)):
        wait_until(lambda: workers_connected(workspace) == 4)
        assert slurm.jobs() == ["TIMEOUT", "RUNNING"]


@pytest.mark.parametrize("stop", ["kill", "Ctrl+C"])
def test_stopping_the_script_ends_its_command_and_its_jobs(stop, slurm, lasting_command, workspace, tmp_path):
    # The node holds two of these jobs, so the third is pending and would start later.
    with started(tmp_path / "script", slurm.host.command(*SCRIPT, "--jobs", 3, *lasting_command)) as script:
        output = tmp_path / "script" / "output"
        wait_until(lambda: workers_connected(workspace) == 4 and "Ctrl+C stops it" in output.read_text())
        children = psutil.Process(script.pid).children()
        if stop == "kill":
            script.terminate()
        else:
            os.killpg(script.pid, signal.SIGINT)
        script.wait(120)
        assert not {"PENDING", "RUNNING"} & set(slurm.jobs())
        assert have_ended(children)
        assert "Traceback" not in output.read_text()


def failure_of(slurm, *arguments):
    done = subprocess.run(slurm.host.command(*SCRIPT, *arguments), capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    return done.stderr


def test_a_job_that_slurm_refuses_is_an_error_and_not_a_wait(slurm, simulated):
    assert "invalid partition" in failure_of(slurm, "--queue", "days", "--", "ingest", "lab", simulated).lower()


def test_jobs_that_end_before_a_worker_connects_are_an_error_and_not_a_wait(slurm, simulated, workspace, monkeypatch):
    # So it is where the nodes do not have the environment.
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__PYTHON", "/not/on/the/nodes/python")
    logs = workspace.scratch / "slurm"
    assert str(logs) in failure_of(slurm, "--", "ingest", "lab", simulated)
    assert ["/not/on/the/nodes/python" in log.read_text() for log in logs.glob("*.err")] == [True]


def test_a_workspace_that_a_job_script_cannot_name_is_refused(slurm, simulated, tmp_path, monkeypatch):
    monkeypatch.setenv("HYPNOBEAT_WORKSPACE", str(tmp_path / "my study"))
    assert "my study" in failure_of(slurm, "--", "ingest", "lab", simulated)
    assert slurm.jobs() == []
