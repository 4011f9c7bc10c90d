"""Reading the recording or the wearable's export that a user names, with its scoring."""

import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from hypnobeat.console import warn
from hypnobeat.errors import InputError
from hypnobeat.night import UNIX_DAY, Night, Reading, Recording, length_of
from hypnobeat.readers.clock.dates import Dates, on_the_night_of
from hypnobeat.readers.clock.times_of_day import bed_and_rise
from hypnobeat.readers.cohorts import bids
from hypnobeat.readers.cohorts.folder import find_nights, heart_source
from hypnobeat.readers.cohorts.folder_night import read_night
from hypnobeat.readers.cohorts.pairing import role_by_name
from hypnobeat.readers.cohorts.worn_nights import read_worn
from hypnobeat.readers.devices.catalog import recognise_wearable
from hypnobeat.readers.files import Files, read_start
from hypnobeat.readers.formats.archives import is_zip, on_disk
from hypnobeat.readers.formats.scoring_tables import LEGEND_FILE, read_legend
from hypnobeat.readers.roles import RECORDINGS, Role, Roles
from hypnobeat.readers.scoring import Legend
from hypnobeat.schema import DAY_S

_MOST_NAMED = 5


def read_nights(
    path: Path, hypnogram: Path | None, reading: Reading, start: str | None = None, end: str | None = None
) -> list[tuple[str, Night]]:
    """The records and nights of a file, a zip or a folder, in order of time. There is at least one.

    A wearable's export gives a night for each day from noon to noon. Each has the attributes `night_date` and `device`,
    and `start_date` and `start_clock` if its local time is known. Any other file gives one night.

    Dates in `start` and `end` choose among the nights. Times of day, and dates with times up to a day apart, are also
    set as `bed_time` and `rise_time`, so the caller need not apply them. It warns of doubts about a whole export.
    """
    try:
        dates = Dates.of(start, end, reading.zone)
        nights = _nights_in(path, hypnogram, reading, dates)
        if not nights:
            raise ValueError("it holds no night at these dates; run it without them to see its nights")
        if dates and not dates.are_bed_times:
            if not all("night_date" in night.attributes for _, night in nights):
                raise ValueError("it is one recording; give the times of going to bed and rising, up to a day apart")
            return nights
        return [
            (record, _with_bed_times(night, start, end, reading, is_alone=len(nights) == 1)) for record, night in nights
        ]
    except ValueError as error:
        raise InputError(path, str(error).rstrip("."), "Correct --start and --end") from None


def read_recording(path: Path, hypnogram: Path | None, reading: Reading) -> tuple[str, Night]:
    """The record's name and its night. A wearable's file of up to 31 days is read as one recording."""
    if not path.is_dir() and not is_zip(path):
        return _read_file(path, hypnogram, reading, is_worn=bool(recognise_wearable(on_disk(path))))
    nights = read_nights(path, hypnogram, reading)
    if len(nights) > 1:
        raise InputError(path, f"it holds {len(nights):,} nights", "Store them with `ingest`, or give it to `analyze`")
    return nights[0]


def _nights_in(path: Path, hypnogram: Path | None, reading: Reading, dates: Dates | None) -> list[tuple[str, Night]]:
    if path.is_dir() and not hypnogram:
        return _nights_in_folder(path, reading, dates)
    if not path.is_dir():
        read_start(path, 8)
    worn = read_worn(path, Files(path).paths if path.is_dir() else [path], reading, dates)
    if worn.unread and not worn.nights:
        raise next(iter(worn.unread.values()))
    if not worn.taken:
        if path.is_dir() or is_zip(path):
            raise InputError(path, "it holds no wearable's export", "Give the file of one recording, unpacked")
        return [_read_file(path, hypnogram, reading, is_worn=path in worn.recordings)]
    if hypnogram and len(worn.nights) > 1:
        cause = f"it holds {len(worn.nights):,} nights, and a hypnogram is of one"
        raise InputError(path, cause, "Choose that night by its date, with --start and --end")
    roles, legend = _scoring(hypnogram)
    reads = {record: partial(night.read, roles, {}, legend, reading) for record, night in worn.nights.items()}
    return _read_all(reads, [*worn.notes, *map(str, dict.fromkeys(worn.unread.values()))])


def _nights_in_folder(folder: Path, reading: Reading, dates: Dates | None) -> list[tuple[str, Night]]:
    listing = find_nights(folder, reading, dates)
    if not listing.recordings and listing.refusals:
        raise listing.refusals[0]
    if not listing.recordings and (listing.unused or not dates):
        name, reason = min(listing.unused.items(), default=("", "it holds no recording"))
        raise InputError(folder / name, reason, "Give a recording, or a wearable's export")
    unused = [f"{name}: {reason}." for name, reason in list(listing.unused.items())[:_MOST_NAMED]]
    if len(listing.unused) > _MOST_NAMED:
        unused.append(f"In all, {len(listing.unused):,} files were not used. `hypnobeat inspect` lists them.")
    reads = {recording.record: partial(_with_attributes, recording) for recording in listing.recordings}
    nights = _read_all(reads, [*listing.notes, *unused])
    nights = [(record, _with_night_date(night)) for record, night in nights]
    if dates and len(nights) > 1:
        nights = [(record, night) for record, night in nights if _is_chosen(night, dates)]
    return sorted(nights, key=lambda pair: (str(pair[1].attributes.get("night_date", "")), pair[0]))


