import gc
import os
import subprocess
import sys
import tracemalloc
import types
from functools import partial

import dask
import numpy as np
import psutil
import pytest
import threadpoolctl

from hypnobeat import cluster as module
from hypnobeat.cluster import Cluster, Failure
from hypnobeat.errors import HypnobeatError, OutageError
from hypnobeat.workspace import Workspace
from support.dask_access import assert_only_the_key_opens, listening_addresses


@pytest.fixture(scope="class")
def workers(tmp_path_factory):
    quick_to_blame = dask.config.set({"distributed.scheduler.allowed-failures": 0})
    with quick_to_blame, Cluster(Workspace(tmp_path_factory.mktemp("cluster")), workers=1) as own:
        yield own


class TestOnOneWorker:
    def test_an_item_that_kills_its_workers_fails_alone(self, workers):
        results = list(workers.map(lambda item: item or os._exit(1), [1, 0, 2], "Work"))
        assert results[::2] == [1, 2]
        assert isinstance(results[1], Failure) and "stopped every worker" in results[1].message

    def test_an_outage_stops_the_work_only_if_it_lasts(self, workers, tmp_path):
        def read(outages):
            if outage := next(outages.iterdir(), None):
                outage.unlink()
                raise OutageError("the store does not answer")
            return "read"

        (tmp_path / "first").touch()
        assert workers.map_all(read, [tmp_path], "Work") == ["read"]
        (tmp_path / "first").touch()
        (tmp_path / "second").touch()
        with pytest.raises(OutageError):
            workers.map_all(read, [tmp_path], "Work")

    def test_workers_that_lack_the_code_are_an_error_and_not_a_hang(self, workers, monkeypatch):
        only_here = types.ModuleType("only_here")
        exec("def same(item): return item", vars(only_here))
        monkeypatch.setitem(sys.modules, "only_here", only_here)
        with pytest.raises(HypnobeatError, match="No module named 'only_here'"):
            workers.map_all(only_here.same, [1], "Work")

    def test_workers_of_another_release_are_refused(self, workers, monkeypatch):
        monkeypatch.setattr(module, "__version__", "99")
        with pytest.raises(HypnobeatError, match="this is 99"):
            workers.map_all(abs, [1], "Work")


def test_work_in_this_process_has_one_thread_as_on_a_worker(cluster):
    def threads(_):
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    with threadpoolctl.threadpool_limits(2, "blas"):
        assert cluster.map_all(threads, [0], "Work") == [{1}]


def own_processes(workers):
    """This process, which holds the scheduler and the nannies, and each worker's."""
    return [psutil.Process(), *map(psutil.Process, workers.client.run(os.getpid).values())]


def test_the_local_cluster_serves_only_those_who_hold_its_key_even_after_a_restart(tmp_path):
    of_other_tests = listening_addresses([psutil.Process()])
    with Cluster(Workspace(tmp_path), workers=1) as own:
        own.client.restart()
        addresses = listening_addresses(own_processes(own)) - of_other_tests
        assert_only_the_key_opens(addresses, own.client.security)
    # A scheduler, a nanny and a worker.
    assert len(addresses) == 3
    assert {host for host, _ in addresses} == {"127.0.0.1"}


def test_workers_get_neither_the_token_nor_the_slow_allocator_even_after_a_restart(tmp_path, monkeypatch):
    monkeypatch.setenv("NSRR_TOKEN", "1-secret-token")
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
    with Cluster(Workspace(tmp_path), workers=1) as own:
        own.client.restart()
        _, worker = own_processes(own)
        at_start = worker.environ()
        (later,) = own.map_all(lambda _: dict(os.environ), [0], "Work")
        assert os.environ["NSRR_TOKEN"] == "1-secret-token"
    for environment in (at_start, later):
        assert "1-secret-token" not in environment.values()
        assert "MALLOC_TRIM_THRESHOLD_" not in environment
    # A notebook may go on to start a command that downloads.
    command = [sys.executable, "-c", "import os; print(os.environ['NSRR_TOKEN'])"]
    assert subprocess.check_output(command, text=True).strip() == "1-secret-token"


def test_the_jobs_of_finished_batches_are_not_kept(workspace):
    """A model travels with each batch, so keeping them would make memory grow with the cohort."""
    model = np.random.default_rng(0).random(50_000)
    with Cluster(workspace, workers=1) as cluster:
        cluster.map_all(abs, [0], "Starting")
        tracemalloc.start()
        cluster.map_all(partial(np.take, model), range(480), "Predicting")
        gc.collect()
        kept, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert kept < 20 * model.nbytes
