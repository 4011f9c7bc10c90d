"""Mapping a function over records with dask.distributed."""

import logging
import os
import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeVar
from weakref import WeakSet

from hypnobeat import private_cluster
from hypnobeat.children import children_get_no_token, children_ignore_ctrl_c
from hypnobeat.console import progress, say
from hypnobeat.errors import HypnobeatError, OutageError, describe
from hypnobeat.turns import pause, waiting
from hypnobeat.version import __version__
from hypnobeat.workspace import Workspace

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")
R = TypeVar("R")

_LARGEST_BATCH = 8
_BATCHES_AHEAD = 3
_SILENT = logging.CRITICAL + 1


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of an item whose function raised."""

    message: str


def _apply(function: Callable[[T], R], batch: Sequence[T]) -> list[R | Failure]:
    results: list[R | Failure] = []
    for item in batch:
        try:
            results.append(function(item))
        except OutageError:
            raise
        except Exception as error:
            if os.environ.get("HYPNOBEAT_DEBUG"):
                logging.getLogger(__name__).exception("A task failed")
            results.append(Failure(describe(error)))
    return results


def _map_here(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R | Failure]:
    from threadpoolctl import threadpool_limits

    for item in items:
        pause(0)
        # Workers have one thread each, and a matrix product that is split over more threads rounds differently.
        with threadpool_limits(1, "blas"):
            results = _apply(function, [item])
        yield from results


def _apply_in_release(release: str, function: Callable[[T], R], batch: Sequence[T]) -> list[R | Failure]:
    if release != __version__:
        raise ImportError(f"they have {__version__}, and this is {release}")
    return _apply(function, batch)


class Cluster:
    """Dask workers, started on first use so that a run with nothing to do starts none.

    `DASK_SCHEDULER_ADDRESS` names a running scheduler. Otherwise `workers` local processes start, by
    default `HYPNOBEAT_WORKERS` or one for each core; 0 runs everything in this process, for debugging.
    """

    def __init__(self, workspace: Workspace, workers: int | None = None) -> None:
        self._workspace = workspace
        self._address = os.environ.get("DASK_SCHEDULER_ADDRESS")
        self._workers = _default_workers() if workers is None else workers
        self._client: Client | None = None
        self._started = ExitStack()
        self._submitted: WeakSet[Future] = WeakSet()
        self.on_work: Callable[[], None] = lambda: None
        """Called whenever there is something to map."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """The next use starts or connects anew."""
        self._started.close()
        self._client = None

    @property
    def in_process(self) -> bool:
        return self._workers == 0 and not self._address

    @property
    def client(self) -> "Client":
        if self._client is None:
            import dask

            _quieten_dask()
            with dask.config.set(private_cluster.NO_MESSAGE_LOG):
                self._client = self._connect(self._address) if self._address else self._start()
            self._started.callback(self._client.close)
        return self._client

    def map(self, function: Callable[[T], R], items: Sequence[T], label: str) -> Iterator[R | Failure]:
        """Yield `function(item)` in the order of `items`, holding only a few results at a time."""
        if not items:
            return iter(())
        self.on_work()
        results = _map_here(function, items) if self.in_process else self._map_on_workers(function, items)
        return progress(results, label, len(items))

    def map_all(self, function: Callable[[T], R], items: Sequence[T], label: str) -> list[R]:
        """Like `map`, for work in which every item must succeed."""
        results = []
        for result in self.map(function, items, label):
            if isinstance(result, Failure):
                raise HypnobeatError(f"{label}: {result.message}")
            results.append(result)
        return results

    def _map_on_workers(self, function: Callable[[T], R], items: Sequence[T]) -> Iterator[R | Failure]:
        client = self.client
        try:
            yield from self._map_in_batches(function, items)
        except (CancelledError, OSError) as error:
            if self._client is client:
                self.close()
            cause = f"The Dask scheduler was lost ({describe(error)[:200]})"
            raise OutageError(f"{cause}. Check it and run again: finished records are kept.") from None

    def _threads(self) -> int:
        return sum(self.client.nthreads().values())

    def _map_in_batches(self, function: Callable[[T], R], items: Sequence[T]) -> Iterator[R | Failure]:
        if not (threads := self._threads()):
            say("The Dask scheduler has no workers yet; waiting for one.")
        size = min(_LARGEST_BATCH, max(1, len(items) // (16 * max(1, threads))))
        running: deque[tuple[Sequence[T], Future]] = deque()
        for start in range(0, len(items), size):
            batch = items[start : start + size]
            # Of steps that run side by side, the one with the most items is left to fill the gaps of the others.
            running.append((batch, self._submit(function, batch, priority=-len(items))))
            if len(running) > _BATCHES_AHEAD * max(1, threads):
                yield from self._collect(function, *running.popleft())
                # A batch system's workers arrive while the work is under way.
                threads = self._threads() if self._address else threads
        while running:
            yield from self._collect(function, *running.popleft())

    def _submit(self, function: Callable[[T], R], batch: Sequence[T], priority: int = 0) -> "Future":
        import cloudpickle

        # Unpickled inside the task, other code on a worker is an error. Unpickled by Dask, it hangs the cluster.
        job = cloudpickle.dumps(partial(_apply_in_release, __version__, function, batch))
        future = self.client.submit(lambda: pickle.loads(job)(), pure=False, priority=priority)
        self._submitted.add(future)
        return future

    def _collect(self, function: Callable[[T], R], batch: Sequence[T], future: "Future") -> list[Any]:
        from distributed import wait

        try:
            with waiting():
                results = _unless_killed(future)
        except OutageError:
            # It may be only the worker's own link that was down for a moment. A second outage stops the map.
            future = self._submit(function, batch)
            with waiting():
                results = _unless_killed(future)
        if results is not None:
            return results
        # Dask blames all that a dead worker held. Each item is tried again with nothing else running,
        # so other steps get no turn meanwhile.
        with self.client.as_current():
            wait([other for other in self._submitted if not other.done()])
        killed = [Failure("it stopped every worker that tried it. Give the workers more memory.")]
        return [(_unless_killed(self._submit(function, [item])) or killed)[0] for item in batch]

    def _connect(self, address: str) -> "Client":
        from distributed import Client

        try:
            return Client(address, set_as_default=False)
        except (OSError, ValueError):
            raise HypnobeatError(
                f"No Dask scheduler answers at {address}. Start it, or unset DASK_SCHEDULER_ADDRESS."
            ) from None

    def _start(self) -> "Client":
        import dask
        from distributed import Client, LocalCluster, Security

        self._workspace.scratch.mkdir(parents=True, exist_ok=True)
        configuration = private_cluster.SETTINGS | {"temporary-directory": str(self._workspace.scratch)}
        # This lasts as long as the cluster, since a worker that dies is started again.
        self._started.enter_context(children_get_no_token())
        with dask.config.set(configuration), children_ignore_ctrl_c():
            local = LocalCluster(
                n_workers=max(1, self._workers),
                threads_per_worker=1,
                host="127.0.0.1",
                security=Security.temporary(),
                # In a virtual environment on Windows, Python hands a new process all of `os.environ`.
                env={"NSRR_TOKEN": ""},
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.WARNING if os.environ.get("HYPNOBEAT_DEBUG") else _SILENT,
            )
        self._started.callback(local.close)
        return Client(local, set_as_default=False)


def _unless_killed(future: "Future") -> list[Any] | None:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return None
    except (ImportError, AttributeError) as error:
        cause = f"The Dask workers cannot run this Hypnobeat ({describe(error)})"
        raise HypnobeatError(f"{cause}. Install the same release on them, and restart them.") from None


def _quieten_dask() -> None:
    import distributed

    if not os.environ.get("HYPNOBEAT_DEBUG"):
        for library in (distributed.__name__, "distributed.client", "tornado.application"):
            logging.getLogger(library).setLevel(_SILENT)


def _default_workers() -> int:
    given = os.environ.get("HYPNOBEAT_WORKERS", "")
    if not given:
        from dask.system import CPU_COUNT

        return CPU_COUNT
    if not given.isdigit():
        raise HypnobeatError(f"HYPNOBEAT_WORKERS is '{given}'. Set it to a whole number.")
    return int(given)
