"""A simulated cohort as files."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from hypnobeat.console import progress
from hypnobeat.errors import HypnobeatError
from hypnobeat.night import Beats, Night
from hypnobeat.readers.cohorts.nsrr.layouts import LAYOUTS
from hypnobeat.schema import Event, Stage, aasm_stages
from hypnobeat.settings import suggest
from hypnobeat.simulator.ecg import synthetic_ecg
from hypnobeat.simulator.encoding import csv_bytes, edf_bytes
from hypnobeat.simulator.nsrr import nsrr_files
from hypnobeat.simulator.output import replace_simulation
from hypnobeat.simulator.physiology import simulate_night

_ECG_HZ = 200


def simulate_nights(nights: int, seed: int, hours: float) -> Iterator[tuple[str, Night]]:
    """Records and their nights. A night depends on the seed and its number, not on the cohort's size."""
    for number in progress(range(1, nights + 1), "Simulating", nights):
        yield f"sim{number:04d}", simulate_night(np.random.default_rng([seed, number]), hours)


def write_folder(
    folder: Path, nights: int, seed: int = 0, hours: float = 8.0, *, ecg: bool = False, format: str = "folder"
) -> None:
    """Write a cohort in the `folder` format or that of an NSRR cohort. With `ecg`, no file gives the beats."""
    formats = ("folder", *LAYOUTS)
    if format.lower() not in formats:
        raise HypnobeatError(f"'{format}' is not a format that can be simulated. {suggest(format, formats)}")
    simulated = (
        (record, night, np.random.default_rng([seed, number, 1]))
        for number, (record, night) in enumerate(simulate_nights(nights, seed, hours), start=1)
    )
    if layout := LAYOUTS.get(format.lower()):
        replace_simulation(folder, nsrr_files(layout, ((night, rng) for _, night, rng in simulated), rpoints=not ecg))
    else:
        replace_simulation(folder, _folder_files(simulated, ecg))


def _folder_files(nights: Iterable[tuple[str, Night, np.random.Generator]], ecg: bool) -> Iterator[tuple[str, bytes]]:
    subjects = []
    for record, night, rng in nights:
        assert isinstance(night.heart, Beats) and night.stages is not None and night.events and night.duration
        if ecg:
            lead = synthetic_ecg(night.heart.time, _ECG_HZ, night.duration, rng)
            yield f"{record}.edf", edf_bytes({"ECG": lead}, _ECG_HZ)
        else:
            yield f"{record}.beats.csv", _column("time_s", [f"{t:.3f}" for t in night.heart.time.tolist()])
        yield f"{record}.hypnogram.csv", _column("stage", [Stage(stage).name for stage in aasm_stages(night.stages)])
        kinds = [Event(kind).name.lower() for kind in night.events.kind]
        events = {"onset_s": night.events.onset, "duration_s": night.events.duration, "kind": kinds}
        yield f"{record}.events.csv", csv_bytes(events)
        subjects.append({"record": record, "subject": record, **night.attributes})
    yield "subjects.csv", csv_bytes(subjects)


def _column(heading: str, cells: list[str]) -> bytes:
    return "\n".join([heading, *cells, ""]).encode()
