"""What the module of a device or a program declares."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hypnobeat.night import Heart
from hypnobeat.readers.roles import Role
from hypnobeat.readers.scoring import Legend, Marks


@dataclass(frozen=True)
class Export:
    name: str
    role: Callable[[Path, str], Role | None]
    """Takes a file and the text at its top, and tells what it holds; None if it is not of this export."""
    read: Callable[[Path, Legend], Heart | Marks]
