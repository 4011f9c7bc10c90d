"""What an ingest says at its end: nights that are there twice or were read otherwise, and files that were not used."""

from contextlib import suppress

from hypnobeat.console import say, say_reasons
from hypnobeat.night import Listing
from hypnobeat.steps.outcome import Outcome
from hypnobeat.store.cohort import Cohort, stored_cohorts
from hypnobeat.store.copies import copies, near_copies
from hypnobeat.store.files import StoreError
from hypnobeat.store.origins import mixture_warning
from hypnobeat.store.rows import StoredRecord, reading_warnings
from hypnobeat.workspace import Workspace

_Labelled = list[tuple[str, StoredRecord]]
"""Nights, each with what a message calls it."""


def warn_about_nights(workspace: Workspace, cohort: Cohort, outcome: Outcome) -> None:
    """Copies within the cohort are always named, and those in other cohorts only when a night is stored."""
    table = cohort.nights()
    nights = table.records()
    others = _nights_of_other_cohorts(workspace, cohort) if outcome.done else []
    repeated = {record: f"it is the same night as {kept}" for record, kept in copies(list(nights.values())).items()}
    new = {nights[record].row.fingerprint: record for record in outcome.done if record in nights}
    for label, night in others:
        if record := new.get(night.row.fingerprint):
            repeated[record] = f"it is the same night as {label}"
    reason = "another night of this name came from another folder; to keep both, rename one and ingest both again"
    say_reasons("Replaced", dict.fromkeys(outcome.replaced, reason))
    say_reasons("Stored twice, and counted once where both meet", repeated, limit=10)
    say_reasons("Both used, and taken for one person's", _nearly_repeated(others, list(nights.items())), limit=10)
    say_reasons("Nights with a warning", reading_warnings(nights.values()))
    if table.rows and (mixture := mixture_warning(table.rows, table.provenance["settings"])):
        say(f"Warning: {mixture}")


def warn_about_listing(listing: Listing) -> None:
    for note in listing.notes:
        say(note)
    say_reasons("Files that were not used", listing.unused)


def _nights_of_other_cohorts(workspace: Workspace, cohort: Cohort) -> _Labelled:
    nights: _Labelled = []
    for other in stored_cohorts(workspace):
        if other.name != cohort.name:
            with suppress(StoreError):
                nights += [(f"{name} of {other.name}", night) for name, night in other.nights().records().items()]
    return nights


def _nearly_repeated(others: _Labelled, own: _Labelled) -> dict[str, str]:
    labels, nights = [label for label, _ in others + own], [night for _, night in others + own]
    return {
        labels[later]: f"it is nearly the same night as {labels[earlier]}"
        for later, earlier in near_copies(nights).items()
        if later >= len(others)
    }
