"""A source's download folder. A file takes its name only when it is whole and matches its checksum."""

import json
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from hypnobeat.atomic import partial_path
from hypnobeat.console import progress, say
from hypnobeat.downloads.ledger import Entry, Ledger
from hypnobeat.downloads.remote import RemoteFile
from hypnobeat.downloads.web import DownloadError, TransientError, Web
from hypnobeat.errors import HypnobeatError, InputError
from hypnobeat.turns import as_they_end

CONNECTIONS = 4
MAX_FAILURES_IN_A_ROW = 20

_STAND_INS = ".stand-ins.json"


@dataclass
class Transfers:
    """What happened to the files that were asked for, by their paths."""

    done: set[str] = field(default_factory=set)
    failed: dict[str, str] = field(default_factory=dict)

    def problem(self, files: Sequence[RemoteFile]) -> str | None:
        return next((self.failed[file.path] for file in files if file.path in self.failed), None)


class Downloads:
    """A download folder, which is locked against other runs while it is open."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._failures_in_a_row = 0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            try:
                stack.enter_context(FileLock(self.folder / ".lock", timeout=0))
            except Timeout:
                raise HypnobeatError(f"Another run is downloading to {self.folder}. Run again after it.") from None
            self._remove_stand_ins()
            self._ledger = Ledger(self.folder)
            self.web = Web()
            stack.callback(self.web.close)
            self._pool = ThreadPoolExecutor(CONNECTIONS)
            stack.callback(self._pool.shutdown, cancel_futures=True)
            stack.callback(self.web.stop)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def has_given_up(self) -> bool:
        """Without access or a connection every file fails, and thousands need not be tried."""
        return self._failures_in_a_row >= MAX_FAILURES_IN_A_ROW

    def fetch(self, files: Sequence[RemoteFile]) -> Transfers:
        """Download those that are missing or out of date. One that fails does not stop the rest."""
        transfers = Transfers()
        running = {self._pool.submit(self._update, file): file.path for file in files if not self._is_current(file)}
        for future in progress(as_they_end(running), "Downloading", len(running)):
            try:
                if future.result():
                    transfers.done.add(running[future])
            except (DownloadError, InputError) as error:
                transfers.failed[running[future]] = str(error)
            except OSError as error:
                remedy = "Check the free space and rights there, then run again: what has arrived is kept"
                raise InputError(
                    self.folder / running[future], f"it cannot be saved ({error.strerror})", remedy
                ) from None
        return transfers

    def require(self, files: Sequence[RemoteFile]) -> None:
        if problem := self.fetch(files).problem(files):
            raise DownloadError(problem)

    def remembered(self, file: RemoteFile) -> Entry | None:
        """The entry of a file that was here, or still is, if the host has it unchanged."""
        entry = self._ledger.entries.get(file.path)
        return entry if entry and entry.matches(file.checksum, file.size) else None

    def drop(self, file: RemoteFile, record: str, method: str) -> None:
        """Delete a signal whose night is stored, if it is the very file that Hypnobeat downloaded."""
        entry, path = self._ledger.entries.get(file.path), self.folder / file.path
        if not entry or not entry.downloaded:
            return
        if os.path.lexists(path):
            if not entry.describes(path):
                return
            path.unlink()
        self._ledger.enter(file.path, replace(entry, downloaded=False, dropped_after=(record, method)))

    @contextmanager
    def standing_in(self, files: Sequence[RemoteFile]) -> Iterator[None]:
        """Put empty files in place of the missing ones, so that an adapter can list a whole cohort in one go."""
        missing = [file.path for file in files if not os.path.lexists(self.folder / file.path)]
        (self.folder / _STAND_INS).write_text(json.dumps(missing), encoding="ascii")
        try:
            for parent in {(self.folder / path).parent for path in missing}:
                parent.mkdir(parents=True, exist_ok=True)
            for path in missing:
                (self.folder / path).touch()
            yield
        finally:
            self._remove_stand_ins()

    def _remove_stand_ins(self) -> None:
        note = self.folder / _STAND_INS
        text = note.read_text(encoding="ascii") if note.exists() else ""
        # The note is written before the files, so none exist yet if it is cut short.
        names = json.loads(text) if text.endswith("]") else []
        for name in names:
            path = self.folder / name
            if path.is_file() and not path.stat().st_size:
                path.unlink()
        note.unlink(missing_ok=True)

    def _is_current(self, file: RemoteFile) -> bool:
        entry, path = self.remembered(file), self.folder / file.path
        return entry is not None and path.exists() and entry.describes(path)

    def _update(self, file: RemoteFile) -> bool:
        """Download a file, and say whether that was needed."""
        path = self.folder / file.path
        known = self._ledger.entries.get(file.path)
        # A foreign file is the user's own, or a download that was changed since.
        is_foreign = path.exists() and not (known and known.downloaded and known.describes(path))
        if is_foreign:
            found = Entry.of(path, downloaded=False)
            if found.matches(file.checksum, file.size):
                self._ledger.enter(file.path, found)
                return False
            if not (known and known.downloaded):
                cause = "it differs from the host's file, and Hypnobeat replaces only what it downloaded"
                raise InputError(path, cause, "Move or delete it")
        if self.has_given_up:
            raise DownloadError(f"not tried, since {MAX_FAILURES_IN_A_ROW} downloads in a row had failed.")

        path.parent.mkdir(parents=True, exist_ok=True)
        partial = partial_path(path)
        try:
            entry = self.web.retry(lambda: _attempt(file, partial), file.path)
        except DownloadError:
            self._failures_in_a_row += 1
            if partial.exists() and not partial.stat().st_size:
                partial.unlink()
            raise
        self._failures_in_a_row = 0
        if known and known.digests == entry.digests:
            # The same file gets its old time back, so that the store sees no change.
            os.utime(partial, ns=(known.mtime_ns, known.mtime_ns))
            entry = replace(entry, mtime_ns=partial.stat().st_mtime_ns)
        if is_foreign:
            _set_aside(path)
        self._ledger.enter(file.path, entry)
        partial.replace(path)
        return True


def _attempt(file: RemoteFile, partial: Path) -> Entry:
    if not file.checksum:
        # Without a checksum, a resumed file could join two versions unnoticed, so it starts afresh.
        partial.unlink(missing_ok=True)
    file.complete(partial)
    entry = Entry.of(partial, downloaded=True)
    if not entry.matches(file.checksum, file.size):
        partial.unlink()
        raise TransientError("what arrived does not match the host's checksum and size")
    return entry


def _set_aside(path: Path) -> None:
    """Keep a download that was changed since, under a hidden name that no adapter reads."""
    names = (path.with_name(f".{path.name}.changed-{number}") for number in count(1))
    kept = path.rename(next(name for name in names if not name.exists()))
    say(f"{path} was changed after its download. The changed file is kept as {kept.name}.")
