"""The SQLite files of MLflow and Prefect, in which deleted rows linger."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from hypnobeat.errors import InputError

_LONGEST_WAIT_S = 60
_REMEDY = "Stop `serve` and `ui`, check the free space, and run the same command again"


@contextmanager
def opened(path: Path) -> Iterator[sqlite3.Connection]:
    """What is done within the block is committed at its end."""
    try:
        with closing(sqlite3.connect(path, timeout=_LONGEST_WAIT_S)) as database, database:
            yield database
    except sqlite3.Error as error:
        raise InputError(path, f"it cannot be cleared ({error})", _REMEDY) from None


def compact(path: Path) -> None:
    """Rewrite the database without its free pages, and empty its write-ahead log."""
    with opened(path) as database:
        database.execute("VACUUM")
        is_busy, *_ = database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
    if is_busy:
        raise InputError(path, "another program is reading it, so its log still holds deleted rows", _REMEDY)
