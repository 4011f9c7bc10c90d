"""Stored records as lazy xarray variables."""

import operator
import threading
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import getter

from hypnobeat.schema import Variable
from hypnobeat.settings import digest
from hypnobeat.store.rows import read_arrays
from hypnobeat.store.scalars import Records, scalars

RECORDS_PER_BLOCK = 100
# That is 52 MB of beat times.
_VALUES_PER_BLOCK = RECORDS_PER_BLOCK * 65_536
# Threads that read small chunks from a disk lose more time in handing Python's own lock around than they save.
_ONE_THREAD_READS = threading.Lock()


def records_per_block(records: Records) -> int:
    """Fewer than usual if one recording is very long, since all that are computed together are padded to it."""
    longest = max((length for record in records if record for length in record.row.lengths.values()), default=0)
    return max(1, min(RECORDS_PER_BLOCK, _VALUES_PER_BLOCK // max(1, longest)))


def lazy_variables(
    records: Records, variables: Collection[Variable], widths: Mapping[str, int], block_size: int
) -> dict[str, xr.Variable]:
    """A row for each of `records`, where None gives a row of missing values.

    Series are padded to the longest, or to `widths` where that names their dimension.
    """
    token = digest([record and (record.folder.path, record.index, record.row.content) for record in records])
    blocks = [records[start : start + block_size] for start in range(0, len(records), block_size)]
    sizes = dict(widths)
    # Cohorts in different formats, or of different releases, may not pack a series alike.
    layouts = list({id(record.arrays): record.arrays for record in records if record}.values())
    columns, arrays = scalars(records, variables), {}
    for variable in variables:
        data: np.ndarray | da.Array
        if variable.dim is None:
            data = columns[variable.name]
        else:
            if variable.dim not in sizes:
                lengths = (record.row.lengths.get(variable.dim, 0) for record in records if record)
                sizes[variable.dim] = max(lengths, default=0)
            packs = {layout[variable.name].packed for layout in layouts if variable.name in layout}
            pack = packs.pop() if len(packs) == 1 else ()
            data = _lazy_series(blocks, variable, pack, sizes[variable.dim], f"{token}-{block_size}")
        arrays[variable.name] = xr.Variable(variable.dims, data, variable.attrs, fastpath=True)
    return arrays


@dataclass(frozen=True)
class _Block:
    """Some records' values of one series, which are read when they are indexed.

    Dask hands a selection on to it, so one night, or the start of all, costs no more than itself.
    """

    records: Records
    variable: Variable
    width: int

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        if len(key) != 2 or not isinstance(key[0], slice | int) or not isinstance(key[1], slice):
            return self[:, :][key]
        rows, columns = key
        if isinstance(rows, int):
            return replace(self, records=[self.records[rows]])[:, columns][0]
        if columns.step not in (None, 1):
            return self[rows, :][:, columns]
        start, stop, _ = columns.indices(self.width)
        return _read_block(self.records[rows], self.variable, [self.variable.name], stop)[0, :, start:]


def _lazy_series(
    blocks: Sequence[Records], variable: Variable, pack: Sequence[str], width: int, token: str
) -> da.Array:
    name = f"{variable.name}-{token}-{width}"
    graph: dict[Any, Any] = {}
    for number, block in enumerate(blocks or [[]]):
        if pack:
            # The series of a pack share this task, so it is read once for all of them.
            source = (f"pack-{pack[0]}-{token}-{width}", number)
            graph[source] = (partial(_read_block, block, variable, pack, width),)
            graph[name, number, 0] = (operator.getitem, source, pack.index(variable.name))
        else:
            source = (f"stored-{name}", number)
            graph[source] = _Block(block, variable, width)
            graph[name, number, 0] = (getter, source, (slice(0, len(block)), slice(0, width)))
    chunks = (tuple(map(len, blocks)) or (0,), (width,))
    return da.Array(graph, name, chunks, meta=np.empty((0, 0), variable.dtype))


def _read_block(records: Records, like: Variable, names: Sequence[str], width: int) -> np.ndarray:
    """One series, or all of a pack, as an array of (series, record, position)."""
    block = np.full((len(names), len(records), width), like.fill, like.dtype)
    wanted = {
        row: (record, record.arrays[like.name])
        for row, record in enumerate(records)
        if record and like.name in record.arrays
    }
    gains_by_threads = like.dim == "beat" or not all(record.folder.is_local for record, _ in wanted.values())
    with nullcontext() if gains_by_threads else _ONE_THREAD_READS:
        decoded = read_arrays(list(wanted.values()))
        for (row, (_, array)), values in zip(wanted.items(), decoded, strict=True):
            if len(names) < len(values):
                values = values[[array.series.index(like.name)]]
            block[:, row, : values.shape[1]] = values[:, :width]
    return block
