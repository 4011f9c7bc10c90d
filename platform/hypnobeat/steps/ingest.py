"""From a folder of recordings to the store."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from hypnobeat import schema
from hypnobeat.beats import detection, night_values
from hypnobeat.beats.cleaning import NightCleaning
from hypnobeat.cluster import Cluster, Failure
from hypnobeat.downloads.ledger import Entry, Ledger
from hypnobeat.errors import HypnobeatError, InputError
from hypnobeat.night import Listing, Reading, Recording
from hypnobeat.readers.cohorts.adapter import Adapter
from hypnobeat.readers.cohorts.catalog import adapter_named, choose_adapter
from hypnobeat.settings import digest, merged
from hypnobeat.steps.housekeeping import clear_away, tell_what_is_amiss
from hypnobeat.steps.outcome import Outcome
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.rows import EncodedRow, encode
from hypnobeat.store.writer import TableWriter
from hypnobeat.workspace import Workspace

_GONE = "its files are gone; what is stored is kept until `ingest --prune`"

Deleted = Mapping[Path, Entry]
"""Files that are no longer on disk, as the ledger of downloads remembers them."""


class IngestSettings(Reading):
    """How recordings become stored nights."""

    cleaning: NightCleaning = NightCleaning()


@dataclass(frozen=True)
class IngestMethod:
    """All that decides a stored night, apart from its files."""

    settings: IngestSettings
    key: str

    @classmethod
    def of(cls, adapter: Adapter, settings: IngestSettings) -> "IngestMethod":
        beats = (night_values.VERSION, detection.VERSION)
        # A setting that came later counts only where it is given, or every stored night would be read again.
        given = settings.model_dump(mode="json", exclude={"fs"} if settings.fs is None else None)
        return cls(settings, digest(adapter.name, adapter.version, beats, given))

    def stamp(self, recording: Recording, deleted: Deleted) -> str:
        try:
            files = [(path.name, *_size_and_time(path, deleted.get(path))) for path in recording.own_files]
        except OSError:
            return "unreadable"
        return digest(self.key + recording.excerpt, dict(recording.attributes), files)

    def made_from(self, recording: Recording, deleted: Deleted) -> str:
        files = [deleted[path].digests["sha256"] if path in deleted else _sha256(path) for path in recording.own_files]
        files += [path.name for path in recording.own_files if recording.names_matter]
        return digest(self.key + recording.excerpt, dict(recording.attributes), files)

    def values(self, recording: Recording) -> dict[str, Any]:
        try:
            return night_values.night_values(
                recording.record, recording.read(), recording.attributes, self.settings.cleaning
            )
        except HypnobeatError:
            raise
        except Exception as error:
            files = ", ".join(map(str, recording.files))
            raise InputError(files, f"unexpected content ({error!r})", "Check that the files are whole") from error


class Ingestion:
    """One run's changes to a cohort's nights, which may come in batches."""

    def __init__(self, cluster: Cluster, writer: TableWriter, method: IngestMethod) -> None:
        self.outcome = Outcome()
        self.unused: set[str] = set()
        self.writer, self.method = writer, method
        self._cluster = cluster
        self._stored = {record: night.row for record, night in writer.table.records().items()}

    def skip_if_current(self, recording: Recording, deleted: Deleted) -> bool:
        row, stamp = self._stored.get(recording.record), self.method.stamp(recording, deleted)
        if row is None:
            return False
        if row.stamp != stamp:
            # Only a night that lacks a file is hashed here. The others are left to the workers.
            if not deleted or self.method.made_from(recording, deleted) != row.made_from:
                return False
            self.writer.amend(recording.record, stamp=stamp)
        self.outcome.skipped.append(recording.record)
        self.writer.table.elsewhere.pop(recording.record, None)
        return True

    def convert(self, recordings: Sequence[Recording]) -> None:
        jobs = [
            (recording, row.made_from if (row := self._stored.get(recording.record)) else None)
            for recording in recordings
        ]
        stamps = [self.method.stamp(recording, {}) for recording in recordings]
        results = self._cluster.map(partial(_convert, self.method), jobs, "Reading nights")
        for recording, stamp, result in zip(recordings, stamps, results, strict=True):
            if isinstance(result, Failure):
                self.fail(recording.record, result.message)
            elif result is None:
                self.writer.amend(recording.record, stamp=stamp)
                self.outcome.skipped.append(recording.record)
            else:
                self.writer.put(replace(result, row=replace(result.row, stamp=stamp)))
                self.outcome.done.append(recording.record)
                before = self._stored.get(recording.record)
                if (
                    recording.record in self.writer.table.elsewhere
                    and before
                    and before.fingerprint != result.row.fingerprint
                ):
                    self.outcome.replaced.append(recording.record)
            if not isinstance(result, Failure):
                self.writer.table.elsewhere.pop(recording.record, None)

    def fail(self, record: str, message: str) -> None:
        if record in self._stored:
            message += " The version stored earlier is kept."
        self.outcome.failed[record] = message

    def account(self, listing: Listing, folder: Path) -> list[str]:
        """Note what failed and what is absent, and return the up-to-date nights whose signals were dropped."""
        table, outcome = self.writer.table, self.outcome
        self.unused = set(listing.unused)
        listed = {recording.record for recording in listing.recordings}
        untouched = listed - {*outcome.done, *outcome.skipped}
        table.failures = {record: why for record, why in table.failures.items() if record in untouched} | outcome.failed
        absent = dict(listing.absent) | {
            record: f"it came from {table.elsewhere[record]}" if record in table.elsewhere else _GONE
            for record in self._stored.keys() - listed
        }
        dropped = {record: key for record, key in Ledger(folder).dropped_records().items() if record in absent}
        current = {record for record, key in dropped.items() if key == self.method.key and record in self._stored}
        absent |= dict.fromkeys(dropped, "its signal was dropped; fetch it again to store it with these settings")
        table.absent = {record: why for record, why in absent.items() if record not in current}
        return sorted(current)


@contextmanager
def ingesting(
    workspace: Workspace, cluster: Cluster, name: str, path: Path, adapter: Adapter, settings: IngestSettings
) -> Iterator[Ingestion]:
    """Hold the cohort's lock, and say at the end what was done."""
    provenance = {
        "cohort": name,
        "source": str(path),
        "format": adapter.name,
        "credit": adapter.credit,
        "settings": settings.as_json(),
    }
    cohort = Cohort.named(workspace, name)
    with cohort.lock():
        table = cohort.nights()
        if table.rows and table.provenance["format"] != adapter.name:
            raise HypnobeatError(
                f"Cohort '{name}' holds recordings of format '{table.provenance['format']}', and {path} "
                f"has format '{adapter.name}'. Ingest it under another cohort name."
            )
        before = table.provenance.get("source", str(path))
        with TableWriter(table, schema.NIGHT_VARIABLES, provenance) as writer:
            origins = {row.record: table.elsewhere.get(row.record, before) for row in table.rows}
            table.elsewhere = {record: folder for record, folder in origins.items() if folder != str(path)}
            ingestion = Ingestion(cluster, writer, IngestMethod.of(adapter, settings))
            yield ingestion
    absent = len(table.absent.keys() - ingestion.unused)
    ingestion.outcome.tell(f"Ingest of {name}", f", {absent} not in the folder" if absent else "")


