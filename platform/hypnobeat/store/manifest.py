"""The shape of a table's manifest in each format. The published JSON Schema is made from these classes."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NotRequired, TypeVar

from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict

from hypnobeat.schema import Variable
from hypnobeat.store.rows import Origin, Row, Scalar

T = TypeVar("T")

_described = with_config(ConfigDict(use_attribute_docstrings=True, extra="forbid"))


class _AnyFormat(TypedDict):
    provenance: dict[str, Any]
    """How the table was made: its source and settings, its algorithm's version, or its model."""
    variables: list[Variable]
    failures: dict[str, str]
    """Records whose last attempt failed, each with the reason."""
    absent: dict[str, str]
    """Records that the source names or once had, each with what is missing."""


@_described
class Columns(TypedDict):
    """The rows, with an entry for each in every list. Null marks a value that a row lacks."""

    index: list[int]
    """The row's position along the arrays' first dimension."""
    record: list[str]
    made_from: list[str]
    content: list[str]
    complete: list[bool]
    stamp: list[str]
    landmarks: list[str]
    origin: list[int | None]
    """A position in `origins`."""
    scalars: dict[str, list[Scalar | None]]
    lengths: dict[str, list[int | None]]
    checksums: dict[str, list[int | None]]


@_described
class Format2(_AnyFormat):
    """A manifest of format 2."""

    format_version: Literal[2]
    packed: bool
    """Whether the series that share a dimension and a type lie in one array."""
    length: int
    """The size of the arrays' first dimension. It counts the blank rows of removed records."""
    origins: list[Origin]
    rows: Columns


@_described
class Format1(_AnyFormat):
    """A manifest of format 1."""

    format_version: Literal[1]
    rows: list[Row]
    """Rows are in the order of the arrays' first dimension."""
    elsewhere: NotRequired[dict[str, str]]
    """Records that came from another folder than the last one ingested, each with that folder."""


def columns_of(rows: Sequence[Row], indexes: Mapping[str, int]) -> tuple[Columns, list[Origin]]:
    """The rows as columns, which name nothing twice, and the distinct origins."""
    origins: dict[str, tuple[int, Origin]] = {}
    positions: dict[int, int] = {}
    for row in rows:
        if row.origin and id(row.origin) not in positions:
            text = json.dumps(vars(row.origin), sort_keys=True)
            positions[id(row.origin)] = origins.setdefault(text, (len(origins), row.origin))[0]
    columns = Columns(
        index=[indexes[row.record] for row in rows],
        record=[row.record for row in rows],
        made_from=[row.made_from for row in rows],
        content=[row.content for row in rows],
        complete=[row.complete for row in rows],
        stamp=[row.stamp for row in rows],
        landmarks=[row.landmarks for row in rows],
        origin=[positions.get(id(row.origin)) for row in rows],
        scalars=_as_columns([row.scalars for row in rows]),
        lengths=_as_columns([row.lengths for row in rows]),
        checksums=_as_columns([row.checksums for row in rows]),
    )
    return columns, [origin for _, origin in origins.values()]


def rows_of_format_2(manifest: Mapping[str, Any]) -> list[Row]:
    columns, count = manifest["rows"], len(manifest["rows"]["record"])
    origins = [Origin(**fields) for fields in manifest["origins"]]
    in_order_of_fields = zip(
        columns["record"],
        columns["made_from"],
        columns["content"],
        _as_rows(columns["scalars"], count),
        _as_rows(columns["lengths"], count),
        _as_rows(columns["checksums"], count),
        columns["complete"],
        columns["stamp"],
        [None if position is None else origins[position] for position in columns["origin"]],
        columns["landmarks"],
        strict=True,
    )
    return [Row(*fields) for fields in in_order_of_fields]


def rows_of_format_1(manifest: Mapping[str, Any]) -> list[Row]:
    """Format 1 kept only the settings of the last ingest, so those of the nights that it passed over are unknown."""
    provenance = manifest["provenance"]
    if "source" not in provenance:
        return [Row(**fields) for fields in manifest["rows"]]
    latest = Origin(provenance["source"], provenance["settings"])
    elsewhere = manifest.get("elsewhere", {})
    passed_over = {*elsewhere, *manifest["absent"], *manifest["failures"]}
    origins = {record: Origin(elsewhere.get(record, latest.folder), None) for record in passed_over}
    return [Row(**fields, origin=origins.get(fields["record"], latest)) for fields in manifest["rows"]]


def _as_columns(rows: Sequence[Mapping[str, T]]) -> dict[str, list[T | None]]:
    return {name: [row.get(name) for row in rows] for name in sorted(set().union(*rows))}


def _as_rows(columns: Mapping[str, Sequence[Any]], count: int) -> list[dict[str, Any]]:
    # Most columns have a value in every row, and those are copied much quicker than one by one.
    full = {name: values for name, values in columns.items() if None not in values}
    rows = [dict(zip(full, values, strict=True)) for values in zip(*full.values(), strict=True)]
    rows = rows or [{} for _ in range(count)]
    for name in sorted(columns.keys() - full.keys()):
        for row, value in zip(rows, columns[name], strict=True):
            if value is not None:
                row[name] = value
    return rows
