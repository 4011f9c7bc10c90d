"""How each file in a folder would be read. Nothing is stored."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hypnobeat.beats.night_values import night_values, with_beats_detected
from hypnobeat.cluster import Cluster, Failure
from hypnobeat.errors import InputError, describe
from hypnobeat.night import Account, Ecg, Listing, Night, Recording
from hypnobeat.readers.cohorts.catalog import choose_adapter
from hypnobeat.readers.files import Files
from hypnobeat.readers.one_night import read_nights
from hypnobeat.schema import Flag
from hypnobeat.steps.ingest import IngestSettings

_SHOWN = ("subject", "duration", "beat_source", "n_beats", "n_staged", "n_events", "night_coverage", "reading_warning")


def inspect(cluster: Cluster, path: Path, format: str | None, settings: IngestSettings) -> dict[str, Any]:
    """The format, an entry for each night and for each file, and notes."""
    path = path.expanduser().resolve()
    if path.is_file():
        folder, name, listing = path.parent, "folder", _listing_of(path, settings)
    else:
        adapter = choose_adapter("", path, format)
        folder, name, listing = path, adapter.name, adapter.find(path, settings)
    recordings = sorted(listing.recordings, key=lambda recording: recording.record)
    nights, files = [], []
    for recording, read in zip(recordings, cluster.map(partial(_read, settings), recordings, "Reading"), strict=True):
        if isinstance(read, Failure):
            read = {"error": read.message}, {}
        night, accounts = read
        nights.append({"record": recording.record, "error": None} | night)
        for file in recording.files:
            if (within := _relative_name(file, folder)) not in {**listing.unused, **listing.irrelevant}:
                files.append(_entry(within, recording.record, accounts.get(file, Account()), night.get("error")))
    others = {**listing.irrelevant, **listing.unused}
    if path.is_dir():
        listed = {entry["file"] for entry in files}
        rest = (within for file in Files(path).paths if (within := _relative_name(file, folder)) not in listed)
        others = dict.fromkeys(rest, f"it is no part of a night of format '{name}'") | others
    files += [_entry(file, None, Account(), None) | {"not_used": reason} for file, reason in sorted(others.items())]
    absent = {record: reason for record, reason in listing.absent.items() if record not in others}
    return {"format": name, "nights": nights, "files": files, "absent": absent, "notes": list(listing.notes)}


def _listing_of(file: Path, settings: IngestSettings) -> Listing:
    try:
        nights = read_nights(file, None, settings)
    except InputError as error:
        return Listing([Recording(file.stem, (file,), partial(_night_or_raise, error))])
    names = [file.stem] if len(nights) == 1 else [record for record, _ in nights]
    return Listing(
        [Recording(name, (file,), partial(_night_or_raise, one)) for name, (_, one) in zip(names, nights, strict=True)]
    )


def _night_or_raise(read: Night | InputError) -> Night:
    if isinstance(read, InputError):
        raise read
    return read


def lines(found: dict[str, Any]) -> Iterator[str]:
    yield f"Format: {found['format']}. Nights: {len(found['nights']):,}."
    files = defaultdict(list)
    for entry in found["files"]:
        files[entry["record"]].append(entry)
    for night in found["nights"]:
        yield f"\n{night['record']}: " + (f"FAILS: {night['error']}" if night["error"] else _night_line(night))
        for entry in files[night["record"]]:
            counts = ", ".join(f"{count:,} {name}" for name, count in entry["counts"].items())
            yield ": ".join(filter(None, (f"  {entry['file']}", entry["taken_for"], counts)))
            yield from (f"    {name}: {meaning}" for name, meaning in entry["used"].items())
            if entry["passed_over"]:
                yield f"    passed over: {', '.join(entry['passed_over'])[:300]}"
            if entry["taken_for"]:
                yield f"    starts: {entry['start'] or 'with the recording; it has no clock of its own'}"
            yield from (f"    warning: {text}" for text in entry["warnings"])
    unused = {entry["file"]: entry["not_used"] for entry in found["files"] if not entry["record"]}
    for heading, reasons in (("Files of no night", unused), ("Named, and not there", found["absent"])):
        if reasons:
            yield f"\n{heading}:"
        yield from (f"  {name}: {reason}" for name, reason in reasons.items())
    yield from (f"\n{note}" for note in found["notes"])


def _night_line(night: dict[str, Any]) -> str:
    events = "events not scored" if night["n_events"] < 0 else f"{night['n_events']:,} respiratory events"
    heart = f"{night['duration'] / 3600:.2f} h, {night['night_coverage']:.0%} covered"
    return f"subject {night['subject']}, {heart}, {night['n_staged']:,} staged epochs, {events}"


def _read(settings: IngestSettings, recording: Recording) -> tuple[dict[str, Any], dict[Path, Account]]:
    try:
        night = recording.read()
        if isinstance(night.heart, Ecg):
            night = with_beats_detected(night, night.heart)
        values = night_values(recording.record, night, recording.attributes, settings.cleaning)
    except Exception as error:
        return {"error": describe(error)}, {}
    shown = {name: np.asarray(values.get(name)).item() for name in _SHOWN}
    return shown, {**night.accounts, recording.files[0]: _with_counts(night, recording.files[0], values)}


def _with_counts(night: Night, heart_file: Path, values: dict[str, Any]) -> Account:
    flags = values["rr_flag"]
    counts = {"heart rates": len(values.get("hr_time", ())), "beats": flags.size}
    counts |= {"holes": int((flags[1:] == Flag.NO_INTERVAL).sum()), "rejected": int((flags > Flag.NO_INTERVAL).sum())}
    counted = Account(start=night.heart.start, counts={name: count for name, count in counts.items() if count})
    return night.accounts.get(heart_file, night.heart.account).joined(counted)


def _entry(file: str, record: str | None, account: Account, error: str | None) -> dict[str, Any]:
    return {
        "file": file,
        "record": record,
        "taken_for": account.taken_for or None,
        "used": dict(account.used),
        "passed_over": list(account.passed_over),
        "start": str(account.start) if account.start else None,
        "counts": dict(account.counts),
        "warnings": list(account.warnings),
        "not_used": "its night cannot be read" if error else None,
    }


def _relative_name(file: Path, folder: Path) -> str:
    return file.relative_to(folder).as_posix()
