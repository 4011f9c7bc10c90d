"""Downloading a cohort, alone or straight into the store."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hypnobeat.cluster import Cluster
from hypnobeat.console import say
from hypnobeat.downloads.catalog import SOURCES, source_name
from hypnobeat.downloads.downloads import Downloads
from hypnobeat.downloads.remote import RemoteFile, RemoteNight
from hypnobeat.night import Recording
from hypnobeat.readers.cohorts.adapter import Adapter
from hypnobeat.readers.cohorts.catalog import ADAPTERS
from hypnobeat.steps.ingest import Ingestion, ingesting, settings_for
from hypnobeat.steps.ingest_warnings import warn_about_nights
from hypnobeat.steps.kept_out import KeptOut
from hypnobeat.steps.outcome import Outcome
from hypnobeat.store.cohort import Cohort
from hypnobeat.workspace import Workspace

NIGHTS_PER_BATCH = 8
# A failed night keeps its signal, so a wrong setting would otherwise fill the disk.
MAX_FAILED_BATCHES_IN_A_ROW = 3
_SHARE_UNCOMMITTED = 0.05


def fetch(
    workspace: Workspace, source: str, *, records: Sequence[str] = (), limit: int | None = None, detect: bool = False
) -> Outcome:
    """Download what the chosen nights need. A night is done if any of its files had to be downloaded."""
    source, outcome = source_name(source), Outcome()
    with Downloads(workspace.downloads(source)) as downloads:
        kept_out = KeptOut(workspace, source, downloads.folder, [])
        nights = kept_out.to_download(_choose(downloads, source, records, limit, detect))
        files = [file for night in nights.values() for file in night.files]
        say(f"Fetching {source} into {downloads.folder}: {_amount(files)}")
        transfers = downloads.fetch(files)
    for record, night in nights.items():
        if problem := transfers.problem(night.files):
            outcome.failed[record] = problem
        elif any(file.path in transfers.done for file in night.files):
            outcome.done.append(record)
        else:
            outcome.skipped.append(record)
    outcome.announce(f"Download of {source}")
    kept_out.announce()
    return outcome


def fetch_and_ingest(
    workspace: Workspace,
    cluster: Cluster,
    name: str,
    source: str,
    given: Mapping[str, Any] | None = None,
    *,
    records: Sequence[str] = (),
    limit: int | None = None,
    drop_signals: bool = False,
) -> Outcome:
    """Download and store the chosen nights. A signal is downloaded only for a night that must be stored anew.

    With `drop_signals`, each signal file that Hypnobeat downloaded is deleted once its night is in the store.
    """
    source = source_name(source)
    cohort, adapter, folder = Cohort.named(workspace, name), ADAPTERS[source], workspace.downloads(source)
    with Downloads(folder) as downloads:
        detect = settings_for(cohort, given, "settings").detect
        nights = _choose(downloads, source, records, limit, detect)
        with cohort.lock():
            # Another run may have changed the settings while this one waited for the lock.
            settings = settings_for(cohort, given, "settings")
            if settings.detect != detect:
                nights = _choose(downloads, source, records, limit, settings.detect)
            with ingesting(workspace, cluster, cohort, folder, adapter, settings) as ingestion:
                say(f"Fetching {source} into {folder}")
                _store(downloads, ingestion, adapter, ingestion.kept_out.to_download(nights), drop_signals)
    warn_about_nights(workspace, cohort, ingestion.outcome)
    return ingestion.outcome


def _store(
    downloads: Downloads, ingestion: Ingestion, adapter: Adapter, nights: Mapping[str, RemoteNight], drop_signals: bool
) -> None:
    folder = downloads.folder
    transfers = downloads.fetch([file for night in nights.values() for file in (*night.labels, *night.beats)])
    signals = {folder / file.path: file for night in nights.values() for file in night.signals}
    with downloads.standing_in(list(signals.values())):
        listing = adapter.find(folder, ingestion.method.settings)

    # Adapters may spell a record in another letter case than the host.
    listed = {recording.record.lower(): recording for recording in ingestion.kept_out.admitted(listing).recordings}
    recordings = []
    for record, night in nights.items():
        recording = listed.get(record.lower())
        if problem := transfers.problem(night.files):
            ingestion.fail(recording.record if recording else record, problem)
        elif recording:
            recordings.append(recording)
    recordings.sort(key=lambda recording: recording.record)
    _BatchedIngest(downloads, ingestion, signals, drop_signals).store(recordings)
    ingestion.finish(listing)


def _choose(
    downloads: Downloads, source: str, records: Sequence[str], limit: int | None, detect: bool
) -> dict[str, RemoteNight]:
    remote = SOURCES[source](downloads)
    nights = remote.choose(records, limit, detect)
    downloads.require(remote.tables)
    return nights


def _amount(files: Sequence[RemoteFile]) -> str:
    sizes = [file.size for file in files if file.size is not None]
    return f"{len(files):,} files" + (f", {sum(sizes) / 1e6:,.1f} MB" if len(sizes) == len(files) else "")


class _BatchedIngest:
    """Takes nights through download, conversion and the deletion of their signals, a few at a time."""

    def __init__(
        self, downloads: Downloads, ingestion: Ingestion, signals: Mapping[Path, RemoteFile], drop_signals: bool
    ) -> None:
        self._downloads, self._ingestion = downloads, ingestion
        self._signals, self._drop_signals = signals, drop_signals
        self._uncommitted: list[Recording] = []

    def store(self, recordings: Sequence[Recording]) -> None:
        at_hand, remote, current = [], [], []
        for recording in self._with_signals_updated(recordings, only_present=True):
            missing = {path: file for path, file in self._signals_of(recording).items() if not path.exists()}
            deleted = {path: entry for path, file in missing.items() if (entry := self._downloads.remembered(file))}
            if len(deleted) == len(missing) and self._ingestion.skip_if_current(recording, deleted):
                current.append(recording)
            elif missing:
                remote.append(recording)
            else:
                at_hand.append(recording)
        # A kill may have come between storing a night and deleting its signal.
        self._drop(current)
        self._convert(at_hand)
        self._download_and_convert(remote)
        self._commit()

    def _download_and_convert(self, recordings: Sequence[Recording]) -> None:
        failed_batches = 0
        for start in range(0, len(recordings), NIGHTS_PER_BATCH):
            if failed_batches == MAX_FAILED_BATCHES_IN_A_ROW:
                for recording in recordings[start:]:
                    self._ingestion.fail(recording.record, "not tried, since the nights before it all failed.")
                return
            batch = recordings[start : start + NIGHTS_PER_BATCH]
            say(f"Signals of nights {start + 1} to {start + len(batch)} of {len(recordings)}")
            stored = self._convert(self._with_signals_updated(batch, only_present=False))
            failed_batches = 0 if stored else failed_batches + 1

    def _with_signals_updated(self, recordings: Sequence[Recording], only_present: bool) -> list[Recording]:
        """Those whose signals are now as the host has them. The others fail."""
        wanted = [
            [file for path, file in self._signals_of(recording).items() if not only_present or path.exists()]
            for recording in recordings
        ]
        transfers = self._downloads.fetch([file for files in wanted for file in files])
        updated = []
        for recording, files in zip(recordings, wanted, strict=True):
            if problem := transfers.problem(files):
                self._ingestion.fail(recording.record, problem)
            else:
                updated.append(recording)
        return updated

    def _convert(self, recordings: Sequence[Recording]) -> int:
        """The number that did not fail."""
        self._ingestion.convert(recordings)
        stored = [recording for recording in recordings if recording.record not in self._ingestion.outcome.failed]
        self._uncommitted += stored
        # A signal is deleted only once its night is committed, so waiting for the writer costs room on the disk.
        writer = self._ingestion.writer
        has_grown = len(self._uncommitted) >= _SHARE_UNCOMMITTED * len(writer.table.rows)
        if self._drop_signals and stored and (has_grown or writer.is_due):
            self._commit()
        return len(stored)

    def _commit(self) -> None:
        self._ingestion.writer.commit()
        self._drop(self._uncommitted)
        self._uncommitted = []

    def _drop(self, recordings: Sequence[Recording]) -> None:
        signals = (path for recording in recordings for path in self._signals_of(recording))
        if not self._drop_signals or not any(path.exists() for path in signals):
            return
        self._ingestion.writer.table.folder.sync()
        for recording in recordings:
            for file in self._signals_of(recording).values():
                self._downloads.drop(file, recording.record, self._ingestion.method.key)

    def _signals_of(self, recording: Recording) -> dict[Path, RemoteFile]:
        """None where the adapter takes the beats from elsewhere, such as a user's beat file."""
        return {path: self._signals[path] for path in recording.files if path in self._signals}
