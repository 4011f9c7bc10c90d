"""Luna's `.annot`, which the NSRR's harmonised annotations also use, and its `.eannot`."""

import re
from dataclasses import replace
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Account, Moment
from hypnobeat.readers.clock.times_of_day import clock_seconds
from hypnobeat.readers.devices.export import Export
from hypnobeat.readers.formats.annotations import from_annotations
from hypnobeat.readers.formats.scoring_tables import read_scoring_table
from hypnobeat.readers.formats.tables.text import read_text
from hypnobeat.readers.roles import Role
from hypnobeat.readers.scoring import Legend, Marks
from hypnobeat.schema import DAY_S, EPOCH_S, Scored

# By a row's number of cells, the place of its start. Its stop is the next.
_START_AT = {3: 1, 4: 2, 6: 3}


def _role(path: Path, top: str) -> Role | None:
    is_annot = path.suffix.lower() in (".annot", ".eannot") or re.search(r"^class\sinstance\schannel\sstart", top, re.M)
    return Role.SCORING if is_annot else None


def _read(path: Path, legend: Legend) -> Marks:
    if path.suffix.lower() == ".eannot":
        # L is an epoch with the lights on.
        return read_scoring_table(path, {"l": Scored.UNSCORED, **legend})
    notes, clocks, first = [], set(), None
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        cells = line.rstrip().split("\t") if "\t" in line else line.split()
        if not line.strip() or line.startswith("#") or cells[0] == "class":
            continue
        try:
            start, stop = cells[_START_AT[min(len(cells), 6)] :][:2]
            onset, is_clock = _seconds(start)
            length = EPOCH_S * start.startswith("e:") if stop in (".", "...") else _length(onset, stop)
        except (KeyError, ValueError):
            raise InputError(path, f"line {number} is not a class with a start and a stop", "Correct it") from None
        clocks.add(is_clock)
        first = onset if first is None else first
        # Rows are often sorted by class, so a time of day can lie a little before the first.
        notes.append(((onset - first + DAY_S / 3) % DAY_S - DAY_S / 3 if is_clock else onset, length, cells[0]))
    if len(clocks) > 1:
        raise InputError(path, "it mixes times of day with times from the start", "Write it again with WRITE-ANNOTS")
    marks = from_annotations(path, notes, legend, Account())
    return replace(marks, start=Moment(first) if first is not None and True in clocks else None)


def _seconds(cell: str) -> tuple[float, bool]:
    """The seconds, and whether they count from midnight."""
    if cell.startswith("e:"):
        return (int(cell[2:]) - 1) * EPOCH_S, False
    if (clock := clock_seconds(cell.removeprefix("0+"))) is not None:
        return clock, not cell.startswith("0+")
    return float(cell), False


def _length(onset: float, stop: str) -> float:
    if stop.startswith("+"):
        return float(stop)
    end, is_clock = _seconds(stop)
    return (end - onset) % DAY_S if is_clock else end - onset + EPOCH_S * stop.startswith("e:")


EXPORT = Export("Luna", _role, _read)
