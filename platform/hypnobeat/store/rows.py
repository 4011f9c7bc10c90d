"""One record's row in a table: encoding it, and reading its series back."""

import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, groupby, islice
from typing import Any

import numpy as np

from hypnobeat.schema import Variable
from hypnobeat.settings import digest
from hypnobeat.store.files import Folder, StoreError
from hypnobeat.store.landmarks import landmarks
from hypnobeat.store.layout import Array, Place, arrays_by_series, distinct
from hypnobeat.store.shards import read_chunks

# A shard can be rewritten between the reading of its index and of its chunks.
_READ_ATTEMPTS = 3
_RECORDS_READ_AT_ONCE = 64

Scalar = float | int | str


class DamagedRecordError(StoreError):
    """A record's chunks are not those that its manifest lists."""


@dataclass(frozen=True)
class Origin:
    """Where a night came from, and how it was read."""

    folder: str
    settings: dict[str, Any] | None
    """The ingest settings, unless format 1 left them unknown."""


@dataclass(frozen=True, slots=True)
class Row:
    """What a table's manifest knows about one record."""

    record: str
    made_from: str
    """A digest of the inputs, settings and algorithm. The row is redone when it changes."""
    content: str
    """A digest of the series."""
    scalars: dict[str, Scalar]
    lengths: dict[str, int]
    checksums: dict[str, int]
    """The CRC-32 of its chunks in each array."""
    complete: bool = True
    stamp: str = ""
    """A digest of the source files' sizes and times, which saves reading them when it is unchanged."""
    origin: Origin | None = None
    landmarks: str = ""
    """What a near copy of a night is known by."""

    @property
    def fingerprint(self) -> str:
        """The same for every night with the same intervals, or heart rates, whatever its name and labels."""
        series, dim = ("hr_bpm", "hr_sample") if "hr_bpm" in self.checksums else ("rr", "beat")
        return f"{self.lengths.get(dim, 0)}-{self.checksums.get(series, 0):08x}"


@dataclass(frozen=True)
class EncodedRow:
    row: Row
    chunks: dict[str, list[bytes]]


def encode(
    record: str, made_from: str, values: Mapping[str, Any], variables: Sequence[Variable], packed: bool = False
) -> EncodedRow:
    """Compress the declared series among `values`. All other values are the record's scalars."""
    declared = {variable.name: variable for variable in variables if variable.dim}
    content = hashlib.sha256()
    lengths: dict[str, int] = {}
    series = {}
    for name, variable in declared.items():
        if values.get(name) is None:
            continue
        assert variable.dim is not None
        series[name] = given = np.ascontiguousarray(values[name], dtype=variable.dtype)
        if given.shape != (lengths.setdefault(variable.dim, given.size),):
            raise ValueError(f"{name} has shape {given.shape}, unlike other series along {variable.dim}")
        content.update(json.dumps([name, given.size]).encode() + given.tobytes())
    arrays = arrays_by_series(variables, packed)
    used = distinct(arrays[name] for name in series)
    chunks = {array.name: array.encode(series, lengths[array.dim]) for array in used}
    scalars = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in values.items()
        if name not in declared and value is not None and (isinstance(value, str) or np.isfinite(value))
    }
    checksums = {name: checksum(parts) for name, parts in chunks.items()}
    row = Row(record, made_from, content.hexdigest()[:16], scalars, lengths, checksums, landmarks=landmarks(series))
    return EncodedRow(row, chunks)


def checksum(chunks: Sequence[bytes]) -> int:
    return zlib.crc32(b"".join(chunks))


