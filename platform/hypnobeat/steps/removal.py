"""Which nights a removal takes, and what the store is to remember of them."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hypnobeat.cluster import Cluster
from hypnobeat.errors import HypnobeatError
from hypnobeat.readers.cohorts.catalog import choose_adapter
from hypnobeat.results.data import CohortData
from hypnobeat.results.saved import results_of
from hypnobeat.settings import digest, suggest
from hypnobeat.steps.ingest import settings_for
from hypnobeat.steps.kept_out import subject_of, subjects_in_tables
from hypnobeat.store.cohort import Cohort, cohort_names
from hypnobeat.store.files import StoreError, StoreOutageError
from hypnobeat.store.origins import origin_of
from hypnobeat.store.people import SameNames
from hypnobeat.store.rows import Row
from hypnobeat.store.withdrawals import Extent, Withdrawal, read_withdrawals, withdrawal_in
from hypnobeat.workspace import Workspace

_MOST_SUGGESTED = 50


@dataclass(frozen=True)
class Request:
    """Without `records` and `subject`, the whole cohort is to go."""

    cohort: str
    records: Sequence[str] = ()
    subject: str | None = None
    same_names: SameNames = "auto"
    purge: bool = False

    @property
    def extent(self) -> Extent:
        if self.subject is not None:
            return "person"
        return "records" if self.records else "cohort"


@dataclass(frozen=True)
class Removal:
    rows: dict[str, list[Row]]
    """The nights that go from each cohort. A cohort has none if an earlier call removed them."""
    withdrawals: list[Withdrawal]
    folders: set[str]
    """Where the nights came from."""
    is_unfinished: bool = False
    """Whether a kill cut short the purge of this whole cohort."""
    unread: list[str] = field(default_factory=list)
    """Cohorts that could not be searched for the person, since they are damaged."""


def plan_removal(workspace: Workspace, request: Request) -> Removal:
    cohort, earlier = Cohort.named(workspace, request.cohort), read_withdrawals(workspace)
    if request.subject is not None:
        return _of_person(workspace, request, request.subject, earlier)
    if request.records:
        return _of_records(workspace, cohort, request.records, earlier)
    try:
        rows = cohort.nights().rows
    except StoreOutageError:
        raise
    except StoreError:
        rows = []  # A cohort whose manifest is lost can still go.
    own = [old for old in earlier if old.extent != "person" and old.is_of_cohort(cohort.name)]
    blank = Withdrawal.begin("cohort", _salt(earlier, rows), cohort.name, "")
    whole = next((old for old in own if old.key == blank.key), blank)
    others = [old for old in own if old is not whole]
    withdrawals = [whole.extended(records=[row.record for row in rows]), *others]
    return Removal({cohort.name: rows}, withdrawals, _folders(rows), is_unfinished=whole is not blank)


def withdrawals_of_records(cohort: str, rows: Sequence[Row], salt: str) -> list[Withdrawal]:
    """One for each subject, so that it can join that person's withdrawal later."""
    by_subject: dict[str, list[Row]] = {}
    for row in rows:
        by_subject.setdefault(_subject(row), []).append(row)
    return [
        _with_rows(Withdrawal.begin("records", salt, cohort, digest([row.made_from for row in own])), own)
        for own in by_subject.values()
    ]


def is_stored(cohort: Cohort) -> bool:
    return any(not entry.startswith(".") for entry in cohort.folder.names())


def no_cohort_error(workspace: Workspace, name: str) -> HypnobeatError:
    others = cohort_names(workspace)
    return HypnobeatError(f"There is no cohort '{name}'. {suggest(name, others) if others else 'None is stored.'}")


def _of_records(workspace: Workspace, cohort: Cohort, records: Sequence[str], earlier: list[Withdrawal]) -> Removal:
    stored = {row.record: row for row in cohort.nights().rows}
    rows = [stored[record] for record in dict.fromkeys(records) if record in stored]
    own = [old for old in earlier if old.is_of_cohort(cohort.name) and any(map(old.has_record, records))]
    for record in records:
        if record not in stored and not any(old.has_record(record) for old in own):
            if not is_stored(cohort):
                raise no_cohort_error(workspace, cohort.name)
            hint = suggest(record, list(stored)[:_MOST_SUGGESTED])
            raise HypnobeatError(f"Cohort '{cohort.name}' has no record '{record}'. {hint}")
    new = withdrawals_of_records(cohort.name, rows, _salt(earlier, rows))
    withdrawals = {withdrawal.key: withdrawal for withdrawal in (*new, *own)}
    return Removal({cohort.name: rows}, list(withdrawals.values()), _folders(rows))


