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
from hypnobeat.steps.housekeeping import remove_renamed_and_gone
from hypnobeat.steps.ingest_warnings import warn_about_listing, warn_about_nights
from hypnobeat.steps.kept_out import KeptOut, source_without_names
from hypnobeat.steps.outcome import Outcome
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.origins import origin_of
from hypnobeat.store.rows import EncodedRow, Origin, Row, encode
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
        if recording.names_matter:
            files += [path.name for path in recording.own_files]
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

    def __init__(
        self, cluster: Cluster, writer: TableWriter, method: IngestMethod, folder: Path, kept_out: KeptOut
    ) -> None:
        self.outcome = Outcome()
        self.unused: set[str] = set()
        self.writer, self.method, self.kept_out = writer, method, kept_out
        self._cluster, self._origin = cluster, Origin(str(folder), method.settings.as_json())
        self._stored = {record: night.row for record, night in writer.table.records().items()}

    def skip_if_current(self, recording: Recording, deleted: Deleted) -> bool:
        row, stamp = self._stored.get(recording.record), self.method.stamp(recording, deleted)
        if row is None:
            return False
        # Only a night that lacks a file is hashed here. The others are left to the workers.
        if row.stamp != stamp and (not deleted or self.method.made_from(recording, deleted) != row.made_from):
            return False
        self._keep(recording.record, stamp)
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
                self._keep(recording.record, stamp)
            elif not self.kept_out.refuses(result.row):
                self.writer.put(replace(result, row=replace(result.row, stamp=stamp, origin=self._origin)))
                self.outcome.done.append(recording.record)
                before = self._stored.get(recording.record)
                if before and not self._is_from_here(before) and before.fingerprint != result.row.fingerprint:
                    self.outcome.replaced.append(recording.record)

    def fail(self, record: str, message: str) -> None:
        if record in self._stored:
            message += " The version stored earlier is kept."
        self.outcome.failed[record] = message

    def finish(self, listing: Listing) -> list[str]:
        """Note what failed and what is absent, and return the up-to-date nights whose signals were dropped."""
        self._remove_late_withdrawals(listing)
        table, outcome, listing = self.writer.table, self.outcome, self.kept_out.without_names(listing)
        self.unused = set(listing.unused)
        listed = {recording.record for recording in listing.recordings}
        untouched = listed - {*outcome.done, *outcome.skipped}
        table.failures = {record: why for record, why in table.failures.items() if record in untouched} | outcome.failed
        unlisted = {record: row for record, row in self._stored.items() if record not in listed}
        # A table of subjects that all sites share also names the nights of the other folders.
        absent = {record: why for record, why in listing.absent.items() if record not in unlisted}
        absent |= {record: _GONE for record, row in unlisted.items() if self._is_from_here(row)}
        current = []
        for record, key in sorted(Ledger(Path(self._origin.folder)).dropped_records().items()):
            if record in unlisted and key == self.method.key:
                self.writer.amend(record, origin=self._origin)
                absent.pop(record, None)
                current.append(record)
            elif record in unlisted or record in absent:
                absent[record] = "its signal was dropped; fetch it again to store it with these settings"
        table.absent = {record: why for record, why in absent.items() if not self.kept_out.has_record(record)}
        return current

    def _keep(self, record: str, stamp: str) -> None:
        """The stored night is up to date, though its files may have been touched or moved."""
        self.writer.amend(record, stamp=stamp, origin=self._origin)
        self.outcome.skipped.append(record)

    def _is_from_here(self, night: Row) -> bool:
        return origin_of(night).folder == self._origin.folder

    def _remove_late_withdrawals(self, listing: Listing) -> None:
        """A withdrawn night under a new name gives away its subject, whose other nights may have been read before."""
        admitted = {recording.record for recording in self.kept_out.admitted(listing).recordings}
        outcome = self.outcome
        late = {recording.record for recording in listing.recordings} - admitted
        if stored := late.intersection(outcome.done):
            self.writer.remove(stored)
        outcome.done = [record for record in outcome.done if record not in late]
        outcome.failed = {record: why for record, why in outcome.failed.items() if record not in late}


