"""A table: one Zarr group with a row for each record, and the manifest that says which rows are whole."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from hypnobeat.schema import FORMAT_VERSION, Variable
from hypnobeat.store.files import Folder, StoreError
from hypnobeat.store.layout import Array, arrays_by_series
from hypnobeat.store.manifest import Format2, columns_of, rows_of_format_1, rows_of_format_2
from hypnobeat.store.rows import Row, StoredRecord

MANIFEST = ".manifest.json"
SPARE_MANIFEST = "manifest.json"
"""A copy, which serves if the manifest is damaged, or if the table was copied without its hidden files."""
SPARE_OF_FORMAT_1 = ".manifest.spare.json"
FROM_THE_SOURCE = "as the source gives it"


@dataclass
class Table:
    """A snapshot of a table's manifest."""

    folder: Folder
    packed: bool = False
    provenance: dict[str, Any] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    indexes: dict[str, int] = field(default_factory=dict)
    """Each record's position in the arrays, which no other record ever gets."""
    length: int = 0
    """The number of positions that were ever given out."""
    failures: dict[str, str] = field(default_factory=dict)
    """Records whose last attempt failed, each with the reason."""
    absent: dict[str, str] = field(default_factory=dict)
    """Records that the source names or once had, each with what is missing."""
    format_version: int = FORMAT_VERSION
    is_from_spare: bool = False

    @classmethod
    def open(cls, folder: Folder, packed: bool = False) -> Self:
        """The table in `folder`. If nothing was ever stored there, it is empty, and `packed` says how it will be."""
        is_damaged = False
        for name in (MANIFEST, SPARE_MANIFEST, SPARE_OF_FORMAT_1):
            (content,) = folder.read([name])
            if content is None:
                continue
            try:
                table = cls._parsed(folder, json.loads(content))
            except (ValueError, LookupError, TypeError):
                is_damaged = True
                continue
            table.is_from_spare = name != MANIFEST
            return table
        if is_damaged:
            remedy = f"Restore it from a backup, or delete {folder} and run again."
            raise StoreError(f"{folder / MANIFEST} is damaged. {remedy}")
        return cls(folder, packed)

    @classmethod
    def _parsed(cls, folder: Folder, manifest: dict[str, Any]) -> Self:
        version = manifest["format_version"]
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{folder} has store format version {version}, and this Hypnobeat reads up to "
                f"version {FORMAT_VERSION}. Upgrade Hypnobeat."
            )
        table = cls(folder, format_version=version)
        table.provenance = manifest["provenance"]
        table.failures = manifest["failures"]
        table.absent = manifest["absent"]
        for fields in manifest["variables"]:
            table.variables[fields["name"]] = Variable(**fields | {"codes": tuple(map(tuple, fields["codes"]))})
        if version == 1:
            table.rows = rows_of_format_1(manifest)
            table.indexes = {row.record: index for index, row in enumerate(table.rows)}
            table.length = len(table.rows)
        else:
            table.rows = rows_of_format_2(manifest)
            table.indexes = dict(zip(manifest["rows"]["record"], manifest["rows"]["index"], strict=True))
            table.length, table.packed = manifest["length"], manifest["packed"]
        return table

    def manifest(self) -> bytes:
        columns, origins = columns_of(self.rows, self.indexes)
        manifest = Format2(
            format_version=2,
            provenance=self.provenance,
            variables=list(self.variables.values()),
            failures=self.failures,
            absent=self.absent,
            packed=self.packed,
            length=self.length,
            origins=origins,
            rows=columns,
        )
        return json.dumps(manifest, sort_keys=True, separators=(",", ":"), default=vars).encode()

    def arrays(self) -> dict[str, Array]:
        """The array that holds each series."""
        return arrays_by_series(self.variables.values(), self.packed)

    def records(self) -> dict[str, StoredRecord]:
        """The whole records, in the order of their names."""
        whole = sorted((row for row in self.rows if row.complete), key=lambda row: row.record)
        return {record.name: record for record in self.handles(whole)}

    def handles(self, rows: Iterable[Row]) -> list[StoredRecord]:
        shared = (self.variables, self.arrays(), self.format_version)
        return [StoredRecord(self.folder, self.indexes[row.record], row, *shared) for row in rows]

    def declared_variables(self) -> list[Variable]:
        """All but the source's own attributes, which last only while a row has them."""
        return [variable for variable in self.variables.values() if variable.meaning != FROM_THE_SOURCE]

    def width(self, dim: str) -> int:
        return max((row.lengths.get(dim, 0) for row in self.rows), default=0)


def erase_table(folder: Folder) -> None:
    """What makes it a table goes first, so that a kill leaves no half of one."""
    for name in ("zarr.json", SPARE_OF_FORMAT_1, SPARE_MANIFEST, MANIFEST):
        folder.remove([name])
    folder.remove_all()
