"""What a host offers for a cohort, and the choice of nights from it."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Self

from hypnobeat.errors import HypnobeatError, InputError
from hypnobeat.settings import suggest

MAX_NAMES = 200_000


@dataclass(frozen=True)
class RemoteFile:
    path: str
    """Its place in the download folder, with slashes."""
    checksum: str | None
    """The checksum is `algorithm:digits`. The NSRR has none while it recomputes one."""
    size: int | None
    complete: Callable[[Path], None]
    """Writes what a partial copy still lacks."""

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


@dataclass(frozen=True)
class RemoteNight:
    labels: tuple[RemoteFile, ...] = ()
    """Headers and scoring, which are always needed."""
    beats: tuple[RemoteFile, ...] = ()
    signals: tuple[RemoteFile, ...] = ()

    @classmethod
    def of(
        cls, by_ending: Mapping[str, RemoteFile], labels: Sequence[str], beats: Sequence[str], signals: Sequence[str]
    ) -> Self:
        """Sort a night's files by the endings of its labels, its beats and its signals."""

        def files_with(endings: Sequence[str]) -> tuple[RemoteFile, ...]:
            return tuple(by_ending[ending] for ending in endings if ending in by_ending)

        return cls(files_with(labels), files_with(beats), files_with(signals))

    def needed(self, detect: bool) -> Self:
        """The signals if beats must be detected, else the annotated beats."""
        if self.signals and (detect or not self.beats):
            return replace(self, beats=())
        return replace(self, signals=())

    @property
    def files(self) -> tuple[RemoteFile, ...]:
        return (*self.labels, *self.beats, *self.signals)


@dataclass(frozen=True)
class RemoteCohort:
    tables: tuple[RemoteFile, ...]
    """The files that all nights share."""
    nights: Mapping[str, RemoteNight]

    def choose(self, records: Sequence[str], limit: int | None, detect: bool) -> dict[str, RemoteNight]:
        """What is needed of the named records, or of all; at most the first `limit` by name."""
        usable = {record: night for record, night in self.nights.items() if night.beats or night.signals}
        if not usable:
            raise HypnobeatError("The host lists no recordings of this cohort. Check your access and any mirror.")
        by_lower_case = {record.lower(): record for record in sorted(usable, key=_natural_order)}
        named = {record.lower() for record in records}
        if unknown := sorted(named - by_lower_case.keys()):
            hint = suggest(unknown[0], by_lower_case) if len(usable) <= 30 else f"Names are like '{min(usable)}'."
            raise HypnobeatError(f"The host has no record {', '.join(map(repr, unknown))}. {hint}")
        chosen = (record for lower, record in by_lower_case.items() if not named or lower in named)
        return {record: usable[record].needed(detect) for record in islice(chosen, limit)}


def _natural_order(record: str) -> list[str]:
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", record)]


def check_names(names: Iterable[str], listing: str | Path) -> None:
    """Refuse a listing or an archive that is too long, or in which a name leads outside its folder."""
    for count, name in enumerate(names, start=1):
        if count > MAX_NAMES:
            raise InputError(listing, f"it has over {MAX_NAMES:,} names", "Check where it comes from")
        if re.search(r"^/|^\w:|\\|(^|/)\.\.(/|$)|[\x00-\x1f]", name):
            cause = f"the name {name[:80]!r} leads outside the download folder"
            raise InputError(listing, cause, "Check where it comes from")
