"""Writing files for people: whole or not at all, and with their text kept as text."""

import codecs
import csv
import math
import os
import platform
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from hypnobeat.atomic import partial_path, replace_file
from hypnobeat.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Check the folder's free space and access rights"
        # This is all that Windows says of a file that another program has open.
        if isinstance(error, PermissionError) and path.is_file():
            remedy = "Close it in any program that has it open, such as Excel, or check its access rights"
        raise InputError(path, f"it cannot be written ({error.strerror or error})", remedy) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` once the block has ended well."""
    partial = partial_path(path, f".{os.getpid()}")
    with _explaining_failure(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            replace_file(partial, path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def replacing_together(folder: Path) -> Iterator[Path]:
    """Yield a folder to write to. Once the block has ended well, its files move into `folder`, all or none."""
    scratch = partial_path(folder / "outputs", f".{os.getpid()}")
    staging = scratch / "new"
    try:
        with _explaining_failure(folder):
            shutil.rmtree(scratch, ignore_errors=True)
            staging.mkdir(parents=True)
        yield staging
        with ExitStack() as undo:
            for number, new in enumerate(sorted(path for path in staging.rglob("*") if path.is_file())):
                _replace_with_undo(new, folder / new.relative_to(staging), scratch / str(number), undo)
            undo.pop_all()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _replace_with_undo(new: Path, path: Path, backup: Path, undo: ExitStack) -> None:
    with _explaining_failure(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        # The earlier file is copied and not moved aside, so that a kill leaves none missing.
        if was_there := path.exists():
            shutil.copy2(path, backup)
        replace_file(new, path)
    if was_there:
        undo.callback(replace_file, backup, path)
    else:
        undo.callback(path.unlink)


@contextmanager
def _writing_csv(path: Path) -> Iterator[TextIO]:
    with replacing(path) as partial:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        if _wants_byte_order_mark() and not _is_ascii(partial):
            _prepend(codecs.BOM_UTF8, partial)


def _wants_byte_order_mark() -> bool:
    """Excel garbles UTF-8 without the mark, but some programs take the mark for part of the first heading."""
    if setting := os.environ.get("HYPNOBEAT_CSV_BOM"):
        return setting != "0"
    return platform.system() == "Windows"


def _is_ascii(path: Path) -> bool:
    with path.open("rb") as file:
        return all(line.isascii() for line in file)


def _prepend(start: bytes, path: Path) -> None:
    with replacing(path) as partial, partial.open("wb") as longer, path.open("rb") as file:
        longer.write(start)
        shutil.copyfileobj(file, longer)


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def spreadsheet_safe(frame: "pd.DataFrame") -> "pd.DataFrame":
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    safe = frame.copy()
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(_as_text)
    return safe.rename(columns=_as_text)


def write_csv(frames: "pd.DataFrame | Iterable[pd.DataFrame]", path: Path) -> None:
    """Write a frame, or several with the same columns one after another."""
    import pandas as pd

    with _writing_csv(path) as file:
        for number, frame in enumerate([frames] if isinstance(frames, pd.DataFrame) else frames):
            spreadsheet_safe(frame).to_csv(file, index=False, header=number == 0)


def write_columns(columns: Mapping[str, Any], path: Path) -> None:
    """Write CSV to six significant digits without pandas, which takes longer to import than one night to analyse."""
    with _writing_csv(path) as file:
        rows = zip(*(map(_cell, column) for column in columns.values()), strict=True)
        csv.writer(file, lineterminator="\n").writerows([list(columns), *rows])


def _cell(value: object) -> object:
    if not isinstance(value, float | np.floating):
        return _as_text(value)
    if math.isnan(value):
        return ""
    # Six significant digits would give a large number an exponent.
    if abs(float(value)) >= 1e5:
        return f"{value:.0f}"
    return f"{value:.6g}"


def write_parquet(frames: "Iterable[pd.DataFrame]", path: Path) -> None:
    """Write frames with the same columns as the row groups of one file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames)
    # A table without rows has no types to go by, so it gives the schema only if all are empty.
    first = next(tables)
    if not first.num_rows:
        first = next((table for table in tables if table.num_rows), first)
    with replacing(path) as partial, pq.ParquetWriter(partial, first.schema, compression="zstd") as writer:
        for table in chain([first], tables):
            if table.num_rows:
                writer.write_table(table)


def table_writer(path: Path) -> "Callable[[Iterable[pd.DataFrame], Path], None]":
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(path, "its ending does not tell the format", "End the name in .parquet or .csv")
    return write_csv if path.suffix.lower() == ".csv" else write_parquet
