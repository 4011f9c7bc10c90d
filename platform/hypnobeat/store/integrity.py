"""Whether a table's files are what its manifest says."""

import json
import re

import numcodecs

from hypnobeat.store.layout import distinct, is_chunk_of_format_1, is_shard
from hypnobeat.store.publish import zarr_files
from hypnobeat.store.rows import StoredRecord, sound_chunks
from hypnobeat.store.shards import build_shard, split_shard
from hypnobeat.store.table import Table
from hypnobeat.store.writer import owned_slots


def damaged_arrays(record: StoredRecord) -> list[str]:
    """The arrays in which a chunk of the record is missing or altered. A store out of reach raises instead."""
    arrays = distinct(record.arrays.values())
    found = sound_chunks([(record, array) for array in arrays])
    return sorted(array.name for array, chunks in zip(arrays, found, strict=True) if chunks is None)


def untidy_shards(table: Table) -> list[str]:
    """Those with a damaged index or with chunks of no record, which a plain Zarr reader would refuse or show."""
    owned, untidy = owned_slots(table, [row for row in table.rows if row.complete]), []
    holds_chunks = is_chunk_of_format_1 if table.format_version == 1 else is_shard
    for array in distinct(table.arrays().values()):
        for name in (table.folder / array.name).names():
            key = f"{array.name}/{name}"
            if holds_chunks(key) and (key not in owned or not _is_tidy(table, key, owned[key])):
                untidy.append(key)
    return untidy


def altered_files(table: Table) -> list[str]:
    """The Zarr metadata and per-record arrays that differ from what the manifest would publish."""
    wanted = zarr_files(table)
    found = dict(zip(wanted, table.folder.read(wanted), strict=True))
    return sorted(key for key in wanted if not _has_same_content(key, wanted[key], found[key]))


def _is_tidy(table: Table, key: str, slots: set[int | None]) -> bool:
    if table.format_version == 1:
        return True
    (shard,) = table.folder.read([key])
    return shard == build_shard({slot: chunk for slot, chunk in split_shard(shard).items() if slot in slots})


def _has_same_content(key: str, wanted: bytes, found: bytes | None) -> bool:
    """Another release of Hypnobeat, or of a library, may write the same content as other bytes."""
    if found is None:
        return False
    if found == wanted:
        return True
    try:
        if key.endswith(".json"):
            ours, theirs = (re.sub(rb'"hypnobeat \d[\w.+]*"', b'""', text) for text in (wanted, found))
            return json.loads(ours) == json.loads(theirs)
        content = bytes(numcodecs.Zstd().decode(wanted))
        return bytes(numcodecs.Zstd().decode(found, bytearray(len(content)))) == content
    except (ValueError, RuntimeError):
        return False
