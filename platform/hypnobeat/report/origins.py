"""Where a cohort's nights came from and how they were cleaned, in words that hold no path."""

import re
from collections import Counter
from collections.abc import Mapping

from hypnobeat.store.origins import mixed_settings, origin_of
from hypnobeat.store.rows import Origin
from hypnobeat.store.table import Table


def cleanings(table: Table) -> Counter[str]:
    """Each cleaning that a night has, with the number of those nights."""
    return Counter(_cleaning_text(origin_of(row)) for row in table.rows if row.complete)


def _cleaning_text(origin: Origin) -> str:
    if origin.settings is None:
        return "not recorded"
    others = dict(origin.settings["cleaning"])
    accepted = f"{others.pop('shortest'):g} to {others.pop('longest'):g} ms accepted"
    return ", ".join([accepted, *(f"{name}={value}" for name, value in sorted(others.items()) if value is not None)])


def cleaning_notice(table: Table) -> str:
    """Empty if all nights were cleaned alike, or if no night's cleaning was recorded."""
    mixed = mixed_settings(row for row in table.rows if row.complete)
    if any(name.startswith("cleaning.") for name in mixed):
        return "The nights were not all cleaned alike."
    if "cleaning" in mixed and mixed["cleaning"]["known"]:
        return "The nights may not all have been cleaned alike."
    return ""


def lost_records(table: Table) -> dict[str, str]:
    """The records that failed or are missing, each with the reason. A night from another folder is neither."""
    source = table.provenance["source"]
    from_elsewhere = {row.record for row in table.rows if row.origin and row.origin.folder != source}
    missing = {record: reason for record, reason in table.absent.items() if record not in from_elsewhere}
    return without_folders(missing | table.failures, table)


def without_folders(messages: Mapping[str, str], table: Table) -> dict[str, str]:
    """The messages without the folders of whoever stored the cohort, which are of no use to a reader."""
    folders = {table.provenance["source"], *(row.origin.folder for row in table.rows if row.origin)}
    longest_first = "|".join(map(re.escape, sorted(folders, key=len, reverse=True)))
    # A folder is matched with the separator after it, or alone if it is not just the start of a longer name.
    path = re.compile(rf"(?:{longest_first})(?:(?P<separator>[/\\])|(?![\w-]))")
    return {
        record: path.sub(lambda found: "" if found["separator"] else "its folder", message)
        for record, message in messages.items()
    }
