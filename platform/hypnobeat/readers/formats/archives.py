"""Files on disk and files inside a zip, read alike. Nothing is unpacked to where the user would find it."""

import json
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from hypnobeat.errors import InputError
from hypnobeat.readers.files import COPY_AGAIN, MAX_FILES, check_size, is_litter
from hypnobeat.readers.formats.tables.reader import InputTable, table_in
from hypnobeat.readers.formats.tables.spreadsheets import is_workbook, read_sheets
from hypnobeat.readers.formats.tables.text import LARGEST_TEXT_MB, RECOGNISED_BYTES, decode

LARGEST_JSON_MB = 100
LARGEST_UNPACKED_GB = 100
# Exports pack to about a twentieth, and a bomb to a thousandth.
_BOMB_RATIO, _HARMLESS_BYTES = 250, 20_000_000
_LARGEST_PEEKED_WORKBOOK = 20_000_000
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError)


@dataclass(frozen=True)
class Member:
    path: Path
    """For a file in a zip, the zip counts as a folder."""
    file: Path
    """The file on disk: the member itself, or the zip that holds it."""
    size: int
    opener: Callable[[], IO[bytes]]

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as stream:
                yield stream
        except _DAMAGED as error:
            raise InputError(self.path, f"it is damaged ({str(error)[:80]})", COPY_AGAIN) from None
        except OSError as error:
            cause = f"it cannot be read ({error.strerror})"
            raise InputError(self.path, cause, "Check the file and its rights") from None

    def read(self, most_mb: int) -> bytes:
        check_size(self.path, self.size, most_mb)
        with self.open() as stream:
            return stream.read()

    def top(self) -> str:
        """The text by which it is recognised. Binary data give a character for each byte, and a workbook its rows."""
        with self.open() as stream:
            data = stream.read(RECOGNISED_BYTES)
        with suppress(InputError):
            if is_workbook(data) and self.size < _LARGEST_PEEKED_WORKBOOK:
                sheets = read_sheets(self.path, self.read(LARGEST_TEXT_MB))
                return "\n".join(",".join(row) for sheet in sheets[:1] for row in sheet[:20])
            return decode(self.path, data).lstrip()
        return data.decode("latin-1")

    def table(self, any_of: Collection[str]) -> InputTable:
        return table_in(self.path, self.read(LARGEST_TEXT_MB), any_of)

    def objects(self, *keys: str) -> list[dict[str, Any]]:
        """The objects of a JSON file that have all of these keys, however the program has wrapped them."""
        return objects_with(self.json(), *keys)

    def json(self) -> Any:
        try:
            return json.loads(decode(self.path, self.read(LARGEST_JSON_MB)))
        except (ValueError, RecursionError) as error:
            raise InputError(self.path, f"it is cut short or is not JSON ({str(error)[:60]})", COPY_AGAIN) from None


def objects_with(content: Any, *keys: str) -> list[dict[str, Any]]:
    """The objects at any depth of parsed JSON that have all of these keys, in the file's order."""
    wanted = set(keys)
    found = []
    waiting = [content]
    while waiting:
        item = waiting.pop()
        if isinstance(item, list):
            waiting += reversed(item)
        elif isinstance(item, dict) and wanted <= item.keys():
            found.append(item)
        elif isinstance(item, dict):
            waiting += reversed(item.values())
    return found


def on_disk(path: Path) -> Member:
    try:
        size = path.stat().st_size
    except OSError:
        size = 0
    return Member(path, path, size, lambda: path.open("rb"))


def is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip"


def zip_members(archive: Member, stack: ExitStack, opens_inner: Callable[[Path], bool] | None = None) -> list[Member]:
    """A zip's files, which can be read until `stack` closes. Inner zips that `opens_inner` accepts are opened too."""
    try:
        opened = stack.enter_context(zipfile.ZipFile(_seekable(archive, stack)))
    except (*_DAMAGED, OSError, ValueError):
        raise InputError(archive.path, "it is a zip that is damaged or cut short", COPY_AGAIN) from None
    entries = [entry for entry in opened.infolist() if not entry.is_dir()]
    _check_entries(archive, entries)
    members = []
    for entry in entries:
        parts = [part for part in PurePosixPath(entry.filename.replace("\\", "/")).parts if part.strip("./")]
        if not parts or any(map(is_litter, parts)):
            continue
        member = Member(archive.path.joinpath(*parts), archive.file, entry.file_size, partial(opened.open, entry))
        if opens_inner and is_zip(member.path) and opens_inner(member.path):
            # Zips that lie deeper still stay closed.
            members += zip_members(member, stack)
        else:
            members.append(member)
        if len(members) > MAX_FILES:
            raise InputError(archive.path, f"it holds over {MAX_FILES:,} files", "Give one person's export")
    return members


def _seekable(archive: Member, stack: ExitStack) -> Path | IO[bytes]:
    if archive.path == archive.file:
        return archive.file
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with archive.open() as stream:
        shutil.copyfileobj(stream, copy)
    return copy


def _check_entries(archive: Member, entries: list[zipfile.ZipInfo]) -> None:
    """Python reads no more of an entry than its stated size, so the stated sizes can be trusted."""
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(archive.path, "it is a zip with a password", "Unpack it, and give the folder")
    # Other methods unpack a whole block at once, whatever its size.
    if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
        raise InputError(archive.path, "it is a zip that is packed in an unusual way", "Unpack it, and give the folder")
    unpacked = sum(entry.file_size for entry in entries)
    sizes = [(unpacked, archive.size), *((entry.file_size, entry.compress_size) for entry in entries)]
    is_bomb = any(size > max(_HARMLESS_BYTES, _BOMB_RATIO * packed) for size, packed in sizes)
    if is_bomb or unpacked > LARGEST_UNPACKED_GB * 1e9:
        cause = f"it unpacks from {archive.size / 1e6:,.1f} MB to {unpacked / 1e6:,.0f} MB, as a zip bomb does"
        raise InputError(archive.path, cause, "If you trust it, unpack it and give the folder")
