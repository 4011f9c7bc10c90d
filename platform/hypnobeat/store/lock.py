"""One writer for each cohort. A second one waits its turn, and a dead one does not block."""

import json
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from hypnobeat.console import say
from hypnobeat.store.files import Folder, StoreError
from hypnobeat.turns import pause

_LOCK = ".lock"
_LONGEST_WAIT_S = 600.0
_LEASE_S = 30.0
_RENEWALS_PER_LEASE = 6
_POLL_S = 0.5
_THREAD_POLL_S = 0.02

_writing_threads: dict[str, int] = {}
_leases: dict[Folder, "_Lease"] = {}


@contextmanager
def write_lock(folder: Folder, cohort: str) -> Iterator[None]:
    # The steps of one run queue here, so that they neither take each other for another run nor give up.
    thread = threading.get_ident()
    while _writing_threads.setdefault(folder.path, thread) != thread:
        pause(_THREAD_POLL_S)
    try:
        with _lock_out_other_runs(folder, cohort):
            yield
    finally:
        _writing_threads.pop(folder.path, None)


@contextmanager
def _lock_out_other_runs(folder: Folder, cohort: str) -> Iterator[None]:
    if folder.is_local:
        # The operating system releases this lock when its holder dies.
        lock = FileLock(Path(folder.path, _LOCK))
        _wait(lambda: _try_file_lock(lock, folder), cohort)
        try:
            yield
        finally:
            lock.release()
        return
    lease = _Lease(folder, cohort)
    _wait(lease.try_to_take, cohort)
    _leases[folder] = lease
    try:
        with lease.kept():
            yield
    finally:
        if _leases.get(folder) is lease:
            del _leases[folder]


def confirm_lock(table: Folder, *, trust_recent: bool = False) -> None:
    """Raise if this process held a lease on the table's cohort, and has lost it.

    Asking takes three requests. A lease that was just renewed cannot have lapsed, so `trust_recent` saves them.
    """
    for folder, lease in list(_leases.items()):
        if table.path.startswith(f"{folder.path}/") and not (trust_recent and lease.is_recent):
            lease.renew()


def _wait(try_to_take: Callable[[], bool], cohort: str) -> None:
    if try_to_take():
        return
    say(f"Waiting for another run that is writing to cohort '{cohort}'.")
    deadline = time.monotonic() + _LONGEST_WAIT_S
    while not try_to_take():
        if time.monotonic() > deadline:
            raise StoreError(f"Another run is writing to cohort '{cohort}'. Run again when it has ended.")
        pause(_POLL_S)


def _try_file_lock(lock: FileLock, folder: Folder) -> bool:
    with folder.explained("write to"), suppress(Timeout):
        lock.acquire(timeout=0)
    return lock.is_locked


class _Lease:
    """A file that its holder keeps rewriting, and empties when done.

    Whoever sees it unchanged for `_LEASE_S` may take it over, so no two machines' clocks need agree.
    """

    def __init__(self, folder: Folder, cohort: str) -> None:
        self._folder, self._cohort = folder, cohort
        self._holder, self._renewals = uuid.uuid4().hex.encode(), count()
        self._seen: tuple[bytes | None, float] = (None, 0.0)
        self._one_at_a_time = threading.Lock()
        self._renewed = -_LEASE_S

    def try_to_take(self) -> bool:
        return self._folder.replace_if(_LOCK, self._is_free, self._next())

    @property
    def is_recent(self) -> bool:
        return time.monotonic() - self._renewed < _LEASE_S / 2

    def renew(self) -> None:
        with self._one_at_a_time:
            asked = time.monotonic()
            if not self._folder.replace_if(_LOCK, self._is_ours, self._next()):
                raise StoreError(
                    f"Another run took over cohort '{self._cohort}' while this one could not reach the store. "
                    "Run again when it has ended: finished records are kept."
                )
            self._renewed = asked

    @contextmanager
    def kept(self) -> Iterator[None]:
        done = threading.Event()

        def keep() -> None:
            while not done.wait(_LEASE_S / _RENEWALS_PER_LEASE):
                with suppress(StoreError):  # the writer's next commit finds out
                    self.renew()

        heartbeat = threading.Thread(target=keep, daemon=True)
        heartbeat.start()
        try:
            yield
        finally:
            done.set()
            heartbeat.join()
            with suppress(StoreError):  # it lapses by itself
                self._folder.replace_if(_LOCK, self._is_ours, b"")

    def _next(self) -> bytes:
        return json.dumps({"holder": self._holder.decode(), "renewal": next(self._renewals)}).encode()

    def _is_ours(self, content: bytes | None) -> bool:
        return self._holder in (content or b"")

    def _is_free(self, content: bytes | None) -> bool:
        if content != self._seen[0]:
            self._seen = (content, time.monotonic())
        return not content or time.monotonic() - self._seen[1] > _LEASE_S
