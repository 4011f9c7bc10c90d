"""Reading the files that belong to one of a user's nights."""

import datetime
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import RR_FILE, Account, Attributes, Beats, Events, Heart, Moment, Night, length_of
from hypnobeat.readers.clock.timeline import Timeline
from hypnobeat.readers.clock.times_of_day import bed_and_rise
from hypnobeat.readers.clock.zones import in_zone
from hypnobeat.readers.devices.catalog import edf_marks, read_marks
from hypnobeat.readers.formats import edf, wfdb_files, wfdb_scoring
from hypnobeat.readers.formats.annotations import lights_among
from hypnobeat.readers.formats.beat_source import BeatSource
from hypnobeat.readers.formats.scoring_tables import read_minute_table
from hypnobeat.readers.formats.subject_table import BED_CLOCKS
from hypnobeat.readers.roles import Role, Roles
from hypnobeat.readers.scoring import Legend, Marks, Scoring, on_grid
from hypnobeat.schema import EPOCH_S

if TYPE_CHECKING:
    import wfdb


def read_night(
    source: BeatSource, roles: Roles, known: Attributes, legend: Legend, zone: datetime.tzinfo | None
) -> Night:
    """Read a heart signal and its scoring, and set them on one axis. `known` is the night's row of subjects.csv."""
    heart = source.read()
    heart_file = source.files[0]
    signals = edf.read_header(roles[Role.EDF][0]) if Role.EDF in roles else None
    header = wfdb_files.read_header(roles[Role.HEADER][0]) if Role.HEADER in roles else None
    if isinstance(hours := known.get("utc_offset"), float):
        zone = datetime.timezone(datetime.timedelta(hours=hours))
    timeline, duration = _timeline(heart, heart_file, signals, header, known, zone)

    found = list(_scoring_files(roles, header, legend, timeline.end, zone))
    if signals and signals.annotation_channels:
        found.append(_scoring_inside(signals, legend, found))
    if timeline.start is None:
        timeline.start = next((marks.start for marks in found if marks.counts_from_start), None)

    scorings = {}
    apnea = None
    accounts = {heart_file: replace(heart.account, start=heart.start)}
    for marks in found:
        if marks.start and marks.start.days:
            marks = replace(marks, start=in_zone(marks.start, zone))
        if _is_worth_placing(marks, timeline):
            scorings[marks.path], shift = timeline.place(marks)
            if marks.minutes is not None:
                apnea = on_grid(marks.path, ((at + shift, length, code) for at, length, code in marks.minutes), 60)
        elif signals is None or marks.path != signals.path:
            timeline.warn(marks.path, "it holds no stages and no respiratory events, and was not used")
        accounts[marks.path] = accounts.get(marks.path, Account()).joined(_with_counts(marks))
    stages = _agreed_stages(scorings)
    bed_times = _bed_times_from_lights(scorings, stages, timeline)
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


def _scoring_inside(signals: edf.Header, legend: Legend, from_files: list[Marks]) -> Marks:
    """A recording's own annotations give the lights, and whatever the separate files of scoring lack."""
    lacks_stages = not any(marks.stages for marks in from_files)
    lacks_events = all(marks.events is None for marks in from_files)
    if not lacks_stages and not lacks_events:
        lights = lights_among(edf.read_annotations(signals))
        return Marks(signals.path, lights=lights, account=Account("EDF+ annotations"))
    inside = edf_marks(signals, legend, with_stages=lacks_stages)
    return inside if lacks_events else replace(inside, events=None)


def _is_worth_placing(marks: Marks, timeline: Timeline) -> bool:
    """Scoring is always placed, and fails the night if it cannot be. Lights alone are used only if they can be."""
    if marks.stages or marks.events is not None or marks.minutes is not None:
        return True
    can_be_placed = marks.start is not None or timeline.scored_from is not None
    return can_be_placed and not marks.is_empty


def _bed_times_from_lights(
    scorings: dict[Path, Scoring], stages: np.ndarray | None, timeline: Timeline
) -> dict[str, float]:
    """Each of the two times comes from the first file that gives it."""
    bed_times: dict[str, float] = {}
    for path, scoring in scorings.items():
        times, warnings = scoring.lights.bed_times(stages)
        bed_times = times | bed_times
        for warning in warnings:
            timeline.warn(path, warning)
    return bed_times