def _of_person(workspace: Workspace, request: Request, subject: str, earlier: list[Withdrawal]) -> Removal:
    cohorts, unread = _readable_cohorts(workspace, request.cohort)
    home = cohorts[request.cohort]
    known = _earlier_of_person(home, subject, earlier)

    def is_theirs(name: str, row: Row) -> bool:
        if (name, _subject(row)) == (home.name, subject):
            return True
        return any(
            row.fingerprint in old.fingerprints or (old.is_of_cohort(name) and old.has_subject(_subject(row)))
            for old in known
        )

    seeds = {
        (name, _subject(row))
        for name, cohort in cohorts.items()
        for row in cohort.nights().rows
        if is_theirs(name, row)
    }
    subjects = _same_person(workspace, cohorts.values(), seeds, request.same_names) | {(home.name, subject)}
    rows, unstored = {}, {}
    for name, cohort in cohorts.items():
        names = {own for own_cohort, own in subjects if own_cohort == name}
        if names or any(old.is_of_cohort(name) for old in known):
            rows[name] = [row for row in cohort.nights().rows if _subject(row) in names]
            unstored[name] = _unstored_records(cohort, names)
    if not (known or rows[home.name] or unstored[home.name] or _is_named(workspace, home, subject)):
        raise _no_subject_error(workspace, home, subject)

    first = next((old for old in known if old.person), None)
    if first is None:
        first = Withdrawal.begin("person", _salt(earlier, rows[home.name]), home.name, secrets.token_hex(8))
    withdrawals = {old.key: old.model_copy(update={"extent": "person", "person": first.person}) for old in known}
    for name, own in rows.items():
        withdrawal = _with_rows(withdrawal_in(name, first, known), own).extended(
            folders=_folders(own),
            records=unstored[name],
            subjects=[own for own_cohort, own in subjects if own_cohort == name],
        )
        withdrawals[withdrawal.key] = withdrawal
    # The named cohort's withdrawal is written first, so that after a kill the same command finds the others.
    in_order = sorted(withdrawals.values(), key=lambda own: not own.is_of_cohort(home.name))
    folders = _folders(row for own in rows.values() for row in own)
    return Removal(rows, in_order, folders, unread=unread)


def _readable_cohorts(workspace: Workspace, first: str) -> tuple[dict[str, Cohort], list[str]]:
    """Snapshots of the cohorts by name, and the names of those that are damaged."""
    cohorts, unread = {}, []
    for name in dict.fromkeys([first, *cohort_names(workspace)]):
        cohort = Cohort.named(workspace, name).snapshot()
        try:
            cohort.nights()
        except StoreError as error:
            if name == first or isinstance(error, StoreOutageError):
                raise
            unread.append(name)
        else:
            cohorts[name] = cohort
    return cohorts, unread


def _earlier_of_person(cohort: Cohort, subject: str, earlier: list[Withdrawal]) -> list[Withdrawal]:
    """Their withdrawals from all cohorts, and their nights that were removed one by one."""
    own = [old for old in earlier if old.is_of_cohort(cohort.name) and old.has_subject(subject)]
    people = {old.person for old in own if old.person}
    # A night that is stored as somebody else's was removed because it was filed under the wrong subject.
    of_others = {row.fingerprint for row in cohort.nights().rows if _subject(row) != subject}
    singly = [old for old in own if old.extent == "records" and of_others.isdisjoint(old.fingerprints)]
    return [old for old in earlier if old.person in people] + singly


def _same_person(
    workspace: Workspace, cohorts: Iterable[Cohort], subjects: set[tuple[str, str]], same_names: SameNames
) -> set[tuple[str, str]]:
    """Each cohort and subject that the rule for people takes for one of `subjects`."""
    if not subjects:
        return subjects
    with Cluster(workspace, workers=0) as cluster:
        data = CohortData.load(list(cohorts), (), cluster)
    if not data.records:
        return subjects
    stored = zip(data.nights["cohort"], data.nights["subject"], strict=True)
    person = dict(zip(stored, data.people(same_names).person, strict=True))
    people = {person[subject] for subject in subjects if subject in person}
    return subjects | {subject for subject, who in person.items() if who in people}


def _unstored_records(cohort: Cohort, subjects: set[str]) -> list[str]:
    """A night that failed or is absent has no row, so only its source says whose it is."""
    table = cohort.nights()
    if not table.failures and not table.absent:
        return []
    folder = Path(table.provenance["source"])
    try:
        adapter = choose_adapter(cohort.name, folder, table.provenance["format"])
        listing = adapter.find(folder, settings_for(cohort, None, "settings"))
    except HypnobeatError:
        return []
    owners = {found.record: subject_of(found) for found in listing.recordings} | subjects_in_tables(folder, listing)
    stored = {row.record for row in table.rows}
    return [record for record, subject in owners.items() if subject in subjects and record not in stored]


def _is_named(workspace: Workspace, cohort: Cohort, subject: str) -> bool:
    """Whether the cohort's notes or results name someone who has no night in it."""
    table = cohort.nights()
    if subject in table.absent or subject in table.failures:
        return all(row.record != subject for row in table.rows)
    return any(subject in saved.people for _, saved in results_of(workspace.results, cohort.name))


def _no_subject_error(workspace: Workspace, cohort: Cohort, subject: str) -> HypnobeatError:
    if not is_stored(cohort):
        return no_cohort_error(workspace, cohort.name)
    subjects: Mapping[str, str] = {row.record: _subject(row) for row in cohort.nights().rows}
    if subject in subjects:
        hint = f"That is a record of subject '{subjects[subject]}'."
    else:
        hint = suggest(subject, sorted(set(subjects.values()))[:_MOST_SUGGESTED])
    return HypnobeatError(f"Cohort '{cohort.name}' has no subject '{subject}'. {hint}")


def _folders(rows: Iterable[Row]) -> set[str]:
    return {origin_of(row).folder for row in rows}


def _with_rows(withdrawal: Withdrawal, rows: Sequence[Row]) -> Withdrawal:
    return withdrawal.extended(
        records=[row.record for row in rows],
        subjects=[_subject(row) for row in rows],
        fingerprints=[row.fingerprint for row in rows],
        landmarks=[row.landmarks for row in rows],
    )


def _subject(row: Row) -> str:
    return str(row.scalars["subject"])


def _salt(earlier: Sequence[Withdrawal], rows: Sequence[Row]) -> str:
    """A store has one salt, so that an ingest hashes each name once.

    It comes from the first nights that go, so that a rerun after a kill writes the same bytes.
    """
    if earlier:
        return earlier[0].salt
    return digest([row.content for row in rows]) if rows else secrets.token_hex(8)
