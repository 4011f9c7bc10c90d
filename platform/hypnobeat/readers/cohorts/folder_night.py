"""Reading the files that belong to one of a user's nights."""

import datetime
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import RR_FILE, Account, Attributes, Beats, Ecg, Events, Heart, Moment, Night
from hypnobeat.readers.clock.timeline import Timeline
from hypnobeat.readers.clock.times_of_day import bed_and_rise
from hypnobeat.readers.clock.zones import in_zone
from hypnobeat.readers.devices.catalog import edf_marks, read_marks
from hypnobeat.readers.formats import edf, wfdb_files, wfdb_scoring
from hypnobeat.readers.formats.annotations import lights_among
from hypnobeat.readers.formats.beat_source import BeatSource
from hypnobeat.readers.formats.scoring_tables import read_apnea_minutes
from hypnobeat.readers.formats.subject_table import BED_CLOCKS
from hypnobeat.readers.roles import Role, Roles
from hypnobeat.readers.scoring import Legend, Marks, Scoring, on_grid
from hypnobeat.schema import EPOCH_S

if TYPE_CHECKING:
    import wfdb


def read_night(
    source: BeatSource, roles: Roles, known: Attributes, legend: Legend, zone: datetime.tzinfo | None
) -> Night:
    """`known` is the night's row in the subjects table. Files of their own go before scoring inside a recording."""
    heart, heart_file = source.read(), source.files[0]
    signals = edf.read_header(roles[Role.EDF][0]) if Role.EDF in roles else None
    header = wfdb_files.read_header(roles[Role.HEADER][0]) if Role.HEADER in roles else None
    if isinstance(hours := known.get("utc_offset"), float):
        zone = datetime.timezone(datetime.timedelta(hours=hours))
    timeline, duration = _timeline(heart, heart_file, signals, header, known, zone)

    found = list(_scoring_files(roles, header, legend, timeline.end, zone))
    lacks_stages, lacks_events = not any(marks.stages for marks in found), all(marks.events is None for marks in found)
    if signals and signals.annotation_channels:
        if lacks_stages or lacks_events:
            inside = edf_marks(signals, legend, with_stages=lacks_stages)
            found.append(inside if lacks_events else replace(inside, events=None))
        else:
            lights = lights_among(edf.read_annotations(signals))
            found.append(Marks(signals.path, lights=lights, account=Account("EDF+ annotations")))
    if timeline.start is None:
        timeline.start = next((marks.start for marks in found if marks.counts_from_start), None)
    scorings, apnea, accounts = {}, None, {heart_file: replace(heart.account, start=heart.start)}
    for marks in found:
        if marks.start and marks.start.days:
            marks = replace(marks, start=in_zone(marks.start, zone))
        is_placeable = marks.start or timeline.scored_from is not None
        if (
            marks.stages
            or marks.events is not None
            or marks.minutes is not None
            or (is_placeable and not marks.is_empty)
        ):
            scorings[marks.path], shift = timeline.place(marks)
            if marks.minutes is not None:
                apnea = on_grid(marks.path, ((at + shift, length, code) for at, length, code in marks.minutes), 60)
        elif signals is None or marks.path != signals.path:
            timeline.warn(marks.path, "it holds no stages and no respiratory events, and was not used")
        accounts[marks.path] = accounts.get(marks.path, Account()).joined(_with_counts(marks))
    stages = _agreed_stages(scorings)
    bed_times: dict[str, float] = {}
    for path, scoring in scorings.items():
        times, warnings = scoring.lights.bed_times(stages)
        bed_times = times | bed_times
        for warning in warnings:
            timeline.warn(path, warning)
    for path, warnings in timeline.warnings.items():
        accounts[path] = accounts.get(path, Account()).joined(Account(warnings=warnings))
    return Night(
        replace(heart, start=timeline.start, account=Account()),
        stages,
        apnea,
        _agreed_events(scorings, roles.get(Role.EVENTS, [])),
        duration=duration,
        attributes={**bed_times, **_clock_attributes(timeline, known, zone)},
        accounts=accounts,
    )


