"""The one writer of a table. Whenever it dies, each record is whole or absent."""

import json
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

from hypnobeat.schema import FORMAT_VERSION, Variable
from hypnobeat.store.files import StoreError
from hypnobeat.store.layout import RECORDS_PER_SHARD, arrays_by_series, distinct, is_shard, shard_number
from hypnobeat.store.lock import confirm_lock
from hypnobeat.store.publish import publish, publish_withdrawals
from hypnobeat.store.rows import EncodedRow, Row
from hypnobeat.store.shards import build_shard, split_shard
from hypnobeat.store.table import FROM_THE_SOURCE, MANIFEST, SPARE_MANIFEST, Table, erase_table

PENDING = ".pending.json"
_SECONDS_BETWEEN_COMMITS = 2.0
# Commits take longer as the cohort grows. Waiting this many times as long keeps them a small share of the work.
_WORK_PER_COMMIT = 30
_MAX_BUFFERED_BYTES = 32 << 20

NewChunks = dict[str, dict[int, bytes]]
"""Chunks by their shard's key and their slot in it."""


class TableWriter:
    """Collects rows and commits them in batches. The caller holds the cohort's lock.

    A commit notes the shards that it will touch, withdraws the rows that it replaces, rewrites the shards,
    marks the rows whole in the manifest, and drops the note.
    """

    def __init__(self, table: Table, variables: Sequence[Variable], provenance: Mapping[str, Any]) -> None:
        if table.format_version < FORMAT_VERSION:
            raise StoreError(f"{table.folder} has format {table.format_version}. Run `hypnobeat migrate` first.")
        self.table = table
        recover(table)
        self._committed = table.manifest()
        self._declared = {variable.name: variable for variable in variables}
        self._positions = {row.record: position for position, row in enumerate(table.rows)}
        self._buffer: list[EncodedRow] = []
        self._buffered_bytes = 0
        self._is_mid_commit = False
        self._commit_due = time.monotonic() + _SECONDS_BETWEEN_COMMITS
        table.provenance = dict(provenance)
        if table.packed and table.variables and table.arrays() != arrays_by_series(variables, packed=True):
            self._start_anew()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        # After any other error the finished rows are worth keeping. A commit that was cut short is left to `recover`.
        if not isinstance(error, StoreError) and not self._is_mid_commit:
            self.commit()

    @property
    def is_due(self) -> bool:
        return self._buffered_bytes > _MAX_BUFFERED_BYTES or time.monotonic() > self._commit_due

    def put(self, encoded: EncodedRow) -> None:
        self._buffer.append(encoded)
        self._buffered_bytes += sum(len(chunk) for chunks in encoded.chunks.values() for chunk in chunks)
        self.table.failures.pop(encoded.row.record, None)
        if self.is_due:
            self.commit()

    def amend(self, record: str, **changes: Any) -> None:
        """Change fields of a stored `Row`. `complete=False` withdraws it, so that the next run redoes it."""
        position = self._positions[record]
        self.table.rows[position] = replace(self.table.rows[position], **changes)

    def remove(self, records: Collection[str]) -> None:
        """Delete rows. Their places stay blank, so that an open Dataset never shows one night under another's name."""
        self.commit()
        table, leaving = self.table, set(records)
        for notes in (table.failures, table.absent):
            for record in notes.keys() & leaving:
                del notes[record]
        gone = [row for row in table.rows if row.record in leaving]
        if not gone:
            return
        with self._changing(gone, {}):
            table.rows = [row for row in table.rows if row.record not in leaving]
            self._positions = {row.record: position for position, row in enumerate(table.rows)}
            table.indexes = {record: table.indexes[record] for record in self._positions}
        # The table was emptied first, so that a kill while it is erased leaves nobody's name or values.
        if not table.rows:
            table.length = 0
            self._committed = table.manifest()
            erase_table(table.folder)

    def commit(self) -> None:
        started = time.monotonic()
        batch, self._buffer, self._buffered_bytes = self._buffer, [], 0
        table = self.table
        if not batch and table.manifest() == self._committed:
            return
        table.variables = table.variables | self._declared
        records = [encoded.row.record for encoded in batch]
        replaced = [table.rows[self._positions[record]] for record in records if record in self._positions]
        length = table.length
        for record in records:
            if record not in table.indexes:
                table.indexes[record] = length
                length += 1
        chunks = chunks_by_shard(table, batch)
        with self._changing(replaced, chunks):
            for encoded in batch:
                if encoded.row.record in self._positions:
                    table.rows[self._positions[encoded.row.record]] = encoded.row
                else:
                    self._positions[encoded.row.record] = len(table.rows)
                    table.rows.append(encoded.row)
            table.length = length
        finished = time.monotonic()
        self._commit_due = finished + max(_SECONDS_BETWEEN_COMMITS, _WORK_PER_COMMIT * (finished - started))

    def _start_anew(self) -> None:
        """A pack of other series has another shape, so all rows are withdrawn. They keep their places."""
        table = self.table
        with self._changing(list(table.rows), {}):
            table.rows = [replace(row, lengths={}, checksums={}) for row in table.rows]
            table.variables = dict(self._declared)

    @contextmanager
    def _changing(self, old: Sequence[Row], new: NewChunks) -> Iterator[None]:
        """Take the `old` rows' chunks out and put the `new` ones in. The block then changes the rows to match."""
        table = self.table
        keys = sorted({*owned_slots(table, old), *new})
        self._is_mid_commit = True
        confirm_lock(table.folder)
        table.folder.write({PENDING: json.dumps(keys).encode()})
        if old:
            for row in old:
                self.amend(row.record, complete=False)
            write_manifest(table)
            publish_withdrawals(table)
        rewrite_shards(table, keys, new)
        yield
        declared = {variable.name: variable for variable in table.declared_variables()}
        table.variables = declared | _undeclared_scalars(table.rows, declared)
        self._committed = write_manifest(table)
        publish(table)
        table.folder.remove([PENDING])
        self._is_mid_commit = False


