"""Which Zarr arrays hold a table's series, and which files hold their chunks.

Chunks are encoded here and not through zarr, whose cost for each call would outweigh the kernels'.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numcodecs
import numpy as np

from hypnobeat.schema import Variable

# Blosc's threads order blocks by chance, and equal data should give equal bytes.
numcodecs.blosc.use_threads = False
ZSTD = numcodecs.Blosc(cname="zstd", clevel=1, shuffle=numcodecs.Blosc.SHUFFLE)
"""Format 1 has no other codec. A night's fingerprint rests on this one's bytes."""
LZ4 = numcodecs.Blosc(cname="lz4", clevel=5, shuffle=numcodecs.Blosc.SHUFFLE)

RECORDS_PER_SHARD = 256

Place = tuple[str, int | None]
"""A chunk's file, and its slot there. In format 1 it is the whole file, and has no slot."""


@dataclass(frozen=True)
class Array:
    """One series for each record, or a pack of the series that share a dimension and a type."""

    variable: Variable
    packed: tuple[str, ...] = ()
    """The names of a pack's series, in the order of its last dimension."""

    @cached_property
    def name(self) -> str:
        return self.variable.name

    @cached_property
    def dim(self) -> str:
        return str(self.variable.dim)

    @cached_property
    def series(self) -> tuple[str, ...]:
        return self.packed or (self.name,)

    @cached_property
    def chunk_length(self) -> int:
        return 65_536 if self.dim == "beat" else 2048

    @property
    def codec(self) -> numcodecs.Blosc:
        """Queries decode thousands of small chunks of epochs. LZ4 is three times as quick at that, and 4 % larger."""
        return LZ4 if self.dim == "epoch" and not self.packed else ZSTD

    def places(self, format_version: int, index: int, length: int) -> list[Place]:
        """Where row `index` has its chunks. The formats' file names differ, so one can be built beside the other."""
        numbers = range(-(-length // self.chunk_length))
        if format_version == 1:
            return [(f"{self.name}/c.{index}.{number}", None) for number in numbers]
        shard, slot = divmod(index, RECORDS_PER_SHARD)
        last_axis = ".0" if self.packed else ""
        return [(f"{self.name}/{shard}.{number}{last_axis}", slot) for number in numbers]

    def encode(self, values: Mapping[str, np.ndarray], length: int) -> list[bytes]:
        """One record's chunks. Each series lies whole within a chunk, which compresses better than mixing them."""
        chunks = []
        for start in range(0, length, self.chunk_length):
            chunk = np.full((len(self.series), self.chunk_length), self.variable.fill, self.variable.dtype)
            for position, name in enumerate(self.series):
                if name in values:
                    chunk[position, : length - start] = values[name][start : start + self.chunk_length]
            chunks.append(self.codec.encode(chunk))
        return chunks

    def decode(self, chunks: Sequence[bytes], length: int) -> np.ndarray:
        """One record's values, with a row for each of `series` and without padding. They may be read-only."""
        if not chunks:
            return np.full((len(self.series), length), self.variable.fill, self.variable.dtype)
        shape, dtype = (len(self.series), self.chunk_length), self.variable.dtype
        parts = [np.ndarray(shape, dtype, numcodecs.blosc.decompress(chunk)) for chunk in chunks]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1))[:, :length]


def arrays_by_series(variables: Iterable[Variable], packed: bool) -> dict[str, Array]:
    """The array that holds each series."""
    series = [variable for variable in variables if variable.dim]
    if not packed:
        return {variable.name: Array(variable) for variable in series}
    alike: dict[Variable, list[str]] = {}
    for variable in series:
        meaning = f"the {variable.dtype} series along {variable.dim}; the manifest has their units and meanings"
        pack = Variable(f"{variable.dim}_{variable.dtype}", variable.dim, variable.dtype, "", meaning)
        alike.setdefault(pack, []).append(variable.name)
    packs = [Array(pack, tuple(sorted(names))) for pack, names in alike.items()]
    return {name: pack for pack in packs for name in pack.packed}


def distinct(arrays: Iterable[Array]) -> list[Array]:
    return list({array.name: array for array in arrays}.values())


def is_shard(key: str) -> bool:
    return bool(re.fullmatch(r"[^/]+/\d+(\.\d+)+", key))


def is_chunk_of_format_1(key: str) -> bool:
    return bool(re.fullmatch(r"[^/]+/c\.\d+\.\d+", key))


def shard_number(key: str) -> int:
    """Shard 0 holds the first 256 rows."""
    return int(key.partition("/")[2].partition(".")[0])