@dataclass(frozen=True, slots=True)
class StoredRecord:
    """A light handle that can travel to a worker. `record["rr"]` reads a series, without its padding."""

    folder: Folder
    index: int
    row: Row
    variables: Mapping[str, Variable]
    arrays: Mapping[str, Array]
    """The array that holds each series."""
    format_version: int

    @property
    def name(self) -> str:
        return self.row.record

    def __getitem__(self, name: str) -> Any:
        variable = self.variables[name]
        if variable.dim is None:
            return self.row.scalars.get(name, variable.fill)
        return read_series([(self, name)])[0]

    def read(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        """Several series at once, which reads and decodes a pack only once."""
        wanted = list(names)
        return dict(zip(wanted, read_series([(self, name) for name in wanted]), strict=True))

    def loaded(self) -> dict[str, Any]:
        """All of its variables, for work that reads them again and again."""
        scalars = {name: self[name] for name, variable in self.variables.items() if variable.dim is None}
        return scalars | self.read(self.arrays)

    def places(self, array: Array) -> list[Place]:
        if array.name not in self.row.checksums:
            return []
        return array.places(self.format_version, self.index, self.row.lengths[array.dim])


def records_digest(records: Iterable[StoredRecord]) -> str:
    return digest([(record.name, record.row.content, record.row.scalars) for record in records])


def reading_warnings(nights: Iterable[StoredRecord]) -> dict[str, str]:
    return {night.name: str(text) for night in nights if (text := night.row.scalars.get("reading_warning"))}


def read_each(records: Sequence[StoredRecord], names: Sequence[str]) -> Iterator[dict[str, np.ndarray]]:
    """The named series of one record after another. They are read many records at a time, which saves requests."""
    for start in range(0, len(records), _RECORDS_READ_AT_ONCE):
        batch = records[start : start + _RECORDS_READ_AT_ONCE]
        series = iter(read_series([(record, name) for record in batch for name in names]))
        for _ in batch:
            yield {name: next(series) for name in names}


def read_series(wanted: Sequence[tuple[StoredRecord, str]]) -> list[np.ndarray]:
    """Read many series at once, which object storage serves in parallel. A pack is read once for all its series."""
    asked: dict[tuple[int, str], list[int]] = {}
    for position, (record, name) in enumerate(wanted):
        asked.setdefault((id(record), record.arrays[name].name), []).append(position)
    arrays = [(record, record.arrays[name]) for record, name in (wanted[positions[0]] for positions in asked.values())]
    series = {}
    for (_, array), values, positions in zip(arrays, read_arrays(arrays), asked.values(), strict=True):
        for position in positions:
            series[position] = values[array.series.index(wanted[position][1])].copy()
    return [series[position] for position in range(len(wanted))]


def read_arrays(wanted: Sequence[tuple[StoredRecord, Array]]) -> Iterator[np.ndarray]:
    """Each record's values in an array, as `Array.decode` gives them. All are read now, and decoded when asked for."""
    sound = []
    for (record, array), chunks in zip(wanted, sound_chunks(wanted), strict=True):
        if chunks is None:
            raise DamagedRecordError(
                f"{record.folder}: {array.name} of record '{record.name}' is damaged, or was rewritten after "
                "the cohort was opened. Open the cohort again; if this persists, run `hypnobeat verify`."
            )
        sound.append((array, chunks, record.row.lengths.get(array.dim, 0)))
    return (array.decode(chunks, length) for array, chunks, length in sound)


def sound_chunks(
    wanted: Sequence[tuple[StoredRecord, Array]], attempts: int = _READ_ATTEMPTS
) -> list[list[bytes] | None]:
    """Each record's chunks in an array, or None if they are missing or fail their checksum."""
    found: list[list[bytes] | None] = []
    for _, of_one_table in groupby(wanted, key=lambda pair: pair[0].folder.path):
        pairs = list(of_one_table)
        places = [record.places(array) for record, array in pairs]
        contents = iter(read_chunks(pairs[0][0].folder, list(chain.from_iterable(places))))
        for (record, array), own in zip(pairs, places, strict=True):
            chunks = list(islice(contents, len(own)))
            is_sound = all(chunks) and checksum(chunks) == record.row.checksums.get(array.name, 0)
            found.append(chunks if is_sound else None)
    if attempts > 1 and None in found:
        again = iter(
            sound_chunks([pair for pair, chunks in zip(wanted, found, strict=True) if chunks is None], attempts - 1)
        )
        found = [next(again) if chunks is None else chunks for chunks in found]
    return found
