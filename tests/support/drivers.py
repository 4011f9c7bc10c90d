"""Commands in processes of their own, which a test may kill. Each is forked from one that has done the imports."""

import multiprocessing
import os
import signal
import sys
import tempfile
from multiprocessing import forkserver
from pathlib import Path
from unittest import mock

from support.commands import Ran

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["support.preloaded"])


def start_forking(environment):
    """Prefect reads its settings on import, so all drivers share those in `environment`."""
    path = os.pathsep.join([str(Path(__file__).parent.parent), *filter(None, [os.environ.get("PYTHONPATH")])])
    with mock.patch.dict(os.environ, environment | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}):
        forkserver.ensure_running()


class Driver:
    """`fault` is called in the new process before the command, and must pickle."""

    def __init__(self, *arguments, fault=None):
        self._folder = tempfile.TemporaryDirectory()
        self._out, self._err = (Path(self._folder.name, name) for name in ("out", "err"))
        self._err.touch()
        work = (list(map(str, arguments)), dict(os.environ), self._out, self._err, fault)
        self.process = _CONTEXT.Process(target=_drive, args=work)
        self.process.start()

    @property
    def err(self):
        return self._err.read_text()

    def wait(self):
        with self._folder:
            self.process.join(900)
            self.process.kill()
            return Ran(self.process.exitcode, self._out.read_text(), self.err)


def drive(*arguments, fault=None):
    return Driver(*arguments, fault=fault).wait()


def _drive(arguments, environment, out, err, fault):
    from hypnobeat.cli.commands import main

    os.environ.update(environment)
    # Tests that run in the background would pass on their deafness to Ctrl+C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for stream, path in ((sys.stdout, out), (sys.stderr, err)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), stream.fileno())
    sys.argv = ["hypnobeat", *arguments]
    if fault:
        fault()
    main()
