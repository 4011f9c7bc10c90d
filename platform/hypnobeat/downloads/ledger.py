"""What is known of each file in a download folder, and whether Hypnobeat put it there."""

import hashlib
import json
import threading
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

_NAME = ".ledger.jsonl"


@dataclass(frozen=True)
class Entry:
    size: int
    mtime_ns: int
    digests: dict[str, str]
    """There is a digest for each algorithm that a host may use."""
    downloaded: bool
    """Hypnobeat wrote the file, and so may replace or delete it."""
    dropped_after: tuple[str, str] | None = None
    """For a deleted signal: the record that was stored from it, and a digest of the settings."""

    @classmethod
    def of(cls, path: Path, downloaded: bool) -> Self:
        sha256, md5, crc32 = hashlib.sha256(), hashlib.md5(usedforsecurity=False), 0
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                sha256.update(block)
                md5.update(block)
                crc32 = zlib.crc32(block, crc32)
        digests = {"sha256": sha256.hexdigest(), "md5": md5.hexdigest(), "crc32": f"{crc32:08x}"}
        stat = path.stat()
        return cls(stat.st_size, stat.st_mtime_ns, digests, downloaded)

    def matches(self, checksum: str | None, size: int | None) -> bool:
        algorithm, _, digits = (checksum or "").partition(":")
        return size in (None, self.size) and (not checksum or self.digests[algorithm] == digits)

    def describes(self, path: Path) -> bool:
        """Whether the file is still the one that was entered."""
        stat = path.lstat() if self.downloaded else path.stat()
        return not self.dropped_after and (stat.st_size, stat.st_mtime_ns) == (self.size, self.mtime_ns)


class Ledger:
    """Lines are only ever added, so a kill can spoil no more than the last. A path's last line is the valid one."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / _NAME
        self._lock = threading.Lock()
        self.entries: dict[str, Entry] = {}
        lines = self._file.read_bytes().splitlines() if self._file.exists() else []
        for line in lines:
            with suppress(ValueError, TypeError):
                path, fields = json.loads(line)
                self.entries[path] = Entry(**fields)

    def enter(self, path: str, entry: Entry) -> None:
        with self._lock, self._file.open("a", encoding="ascii") as file:
            # The line break comes first, to end whatever a kill cut short.
            file.write("\n" + json.dumps([path, vars(entry)]))
            self.entries[path] = entry

    def dropped_records(self) -> dict[str, str]:
        """For each record whose signal was deleted, the digest of the settings that it was stored with."""
        return dict(entry.dropped_after for entry in self.entries.values() if entry.dropped_after)
