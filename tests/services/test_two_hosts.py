"""A Dask worker on a second host, which shares only the store's URL and the recordings, and loses its link."""

import os
import pickle
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pytest

from services.machines import INTERFACE, connect, needs, new_host
from support.commands import COMMAND
from support.services import started, wait_until

HEAD, NODE = "10.77.0.1", "10.77.0.2"
SCHEDULER = f"tcp://{HEAD}:8786"
STORE = "s3://sleep/stores"
S3 = {
    "AWS_ENDPOINT_URL": f"http://{HEAD}:9000",
    "AWS_ACCESS_KEY_ID": "dummy-access-key",
    "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}
WORKER = [sys.executable, "-m", "dask", "worker", SCHEDULER, "--nthreads", 1, "--no-dashboard"]
# Ingest is six tasks, so a worker's seventh reads the store.
AFTER_INGEST = 7

READ_STORE = f"""
import pickle, sys
from support.object_storage import ObjectStorage
pickle.dump(ObjectStorage.files("{STORE}"), sys.stdout.buffer)
"""


class TwoHosts:
    """The head has the scheduler, S3 and the commands."""

    def __init__(self, running, workspace, folder):
        self._running, self._workspace, self._folder = running, workspace, folder
        self.head, self.node = running.enter_context(new_host()), running.enter_context(new_host())
        connect({self.head: HEAD, self.node: NODE})
        servers = {
            9000: ["moto.server", "--host", HEAD, "--port", 9000],
            8786: ["dask", "scheduler", "--host", HEAD, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        }
        for port, server in servers.items():
            command, ready = self.head.command(sys.executable, "-m", *server), partial(self.head.listens_on, port)
            running.enter_context(started(folder / server[0], command, ready=ready))
        self._python("import fsspec; fsspec.filesystem('s3').mkdir('sleep')")

    def start_worker_on_head(self):
        self._start_worker("head", self.head.command(*WORKER), {})

    def start_worker_on_node(self, cut_at, cut_task):
        """An empty folder stands where the head has its workspace."""
        self._workspace.root.mkdir(exist_ok=True)
        hiding = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs -o ro none "$0" && exec "$@"', self._workspace.root]
        command = self.node.command(*hiding, *WORKER, "--preload", Path(__file__).with_name("link_cutter.py"))
        cut = " ".join(self.head.command("ip", "link", "set", INTERFACE, "down"))
        self._start_worker("node", command, {"CUT_AT": cut_at, "CUT_TASK": str(cut_task), "CUT_COMMAND": cut})

    def _start_worker(self, name, command, environment):
        def has_joined():
            return "Registered to" in (self._folder / name / "output").read_text()

        self._running.enter_context(
            started(self._folder / name, command, environment=S3 | environment, ready=has_joined)
        )

    def start(self, *arguments):
        environment = S3 | {"HYPNOBEAT_STORE": STORE, "DASK_SCHEDULER_ADDRESS": SCHEDULER}
        command = self.head.command(*COMMAND, *arguments)
        return self._running.enter_context(started(self._folder / "command", command, environment=environment))

    def assert_succeeds(self, command):
        assert command.wait(900) == 0, (self._folder / "command" / "output").read_text()

    def is_cut(self):
        return self.head.run("ip", "link", "show", "dev", INTERFACE, "up") == ""

    def mend_link(self):
        self.head.run("ip", "link", "set", INTERFACE, "up")

    def store(self):
        return pickle.loads(self._python(READ_STORE))

    def _python(self, program):
        environment = os.environ | S3 | {"PYTHONPATH": str(Path(__file__).parents[1])}
        return subprocess.check_output(self.head.command(sys.executable, "-c", program), env=environment)


@pytest.fixture
def hosts(local_run, workspace, tmp_path):
    needs("unshare", "mount")
    with ExitStack() as running:
        yield TwoHosts(running, workspace, tmp_path)


@pytest.mark.parametrize("moment", ["computing", "handing over"])
def test_another_worker_takes_over_from_one_that_is_cut_off(moment, hosts, local_run, pipeline):
    hosts.start_worker_on_head()
    hosts.start_worker_on_node(moment, AFTER_INGEST)
    hosts.assert_succeeds(hosts.start("run", pipeline))
    assert hosts.is_cut()
    assert hosts.store() == local_run.store


def test_the_only_worker_does_all_the_work_though_its_link_is_down_for_a_while(hosts, local_run, pipeline, tmp_path):
    hosts.start_worker_on_node("computing", AFTER_INGEST)
    run = hosts.start("run", pipeline)
    wait_until(hosts.is_cut)
    # Dask gives a worker up after 30 s of silence.
    time.sleep(20)
    hosts.mend_link()
    hosts.assert_succeeds(run)
    assert hosts.store() == local_run.store

    out = tmp_path / "predictions.csv"
    hosts.assert_succeeds(hosts.start("predict", "apnea-minutes", "lab", "--version", 1, "--out", out))
    assert out.read_text() == local_run.predictions_of_its_model
