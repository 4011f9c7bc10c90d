"""A table's manifest as plain Zarr v3: array metadata, and the arrays with one value for each record."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hypnobeat.schema import RECORD, Variable
from hypnobeat.store.layout import RECORDS_PER_SHARD, ZSTD, Array, distinct
from hypnobeat.store.table import SPARE_MANIFEST, Table
from hypnobeat.version import __version__

COMPLETE = Variable("complete", None, "int8", "", "1 for a whole record, 0 while it is being replaced")
_RECORDS_PER_CHUNK = 4096
_GROUP_METADATA = "zarr.json"


def scalar_array(variable: Variable, values: Sequence[Any]) -> np.ndarray:
    if variable.dtype == "str":
        return np.array([f"{value:g}" if isinstance(value, float) else str(value) for value in values], object)
    return np.array(values, variable.dtype)


def group_attributes(table: Table) -> dict[str, Any]:
    # Sorted as in the manifest, so that the bytes do not depend on which run wrote them.
    provenance = json.loads(json.dumps(table.provenance, sort_keys=True))
    return {"format_version": table.format_version, "written_by": f"hypnobeat {__version__}", **provenance}


def publish(table: Table) -> None:
    """Make the table's rows visible to any Zarr reader, and delete the arrays that it no longer has.

    Readers take every shape from the group's consolidated metadata, so that reveals the new rows of all
    arrays at once. Only then does `complete` vouch for them.
    """
    files = zarr_files(table)
    kept = {SPARE_MANIFEST, *(key.partition("/")[0] for key in files)}
    consolidated = {_GROUP_METADATA: files.pop(_GROUP_METADATA)}
    complete = _chunks_of_complete(files)
    others = {key: content for key, content in files.items() if key not in complete}
    for batch in (others, consolidated, complete):
        table.folder.write(batch)
    for name in set(table.folder.names()) - kept:
        if not name.startswith("."):
            (table.folder / name).remove_all()


def publish_withdrawals(table: Table) -> None:
    """Tell plain readers which rows are no longer complete, and nothing else."""
    bare = replace(table, variables={})
    table.folder.write(_chunks_of_complete(zarr_files(bare)))


def _chunks_of_complete(files: Mapping[str, bytes]) -> dict[str, bytes]:
    return {key: content for key, content in files.items() if key.startswith(f"{COMPLETE.name}/c.")}


def zarr_files(table: Table) -> dict[str, bytes]:
    """All of the group's files but the chunks of series."""
    import zarr  # Commands that only read do without it.

    buffers: dict[str, Any] = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
        group = zarr.create_group(buffers, zarr_format=3, attributes=group_attributes(table))
        for variable in (RECORD, COMPLETE, *table.variables.values()):
            if variable.dim is None:
                _add_values(group, variable, "record", _scalars(table, variable))
        for array in distinct(table.arrays().values()):
            _declare_series(group, array, table)
        zarr.consolidate_metadata(buffers)
    return {key: buffer.to_bytes() for key, buffer in buffers.items()}


def _scalars(table: Table, variable: Variable) -> list[Any]:
    """The row of a removed record has no name, and is not complete."""
    values = [0 if variable is COMPLETE else variable.fill] * table.length
    for row in table.rows:
        if variable is RECORD or variable is COMPLETE:
            values[table.indexes[row.record]] = getattr(row, variable.name)
        else:
            values[table.indexes[row.record]] = row.scalars.get(variable.name, variable.fill)
    return values


def _add_values(group: Any, variable: Variable, dim: str, values: Sequence[Any]) -> None:
    from zarr.codecs import ZstdCodec

    layout = {"shape": (len(values),), "chunks": (_RECORDS_PER_CHUNK,), "compressors": ZstdCodec()}
    array = _declare(group, variable, (dim,), "default", layout)
    if values:
        array[:] = scalar_array(variable, values)


def _declare_series(group: Any, array: Array, table: Table) -> None:
    from zarr.codecs import BloscCodec, TransposeCodec

    dims, shape, chunks = array.variable.dims, [table.length, table.width(array.dim)], [1, array.chunk_length]
    codec = ZSTD if table.format_version == 1 else array.codec
    layout: dict[str, Any] = {"compressors": BloscCodec(cname=codec.cname, clevel=codec.clevel, shuffle="shuffle")}
    if array.packed:
        names = Variable(f"{array.name}_feature", None, "str", "", f"the names of the series in {array.name}")
        _add_values(group, names, names.name, array.packed)
        dims = (*dims, names.name)
        shape.append(len(array.packed))
        chunks.append(len(array.packed))
        layout["filters"] = [TransposeCodec(order=(0, 2, 1))]
    layout |= {"shape": tuple(shape), "chunks": tuple(chunks)}
    if table.format_version == 1:
        _declare(group, array.variable, dims, "default", layout)
    else:
        # With the index first, a shard that is cut short loses only its last records.
        layout["shards"] = {"shape": (RECORDS_PER_SHARD, *chunks[1:]), "index_location": "start"}
        _declare(group, array.variable, dims, "v2", layout)


def _declare(group: Any, variable: Variable, dims: Sequence[str], key_encoding: str, layout: dict[str, Any]) -> Any:
    return group.create_array(
        variable.name,
        dtype=str if variable.dtype == "str" else variable.dtype,
        fill_value=variable.fill,
        dimension_names=dims,
        attributes=variable.attrs,
        chunk_key_encoding={"name": key_encoding, "separator": "."},
        config={"write_empty_chunks": True},
        **layout,
    )
