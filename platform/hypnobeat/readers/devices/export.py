"""What the module of a device or a program declares, if each of its files belongs to one night."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from hypnobeat.night import Heart
from hypnobeat.readers.roles import Role
from hypnobeat.readers.scoring import Legend, Marks


@dataclass(frozen=True)
class Given:
    """What the user has said of the files."""

    legend: Legend = field(default_factory=dict)
    zone: datetime.tzinfo | None = None


@dataclass(frozen=True)
class Export:
    name: str
    role: Callable[[Path, str], Role | None]
    """Takes a file and the text at its top, and tells what it holds; None if it is not of this export."""
    read: Callable[[Path, Given], Heart | Marks]
    has_fixed_names: bool = False
    """Whether the program names its files alike for every night, so that they belong to the recording beside them."""
    split_name: Callable[[str], tuple[Role, str] | None] | None = None
    """The role and the record in a file's name, if the program has its own way to write them."""
