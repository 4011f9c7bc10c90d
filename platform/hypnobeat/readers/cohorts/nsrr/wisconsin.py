"""The Wisconsin Sleep Cohort's scoring, as the text files of its two recording systems."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Account, Moment
from hypnobeat.readers.clock.stamps import clock_seconds
from hypnobeat.readers.files import COPY_AGAIN
from hypnobeat.readers.formats.annotations import lights_among
from hypnobeat.readers.formats.labels import event_named, is_about_breathing, is_irrelevant, stage_named
from hypnobeat.readers.formats.tables.text import read_text
from hypnobeat.readers.scoring import Lights, Marks, Span, scored_events
from hypnobeat.schema import DAY_S, EPOCH_S, Scored

SCAN_RATES = (200, 256)
"""Scans count at twice the EDF's rate, which is 100 or 128 Hz."""

_LARGEST_MB = 20
_STAGES = {str(stage.value): stage for stage in Scored} | {"7": Scored.UNSCORED}
_STAGE_CHANGE = re.compile(r"STAGE\s*-\s*(.+)", re.I)
_RESPIRATORY_EVENT = re.compile(r"RESPIRATORY EVENT\s*-\s*DUR:\s*(\d+(?:\.\d+)?)\s*SEC\.?\s*-([^-]+)", re.I)


def read_scoring(stages: Path, *others: Path) -> Marks:
    """Read the newer system's `.allscore.txt`, or the older one's `.stg.txt` with its `.sco.txt` and `.log.txt`."""
    if stages.name.lower().endswith(".allscore.txt"):
        return _read_log(stages)
    marks = Marks(stages, _read_epochs(stages))
    for path in others:
        if path.name.lower().endswith(".log.txt"):
            marks = replace(marks, lights=_read_lights(path))
        else:
            events, warnings = _read_markers(path)
            marks = replace(marks, events=events, account=Account(warnings=warnings))
    return marks


def _read_lights(path: Path) -> Lights:
    """A row has a time, mostly with its epoch, and a text. The first is the start. Some clocks have 12 hours."""
    if not path.stat().st_size:
        return Lights()
    notes = []
    start = None
    for _, cells in _rows(path):
        when, text, *_ = [*(cell for cell in cells if not cell.startswith("--/")), "", ""]
        words = when.split() or [""]
        clock = clock_seconds(words[0])
        if start is None:
            start = clock
        if words[-1].isdecimal():
            notes.append(((int(words[-1]) - 1) * EPOCH_S, 0.0, text))
        elif clock is not None and start is not None:
            notes.append(((clock - start) % (DAY_S / 2), 0.0, text))
    return lights_among(notes)


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    lines = enumerate(read_text(path, _LARGEST_MB).splitlines(), start=1)
    return [(number, [cell.strip() for cell in line.split("\t")]) for number, line in lines if line.strip("\t \x1a")]


def _read_epochs(path: Path) -> list[Span]:
    spans: list[Span] = []
    for number, (epoch, *codes) in _rows(path):
        if epoch.isdecimal() and codes and codes[0] in _STAGES:
            spans.append(((int(epoch) - 1) * EPOCH_S, EPOCH_S, _STAGES[codes[0]]))
        elif spans or epoch.lower() != "epoch":
            raise InputError(path, f"line {number} is not an epoch's number and a stage from 0 to 7", COPY_AGAIN)
    return spans


def _read_markers(path: Path) -> tuple[Sequence[Span] | None, list[str]]:
    """The events and any warning, from rows of an epoch, a start and a length in scans, a code and a name.

    This layout is not documented, so an event counts only if its start lies near its epoch.
    """
    markers = [cells for _, cells in _rows(path) if len(cells) >= 5 and cells[0].isdecimal()]
    rows = [cells for cells in markers if is_about_breathing(cells[4])]
    # The file does not state its rate, so the one that puts most events near their epochs is taken.
    spans = max((_markers_at(rows, rate) for rate in SCAN_RATES), key=len)
    if len(spans) < 0.9 * len(rows):
        return None, [f"the events in {path.name} do not fit their epochs, so they count as not scored"]
    warnings = []
    if len(spans) < len(rows):
        warnings.append(f"{len(rows) - len(spans)} events in {path.name} could not be read")
    return scored_events(spans, covers_breathing=bool(markers)), warnings


def _markers_at(rows: list[list[str]], rate: int) -> list[Span]:
    return [span for cells in rows if (span := _marker(cells, rate))]


def _marker(cells: list[str], rate: int) -> Span | None:
    epoch, start, length, _, name, *_ = cells
    kind = event_named(name)
    if kind is None or not (start.isdecimal() and length.removeprefix("-").isdecimal()):
        return None
    # Many files write a length times 100 with a minus sign, and a few write a start with two more digits.
    duration = int(length) / rate / (-100 if length.startswith("-") else 1)
    middle_of_epoch = (int(epoch) - 0.5) * EPOCH_S
    for scale in (1, 100):
        onset = int(start) / rate / scale
        if abs(onset - middle_of_epoch) <= 2 * EPOCH_S:
            return onset, duration, kind
    return None


def _read_log(path: Path) -> Marks:
    entries = []
    for _, (time, *texts) in _rows(path):
        clock = clock_seconds(time)
        if texts and clock is not None:
            entries.append((clock, texts[0]))
    start = next((clock for clock, text in entries if text.upper() == "START RECORDING"), None)
    if start is None:
        raise InputError(path, "no line says START RECORDING, from which its times count", COPY_AGAIN)
    changes: dict[float, int] = {}
    events: list[Span] = []
    remarks = []
    unknown = set()
    paused_at: float | None = None
    paused_for, onset = 0.0, 0.0
    for clock, text in entries:
        # Times wrap at midnight, and lines can precede the start. The EDF has no samples while it is paused.
        elapsed = (clock - start + DAY_S / 6) % DAY_S - DAY_S / 6
        if text.upper() == "PAUSED" and paused_at is None and elapsed >= 0:
            paused_at = elapsed
        elif text.upper() == "RECORDING RESUMED" and paused_at is not None:
            paused_for += elapsed - paused_at
            paused_at = None
        onset = (elapsed if paused_at is None else paused_at) - paused_for
        change = _STAGE_CHANGE.fullmatch(text)
        stage = stage_named(change[1]) if change else None
        event = _RESPIRATORY_EVENT.match(text)
        kind = event_named(event[2]) if event else None
        if stage is not None:
            changes[onset] = stage
        elif event and kind is not None and onset >= 0:
            events.append((onset, float(event[1]), kind))
        elif event and kind is None and not is_irrelevant(event[2]):
            unknown.add(event[2].strip()[:30])
        else:
            remarks.append((onset, 0.0, text))
    # Repeats are dropped, since `Marks.placed` takes them for a mark on every epoch, and cuts the last stage short.
    stages: list[Span] = []
    previous = None
    for at, code in sorted(changes.items()):
        if code != previous:
            stages.append((at, 0.0, code))
        previous = code
    scored = scored_events(events, covers_breathing=bool(stages))
    marks = Marks(path, stages, scored, start=Moment(start), duration=onset, lights=lights_among(remarks))
    if unknown:
        warning = f"respiratory events of these unknown kinds were passed over: {', '.join(sorted(unknown))}"
        marks = replace(marks, account=Account(warnings=[warning]))
    return marks
