"""How steps run side by side in one process.

Each has a thread, but only one runs at a time, and the others get their turn while it waits for workers or for a lock.
Python would run only one anyway. This way matplotlib, MLflow and imports need not be safe in threads.
"""

import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, contextmanager
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

T = TypeVar("T")

_thread = threading.local()


class Stopped(BaseException):
    """The run was interrupted. Like KeyboardInterrupt, it is no failure of a record or a step."""


class Turns:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._is_stopped = False

    @contextmanager
    def take(self) -> Iterator[None]:
        with self._lock:
            self._raise_if_stopped()
            _thread.turns = self
            try:
                yield
            finally:
                _thread.turns = None

    @contextmanager
    def give_way(self) -> Iterator[None]:
        self._raise_if_stopped()
        self._lock.release()
        try:
            yield
        finally:
            self._lock.acquire()
            self._raise_if_stopped()

    def stop(self, end_waits: Callable[[], None]) -> None:
        """Raise `Stopped` in every thread at its next turn. `end_waits` wakes those that are waiting."""
        self._is_stopped = True
        with self._lock:
            end_waits()

    def _raise_if_stopped(self) -> None:
        if self._is_stopped:
            raise Stopped


@contextmanager
def waiting() -> Iterator[None]:
    """Other steps run during this block, if there are any."""
    turns: Turns | None = getattr(_thread, "turns", None)
    if turns is None:
        yield
        return
    with turns.give_way():
        yield


def pause(seconds: float) -> None:
    with waiting():
        time.sleep(seconds)


def as_they_end(futures: Collection[Future[T]]) -> Iterator[Future[T]]:
    """Like `concurrent.futures.as_completed`, but it gives way, and notices within a second that the run is stopped."""
    ended: SimpleQueue[Future[T]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    remaining = len(futures)
    while remaining:
        try:
            with waiting():
                future = ended.get(timeout=1)
        except Empty:
            continue
        remaining -= 1
        yield future


class SharedContext(Generic[T]):
    """A context for the whole process. Of blocks that overlap, the first enters it and the last leaves it."""

    def __init__(self, context: Callable[[], AbstractContextManager[T]]) -> None:
        self._context = context
        self._entered = ExitStack()
        self._users = 0
        self._lock = threading.Lock()

    @contextmanager
    def __call__(self) -> Iterator[T]:
        with self._lock:
            if not self._users:
                self._value = self._entered.enter_context(self._context())
            self._users += 1
        try:
            yield self._value
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._entered.close()
