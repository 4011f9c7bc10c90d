"""After an ingest: nights that were renamed, are gone, or are there twice."""

from contextlib import suppress
from pathlib import Path

from hypnobeat.console import say, say_reasons
from hypnobeat.downloads.ledger import Ledger
from hypnobeat.errors import HypnobeatError
from hypnobeat.night import Listing, Reading
from hypnobeat.readers.cohorts.adapter import Adapter
from hypnobeat.steps.outcome import Outcome
from hypnobeat.store.cohort import Cohort, cohort_names
from hypnobeat.store.copies import copies, label_count
from hypnobeat.store.files import StoreError
from hypnobeat.store.rows import reading_warnings
from hypnobeat.store.table import Table
from hypnobeat.workspace import Workspace


def clear_away(
    workspace: Workspace, cohort: Cohort, adapter: Adapter, reading: Reading, listing: Listing, prune: bool
) -> list[str]:
    """Remove the records whose files are gone: all if `prune`, and else those that live on under a new name."""
    table = cohort.nights()
    nights, listed = table.records(), {recording.record for recording in listing.recordings}
    present = {night.row.fingerprint: night for record, night in nights.items() if record in listed}
    unlisted = [row for row in table.rows if row.record not in listed and (prune or row.fingerprint in present)]
    there = _still_there(table, adapter, reading, {row.record for row in unlisted})
    gone = [row for row in unlisted if row.record not in there]
    # If the scoring was not renamed along, the old record is all that still holds it.
    renamed = {
        row.record: new.name
        for row in gone
        if (new := present.get(row.fingerprint))
        and row.complete
        and (label_count(new) or not label_count(nights[row.record]))
    }
    if not (rows := [row for row in gone if prune or row.record in renamed]):
        return []
    from hypnobeat.steps.remove import remove_records, tell_what_rests_on  # which a plain ingest need not load

    with cohort.lock():
        remove_records(cohort, [row.record for row in rows])
    say_reasons("Renamed, and so removed under the old name", {old: f"now {new}" for old, new in renamed.items()})
    say_reasons("Removed", {row.record: "its files are gone" for row in rows if row.record not in renamed})
    tell_what_rests_on(workspace, cohort.name, rows)
    return [row.record for row in rows]


def _still_there(table: Table, adapter: Adapter, reading: Reading, records: set[str]) -> set[str]:
    """Those of the records whose signal was dropped on purpose, or that the folder they came from still has."""
    there = set(Ledger(Path(table.provenance["source"])).dropped_records()) if records else set()
    for folder in {Path(table.elsewhere[record]) for record in records & table.elsewhere.keys()}:
        if folder.exists():
            try:
                there |= {recording.record for recording in adapter.find(folder, reading).recordings}
            except HypnobeatError:
                there |= {record for record, origin in table.elsewhere.items() if Path(origin) == folder}
            there |= Ledger(folder).dropped_records().keys()
    return there


def tell_what_is_amiss(workspace: Workspace, cohort: Cohort, outcome: Outcome, listing: Listing) -> None:
    nights = cohort.nights().records()
    repeated = {record: f"it is the same night as {kept}" for record, kept in copies(list(nights.values())).items()}
    new = {nights[record].row.fingerprint: record for record in outcome.done if record in nights}
    for other in (name for name in (cohort_names(workspace) if new else ()) if name != cohort.name):
        with suppress(StoreError):
            rows = (row for row in Cohort.named(workspace, other).nights().rows if row.fingerprint in new)
            repeated |= {new[row.fingerprint]: f"it is the same night as {row.record} of {other}" for row in rows}
    for note in listing.notes:
        say(note)
    reason = "another night of this name came from another folder; to keep both, rename one and ingest both again"
    say_reasons("Replaced", dict.fromkeys(outcome.replaced, reason))
    say_reasons("Stored twice, and counted once where both meet", repeated, limit=10)
    say_reasons("Nights with a warning", reading_warnings(nights.values()))
    say_reasons("Files that were not used", listing.unused)
