"""The dated nights in the wearables' exports among a user's files."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, count
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Attributes, Beats, Ecg, Night, Reading
from hypnobeat.readers.clock.dates import Dates
from hypnobeat.readers.cohorts.folder_night import read_night
from hypnobeat.readers.cohorts.worn_exports import WornExport, worn_exports
from hypnobeat.readers.devices import catalog
from hypnobeat.readers.formats.beat_source import BeatSource
from hypnobeat.readers.formats.history import MOST_SAMPLES, Part, Pulses, Rates, Spans
from hypnobeat.readers.formats.history_nights import Excerpt, Wear
from hypnobeat.readers.roles import Roles
from hypnobeat.readers.scoring import Legend

_IN_UTC = "its times are in UTC, so no time of day is shown; give --timezone"
_MOST_NAMED = 3


@dataclass(frozen=True)
class WornNight:
    person: str
    files: tuple[Path, ...]
    night: Night | InputError

    @property
    def digest(self) -> str:
        if isinstance(night := self.night, InputError):
            return str(night)
        heart = night.heart
        assert not isinstance(heart, Ecg)
        made = hashlib.sha256(repr((heart.start, night.attributes, heart.account.warnings)).encode())
        for series in (heart.time, heart.rr if isinstance(heart, Beats) else heart.bpm, night.device_stages):
            made.update(b"" if series is None else series.tobytes())
        return made.hexdigest()

    def read(self, roles: Roles, known: Attributes, legend: Legend, reading: Reading) -> Night:
        """The night with the scoring in `roles`, and with what the table of subjects knows."""
        if isinstance(night := self.night, InputError):
            raise night
        scored = read_night(BeatSource(self.files, lambda: night.heart), roles, known, legend, reading.zone)
        return replace(scored, attributes={**night.attributes, **scored.attributes}, device_stages=night.device_stages)


@dataclass
class Worn:
    nights: dict[str, WornNight] = field(default_factory=dict)
    recordings: set[Path] = field(default_factory=set)
    """Wearables' files that are one recording each, and are not among the nights."""
    taken: dict[Path, str] = field(default_factory=dict)
    """The files of the exports, each with the device's name."""
    unread: dict[Path, InputError] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_worn(top: Path, paths: Sequence[Path], reading: Reading, dates: Dates | None = None) -> Worn:
    """With `dates`, only the nights that they choose."""
    with worn_exports(top, paths, splits_tables=bool(dates and not dates.are_bed_times)) as found:
        worn = Worn({}, found.recordings, found.taken, found.unread)
        for export in found.exports:
            try:
                nights = list(_nights_of(export, reading, dates, worn))
            except InputError as error:
                worn.unread |= dict.fromkeys((member.file for member, _ in export.files), error)
                continue
            for record, night in nights:
                worn.nights[_unused_name(record, export.wearable.name, worn)] = night
    return worn


def _unused_name(record: str, device: str, worn: Worn) -> str:
    """The record's name. If another export has taken it, the device is added, and then a number."""
    with_device = f"{record}_{re.sub(r'[^a-z0-9]+', '-', device.lower())}"
    names = chain([record, with_device], (f"{with_device}_{number}" for number in count(2)))
    return next(name for name in names if name not in worn.nights)


def _nights_of(
    export: WornExport, reading: Reading, dates: Dates | None, worn: Worn
) -> Iterator[tuple[str, WornNight]]:
    on_disk = {member.path: member.file for member, _ in export.files}
    people, unread = _parts_by_person(export)
    wears = {}
    for person, parts in people.items():
        all_parts = [*parts, *export.wearable.infer(parts)]
        wear = Wear(export.path, export.wearable.name, all_parts, reading.zone, reading.channel)
        if not wear.is_empty:
            wears[person] = wear
    if not wears:
        raise unread[0] if unread else catalog.lacks_a_heart(export.path, export.wearable)
    worn.notes += [f"{error} The rest of the export was read." for error in unread[:_MOST_NAMED]]
    if len(unread) > _MOST_NAMED:
        worn.notes.append(f"{export.path.name}: {len(unread) - _MOST_NAMED:,} more of its files could not be read.")
    for person, wear in wears.items():
        name = person or export.name
        excerpts = [wear.whole()] if export.wearable.is_one_recording else wear.excerpts()
        chosen = wear.chosen(excerpts, dates) if dates else excerpts
        nights = {}
        for excerpt in chosen:
            record = name if len(excerpts) == 1 else f"{name}_{excerpt.date}"
            nights[record] = _night(wear, excerpt, name, on_disk)
        doubts = list(wear.doubts)
        if len(excerpts) > 1 and not wear.clock.tells_local_time:
            doubts.append(_IN_UTC)
        worn.notes += [f"{name}: {doubt}." for doubt in doubts + wear.choice_of_sources()]
        yield from nights.items()


def _parts_by_person(export: WornExport) -> tuple[dict[str, list[Part]], list[InputError]]:
    """One bad file does not stop the others."""
    people: dict[str, list[Part]] = defaultdict(list)
    unread = []
    samples = 0
    for member, reader in export.files:
        parts = []
        try:
            for part in catalog.read_parts(export.wearable, reader, member):
                if isinstance(part, Rates | Pulses | Spans):
                    samples += (part.begin if isinstance(part, Spans) else part.stamps).written.size
                if samples > MOST_SAMPLES:
                    break
                parts.append(part)
        except InputError as error:
            unread.append(error)
            continue
        if samples > MOST_SAMPLES:
            raise InputError(export.path, f"it has over the limit of {MOST_SAMPLES:,} samples", "Give a year at a time")
        for part in parts:
            people[part.person].append(part)
    return people, unread


def _night(wear: Wear, excerpt: Excerpt, person: str, on_disk: dict[Path, Path]) -> WornNight:
    try:
        night, paths = wear.night(excerpt)
    except InputError as error:
        return WornNight(person, (next(iter(on_disk.values())),), error)
    return WornNight(person, tuple(dict.fromkeys(on_disk[path] for path in paths)), night)
