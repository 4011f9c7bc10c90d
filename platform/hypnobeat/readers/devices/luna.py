"""Luna's `.annot`, which the NSRR's harmonised annotations also use, and its `.eannot`."""

import re
from dataclasses import replace
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Account, Moment
from hypnobeat.readers.clock.stamps import clock_seconds
from hypnobeat.readers.devices.export import Export, Given
from hypnobeat.readers.formats.annotations import from_annotations
from hypnobeat.readers.formats.labels import event_named, is_lights_off, is_lights_on
from hypnobeat.readers.formats.scoring_tables import read_scoring_table
from hypnobeat.readers.formats.tables.text import read_text
from hypnobeat.readers.roles import Role
from hypnobeat.readers.scoring import Legend, Lights, Marks
from hypnobeat.schema import DAY_S, EPOCH_S, Scored

# The index of a row's start, by the row's number of cells. Its stop is the next cell.
_START_AT = {3: 1, 4: 2, 6: 3}
_HEADER = re.compile(r"^class\sinstance\schannel\sstart", re.M)


def _role(path: Path, top: str) -> Role | None:
    is_annot = path.suffix.lower() in (".annot", ".eannot") or ("instance" in top and _HEADER.search(top))
    return Role.SCORING if is_annot else None


def _read(path: Path, given: Given) -> Marks:
    if path.suffix.lower() == ".eannot":
        return _read_epochs(path, given.legend)
    notes = []
    has_times_of_day = has_elapsed_times = False
    first = None
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        cells = line.rstrip().split("\t") if "\t" in line else line.split()
        if not line.strip() or line.startswith("#") or cells[0] == "class":
            continue
        try:
            start_at = _START_AT[min(len(cells), 6)]
            start, stop = cells[start_at : start_at + 2]
            onset, is_clock = _seconds(start)
            length = _length(onset, start if stop in (".", "...") else stop)
        except (KeyError, ValueError):
            cause = f"line {number} of this Luna file is not a class with a start and a stop"
            raise InputError(path, cause, "Write it again with WRITE-ANNOTS") from None
        if first is None:
            first = onset
        if is_clock:
            has_times_of_day = True
            # Rows are often sorted by class, so a time of day can lie a little before the first.
            onset = (onset - first + DAY_S / 3) % DAY_S - DAY_S / 3
        else:
            has_elapsed_times = True
        notes.append((onset, length, _label(cells)))
    if has_times_of_day and has_elapsed_times:
        raise InputError(path, "it mixes times of day with times from the start", "Write it again with WRITE-ANNOTS")
    marks = from_annotations(path, notes, given.legend, Account())
    return replace(marks, start=Moment(first) if first is not None and has_times_of_day else None)


def _label(cells: list[str]) -> str:
    """Luna splits `apnea:central` into a class and an instance. Other instances only number or name the row."""
    if len(cells) > 3:
        joined = f"{cells[0]} {cells[1]}"
        if event_named(joined) is not None or is_lights_off(joined) or is_lights_on(joined):
            return joined
    return cells[0]


def _read_epochs(path: Path, legend: Legend) -> Marks:
    """L is an epoch with the lights on."""
    marks = read_scoring_table(path, {"l": Scored.UNSCORED, **legend})
    epochs = read_text(path).split()
    dark = [number for number, label in enumerate(epochs) if label != "L"]
    if not dark or len(epochs) != len(marks.stages) or "l" in legend:
        return marks
    off = dark[0] * EPOCH_S if epochs[0] == "L" else None
    on = (dark[-1] + 1) * EPOCH_S if epochs[-1] == "L" else None
    return replace(marks, lights=Lights(off, on))


def _seconds(cell: str) -> tuple[float, bool]:
    """The seconds, and whether they count from midnight."""
    if cell.startswith("e:"):
        return (int(cell[2:]) - 1) * EPOCH_S, False
    # The option dhms puts a date in front, which is mostly the placeholder of a file without one.
    clock = clock_seconds(re.sub(r"^(0\+|\d\d?[-/.]\d\d?[-/.]\d{2,4}-)", "", cell))
    if clock is not None:
        return clock, not cell.startswith("0+")
    return float(cell), False


def _length(onset: float, stop: str) -> float:
    if stop.startswith("+"):
        return float(stop)
    end, is_clock = _seconds(stop)
    if is_clock:
        return (end - onset) % DAY_S
    # A range of epochs includes its last.
    return end - onset + (EPOCH_S if stop.startswith("e:") else 0)


EXPORT = Export("Luna", _role, _read)