def _timeline(
    heart: Heart,
    heart_file: Path,
    signals: edf.Header | None,
    header: "wfdb.Record | None",
    known: Attributes,
    zone: datetime.tzinfo | None,
) -> tuple[Timeline, float | None]:
    """The axis, and the recording's length where a header gives it.

    Three things may give a start: the beats' own file, the header of a polysomnogram, and `start_clock` in the table
    of subjects. That `start_clock` is the polysomnogram's if there is one, and else that of the beats.
    """
    psg_file = signals.path if signals else heart_file
    psg_length, psg_start = _length_and_start(signals, header)
    heart_is_in_edf = signals is not None and heart_file == signals.path
    heart_start = None if heart_is_in_edf else heart.start
    clock = known.get("start_clock")
    stated_start = Moment(clock) if isinstance(clock, float) else None
    heart_start, psg_start, stated_start = (
        in_zone(start, zone) if start else None for start in (heart_start, psg_start, stated_start)
    )
    heart_length = length_of(heart)

    # Beats without a clock start with the polysomnogram. A stated start also replaces a clock that is only in UTC.
    if heart_start is None or (stated_start and not heart_start.is_local and psg_length is None):
        is_cut_short = bool(signals and signals.warning)
        timeline = Timeline(stated_start or psg_start, max(heart_length, psg_length or 0), is_whole=not is_cut_short)
        if stated_start and psg_start and psg_start.clock and abs(stated_start.clock - psg_start.clock) > 2:
            warning = f"it starts at {psg_start}, and the start_clock of {stated_start} was used in its place"
            timeline.warn(psg_file, warning)
        if psg_length is not None and isinstance(heart, Beats) and heart.source == RR_FILE:
            timeline.warn(heart_file, "it has no clock, and was taken to start with the signals beside it")
        return timeline, psg_length

    # Otherwise the beats' own clock is the axis, and the polysomnogram's scoring is set against it.
    timeline = Timeline(heart_start, heart_length)
    if psg_length is not None:
        if psg_start and not psg_start.clock and not psg_start.days:
            # Programs that know no start write midnight and no date.
            psg_start = None
        start = stated_start or psg_start
        timeline.scored_from = timeline.seconds_to(psg_file, start, psg_length) if start else None
    elif stated_start and abs(timeline.seconds_to(heart_file, stated_start, heart_length)) > 60:
        warning = f"it starts at {heart_start} by its own clock, which goes before the start_clock of {stated_start}"
        timeline.warn(heart_file, warning)
        timeline.scored_from = None
    return timeline, None


def _length_and_start(signals: edf.Header | None, header: "wfdb.Record | None") -> tuple[float | None, Moment | None]:
    """What the headers say of a polysomnogram. An EDF's goes before a WFDB record's."""
    length, start = None, None
    if header:
        length = wfdb_files.duration(header)
        clock = wfdb_files.start_clock(header)
        start = None if clock is None else Moment(clock)
    if signals:
        length = signals.duration
        start = signals.start or start
    return length, start


def _scoring_files(
    roles: Roles, header: "wfdb.Record | None", legend: Legend, end: float, zone: datetime.tzinfo | None
) -> Iterator[Marks]:
    for role in (Role.SCORING, Role.EVENTS):
        yield from (read_marks(path, legend, role is Role.EVENTS, zone) for path in roles.get(role, []))
    for path in (*roles.get(Role.NOTES, []), *roles.get(Role.MINUTES, [])):
        if path.suffix.lower() not in (".st", ".arousal", ".apn"):
            yield read_minute_table(path)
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
    """The stages, which must be the same in every file that has any."""
    staged = {path: _without_unscored_end(one.stages) for path, one in scorings.items() if one.stages is not None}
    if not staged:
        return None
    (path, stages), *others = staged.items()
    for other_path, other in others:
        if not np.array_equal(stages, other):
            raise InputError(path, f"{other_path.name} gives other stages for the same record", "Keep one of them")
    return stages


def _without_unscored_end(stages: np.ndarray) -> np.ndarray:
    # Unscored is -1, so adding 1 makes it the zero that can be trimmed.
    return np.trim_zeros(stages + 1, "b") - 1


def _agreed_events(scorings: dict[Path, Scoring], named: list[Path]) -> Events | None:
    """The events, which must agree. Files `named` as events go before others, and any events before an empty list."""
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
    start = timeline.start
    clocks = (known.get(name) for name in BED_CLOCKS.values())
    bed, rise = (None if clock is None else str(Moment(float(clock))) for clock in clocks)
    bed_time, rise_time = bed_and_rise(bed, rise, start.clock, timeline.end, start.date, zone)
    attributes: Attributes = {
        "start_clock": start.clock,
        "start_date": start.date,
        "bed_time": bed_time,
        "rise_time": rise_time,
    }
    return {name: value for name, value in attributes.items() if value is not None}
