"""A folder of files on any fsspec file system."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import fsspec
from fsspec.implementations.local import LocalFileSystem

from hypnobeat.atomic import partial_path, write_whole
from hypnobeat.errors import HypnobeatError, OutageError, describe


class StoreError(HypnobeatError):
    """The store cannot be read or written."""


class StoreOutageError(StoreError, OutageError):
    """A remote store does not answer as it should, even after retries."""


@dataclass(frozen=True)
class Folder:
    fs: fsspec.AbstractFileSystem
    path: str

    @classmethod
    def at(cls, url: str) -> Self:
        try:
            # Cached listings would hide what other processes write.
            return cls(*fsspec.core.url_to_fs(url, use_listings_cache=False))
        except ImportError as error:
            remedy = "Install hypnobeat[s3]" if url.startswith("s3") else "Install its fsspec driver"
            raise StoreError(f"The store cannot be opened ({error}). {remedy}, or check HYPNOBEAT_STORE.") from None
        except ValueError as error:
            raise StoreError(f"The store cannot be opened ({error}). Check HYPNOBEAT_STORE.") from None

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.fs, f"{self.path}/{name}")

    def __str__(self) -> str:
        return self.path if self.is_local else self.fs.unstrip_protocol(self.path)

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    def names(self) -> list[str]:
        with self.explained("list"), suppress(FileNotFoundError):
            return sorted(entry.rstrip("/").rpartition("/")[2] for entry in self.fs.ls(self.path, detail=False))
        return []

    def read(self, keys: Iterable[str]) -> list[bytes | None]:
        """The contents of each file, or None where there is none."""
        paths = [f"{self.path}/{key}" for key in keys]
        with self.explained("read"):
            if self.is_local:
                return [_read_local(path) for path in paths]
            unbounded = [None] * len(paths)
            contents = self.fs.cat_ranges(paths, unbounded, unbounded, on_error="return") if paths else []
            for content in contents:
                if isinstance(content, Exception) and not isinstance(content, FileNotFoundError):
                    raise content
            return [None if isinstance(content, Exception) else content for content in contents]

    def read_ranges(self, ranges: Sequence[tuple[str, int, int]]) -> list[bytes]:
        """The bytes from a start to a stop in each file, as far as it has them."""
        if not ranges:
            return []
        with self.explained("read"):
            if self.is_local:
                return [_read_local_range(f"{self.path}/{key}", start, stop) for key, start, stop in ranges]
            keys, starts, stops = map(list, zip(*ranges, strict=True))
            contents = self.fs.cat_ranges([f"{self.path}/{key}" for key in keys], starts, stops, on_error="return")
            for content in contents:
                # S3 calls a range invalid that starts beyond the end of the file.
                is_beyond = isinstance(content, OSError) and content.errno == errno.EINVAL
                if isinstance(content, Exception) and not isinstance(content, FileNotFoundError) and not is_beyond:
                    raise content
            return [b"" if isinstance(content, Exception) else content for content in contents]

    def write(self, files: Mapping[str, bytes], *, durable: bool = False) -> None:
        """Write files in any order. Each one appears whole or not at all, and if `durable` even after a power cut."""
        with self.explained("write to"):
            if self.is_local:
                for key, content in files.items():
                    write_whole(Path(self.path, key), content, durable)
            elif files:
                self.fs.pipe({f"{self.path}/{key}": content for key, content in files.items()})

    def replace_if(self, key: str, expected: Callable[[bytes | None], bool], content: bytes) -> bool:
        """Write a file if its present content is as expected. On S3 no other write can come between the two."""
        path, condition = f"{self.path}/{key}", {}
        if "s3" in self.fs.protocol:
            with self.explained("read"):
                try:
                    condition = {"IfMatch": self.fs.info(path, refresh=True)["ETag"]}
                except FileNotFoundError:
                    condition = {"IfNoneMatch": "*"}
        (before,) = self.read([key])
        if not expected(before):
            return False
        try:
            with self.explained("write to"):
                self.fs.pipe_file(path, content, **condition)
        except StoreError as error:
            # Another writer came first, or only the answer to our own write was lost.
            (after,) = self.read([key])
            if after == before and not _is_conflict(error):
                raise
            return after == content
        return True

    def remove(self, keys: Iterable[str]) -> None:
        with self.explained("write to"):
            if "s3" in self.fs.protocol:
                # One request deletes a thousand files.
                if paths := [f"{self.path}/{key}" for key in keys]:
                    self.fs.rm(paths)
                return
            for key in keys:
                with suppress(FileNotFoundError):
                    self.fs.rm_file(f"{self.path}/{key}")
                if self.is_local:
                    partial_path(Path(self.path, key)).unlink(missing_ok=True)

    def remove_all(self) -> None:
        with self.explained("write to"), suppress(FileNotFoundError):
            self.fs.rm(self.path, recursive=True)

    def remove_if_empty(self) -> None:
        """A folder that holds only hidden files, such as its lock, counts as empty."""
        if all(name.startswith(".") for name in self.names()):
            self.remove_all()

    def sync(self) -> None:
        """Make what was written survive a power cut. Object storage does so before it answers."""
        if self.is_local and hasattr(os, "sync"):
            os.sync()

    @contextmanager
    def explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each file system has errors of its own
            raise (StoreError if self.is_local else StoreOutageError)(
                f"Cannot {action} the store at {self} ({describe(error)}). "
                "Check its free space, access rights and connection, then run again: finished records are kept."
            ) from error


def _is_conflict(error: BaseException | None) -> bool:
    """Whether S3 refused a conditional write because of another write."""
    while error is not None:
        response = getattr(error, "response", None)
        if isinstance(response, dict) and response.get("ResponseMetadata", {}).get("HTTPStatusCode") in (409, 412):
            return True
        error = error.__cause__
    return False


def _read_local_range(path: str, start: int, stop: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(min(start, size))
            return file.read(max(0, min(stop, size) - start))
    except (FileNotFoundError, NotADirectoryError):
        return b""


def _read_local(path: str) -> bytes | None:
    try:
        return Path(path).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
