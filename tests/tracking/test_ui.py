import os
import signal
import subprocess
import sys

import pytest

from support.commands import cli
from support.services import free_port

# It stands in for MLflow's server, which takes many seconds to start.
SERVER = """
import os, pathlib, signal, sys, time
pathlib.Path("arguments.txt").write_text("\\n".join([*sys.argv[1:], os.environ["MLFLOW_BACKEND_STORE_URI"]]))
if os.environ["SERVER_DOES"] == "fail":
    sys.exit(3)
signal.signal(signal.SIGTERM, lambda *_: (pathlib.Path("stopped.txt").touch(), sys.exit()))
time.sleep(1)
os.kill(os.getppid(), int(os.environ["SERVER_DOES"]))
time.sleep(60)
"""


@pytest.fixture(autouse=True)
def _stand_in(monkeypatch):
    real = subprocess.Popen

    def start(command, **options):
        if command[1:3] == ["-m", "mlflow"]:
            command = [sys.executable, "-c", SERVER, *command[3:]]
        return real(command, **options)

    monkeypatch.setattr(subprocess, "Popen", start)
    # Windows has an exec, but it splits arguments at their spaces and returns at once.
    monkeypatch.delattr(os, "execve")


def test_the_server_gets_its_arguments_whole_and_its_failure_is_told(workspace, monkeypatch):
    monkeypatch.setenv("SERVER_DOES", "fail")
    ran = cli("ui", "--port", free_port())
    assert ran.status == 2 and "ended with status 3" in ran.err
    *arguments, uri = (workspace.mlflow / "arguments.txt").read_text().splitlines()
    assert "--log-level error" in arguments and arguments[arguments.index("--host") + 1] == "127.0.0.1"
    assert uri == workspace.tracking_uri


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot catch a signal from another there")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_stopping_the_command_stops_the_server(workspace, monkeypatch, stop):
    monkeypatch.setenv("SERVER_DOES", str(stop.value))
    before = signal.getsignal(stop)
    assert cli("ui", "--port", free_port()).status == 0
    assert (workspace.mlflow / "stopped.txt").exists() and signal.getsignal(stop) == before
