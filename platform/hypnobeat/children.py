"""What the processes that Hypnobeat starts do not inherit from it."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker

from hypnobeat.turns import SharedContext


@contextmanager
def children_ignore_ctrl_c() -> Iterator[None]:
    """A terminal interrupts every process. Those started in this block leave it to this one to stop them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # its own start would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def children_get_no_token() -> Iterator[None]:
    """Processes started in this block inherit no NSRR token, since only this one downloads."""
    with _token_passed_on_afterwards():
        # This leaves `os.environ` as it is, so a download in this process still finds the token.
        os.unsetenv("NSRR_TOKEN")
        yield


@SharedContext
@contextmanager
def _token_passed_on_afterwards() -> Iterator[None]:
    try:
        yield
    finally:
        if token := os.environ.get("NSRR_TOKEN"):
            os.putenv("NSRR_TOKEN", token)
