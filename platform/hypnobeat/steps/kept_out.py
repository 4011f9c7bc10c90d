"""Keeping the nights and the names of people who withdrew out of an ingest."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from hypnobeat.console import say
from hypnobeat.errors import InputError
from hypnobeat.night import Listing, Recording
from hypnobeat.readers.cohorts import bids
from hypnobeat.readers.cohorts.pairing import pair_files
from hypnobeat.readers.formats.subject_table import read_subject_table
from hypnobeat.store.origins import origin_of
from hypnobeat.store.rows import Row
from hypnobeat.store.table import Table
from hypnobeat.store.withdrawals import Names, Withdrawal, withdrawal_in, withdrawn_people, write_withdrawal
from hypnobeat.workspace import Workspace

T = TypeVar("T")


def subject_of(recording: Recording) -> str:
    return str(recording.attributes.get("subject") or recording.record)


def subjects_in_tables(folder: Path, listing: Listing) -> dict[str, str]:
    """The subject of each row that a user's table of subjects has for a record without files."""
    others = [folder / name for name in listing.irrelevant] if listing.absent and folder.is_dir() else []
    tables = [path for path in pair_files(folder, others, ()).subject_tables if not bids.SESSIONS.fullmatch(path.name)]
    return {
        record: str(row.get("subject") or record)
        for table in tables
        for record, row in read_subject_table(table)
        if record in listing.absent and not isinstance(row, InputError)
    }


def source_without_names(nights: Table, names: Names) -> str:
    """The folder that was last ingested, unless it gave no night that stays and is called after someone who left."""
    source, folders = nights.provenance["source"], [origin_of(row).folder for row in nights.rows]
    if source in folders or not names.occur_in(source):
        return source
    return folders[-1] if folders else names.hidden_in(source)


class KeptOut:
    """A night is known by its beats in any cohort, but a name only in the cohorts and folders that it left.

    `admitted` and `refuses` remember the new names that they meet, so their caller holds the cohort's lock.
    """

    def __init__(self, workspace: Workspace, cohort: str, folder: Path, stored: Sequence[Row]) -> None:
        self._workspace, self._cohort, self._folder = workspace, cohort, str(folder)
        self._all = {withdrawal.key: withdrawal for withdrawal in withdrawn_people(workspace)}
        self._here = {
            key: withdrawal
            for key, withdrawal in self._all.items()
            if withdrawal.is_of_cohort(cohort) or withdrawal.has_folder(self._folder)
        }
        self._stored = {row.record: str(row.scalars["subject"]) for row in stored}
        self._refused: set[str] = set()
        self._namesakes: dict[str, str] = {}

    @property
    def names(self) -> Names:
        return Names(list(self._here.values()))

    def has_record(self, record: str) -> bool:
        return any(withdrawal.has_record(record) for withdrawal in self._here.values())

    def to_download(self, nights: Mapping[str, T]) -> dict[str, T]:
        refused = set(filter(self.names.is_one, nights))
        self._refused |= {record.lower() for record in refused}
        return {record: night for record, night in nights.items() if record not in refused}

    def admitted(self, listing: Listing) -> Listing:
        """The listing without the recordings whose name or subject shows whose they are. Those are never read."""
        return replace(listing, recordings=[found for found in listing.recordings if self._admits(found)])

    def refuses(self, night: Row) -> bool:
        """Whether a night that has been read is of someone who withdrew."""
        subject = str(night.scalars["subject"])
        withdrawal = self._by_name(night.record, subject) or self._by_beats(night)
        if withdrawal:
            self._refuse(withdrawal, night.record, subject)
        elif self._is_namesake(night.record, subject):
            self._namesakes[night.record] = subject
        return withdrawal is not None

    def without_names(self, listing: Listing) -> Listing:
        """The listing without their names in what it says of absent records and unused files."""
        if not self._here:
            return listing
        rows = subjects_in_tables(Path(self._folder), listing)
        names = Names(
            [
                own.extended(records=[record for record, subject in rows.items() if own.has_subject(subject)])
                for own in self._here.values()
            ]
        )

        def of_others(reasons: Mapping[str, str]) -> dict[str, str]:
            return {name: names.hidden_in(reason) for name, reason in reasons.items() if not names.occur_in(name)}

        return replace(
            listing,
            absent=of_others(listing.absent),
            unused=of_others(listing.unused),
            notes=[names.hidden_in(note) for note in listing.notes],
            refusals=[refusal for refusal in listing.refusals if not names.occur_in(str(refusal.args[0]))],
        )

    def announce(self) -> None:
        if self._refused:
            say(f"Nights that are kept out, since their subject withdrew: {len(self._refused):,}")
        subjects = {subject for record, subject in self._namesakes.items() if record.lower() not in self._refused}
        for subject in sorted(subjects):
            say(
                f"Warning: someone called {subject} withdrew from another cohort. If this is the same person: "
                f"hypnobeat remove {self._cohort} --subject {subject}"
            )

    def _admits(self, recording: Recording) -> bool:
        subject = subject_of(recording)
        withdrawal = self._by_name(recording.record, subject)
        if withdrawal:
            self._refuse(withdrawal, recording.record, subject)
        return withdrawal is None

    def _by_name(self, record: str, subject: str) -> Withdrawal | None:
        return next((own for own in self._here.values() if own.has_record(record) or own.has_subject(subject)), None)

    def _by_beats(self, night: Row) -> Withdrawal | None:
        return next((withdrawal for withdrawal in self._all.values() if withdrawal.has_night(night)), None)

    def _is_namesake(self, record: str, subject: str) -> bool:
        if subject == record or record in self._stored:
            return False
        return any(withdrawal.has_subject(subject) for withdrawal in self._all.values())

    def _refuse(self, withdrawal: Withdrawal, record: str, subject: str) -> None:
        """Remember the names, so that they stay out of messages when only their row in a table is left."""
        self._refused.add(record.lower())
        # A file that was copied by mistake, or a name that was given again, must not shut out somebody else.
        may_be_someone_else = withdrawal.has_record(record) or subject in self._stored.values()
        is_theirs = withdrawal.has_subject(subject) or not may_be_someone_else
        extended = withdrawal_in(self._cohort, withdrawal, self._all.values()).extended(
            folders=[self._folder],
            records=[] if record in self._stored else [record],
            subjects=[subject] if is_theirs else [],
        )
        if extended != self._all.get(extended.key):
            write_withdrawal(self._workspace, extended)
            self._all[extended.key] = self._here[extended.key] = extended
