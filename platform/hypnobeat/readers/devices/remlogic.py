"""RemLogic's event export. Its stages are the SLEEP- rows among the events, whose stage each row also repeats."""

import re
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.readers.devices.export import Export, Given
from hypnobeat.readers.formats.scoring_tables import read_note_table, scoring_columns
from hypnobeat.readers.roles import Role
from hypnobeat.readers.scoring import Marks


def _role(_path: Path, top: str) -> Role | None:
    if not re.match(r'"?(RemLogic|Somnologica)\b.*Export', top):
        return None
    return Role.SCORING if "SLEEP-" in top else Role.EVENTS


def _read(path: Path, given: Given) -> Marks:
    columns = scoring_columns(path, given.legend, given.zone)
    if not (events := columns.headed(("event", "événement", "ereignis"))):
        raise InputError(path, "it has no column Event", "Export it again with that column")
    return read_note_table(columns, events[0], given.legend)


EXPORT = Export("RemLogic", _role, _read, has_fixed_names=True)
