"""Zarr v3 shards: an index, and then the chunks of up to 256 records."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numcodecs.checksum32 import CRC32C

from hypnobeat.store.files import Folder
from hypnobeat.store.layout import RECORDS_PER_SHARD, Place

# An offset and a size for each slot, and their checksum.
_ENTRIES_BYTES = RECORDS_PER_SHARD * 16
_INDEX_BYTES = _ENTRIES_BYTES + 4
_EMPTY = 2**64 - 1
# No shard is this large, so an entry that points further is empty or damaged.
_LARGEST_SHARD = 2**40
# Reading so many unwanted bytes takes no longer than another request.
_GAP_WORTH_READING = 1 << 20

Span = tuple[int, int]


def build_shard(chunks: Mapping[int, bytes]) -> bytes:
    """Chunks lie in the order of their slots, so equal chunks give equal shards."""
    entries = np.full((RECORDS_PER_SHARD, 2), _EMPTY, "<u8")
    slots, offset = sorted(chunks), _INDEX_BYTES
    for slot in slots:
        entries[slot] = offset, len(chunks[slot])
        offset += len(chunks[slot])
    return b"".join([bytes(CRC32C(location="end").encode(entries)), *(chunks[slot] for slot in slots)])


def split_shard(shard: bytes | None) -> dict[int, bytes]:
    if shard is None:
        return {}
    return {slot: shard[start:stop] for slot, (start, stop) in _spans(shard).items()}


def read_chunks(folder: Folder, places: Sequence[Place]) -> list[bytes]:
    """The chunk at each place, or no bytes where there is none. Neighbours in a shard come in one request."""
    files = [key for key, slot in places if slot is None]
    if files:
        return [content or b"" for content in folder.read(files)]
    slots: dict[str, list[int]] = {}
    for key, slot in places:
        slots.setdefault(key, []).append(slot or 0)
    indexes = folder.read_ranges([(key, 0, _INDEX_BYTES) for key in slots])
    runs = [
        (key, run)
        for key, index in zip(slots, indexes, strict=True)
        for run in _runs_of_neighbours(_spans(index, slots[key]))
    ]
    ranges = [(key, run[0][1][0], max(stop for _, (_, stop) in run)) for key, run in runs]
    chunks = {}
    for (key, run), (_, first, _), content in zip(runs, ranges, folder.read_ranges(ranges), strict=True):
        for slot, (start, stop) in run:
            chunks[key, slot] = content[start - first : stop - first]
    return [chunks.get((key, slot or 0), b"") for key, slot in places]


def _spans(index: bytes, slots: Iterable[int] = range(RECORDS_PER_SHARD)) -> dict[int, Span]:
    """The index's checksum is not needed: each series has its own, so one wrong entry costs one record."""
    if len(index) < _ENTRIES_BYTES:
        return {}
    entries = np.frombuffer(index, "<u8", 2 * RECORDS_PER_SHARD).reshape(-1, 2).tolist()
    spans = {slot: (entries[slot][0], sum(entries[slot])) for slot in slots}
    return {slot: (start, stop) for slot, (start, stop) in spans.items() if start < stop < _LARGEST_SHARD}


def _runs_of_neighbours(spans: Mapping[int, Span]) -> list[list[tuple[int, Span]]]:
    runs: list[list[tuple[int, Span]]] = []
    reached = -_GAP_WORTH_READING
    for slot, (start, stop) in sorted(spans.items(), key=lambda item: item[1]):
        if start - reached > _GAP_WORTH_READING:
            runs.append([])
        runs[-1].append((slot, (start, stop)))
        reached = max(reached, stop)
    return runs
