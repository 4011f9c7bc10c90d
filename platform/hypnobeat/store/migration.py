"""Rewriting a cohort's tables from format 1 to format 2.

All shards are built beside the old chunks, and read back. Only then does each manifest switch, and the old chunks go.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

import numpy as np

from hypnobeat.console import progress, say_reasons
from hypnobeat.schema import FORMAT_VERSION
from hypnobeat.store.files import Folder, StoreError
from hypnobeat.store.landmarks import landmarks
from hypnobeat.store.layout import RECORDS_PER_SHARD, ZSTD, Array, distinct, is_chunk_of_format_1, is_shard
from hypnobeat.store.lock import confirm_lock
from hypnobeat.store.publish import publish
from hypnobeat.store.rows import DamagedRecordError, EncodedRow, Row, StoredRecord, checksum, read_each, sound_chunks
from hypnobeat.store.shards import build_shard
from hypnobeat.store.table import SPARE_MANIFEST, SPARE_OF_FORMAT_1, Table
from hypnobeat.store.writer import chunks_by_shard, recover, write_manifest

UNDER_WAY = ".migrating"
"""Lies in the cohort's folder from the first switch until the last old file is gone."""

_NAMES_SHOWN = 5


def migrate_tables(cohort: Folder, tables: Sequence[tuple[Table, bool]], *, withdraw_damaged: bool) -> None:
    """Each table comes with whether it is to be packed, and the nights come last. The caller holds the lock.

    A damaged row that can be computed again is withdrawn. A damaged night stops all, unless `withdraw_damaged`.
    """
    old = [(table, packed) for table, packed in tables if table.format_version < FORMAT_VERSION]
    try:
        # The nights are built first, since their damage stops the migration.
        new = [_build(table, packed, withdraw_damaged) for table, packed in reversed(old)]
    except StoreError:
        # On a full disk, this gives the space back.
        with suppress(StoreError):
            for table, _ in old:
                _remove_shards(table)
        raise
    cohort.sync()
    cohort.write({UNDER_WAY: b""})
    for table in reversed(new):
        write_manifest(table)
    cohort.sync()
    for table, _ in tables:
        _remove_format_1(Table.open(table.folder))
    cohort.remove([UNDER_WAY])


def _build(old: Table, packed: bool, withdraw_damaged: bool) -> Table:
    """Write and check the table's shards, and return it as it will be."""
    _remove_shards(old)
    new = replace(old, format_version=FORMAT_VERSION, packed=packed, rows=[], is_from_spare=False)
    arrays, damaged = new.arrays(), []
    shards = [list(rows) for _, rows in groupby(old.rows, lambda row: old.indexes[row.record] // RECORDS_PER_SHARD)]
    for rows in progress(shards, f"Migrating {old.folder.path.rpartition('/')[2]}", len(shards)):
        whole = old.handles(row for row in rows if row.complete)
        converted = [found for record in whole if (found := _convert(record, arrays))]
        for key, chunks in chunks_by_shard(new, [encoded for encoded, _ in converted]).items():
            confirm_lock(new.folder, trust_recent=True)
            new.folder.write({key: build_shard(chunks)})
        sound = {encoded.row.record: encoded.row for encoded, _ in converted}
        _check(new, sound.values(), [digest for _, digest in converted])
        damaged += [record.name for record in whole if record.name not in sound]
        new.rows += [sound.get(row.record) or replace(row, complete=False, checksums={}) for row in rows]
    # Only nights have an origin, and only they cannot be computed again.
    if damaged and old.rows[0].origin and not withdraw_damaged:
        raise StoreError(
            f"{old.folder} was not migrated, since {len(damaged):,} of its nights are damaged, such as "
            f"{', '.join(damaged[:_NAMES_SHOWN])}. Nothing is changed. Restore them from a backup, or run "
            "`hypnobeat verify`, which withdraws them."
        )
    if not withdraw_damaged:
        reasons = dict.fromkeys(damaged, "the command that made it will make it again")
        say_reasons(f"Damaged in {old.folder}, and so left out", reasons, limit=_NAMES_SHOWN)
    return new


def _convert(record: StoredRecord, new_arrays: Mapping[str, Array]) -> tuple[EncodedRow, bytes] | None:
    """The record as format 2 has it, with a digest of its values, or None if it is damaged."""
    row, chunks, series = record.row, {}, {}
    old_arrays = list(record.arrays.values())
    for array, stored in zip(old_arrays, sound_chunks([(record, array) for array in old_arrays]), strict=True):
        if stored is None:
            return None
        (series[array.name],) = array.decode(stored, row.lengths.get(array.dim, 0))
        chunks[array.name] = stored
    given = {name: values for name, values in series.items() if name in row.checksums}
    converted = {}
    for array in distinct(new_arrays[name] for name in given):
        if array.codec is ZSTD and not array.packed:
            # These are not compressed anew, since a night's fingerprint rests on their bytes.
            converted[array.name] = chunks[array.name]
        else:
            converted[array.name] = array.encode(given, row.lengths[array.dim])
    checksums = {name: checksum(parts) for name, parts in converted.items()}
    row = replace(row, checksums=checksums, landmarks=landmarks(given))
    return EncodedRow(row, converted), _digest(series.values())


def _check(new: Table, rows: Iterable[Row], digests: list[bytes]) -> None:
    """Read every series back from the shards."""
    records = new.handles(rows)
    names = [name for name, variable in new.variables.items() if variable.dim]
    try:
        is_equal = [_digest(series.values()) for series in read_each(records, names)] == digests
    except DamagedRecordError:
        is_equal = False
    if not is_equal:
        raise StoreError(
            f"{new.folder}: what was written read back wrongly, so the migration was stopped. "
            "Nothing is changed. Check the disk, and run again."
        )


def _digest(series: Iterable[np.ndarray]) -> bytes:
    return hashlib.sha256(b"".join(values.tobytes() for values in series)).digest()


def _remove_shards(old: Table) -> None:
    """Take out of a table of format 1 what an unfinished migration left."""
    confirm_lock(old.folder)
    old.folder.remove([SPARE_MANIFEST])
    old.folder.remove(_files_like(old.folder, is_shard))


def _remove_format_1(table: Table) -> None:
    if table.provenance:
        confirm_lock(table.folder)
        publish(table)
        recover(table)
        table.folder.remove([*_files_like(table.folder, is_chunk_of_format_1), SPARE_OF_FORMAT_1])


def _files_like(table: Folder, is_wanted: Callable[[str], bool]) -> list[str]:
    """The keys of such files in the table's arrays, even of those that are only partly written."""
    keys = set()
    for array in table.names():
        if "." not in array:
            for name in (table / array).names():
                keys.add(f"{array}/{name.removeprefix('.').removesuffix('.partial')}")
    return sorted(filter(is_wanted, keys))
