"""Text files with `Key=value` lines and [sections], one of which lists RR intervals."""

import re
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Beats, HeartRate
from hypnobeat.readers.formats.columns import Columns
from hypnobeat.readers.formats.interval_tables import read_intervals
from hypnobeat.readers.formats.tables.reader import InputTable


def stated_values(text: str) -> dict[str, str]:
    return dict(re.findall(r"^(\w+)=(.*?)\s*$", text, re.M))


def section_intervals(path: Path, text: str, name: str) -> Beats | HeartRate:
    """Read the section `name`, which lists intervals in ms."""
    if not (section := re.search(rf"^\[{name}\]\s*\n([^[]*)", text, re.M)):
        raise InputError(path, f"it has no section [{name}]", "Export it again")
    cells = section[1].split()
    first_line = text.count("\n", 0, section.start(1)) + 1
    table = InputTable(path, {"rr_ms": cells}, range(first_line, first_line + len(cells)))
    return read_intervals(Columns(table), is_named=True)
