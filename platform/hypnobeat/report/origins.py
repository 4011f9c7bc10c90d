"""Where a cohort's nights came from and how they were cleaned, in words that hold no path."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from hypnobeat.store.table import Table


def cleanings(table: Table) -> Counter[str]:
    """Each cleaning that a night has, with the number of those nights."""
    return Counter(_cleaning_text(table.provenance["settings"]) for row in table.rows)


def _cleaning_text(settings: Mapping[str, Any] | None) -> str:
    if settings is None:
        return "not recorded by the release that stored them"
    others = dict(settings["cleaning"])
    accepted = f"{others.pop('shortest'):g} to {others.pop('longest'):g} ms accepted"
    return ", ".join([accepted, *(f"{name}={value}" for name, value in sorted(others.items()) if value is not None)])


def lost_records(table: Table) -> dict[str, str]:
    """The records that failed or are missing, each with the reason."""
    return table.absent | without_folders(table.failures, table)


def without_folders(messages: Mapping[str, str], table: Table) -> dict[str, str]:
    """The writer's paths are of no use to a reader."""
    folder = table.provenance["source"]
    return {record: message.replace(f"{folder}/", "") for record, message in messages.items()}
