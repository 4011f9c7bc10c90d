"""After an ingest: removing the nights that were renamed or are gone."""

from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from hypnobeat import schema
from hypnobeat.console import nights_text, say_reasons
from hypnobeat.downloads.ledger import Ledger
from hypnobeat.errors import HypnobeatError
from hypnobeat.night import Listing, Reading
from hypnobeat.readers.cohorts.adapter import Adapter
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.origins import by_origin
from hypnobeat.store.rows import Row
from hypnobeat.store.writer import TableWriter

_NO_ATTRIBUTES = {"subject", "reading_warning", "questionnaire_problem"} | {
    variable.name for variable in schema.NIGHT_SUMMARY
}


def remove_renamed_and_gone(
    cohort: Cohort, source: Path, adapter: Adapter, reading: Reading, listing: Listing, prune: bool
) -> tuple[list[Row], list[Row]]:
    """Remove the records that live on under a new name, and with `prune` those whose files are gone.

    The caller holds the lock. It returns the rows of both kinds.
    """
    table = cohort.nights()
    listed = {recording.record for recording in listing.recordings}
    present = {row.fingerprint: row for row in table.rows if row.complete and row.record in listed}
    unlisted = [row for row in table.rows if row.record not in listed and (prune or row.fingerprint in present)]
    renamed, pruned, kept = [], [], {}
    for row in _whose_files_are_gone(unlisted, source, adapter, reading):
        new = present.get(row.fingerprint) if row.complete else None
        if new is None:
            if prune:
                pruned.append(row)
        elif lost := _lost_in_renaming(row, new):
            kept[row.record] = f"{new.record} is the same night, but lacks its {', '.join(lost)}"
        else:
            renamed.append(row)
    if renamed or pruned:
        remove_records(cohort, [row.record for row in (*renamed, *pruned)])
    new_names = {row.record: f"now {present[row.fingerprint].record}" for row in renamed}
    say_reasons("Renamed, and so removed under the old name", new_names)
    say_reasons("Kept under the old name too, until the rest is renamed or `remove --record` is run", kept)
    say_reasons("Removed", {row.record: "its files are gone" for row in pruned})
    return renamed, pruned


def remove_records(cohort: Cohort, records: Collection[str]) -> None:
    """The caller holds the lock. The nights go last, so that after a kill the same command finds them again."""
    for table in map(cohort.table, cohort.table_names()):
        with TableWriter(table, table.declared_variables(), table.provenance) as writer:
            writer.remove(records)


def _lost_in_renaming(old: Row, new: Row) -> list[str]:
    """What only the old record holds, since a scoring or its row in the table of subjects kept the old name."""
    return sorted(_what_is_known(old) - _what_is_known(new))


def _what_is_known(night: Row) -> set[str]:
    values = night.scalars
    is_known = {
        "stages": values["n_staged"] != 0,
        "apnea minutes": values["n_apnea_scored"] != 0,
        "events": values.get("n_events", -1) != -1,
        "subject": values["subject"] != night.record,
    }
    attributes = values.keys() - _NO_ATTRIBUTES
    return attributes | {name for name, known in is_known.items() if known}


def _whose_files_are_gone(nights: Sequence[Row], source: Path, adapter: Adapter, reading: Reading) -> list[Row]:
    """Those of the nights that their own folder no longer has. `source` is known to lack them all."""
    gone: list[Row] = []
    out_of_reach: Counter[str] = Counter()
    for origin, rows in by_origin(nights):
        folder = Path(origin.folder)
        if folder == source:
            there: set[str] | None = set(Ledger(folder).dropped_records())
        else:
            there = _records_in(folder, adapter, reading.model_validate(origin.settings or reading))
        if there is None:
            out_of_reach[origin.folder] += len(rows)
        else:
            gone += [row for row in rows if row.record not in there]
    say_reasons(
        "Kept, since their folder cannot be reached; if it is gone for good, use `remove --record`",
        {folder: nights_text(count) for folder, count in out_of_reach.items()},
    )
    return gone


def _records_in(folder: Path, adapter: Adapter, reading: Reading) -> set[str] | None:
    """With those whose signal was dropped on purpose. None if there are none, as on a drive that is not mounted."""
    try:
        if not folder.exists():
            return None
        listed = {recording.record for recording in adapter.find(folder, reading).recordings}
        return listed.union(Ledger(folder).dropped_records()) or None
    except (HypnobeatError, OSError):
        return None