def write_manifest(table: Table) -> bytes:
    confirm_lock(table.folder)
    manifest = table.manifest()
    # The spare is written first, so that it never lists a row whose chunks are being replaced.
    for name in (SPARE_MANIFEST, MANIFEST):
        table.folder.write({name: manifest}, durable=True)
    return manifest


def is_unfinished(table: Table) -> bool:
    """Whether a writer is at work on the table, or has died at it."""
    return table.folder.read([PENDING]) != [None]


def recover(table: Table) -> None:
    """Clear away what a dead writer left, and restore a lost manifest. The caller holds the cohort's lock."""
    folder = table.folder
    pending, manifest, spare = folder.read([PENDING, MANIFEST, SPARE_MANIFEST])
    if (table.rows or manifest) and manifest != spare:
        write_manifest(table)
    if pending is not None:
        confirm_lock(folder)
        # A writer of format 1 noted single chunks, of which this table owns none.
        keys = json.loads(pending)
        folder.remove([key for key in keys if not is_shard(key)])
        rewrite_shards(table, list(filter(is_shard, keys)), {})
        publish(table)
        folder.remove([PENDING])


def chunks_by_shard(table: Table, batch: Sequence[EncodedRow]) -> NewChunks:
    arrays = {array.name: array for array in table.arrays().values()}
    chunks: NewChunks = {}
    for record, encoded in zip(table.handles(encoded.row for encoded in batch), batch, strict=True):
        for name, parts in encoded.chunks.items():
            for (key, _), part in zip(record.places(arrays[name]), parts, strict=True):
                chunks.setdefault(key, {})[record.index % RECORDS_PER_SHARD] = part
    return chunks


def owned_slots(table: Table, rows: Iterable[Row]) -> dict[str, set[int | None]]:
    """The files in which the rows have chunks, each with their slots."""
    arrays = distinct(table.arrays().values())
    owned: dict[str, set[int | None]] = {}
    for record in table.handles(rows):
        for array in arrays:
            for key, slot in record.places(array):
                owned.setdefault(key, set()).add(slot)
    return owned


def rewrite_shards(table: Table, keys: Sequence[str], new: NewChunks) -> None:
    """Give each shard the chunks of the table's whole rows, the `new` ones, and no others."""
    numbers = {shard_number(key) for key in keys}
    neighbours = [
        row for row in table.rows if row.complete and table.indexes[row.record] // RECORDS_PER_SHARD in numbers
    ]
    owned = owned_slots(table, neighbours)
    # A shard of beats takes tens of megabytes, so one is held at a time.
    for key in keys:
        chunks = {}
        if key in owned:
            stored = split_shard(*table.folder.read([key]))
            chunks = {slot: chunk for slot, chunk in stored.items() if slot in owned[key]}
        chunks |= new.get(key, {})
        confirm_lock(table.folder, trust_recent=True)
        if chunks:
            table.folder.write({key: build_shard(chunks)}, durable=True)
        else:
            table.folder.remove([key])


def _undeclared_scalars(rows: Sequence[Row], declared: Mapping[str, Variable]) -> dict[str, Variable]:
    """Declare the source's own attributes: as numbers, unless any record gives text."""
    is_text: dict[str, bool] = {}
    for row in rows:
        for name in row.scalars.keys() - declared.keys():
            is_text[name] = is_text.get(name, False) or isinstance(row.scalars[name], str)
    return {
        name: Variable(name, None, "str" if is_text[name] else "float64", "", FROM_THE_SOURCE)
        for name in sorted(is_text)
    }
