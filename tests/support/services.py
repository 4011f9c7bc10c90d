"""Real servers as plain processes on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import httpx
import psutil
import pytest


def image_python():
    """The Python of the environment that `make test-services` builds from the Dockerfile's own install line."""
    python = Path(sys.prefix, "image", "bin", "python")
    if not python.exists():
        pytest.skip("needs the image's environment: run `make test-services`")
    return python


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.25)
    return result


def answers(url):
    with suppress(httpx.TransportError):
        return httpx.get(url, trust_env=False, timeout=60).is_success


def descendants(pid):
    return psutil.Process(pid).children(recursive=True)


def have_ended(processes):
    def runs(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return not any(map(runs, processes))


@contextmanager
def started(folder, command, *, environment=None, ready=None, user=None):
    """`command` in `folder`, where its output goes to a file. It and all that it starts end with the block."""
    folder.mkdir(parents=True, exist_ok=True)
    variables = os.environ | (environment or {})
    with (folder / "output").open("w") as output:
        options = {"stdout": output, "stderr": output, "stdin": subprocess.DEVNULL, "start_new_session": True}
        # Tests that run in the background would pass on their deafness to Ctrl+C.
        interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
        process = subprocess.Popen(list(map(str, command)), cwd=folder, env=variables, user=user, **options)
        signal.signal(signal.SIGINT, interrupt)
    try:
        if ready:
            wait_until(lambda: process.poll() is not None or ready())
            assert process.poll() is None, (folder / "output").read_text()
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def running(folder, module, *arguments, environment=None, health=None, python=sys.executable):
    """`python -m module`, which is ready once the URL `health` answers."""
    ready = partial(answers, health) if health else None
    return started(folder, [python, "-m", module, *arguments], environment=environment, ready=ready)


@contextmanager
def mlflow_server(folder, port, python=sys.executable, **environment):
    url = f"http://127.0.0.1:{port}"
    arguments = ["server", "--port", port, "--workers", 1, "--backend-store-uri", f"sqlite:///{folder}/mlflow.db"]
    environment |= {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "TMPDIR": str(folder)}
    with running(folder, "mlflow", *arguments, environment=environment, health=f"{url}/health", python=python):
        yield url


class Prefect:
    """Reads a Prefect server through its REST API, so that the tests' own process need not import Prefect."""

    def __init__(self, url):
        self.url, self.ui = url, url.removesuffix("api")

    def find(self, kind, **filters):
        return httpx.post(f"{self.url}/{kind}/filter", json=filters, trust_env=False, timeout=120).json()

    def finished_runs(self):
        ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
        return self.find("flow_runs", flow_runs=ended, sort="START_TIME_ASC")

    def artifact(self, run):
        (artifact,) = self.find("artifacts", artifacts={"flow_run_id": {"any_": [run["id"]]}})
        return artifact["data"]

    def tasks(self, run):
        return {
            own["name"]: own["state_type"] for own in self.find("task_runs", flow_runs={"id": {"any_": [run["id"]]}})
        }
