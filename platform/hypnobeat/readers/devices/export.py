"""What the module of a device or a program declares: an `EXPORT`, or a `WEARABLE`."""

import datetime
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hypnobeat.night import Heart
from hypnobeat.readers.formats.archives import Member
from hypnobeat.readers.formats.history import Part
from hypnobeat.readers.roles import Role
from hypnobeat.readers.scoring import Legend, Marks


@dataclass(frozen=True)
class Given:
    """What the user has said of the files."""

    legend: Legend = field(default_factory=dict)
    zone: datetime.tzinfo | None = None


@dataclass(frozen=True)
class Export:
    """A strap, a logger or a scoring program, each of whose files belongs to one night."""

    name: str
    role: Callable[[Path, str], Role | None]
    """Takes a file and the text at its top, and tells what it holds; None if it is not of this export."""
    read: Callable[[Path, Given], Heart | Marks]
    has_fixed_names: bool = False
    """Whether the program names its files alike for every night, so that they belong to the recording beside them."""
    split_name: Callable[[str], tuple[Role, str] | None] | None = None
    """The role and the record in a file's name, if the program has its own way to write them."""


Reader = Callable[[Member], Iterable[Part]]


@dataclass(frozen=True)
class Wearable:
    """A watch, a ring or an account, whose dated samples may span years and lie in many files, or in a zip."""

    name: str
    reader: Callable[[Path, str], Reader | None]
    """Takes a file and the text at its top, and tells how to read it; None if it is not of this export."""
    advice: str
    """What to do if the files hold no heart signal."""
    names: str = ""
    """A pattern of the names that it gives its files. Renamed files stay apart, as they may be other people's."""
    folders: str = ""
    """A pattern of the names of folders and zips that are alike in everyone's export.

    In both patterns a name may follow that of its folder and a slash.
    """
    download: str = ""
    """A pattern of the download's name, whose group stays the same in a person's later exports."""
    siblings: str = ""
    """A pattern of the names of its other files, which are not needed."""
    is_one_recording: bool = False
    """Whether each file is a recording of its own."""
    infer: Callable[[Sequence[Part]], Iterable[Part]] = lambda _parts: ()
    """Gives what only several files together tell."""


def holds_nothing(_member: Member) -> Iterable[Part]:
    """The reader of a file that is known to hold no heart signal and no sleep."""
    return ()
