"""Faults for a `Driver`."""

import os
import pkgutil
import resource
import signal
import time
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from hypnobeat.errors import OutageError


@dataclass
class At:
    """Act before the `nth` call of `target` ("module:function") that has `mentions` among its arguments."""

    target: str
    mentions: str = ""
    nth: int = 1

    def __call__(self):
        owner, _, name = self.target.replace(":", ".").rpartition(".")
        owner, calls = pkgutil.resolve_name(owner), count(1)
        real = getattr(owner, name)

        def disturbed(*arguments, **options):
            texts = [str(own) for own in arguments if isinstance(own, str | Path)]
            if self.mentions in " ".join(texts) and next(calls) == self.nth:
                self.act()
            return real(*arguments, **options)

        setattr(owner, name, disturbed)


class Killed(At):
    def act(self):
        os.kill(os.getpid(), signal.SIGKILL)


class Outage(At):
    def act(self):
        raise OutageError("the store does not answer")


class DiskFull(At):
    """From then on the kernel cuts every file short, as a full disk does."""

    def act(self):
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))


@dataclass
class Paused(At):
    """Creates `flag`, and goes on once the test has removed it."""

    flag: Path | None = None

    def act(self):
        self.flag.touch()
        while self.flag.exists():
            time.sleep(0.05)