def ingest(
    workspace: Workspace,
    cluster: Cluster,
    name: str,
    path: Path,
    format: str | None = None,
    settings: IngestSettings | None = None,
    *,
    prune: bool = False,
) -> Outcome:
    """Store the recordings that are new or changed. A record that fails stays as it was.

    So does one whose files are gone, unless it is to be pruned or is now there under another name.
    """
    cohort, path = Cohort.named(workspace, name), path.expanduser().resolve()
    settings = settings or settings_for(workspace, name, {}, "")
    # A cohort that was stored as plain files stays so, even once its name is that of a format.
    is_plain = cohort.nights().provenance.get("format") == "folder" and adapter_named(name) and cohort.nights().rows
    adapter = choose_adapter(name, path, format or ("folder" if is_plain else None))
    listing = adapter.find(path, settings)
    if not listing.recordings and not _holds_dropped_nights(cohort, path, adapter, settings):
        raise _nothing_to_store(path, adapter, listing)
    with ingesting(workspace, cluster, name, path, adapter, settings) as ingestion:
        recordings = sorted(listing.recordings, key=lambda recording: recording.record)
        ingestion.convert([recording for recording in recordings if not ingestion.skip_if_current(recording, {})])
        ingestion.outcome.skipped += ingestion.account(listing, path)
    outcome = ingestion.outcome
    outcome.removed = clear_away(workspace, cohort, adapter, settings, listing, prune)
    tell_what_is_amiss(workspace, cohort, outcome, listing)
    return outcome


def settings_for(workspace: Workspace, name: str, given: Mapping[str, Any], where: str) -> IngestSettings:
    """A stored cohort keeps its settings, apart from those that are given."""
    table = Cohort.named(workspace, name).nights()
    return IngestSettings.parse(merged(table.provenance["settings"] if table.rows else {}, given), where)


def _nothing_to_store(path: Path, adapter: Adapter, listing: Listing) -> InputError:
    if listing.refusals:
        return listing.refusals[0]
    cause = f"there are no recordings of format '{adapter.name}' here"
    if reasons := {**listing.absent, **listing.unused}:
        cause += " ({}: {})".format(*min(reasons.items()))
    return InputError(path, cause, f"It needs {adapter.expects}; name another format with --format")


def _holds_dropped_nights(cohort: Cohort, path: Path, adapter: Adapter, settings: IngestSettings) -> bool:
    key, dropped = IngestMethod.of(adapter, settings).key, Ledger(path).dropped_records()
    return bool(dropped) and any(dropped.get(record) == key for record in cohort.nights().records())


def _size_and_time(path: Path, remembered: Entry | None) -> tuple[int, int]:
    if remembered:
        return remembered.size, remembered.mtime_ns
    return (stat := path.stat()).st_size, stat.st_mtime_ns


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", "Check the file and its rights") from None


def _convert(method: IngestMethod, job: tuple[Recording, str | None]) -> EncodedRow | None:
    """None if the files were only touched or moved."""
    recording, stored_from = job
    if (made_from := method.made_from(recording, {})) == stored_from:
        return None
    return encode(recording.record, made_from, method.values(recording), schema.NIGHT_VARIABLES)