@contextmanager
def ingesting(
    workspace: Workspace, cluster: Cluster, cohort: Cohort, path: Path, adapter: Adapter, settings: IngestSettings
) -> Iterator[Ingestion]:
    """Write to the cohort's nights, and say at the end what was done. The caller holds the lock."""
    provenance = {
        "cohort": cohort.name,
        "source": str(path),
        "format": adapter.name,
        "credit": adapter.credit,
        "settings": settings.as_json(),
    }
    table = cohort.nights()
    if table.rows and table.provenance["format"] != adapter.name:
        raise HypnobeatError(
            f"Cohort '{cohort.name}' holds recordings of format '{table.provenance['format']}', and {path} "
            f"has format '{adapter.name}'. Ingest it under another cohort name."
        )
    kept_out = KeptOut(workspace, cohort.name, path, table.rows)
    with TableWriter(table, schema.NIGHT_VARIABLES, provenance) as writer:
        ingestion = Ingestion(cluster, writer, IngestMethod.of(adapter, settings), path, kept_out)
        yield ingestion
        # Which folders the nights are from is known only once the last of them are in the table.
        writer.commit()
        table.provenance["source"] = source_without_names(table, kept_out.names)
    absent = len(table.absent.keys() - ingestion.unused)
    ingestion.outcome.announce(f"Ingest of {cohort.name}", f", {absent} not in the folder" if absent else "")
    kept_out.announce()


def ingest(
    workspace: Workspace,
    cluster: Cluster,
    name: str,
    path: Path,
    format: str | None = None,
    given: Mapping[str, Any] | None = None,
    *,
    prune: bool = False,
    where: str = "settings",
) -> Outcome:
    """Store the recordings that are new or changed. A record that fails stays as it was.

    So does one whose files are gone, unless it is to be pruned or is now there under another name.
    `given` and `where` are those of `settings_for`.
    """
    cohort, path = Cohort.named(workspace, name), path.expanduser().resolve()
    settings = settings_for(cohort, given, where)
    # A cohort that was stored as plain files stays so, even once its name is that of a format.
    stored = cohort.nights()
    if not format and adapter_named(name) and stored.rows and stored.provenance["format"] == "folder":
        format = "folder"
    adapter = choose_adapter(name, path, format)
    listing = adapter.find(path, settings)
    if not listing.recordings and not _holds_dropped_nights(cohort, path, adapter, settings):
        raise _nothing_to_store(path, adapter, KeptOut(workspace, name, path, []).without_names(listing))
    with cohort.lock():
        # Another run may have changed the settings while this one waited for the lock.
        if (latest := settings_for(cohort, given, where)) != settings:
            settings, listing = latest, adapter.find(path, latest)
        with ingesting(workspace, cluster, cohort, path, adapter, settings) as ingestion:
            recordings = sorted(ingestion.kept_out.admitted(listing).recordings, key=lambda found: found.record)
            ingestion.convert([recording for recording in recordings if not ingestion.skip_if_current(recording, {})])
            ingestion.outcome.skipped += ingestion.finish(listing)
        renamed, pruned = remove_renamed_and_gone(cohort, path, adapter, settings, listing, prune)
    outcome = ingestion.outcome
    outcome.removed = [row.record for row in (*renamed, *pruned)]
    if pruned:
        from hypnobeat.steps.remove import list_dependents_of_pruned  # A plain ingest need not load the models.

        list_dependents_of_pruned(workspace, name, pruned)
    warn_about_nights(workspace, cohort, outcome)
    warn_about_listing(ingestion.kept_out.without_names(listing))
    return outcome


def settings_for(cohort: Cohort, given: Mapping[str, Any] | None, where: str) -> IngestSettings:
    """The settings that the cohort is stored under, apart from those that are given. `where` is for errors.

    An empty text gives up a setting that has no default, such as the channel.
    """
    table = cohort.nights()
    changes = {name: None if value == "" else value for name, value in (given or {}).items()}
    return IngestSettings.parse(merged(table.provenance["settings"] if table.rows else {}, changes), where)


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
    stat = path.stat()
    return stat.st_size, stat.st_mtime_ns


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
