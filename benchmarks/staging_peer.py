"""The built-in stager against SleepECG's: time from a new process to a hypnogram, and SleepECG's kappa.

Usage: python benchmarks/staging_peer.py PYTHON [--kappa]. PYTHON is that of an environment with
`sleepecg keras==3.8 jax`, since SleepECG's networks do not load in the newest Keras.
"""

from common import real_data  # isort: skip

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hypnobeat
from hypnobeat.evaluation import scores
from hypnobeat.sleep.stages import stage_classes
from night import write_night

NETWORKS = ("wrn-gru-mesa", "wrn-gru-mesa-weighted")
OURS = "import sys, hypnobeat as h; h.stage_sleep(h.read_night(sys.argv[1])).prediction.values"
# Each night is a beat file, and its start, age and sex. SleepECG's classes count from 1: NREM, REM and wake.
THEIRS = """
import datetime, sys, numpy as np, sleepecg as s
network = s.load_classifier(sys.argv[1], "SleepECG")
for path, start, age, sex in np.reshape(sys.argv[2:], (-1, 4)):
    clock = (datetime.datetime.min + datetime.timedelta(seconds=float(start))).time()
    person = s.SubjectData(age=float(age), gender=int(sex))
    night = s.SleepRecord(None, 30, None, clock, np.loadtxt(path, skiprows=1), subject_data=person)
    np.savetxt(path + ".stages", np.array([-1, 1, 2, 0])[s.stage(network, night, "int")], "%d")
"""


def seconds(*command: object, **environment: str) -> float:
    started = time.perf_counter()
    variables = os.environ | {"KERAS_BACKEND": "jax", "JAX_PLATFORMS": "cpu"} | environment
    # Both sides get Python's cached bytecode, as after an ordinary installation.
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    subprocess.run(list(map(str, command)), env=variables, check=True, capture_output=True)
    return time.perf_counter() - started


def speed(peer: str, folder: Path) -> None:
    """SleepECG starts from beats even where we start from an ECG. Each time is the best of three."""
    beats = hypnobeat.read_night(real_data() / "slpdb" / "slp41.ecg").beat_time.values
    np.savetxt(path := folder / "night.beats.csv", beats, "%.3f", header="time_s", comments="")
    write_night(edf := folder / "night.edf", hours=8)
    theirs = min(seconds(peer, "-c", THEIRS, NETWORKS[0], path, 0, 45, 1) for _ in range(3))
    jobs = {
        "`stage_sleep`": ["-c", OURS, path],
        "`analyze`": ["-m", "hypnobeat", "analyze", path, "--out", folder / "of_beats"],
        "`analyze` of an 8 h EDF": ["-m", "hypnobeat", "analyze", edf, "--out", folder / "of_edf"],
    }
    print("| From a new process | SleepECG (s) | Hypnobeat (s) | Times as fast | First run (s) |\n|---|" + "---:|" * 4)
    for name, arguments in jobs.items():
        caches = [tempfile.mkdtemp(dir=folder) for _ in range(3)]
        first = min(seconds(sys.executable, *arguments, NUMBA_CACHE_DIR=cache) for cache in caches)
        later = min(seconds(sys.executable, *arguments, NUMBA_CACHE_DIR=cache) for cache in caches)
        print(f"| {name} | {theirs:.1f} | {later:.2f} | {theirs / later:.1f} | {first:.1f} |", flush=True)


def kappa(peer: str, folder: Path, cohort: str) -> None:
    """A watch's heart rate becomes evenly spaced beats. Where unknown, the night starts at 23:00 in a man of 40."""
    hypnobeat.ingest(cohort, real_data() / cohort, workspace=folder)
    stored, arguments, truth = hypnobeat.open_cohort(cohort, workspace=folder).load(), [], {}
    for record in stored.record.values:
        night = stored.sel(record=record)
        beats = night.beat_time.dropna("beat").values
        if not beats.size:
            grid = np.arange(0, float(night.duration), 0.25)
            phase = (
                np.cumsum(np.interp(grid, *(night[name].dropna("hr_sample") for name in ("hr_time", "hr_bpm")))) / 240
            )
            beats = np.interp(np.arange(1, phase[-1]), phase, grid)
        np.savetxt(path := folder / f"{cohort}-{record}", beats, "%.3f", header="time_s", comments="")
        arguments += [
            path,
            night.start_clock.fillna(82_800).item(),
            night.age.fillna(40).item(),
            int(night.sex != "female"),
        ]
        truth[path] = stage_classes(night.stage.values, 3)
    for network in NETWORKS:
        seconds(peer, "-c", THEIRS, network, *arguments)
        pairs = [(scored, np.loadtxt(f"{path}.stages", int)) for path, scored in truth.items()]
        counts = sum(scores.confusion(scored[: given.size], given[: scored.size], 3) for scored, given in pairs)
        print(f"{cohort}, {network}: kappa {scores.kappa(counts):.2f} in 3 classes", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("slpdb", "ucddb", "sleep-accel") if "--kappa" in sys.argv else ():
            kappa(sys.argv[1], Path(scratch), name)
        if "--kappa" not in sys.argv:
            speed(sys.argv[1], Path(scratch))
