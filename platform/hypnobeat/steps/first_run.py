"""Shortening the first `analyze` of an ECG, which spends most of its time compiling.

numba compiles one kernel at a time. So while this process compiles the detector, another compiles the kernels that
come after it, and leaves them in numba's cache. If that process fails, they are compiled when they are needed.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hypnobeat.beats.traces import decimate
from hypnobeat.children import children_get_no_token
from hypnobeat.garbage import collect_garbage_seldom
from hypnobeat.hrv.series import run_lengths, window_moments
from hypnobeat.hrv.spectrum import band_powers
from hypnobeat.hrv.windowed import Windowed
from hypnobeat.jit import is_cached
from hypnobeat.models.apnea_minutes.repair import sinus_intervals


@contextmanager
def later_kernels_compiling() -> Iterator[None]:
    """Beats are to be detected in this block."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if cores == 1 or is_cached(decimate):
        yield
        return
    with children_get_no_token():
        # -P keeps the user's files in the working folder from being imported.
        command = [sys.executable, "-P", "-m", __name__]
        other = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    with other:
        yield


def compile_later_kernels() -> None:
    rr = 1000 + 50 * np.sin(np.arange(100))
    kept = np.delete(np.arange(rr.size), 50)
    time, run = np.cumsum(rr)[kept] / 1000, run_lengths(np.diff(kept, prepend=-1) == 1)
    holed = Windowed(time, rr[kept], run, np.array([0]), np.array([kept.size]), fill_holes=True)
    sinus_intervals(rr)
    band_powers(*holed.for_periodograms, holed.bands)
    window_moments(holed.x, holed.start, holed.stop)


if __name__ == "__main__":
    collect_garbage_seldom()
    compile_later_kernels()