def _with_attributes(recording: Recording) -> Night:
    night = recording.read()
    return replace(night, attributes={**night.attributes, **recording.attributes})


def _read_all(reads: Mapping[str, Callable[[], Night]], notes: Sequence[str]) -> list[tuple[str, Night]]:
    """One bad night does not stop the others."""
    nights, errors = [], {}
    for record, read in reads.items():
        try:
            nights.append((record, read()))
        except InputError as error:
            errors[record] = error
    if errors and not nights:
        raise next(iter(errors.values()))
    for note in notes:
        warn(note)
    for record in list(errors)[:_MOST_NAMED]:
        warn(f"{record} was left out: {errors[record]}")
    if len(errors) > _MOST_NAMED:
        warn(f"In all, {len(errors):,} nights were left out. `hypnobeat inspect` lists them.")
    return nights


def _with_night_date(night: Night) -> Night:
    """A recording among others belongs to the evening before its middle."""
    start = night.heart.start
    if "night_date" in night.attributes or not (start and start.date):
        return night
    evening = start.later(_length(night) / 2 - DAY_S / 2).date
    return replace(night, attributes={**night.attributes, "night_date": evening})


def _is_chosen(night: Night, dates: Dates) -> bool:
    start = night.heart.start
    if not (start and start.date):
        return False
    if dates.are_bed_times:
        return start.written < dates.end and dates.first < start.written + _length(night)
    evening = datetime.date.fromisoformat(str(night.attributes["night_date"]))
    return dates.hold_the_night_of(evening.toordinal() - UNIX_DAY)


def _length(night: Night) -> float:
    return max(night.duration or 0, length_of(night.heart))


def _with_bed_times(night: Night, start: str | None, end: str | None, reading: Reading, is_alone: bool) -> Night:
    if start is None and end is None:
        return night
    attributes = night.attributes
    length = _length(night)
    clock = attributes.get("start_clock", math.nan)
    date = attributes.get("start_date")
    if not is_alone and date and "night_date" in attributes:
        start, end = (on_the_night_of(str(attributes["night_date"]), given) for given in (start, end))
    assert isinstance(clock, float)
    bed, rise = bed_and_rise(start, end, clock, length, str(date) if date else None, reading.zone)
    if is_alone and max(0, bed or 0) >= min(length, math.inf if rise is None else rise):
        raise ValueError(f"the start and the end enclose none of the recording's {length / 3600:.1f} h")
    given = {name: time for name, time in {"bed_time": bed, "rise_time": rise}.items() if time is not None}
    return replace(night, attributes={**attributes, **given})


def _read_file(path: Path, hypnogram: Path | None, reading: Reading, is_worn: bool) -> tuple[str, Night]:
    """Read one recording and its hypnogram. Of the files beside them, only those that explain them are read."""
    is_edf = read_start(path, 8) in (b"0       ", b"\xffBIOSEMI")
    role, record = role_by_name(path)
    roles: Roles
    if is_worn:
        roles = {Role.HEART_RATE: [path]}
    elif is_edf:
        roles = {Role.EDF: [path]}
    elif role in (Role.HEADER, Role.ANNOTATIONS) or (path.suffix == ".dat" and path.with_suffix(".hea").is_file()):
        roles = {Role.HEADER: [path.with_suffix(".hea")]}
        if role is Role.ANNOTATIONS:
            roles[role] = [path]
    elif role in (Role.SCORING, Role.EVENTS, Role.MINUTES, Role.NOTES):
        raise InputError(path, f"its name says that it holds {role.value}", "Give the recording, and this as hypnogram")
    else:
        roles = {role if role in RECORDINGS else Role.TABLE: [path]}
    scoring, legend = _scoring(hypnogram)
    roles |= scoring
    if not (source := heart_source(roles, reading)):
        raise InputError(
            path, "the signal file that it names is missing", "Put it beside the header, or give the beats"
        )
    return record or path.stem, read_night(source, roles, {}, legend, reading.zone)


def _scoring(hypnogram: Path | None) -> tuple[Roles, Legend]:
    if not hypnogram:
        return {}, {}
    legend: dict[str, int] = {}
    if (codes := hypnogram.with_name(f"{LEGEND_FILE}.csv")).is_file():
        legend = dict(read_legend(codes))
    if bids.subject_of(hypnogram.stem):
        # In BIDS, the JSON files in the folders above a table explain its codes.
        table = hypnogram.resolve()
        sidecars = [file for folder in table.parents[:4] for file in folder.glob("*.json")]
        for sidecar in bids.legend_files(table, sidecars):
            legend |= bids.read_levels(sidecar)
    named, _ = role_by_name(hypnogram)
    role = named if named in (Role.NOTES, Role.EVENTS, Role.MINUTES) else Role.SCORING
    return {role: [hypnogram]}, legend
