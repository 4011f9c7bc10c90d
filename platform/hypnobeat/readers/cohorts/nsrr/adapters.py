"""The cohorts of the National Sleep Research Resource: one adapter, and a table of their differences."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hypnobeat.night import Account, Attributes, Beats, Listing, Night, Reading, Recording, checked_beat_times
from hypnobeat.readers.cohorts.adapter import Adapter
from hypnobeat.readers.cohorts.nsrr import wisconsin
from hypnobeat.readers.cohorts.nsrr.datasets import SLEEP_WAKE_ONLY, listed_lights, read_datasets
from hypnobeat.readers.cohorts.nsrr.layouts import (
    BEAT_FILE,
    BEATS,
    LAYOUTS,
    SIGNAL,
    SIMULATED,
    NsrrLayout,
    scoring_endings,
)
from hypnobeat.readers.files import Files, Outline, present, read_start
from hypnobeat.readers.formats import edf
from hypnobeat.readers.formats.beat_source import BeatSource, choose_heart, missing_heart
from hypnobeat.readers.formats.scoring_xml import read_scoring_xml
from hypnobeat.readers.formats.tables.reader import read_table
from hypnobeat.readers.scoring import Lights, Scoring
from hypnobeat.schema import Event, Scored

# R points count at this rate, whatever the ECG's.
RPOINT_HZ = 256

_NORMAL_BEAT = 1
_MAX_EPOCHS_OF_STAGE_2_ALONE = 240


def _find(layout: NsrrLayout, folder: Path, reading: Reading) -> Listing:
    files = Files(folder)
    details, without_files = read_datasets(layout, files)
    by_record: dict[str, dict[str, Path]] = defaultdict(dict)
    for path in sorted(files.paths, key=lambda path: len(path.parts)):
        if named := layout.split(path.name):
            record, ending = named
            by_record[record].setdefault(ending, path)

    recordings, without_beats = [], []
    for record, record_files in by_record.items():
        key = layout.identify(record)
        assert key is not None
        person, code = key
        without_files.pop(key, None)
        if not (heart := _find_heart(layout, code, record_files, reading)):
            without_beats.append(record)
            continue
        scoring = present(*(record_files.get(ending) for ending in scoring_endings(record_files)))
        attributes = {"subject": f"{layout.slug}-{person}", **details.get(key, {})}
        if record in layout.bad_staging:
            attributes["staging_problem"] = "the NSRR lists its staging as faulty"
        read = partial(_read, heart, scoring, layout.unsure, attributes)
        recordings.append(Recording(record, (*heart.files, *scoring), read, attributes))
    absent = sorted([*without_files.values(), *without_beats])
    return Listing(recordings, {record: missing_heart(reading, f"{record}{SIGNAL}") for record in absent})


def _find_heart(layout: NsrrLayout, visit_code: str, files: dict[str, Path], reading: Reading) -> BeatSource | None:
    rpoints, signal = files.get(BEATS), files.get(SIGNAL)
    ecg_hz = next(visit.ecg_hz for visit in layout.visits if visit.code == visit_code)
    return choose_heart(
        reading,
        files.get(BEAT_FILE),
        BeatSource((rpoints,), partial(_read_rpoints, rpoints, ecg_hz)) if rpoints else None,
        BeatSource((signal,), partial(edf.read_ecg, signal, reading.channel, layout.leads)) if signal else None,
    )


def _read(heart: BeatSource, scoring_files: tuple[Path, ...], unsure: Event, known: Attributes) -> Night:
    (source,) = heart.files
    header = edf.read_header(source) if source.suffix.lower() == SIGNAL else None
    accounts = {}
    if not scoring_files:
        scoring = Scoring()
    elif scoring_files[0].suffix.lower() == ".xml":
        scoring = read_scoring_xml(scoring_files[0], unsure).placed()
    else:
        marks = wisconsin.read_scoring(*scoring_files)
        scoring = marks.placed(end=header.duration if header else marks.duration)
        accounts[marks.path] = marks.account
    if header:
        clock = header.start_clock if scoring.start_clock is None else scoring.start_clock
        scoring = replace(scoring, duration=header.duration, start_clock=clock)

    attributes: dict[str, float | str | None] = {"start_clock": scoring.start_clock}
    if any(SIMULATED.encode() in read_start(path, 256) for path in (source, *scoring_files[:1])):
        attributes["simulated"] = 1
    lights = listed_lights(known, scoring.start_clock) if scoring.lights == Lights() else scoring.lights
    bed_times, warnings = lights.bed_times(scoring.stages)
    attributes |= bed_times
    if warnings:
        accounts[source] = Account(warnings=warnings)
    stages = None if "staging_problem" in known else scoring.stages
    if scoring.stages is not None and _is_sleep_and_wake_only(scoring.stages):
        stages = None
        attributes["staging_problem"] = SLEEP_WAKE_ONLY
    return Night(
        heart.read(), stages, events=scoring.events, duration=scoring.duration, attributes=attributes, accounts=accounts
    )


def _is_sleep_and_wake_only(stages: np.ndarray) -> bool:
    """Scorers who could not tell the stages apart wrote all sleep as stage 2. The table that says so may be absent."""
    sleep = stages[(stages > Scored.W) & (stages <= Scored.REM)]
    return sleep.size > _MAX_EPOCHS_OF_STAGE_2_ALONE and bool((sleep == Scored.S2).all())


def _read_rpoints(path: Path, ecg_hz: float | None) -> Beats:
    table = read_table(path, ["seconds"])
    seconds = table.numbers("seconds")
    is_abnormal = table.numbers("type") != _NORMAL_BEAT if "type" in table.columns else np.zeros(seconds.size, bool)
    # Printed seconds can be rounded, which would blur the grid that the beats lie on.
    on_grid = np.rint(seconds * RPOINT_HZ) / RPOINT_HZ
    is_on_grid = np.allclose(seconds, on_grid, rtol=0, atol=0.0006)
    # Some files are out of order. Where a beat has several rows, any may mark it.
    time, beat = np.unique(on_grid if is_on_grid else seconds, return_inverse=True)
    abnormal = np.bincount(beat, is_abnormal) > 0
    resolution = 1000 / RPOINT_HZ if is_on_grid else None
    if ecg_hz:
        # The R points count at a finer rate than they were found at.
        resolution = 1000 / ecg_hz
    return Beats(checked_beat_times(time, path), "annotations", resolution, abnormal=abnormal)


def _recognises(layout: NsrrLayout, folder: Outline) -> bool:
    # A night lies up to four folders deep in a download that kept the dataset's own folder.
    return any(layout.split(path.name) for depth in range(5) for path in folder.named(f"{layout.slug}*", depth))


ADAPTERS = tuple(
    Adapter(
        name=name,
        version=2 if layout.has_xml else 3,
        credit=f"{layout.title}, from the National Sleep Research Resource; under its data use agreement",
        expects=f"{layout.visits[0].record.format('<id>')}{SIGNAL} or {BEATS} files, in any subfolder",
        recognises=partial(_recognises, layout),
        find=partial(_find, layout),
    )
    for name, layout in LAYOUTS.items()
)
