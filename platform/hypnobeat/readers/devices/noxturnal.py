"""Noxturnal's event grid, in any language. Stages and events are mixed, under a row of units in brackets."""

import re
from pathlib import Path

from hypnobeat.readers.devices.export import Export, Given
from hypnobeat.readers.formats.labels import stage_named
from hypnobeat.readers.formats.scoring_tables import read_scoring_table
from hypnobeat.readers.formats.tables.text import read_top
from hypnobeat.readers.roles import Role
from hypnobeat.readers.scoring import Marks
from hypnobeat.schema import Scored

_UNITS = re.compile(r'.*\n(?=.*\[s\])(?=.*\[\])("?\[[^]\n]*\]"?[,;\t]*){3,}\n')


def _role(_path: Path, top: str) -> Role | None:
    if not _UNITS.match(top):
        return None
    stages = {stage_named(cell.strip('" ')) for cell in re.split(r"[,;\t\n]", top)}
    return Role.SCORING if stages - {None, Scored.UNSCORED, Scored.MOVEMENT} else Role.EVENTS


def _read(path: Path, given: Given) -> Marks:
    return read_scoring_table(path, given.legend, _role(path, read_top(path)) is Role.EVENTS, given.zone)


EXPORT = Export("Noxturnal", _role, _read, has_fixed_names=True)
