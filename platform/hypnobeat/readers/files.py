"""Finding a cohort's files by name, whatever their letter case and subfolder, and the limits on what is read."""

import fnmatch
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from hypnobeat.errors import InputError

DEEPEST_FOLDER = 12
MAX_FILES = 1_000_000
COPY_AGAIN = "Download or copy it again"

_WEB_PAGE = re.compile(rb"\s*(<\?xml[^>]*>\s*)?(<!--[^>]*-->\s*)?<(!doctype\s+html|html|head|body|script)\b", re.I)
# What operating systems, editors, version control and we ourselves leave among a user's files.
_LITTER = re.compile(r"[.]|~\$|(__macosx|thumbs\.db|desktop\.ini|hypnobeat-workspace|.*\.zarr)$", re.I)


class Files:
    """Every file under a folder."""

    def __init__(self, folder: Path) -> None:
        self.paths: list[Path] = []
        self._by_name: dict[str, list[Path]] = defaultdict(list)
        for path in _walk(folder, 0, set()):
            self.paths.append(path)
            self._by_name[path.name.lower()].append(path)
            if len(self.paths) > MAX_FILES:
                raise InputError(folder, f"it holds over {MAX_FILES:,} files", "Give the folder of one cohort")

    def get(self, name: str) -> Path | None:
        """The file of this name that lies nearest the top."""
        return min(self._by_name.get(name.lower(), ()), key=lambda path: len(path.parts), default=None)

    def records(self, pattern: str) -> set[str]:
        """The pattern's first group, for each lower-case file name that it matches in full."""
        return {match[1] for name in self._by_name if (match := re.fullmatch(pattern, name))}


class Outline:
    """The names in the top levels of a folder. Each level is listed once, when it is first asked for."""

    def __init__(self, folder: Path) -> None:
        self._levels: list[dict[Path, list[str]]] = []
        self._unlisted = [folder]

    def named(self, pattern: str, depth: int) -> Iterator[Path]:
        """The files and folders `depth` levels below the top whose names match the glob pattern."""
        while len(self._levels) <= depth:
            self._list_next_level()
        for folder, names in self._levels[depth].items():
            yield from (folder / name for name in fnmatch.filter(names, pattern))

    def _list_next_level(self) -> None:
        level: dict[Path, list[str]] = {folder: [] for folder in self._unlisted}
        self._levels.append(level)
        self._unlisted = []
        for folder, names in level.items():
            # What cannot be listed is reported when the nights are sought.
            with suppress(OSError), os.scandir(folder) as listing:
                for entry in listing:
                    names.append(entry.name)
                    with suppress(OSError):
                        if entry.is_dir():
                            self._unlisted.append(folder / entry.name)


def _walk(folder: Path, depth: int, seen: set[Path]) -> Iterator[Path]:
    if depth > DEEPEST_FOLDER:
        raise InputError(folder, f"it lies over {DEEPEST_FOLDER} folders deep", "Give the folder of one cohort")
    # A link can lead back to a folder that was already listed.
    if (real := folder.resolve()) in seen:
        return
    seen.add(real)
    try:
        with os.scandir(folder) as listing:
            entries = sorted((entry for entry in listing if not is_litter(entry.name)), key=lambda e: e.name)
    except OSError as error:
        if depth and folder.name == "lost+found":
            return
        raise InputError(folder, f"it cannot be listed ({error.strerror})", "Check its rights") from None
    for entry in entries:
        if entry.is_dir():
            yield from _walk(folder / entry.name, depth + 1, seen)
        elif entry.is_file() or not Path(entry).exists():
            yield folder / entry.name


def is_litter(name: str) -> bool:
    return bool(_LITTER.match(name))


def is_web_page(start: bytes) -> bool:
    return bool(_WEB_PAGE.match(start[:2000].removeprefix(b"\xef\xbb\xbf")))


def present(*paths: Path | None) -> tuple[Path, ...]:
    """The paths other than None, each once."""
    return tuple(dict.fromkeys(path for path in paths if path))


def read_start(path: Path, size: int) -> bytes:
    """A file's first bytes, unless it is empty or stands in for data that never arrived."""
    try:
        with path.open("rb") as file:
            data = file.read(min(size, os.fstat(file.fileno()).st_size))
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", "Check the file and its rights") from None
    if not data:
        raise InputError(path, "the file is empty", COPY_AGAIN)
    if is_web_page(data):
        cause = "it is a web page (HTML), such as a login or error page, and not data"
        raise InputError(path, cause, "Check your access and download it again")
    if data.startswith(b"version https://git-lfs"):
        raise InputError(path, "it is a Git LFS pointer, and not the data", "Run `git lfs pull`")
    return data


def read_bytes(path: Path, most_mb: int) -> bytes:
    """A whole file, after the checks of `read_start` and of its size."""
    read_start(path, 2000)
    check_size(path, path.stat().st_size, most_mb)
    return path.read_bytes()


def check_size(path: Path, size: int, most_mb: int) -> None:
    if size > most_mb * 1e6:
        cause = f"it has {size / 1e6:,.0f} MB, over the limit of {most_mb} MB for this kind of file"
        raise InputError(path, cause, "Check that it is the right file")
