"""Writing a file whole or not at all."""

import os
import time
from contextlib import suppress
from pathlib import Path

# Windows refuses to replace a file while a reader, an indexer or a virus scanner has it open.
_PAUSES_BEFORE_RETRIES_S = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0)


def partial_path(path: Path, writer: str = "") -> Path:
    """The hidden file that is filled first. Writers that hold no lock each give a name of their own."""
    return path.with_name(f".{path.name}{writer}.partial")


def write_whole(path: Path, content: bytes, durable: bool = False) -> None:
    """Write as the only writer, so that the next attempt replaces what a kill left.

    A `durable` file is on the disk before it takes the place of the old one.
    """
    partial = partial_path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with partial.open("wb") as file:
        file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    replace_file(partial, path)


def replace_file(partial: Path, path: Path) -> None:
    for pause in _PAUSES_BEFORE_RETRIES_S:
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(pause)
    partial.replace(path)