def _timeline(
    heart: Heart,
    heart_file: Path,
    signals: edf.Header | None,
    header: "wfdb.Record | None",
    known: Attributes,
    zone: datetime.tzinfo | None,
) -> tuple[Timeline, float | None]:
    """The axis, and the recording's length where a header gives it."""
    length = signals.duration if signals else wfdb_files.duration(header) if header else None
    end = heart.signal.size / heart.fs if isinstance(heart, Ecg) else float(heart.time[-1])
    path = signals.path if signals else heart_file
    clock = known.get("start_clock")
    stated = Moment(clock) if isinstance(clock, float) else None
    of_header = signals.start if signals else None
    if header and (clock := wfdb_files.start_clock(header)) is not None:
        of_header = of_header or Moment(clock)
    own = None if heart_file == path and signals else heart.start
    own, stated, of_header = (moment and in_zone(moment, zone) for moment in (own, stated, of_header))

    # The table's start_clock is that of the polysomnogram if there is one, and else that of the beats.
    if own is None or (stated and not own.is_local and length is None):
        timeline = Timeline(stated or of_header, max(end, length or 0), is_whole=not (signals and signals.warning))
        if stated and of_header and of_header.clock and abs(stated.clock - of_header.clock) > 2:
            timeline.warn(path, f"it starts at {of_header}, and the start_clock of {stated} was used in its place")
        if length is not None and isinstance(heart, Beats) and heart.source == RR_FILE:
            timeline.warn(heart_file, "it has no clock, and was taken to start with the signals beside it")
        return timeline, length
    timeline = Timeline(own, end)
    if length is not None:
        start = stated or (of_header if of_header and (of_header.clock or of_header.days) else None)
        timeline.scored_from = timeline.seconds_to(path, start, length) if start else None
    elif stated and abs(timeline.seconds_to(heart_file, stated, end)) > 60:
        timeline.warn(heart_file, f"it starts at {own} by its own clock, which goes before the start_clock of {stated}")
        timeline.scored_from = None
    return timeline, None


def _scoring_files(
    roles: Roles, header: "wfdb.Record | None", legend: Legend, end: float, zone: datetime.tzinfo | None
) -> Iterator[Marks]:
    for role in (Role.SCORING, Role.EVENTS):
        yield from (read_marks(path, legend, role is Role.EVENTS, zone) for path in roles.get(role, []))
    for path in (*roles.get(Role.NOTES, []), *roles.get(Role.MINUTES, [])):
        if path.suffix.lower() not in (".st", ".arousal", ".apn"):
            yield read_apnea_minutes(path)
        elif not header:
            raise InputError(path, "it is a WFDB annotation file without its header", f"Put {path.stem}.hea beside it")
        elif path.suffix.lower() == ".arousal":
            yield wfdb_scoring.read_change_notes(path, header.fs, end)
        elif path.suffix.lower() == ".st":
            stages = wfdb_scoring.read_epoch_notes(path, header.fs)[0].tolist()
            yield Marks(path, [(EPOCH_S * epoch, EPOCH_S, code) for epoch, code in enumerate(stages)])
        else:
            minutes = wfdb_files.read_apnea_minutes(path, header.fs).tolist()
            yield Marks(path, minutes=[(60.0 * minute, 60.0, code) for minute, code in enumerate(minutes)])


def _with_counts(marks: Marks) -> Account:
    counts = {"rows of stages": marks.stages, "respiratory events": marks.events, "minute labels": marks.minutes}
    return replace(
        marks.account,
        taken_for=marks.account.taken_for or "WFDB scoring",
        start=marks.start,
        counts={name: len(spans) for name, spans in counts.items() if spans},
    )


def _agreed_stages(scorings: dict[Path, Scoring]) -> np.ndarray | None:
    staged = [(path, scoring.stages) for path, scoring in scorings.items() if scoring.stages is not None]
    if not staged:
        return None
    (path, stages), *others = [(path, np.trim_zeros(stages + 1, "b") - 1) for path, stages in staged]
    for other_path, other in others:
        if not np.array_equal(stages, other):
            raise InputError(path, f"{other_path.name} gives other stages for the same record", "Keep one of them")
    return stages


def _agreed_events(scorings: dict[Path, Scoring], named: list[Path]) -> Events | None:
    """Files that are named as events go before those that hold stages too."""
    listed = {path: scoring.events for path, scoring in scorings.items() if scoring.events is not None}
    filled = {path: events for path, events in listed.items() if events.onset.size}
    chosen = {path: events for path, events in filled.items() if path in named} or filled or listed
    for (path, events), (other_path, other) in pairwise(chosen.items()):
        if not np.array_equal(events.onset, other.onset):
            raise InputError(path, f"{other_path.name} gives other events for the same record", "Keep one of them")
    return next(iter(chosen.values()), None)


def _clock_attributes(timeline: Timeline, known: Attributes, zone: datetime.tzinfo | None) -> Attributes:
    if not (timeline.start and timeline.start.is_local):
        return {}
    bed, rise = (
        None if (clock := known.get(name)) is None else str(Moment(float(clock))) for name in BED_CLOCKS.values()
    )
    start = timeline.start
    times = zip(BED_CLOCKS, bed_and_rise(bed, rise, start.clock, timeline.end, start.date, zone), strict=True)
    attributes: Attributes = {"start_clock": start.clock, "start_date": start.date, **dict(times)}
    return {name: value for name, value in attributes.items() if value is not None}
