"""What an adapter declares."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hypnobeat.night import Listing, Reading
from hypnobeat.readers.files import Files, Outline
from hypnobeat.readers.formats.tables.text import read_text


@dataclass(frozen=True)
class Adapter:
    name: str
    version: int
    """Raised when the same files would give another night, so that stored nights are read again."""
    credit: str
    """Who recorded and scored the data, and its licence."""
    expects: str
    """The files that it looks for, to tell a user in whose folder it found none."""
    recognises: Callable[[Outline], bool]
    find: Callable[[Path, Reading], Listing]


def holds(pattern: str, folder: Outline) -> bool:
    """Whether a file matches the glob pattern, in the folder or up to two levels below it."""
    *above, name = pattern.split("/")
    return any(path.match(pattern) for depth in range(3) for path in folder.named(name, len(above) + depth))


def listed_records(files: Files, pattern: str) -> set[str]:
    """The pattern's first group for each lower-case name in PhysioNet's RECORDS file, less its folder."""
    path = files.get("RECORDS")
    if not path:
        return set()
    names = (line.rstrip("/").rpartition("/")[2] for line in read_text(path).lower().split())
    return {match[1] for name in names if (match := re.fullmatch(pattern, name))}
