"""Writing small recordings, and reading a folder as its adapter does."""

import datetime

import edfio
import numpy as np

from hypnobeat.night import Reading
from hypnobeat.readers.cohorts.catalog import choose_adapter

BEATS = np.round(np.cumsum(np.random.default_rng(0).uniform(0.8, 1.2, 300)), 3)


def wave(fs, seconds=120, hz=1.0):
    return np.sin(2 * np.pi * hz * np.arange(seconds * fs) / fs)


def write_edf(path, channels, notes=None, start=(23, 0, 0), seconds=120):
    """`channels` gives each label's rate. The n-th channel is a sine of n Hz."""
    signals = [
        edfio.EdfSignal(wave(fs, seconds, n), fs, label=label, physical_dimension="mV", physical_range=(-2, 2))
        for n, (label, fs) in enumerate(channels.items(), start=1)
    ]
    annotations = None if notes is None else [edfio.EdfAnnotation(*note) for note in notes]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals, starttime=datetime.time(*start), annotations=annotations).write(path)
    return path


def write_lines(path, *lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return path


def write_beats(path):
    return write_lines(path, "time_s", *BEATS)


def find(folder, format="folder", **reading):
    """The recordings by record, and what is absent."""
    listing = choose_adapter("any", folder, format).find(folder, Reading(**reading))
    return {recording.record: recording for recording in listing.recordings}, listing.absent
