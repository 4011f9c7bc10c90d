"""The six entropies over a real night's 270 s windows, against the fastest peer for each, added up."""

from common import Comparison, cpu_seconds, print_table, real_data  # isort: skip

import io
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial

import antropy
import EntropyHub
import neurokit2 as nk
import numpy as np

import hypnobeat
from hypnobeat.readers.formats.wfdb_files import read_beats
from hypnobeat.simulator.ecg import synthetic_ecg

Entropy = Callable[[np.ndarray], object]

PEERS: dict[str, dict[str, Entropy]] = {
    "apen": {
        "AntroPy": antropy.app_entropy,
        "NeuroKit2": lambda x: nk.entropy_approximate(x, tolerance=0.2 * x.std()),
        "EntropyHub": EntropyHub.ApEn,
    },
    "sampen": {
        "AntroPy": antropy.sample_entropy,
        "NeuroKit2": lambda x: nk.entropy_sample(x, tolerance=0.2 * x.std()),
        "EntropyHub": EntropyHub.SampEn,
    },
    "fuzzyen": {"NeuroKit2": lambda x: nk.entropy_fuzzy(x, tolerance=0.2 * x.std()), "EntropyHub": EntropyHub.FuzzEn},
    "disten": {
        "NeuroKit2": partial(nk.entropy_distribution, dimension=2, bins=64),
        "EntropyHub": partial(EntropyHub.DistEn, Bins=64),
    },
    "conden": {"EntropyHub": partial(EntropyHub.CondEn, m=3, c=6)},
    "permen": {
        "AntroPy": partial(antropy.perm_entropy, normalize=True),
        "NeuroKit2": nk.entropy_permutation,
        "EntropyHub": partial(EntropyHub.PermEn, m=3),
    },
}


def night() -> np.ndarray:
    return read_beats(real_data() / "slpdb" / "slp41.ecg", 250).time


def windows_of(time: np.ndarray, length: float = 270) -> list[np.ndarray]:
    rr = np.diff(time) * 1000
    centres = np.arange(15, time[-1] + 15, 30)
    bounds = np.searchsorted(time[1:], [centres - length / 2, centres + length / 2])
    return [rr[start:stop] for start, stop in bounds.T]


def over(windows: list[np.ndarray], entropy: Entropy) -> Callable[[], object]:
    def job() -> object:
        with redirect_stdout(io.StringIO()):  # EntropyHub prints a note for most windows
            return [entropy(window) for window in windows]

    return job


def compare() -> list[Comparison]:
    warnings.simplefilter("ignore")
    time = night()
    windows = windows_of(time)
    total, fastest = 0.0, []
    for name, peers in PEERS.items():
        trial = {peer: cpu_seconds(over(windows[::80], entropy), 2) for peer, entropy in peers.items()}
        best = min(trial, key=trial.__getitem__)
        total += cpu_seconds(over(windows, peers[best]), 1)
        fastest.append(f"{name} {best}")
    print(f"<!-- Fastest peers: {', '.join(fastest)} -->")
    detected = hypnobeat.detect_beats(synthetic_ecg(time, 256, time[-1] + 1, np.random.default_rng(0)), 256)
    off_grid = time + np.random.default_rng(0).uniform(0, 0.002, time.size)
    return [
        Comparison(
            job, "fastest for each, added up", cpu_seconds(partial(hypnobeat.epoch_features, beats, list(PEERS))), total
        )
        for job, beats in {
            f"Six entropies, {len(windows)} windows": time,
            "The same, beats from `detect_beats`": detected,
            "The same, beats on no grid": off_grid,
        }.items()
    ]


if __name__ == "__main__":
    print_table(compare())
