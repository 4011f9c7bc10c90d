"""Timing Hypnobeat's commands as a user runs them, on simulated nights."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mb: float
    """The greatest sum of resident memory over the command and its workers."""


def python(*arguments: object, release: Path | None = None) -> Cost:
    """`release` is what `earlier_release` gave. The default is the code as it is."""
    environment = os.environ | ({"PYTHONPATH": str(release)} if release else {})
    # An installed package has its bytecode.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryFile() as output:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=output, env=environment)
        while True:
            with suppress(psutil.Error):
                peak = max(peak, sum(own.memory_info().rss for own in [process, *process.children(recursive=True)]))
            with suppress(psutil.TimeoutExpired):
                status = process.wait(0.2)
                break
        if status:
            output.seek(0)
            raise SystemExit(f"{' '.join(map(str, arguments))} failed:\n{output.read().decode()}")
    return Cost(time.perf_counter() - started, peak / 1e6)


def hypnobeat(workspace: Path, *arguments: object, release: Path | None = None) -> Cost:
    return python("-m", "hypnobeat", *arguments, "--workspace", workspace, release=release)


def earlier_release(folder: Path, commit: str) -> Path:
    """The source of that commit, unpacked in `folder`."""
    source = folder / commit / "platform"
    if not source.exists():
        archive = subprocess.check_output(["git", "archive", commit, "platform"], cwd=Path(__file__).parents[1])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source.parent, filter="data")
    return source


def simulated(folder: Path, nights: int, hours: float = 8) -> Path:
    """A folder of that many nights, which a later run reuses."""
    cohort = folder / f"nights-{nights}-of-{hours:g}h"
    if not (cohort / "subjects.csv").exists():
        python("-m", "hypnobeat", "simulate", cohort, "--nights", nights, "--hours", hours)
    return cohort
