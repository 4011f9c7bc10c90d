"""Where a cohort's nights came from, and whether they were all read alike."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hypnobeat.console import nights_text
from hypnobeat.settings import digest, dotted
from hypnobeat.store.rows import Origin, Row


def origin_of(night: Row) -> Origin:
    assert night.origin, "only the rows of derived tables have no origin"
    return night.origin


def by_origin(nights: Iterable[Row]) -> list[tuple[Origin, list[Row]]]:
    """In the order of the folders."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for night in nights:
        origin = origin_of(night)
        groups.setdefault((origin.folder, digest(origin.settings)), []).append(night)
    return [(origin_of(rows[0]), rows) for _, rows in sorted(groups.items())]


def mixed_settings(nights: Iterable[Row]) -> dict[str, dict[str, int]]:
    """The settings of cleaning and detection in which nights differ, with the number of nights for each value.

    A channel, a sampling rate and a time zone describe a site's files, so those may differ.
    """
    groups = by_origin(nights)
    counts: dict[str, Counter[str]] = {}
    for origin, rows in groups:
        for name, value in _method(origin.settings).items():
            counts.setdefault(name, Counter())[str(value)] += len(rows)
    mixed = {name: dict(sorted(values.items())) for name, values in counts.items() if len(values) > 1}
    if unknown := sum(len(rows) for origin, rows in groups if origin.settings is None):
        known = sum(len(rows) for _, rows in groups) - unknown
        mixed["cleaning"] = {"known": known, "unknown": unknown}
    return mixed


def mixture_warning(nights: Sequence[Row], settings: Mapping[str, Any]) -> str:
    """Empty if all nights were read alike. `settings` are those that the next ingest would use."""
    if not (mixed := mixed_settings(nights)):
        return ""
    differences = "; ".join(
        f"{name} is {', '.join(f'{value} in {nights_text(count)}' for value, count in values.items() if count)}"
        for name, values in mixed.items()
    )
    behind = {origin.folder for origin, _ in by_origin(nights) if _method(origin.settings) != _method(settings)}
    return (
        f"the nights were not all read alike, which can pass for a difference between people: {differences}. "
        f"To mend that, ingest again, with all of the files there: {', '.join(sorted(behind))}"
    )


def _method(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    return {name: value for name, value in dotted(settings or {}) if name == "detect" or name.startswith("cleaning.")}
