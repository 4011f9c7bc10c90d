"""Checking a store against its checksums and its sources, and preparing its repair."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from hypnobeat import schema
from hypnobeat.cluster import Cluster, Failure
from hypnobeat.console import names_text
from hypnobeat.errors import HypnobeatError, describe
from hypnobeat.night import Recording
from hypnobeat.readers.cohorts.catalog import choose_adapter
from hypnobeat.schema import FORMAT_VERSION
from hypnobeat.steps.ingest import IngestMethod, IngestSettings
from hypnobeat.store import integrity
from hypnobeat.store.cohort import NIGHTS, Cohort, stored_cohorts
from hypnobeat.store.files import Folder, StoreError, StoreOutageError
from hypnobeat.store.origins import by_origin
from hypnobeat.store.publish import publish
from hypnobeat.store.rows import StoredRecord, encode
from hypnobeat.store.table import MANIFEST, Table
from hypnobeat.store.writer import TableWriter, is_unfinished, rewrite_shards
from hypnobeat.workspace import Workspace

_RHYTHM_VARIABLES = ("irregular", "irregular_share", "ectopic_share", "optical")
_COMMANDS_THAT_MAKE = {
    NIGHTS: "`ingest` or `run`",
    "features": "`features`, `study` or `run`",
    "predictions": "`predict`",
    "hrv": "`hrv`, `compare` or `run`",
}


@dataclass(frozen=True)
class Problem:
    table: str
    record: str | None
    found: str
    action: str
    """What was done about it, or is left to the user."""


@dataclass
class Verdict:
    compared: int = 0
    """Nights that equal their sources."""
    without_source: int = 0
    """Nights that are whole, and whose source files are not there to compare."""
    rows: int = 0
    """Rows of all tables whose chunks were checked."""
    usable: int = 0
    """Nights that are left in the store."""
    problems: list[Problem] = field(default_factory=list)

    def lines(self, cohort: str) -> Iterator[str]:
        problems = "1 problem" if len(self.problems) == 1 else f"{len(self.problems) or 'no'} problems"
        line = f"{cohort}: {problems}. Rows checksummed: {self.rows}. Nights equal to their sources: {self.compared}"
        if self.without_source:
            line += f"; whole, but without a source to compare: {self.without_source}"
        yield f"{line}."
        for problem in self.problems:
            yield f"  {', '.join(filter(None, (problem.table, problem.record)))}: {problem.found}. {problem.action}"


@dataclass(frozen=True)
class _Finding:
    damage: str | None = None
    mismatch: str | None = None
    """Why the source no longer gives what is stored, through no fault of the store."""


@dataclass(frozen=True)
class _Source:
    method: IngestMethod
    recording: Recording

    @property
    def stamp(self) -> str:
        return self.method.stamp(self.recording, {})


def cohorts_to_verify(workspace: Workspace, name: str | None) -> list[Cohort]:
    """The named cohort or all, even those whose manifest is damaged."""
    if name is not None:
        cohort = Cohort.named(workspace, name)
        if not (cohort.folder / NIGHTS).names():
            Cohort.stored(workspace, name)  # This raises the error for a cohort that is not there.
        return [cohort]
    if cohorts := stored_cohorts(workspace):
        return cohorts
    root = Folder.at(workspace.store_url)
    raise HypnobeatError(f"There are no cohorts in {root}. Ingest one first: hypnobeat ingest COHORT PATH")


def verify(cluster: Cluster, cohort: Cohort) -> Verdict:
    """Withdraw damaged rows and publish damaged metadata anew, so that a plain rerun repairs the store.

    A sound cohort is only read. It is locked, and migrated, only if something must be mended.
    """
    verdict = Verdict()
    *derived, nights = cohort.table_names()
    inspections = [found for name in (nights, *derived) if (found := _inspect(cluster, cohort, name, verdict))]
    if any(inspection.needs_repair for inspection in inspections):
        try:
            with cohort.lock(migrate=False):
                # What looked like damage may have been another run's work in progress.
                inspections = [inspection.repeated(cluster, cohort) for inspection in inspections]
                _repair(cohort, [inspection for inspection in inspections if inspection.needs_repair])
        except StoreOutageError:
            raise
        except StoreError as error:
            verdict.problems.append(Problem(NIGHTS, None, "the repairs named below could not be made", str(error)))
    for inspection in inspections:
        inspection.report(verdict)
    return verdict


@dataclass
class _Inspection:
    """What is wrong with one table."""

    name: str
    table: Table
    sources: dict[str, _Source]
    findings: dict[str, _Finding | Failure]
    shards: list[str] = field(default_factory=list)
    zarr_files: list[str] = field(default_factory=list)
    is_unfinished: bool = False

    @classmethod
    def of(cls, cluster: Cluster, name: str, table: Table, sources: dict[str, _Source], sound: set[str]) -> Self:
        """Records that are known to be `sound` are not read again."""
        records = table.records()
        work = {record: (stored, sources.get(record)) for record, stored in records.items() if record not in sound}
        found = cluster.map(_examine, list(work.values()), f"Verifying {name}")
        findings = dict.fromkeys(records, _Finding()) | dict(zip(work, found, strict=True))
        if is_unfinished(table):
            # What a killed run left is no damage, and the next writer clears it away.
            return cls(name, table, sources, findings, is_unfinished=True)
        return cls(name, table, sources, findings, integrity.untidy_shards(table), integrity.altered_files(table))

    @property
    def needs_repair(self) -> bool:
        in_files = self.shards or self.zarr_files or self.is_unfinished or self.table.is_from_spare
        return bool(in_files or self.amendments())

    def repeated(self, cluster: Cluster, cohort: Cohort) -> Self:
        if not self.needs_repair:
            return self
        sound = {record for record, finding in self.findings.items() if finding == _Finding()}
        return self.of(cluster, self.name, cohort.table(self.name), self.sources, sound)

    def amendments(self) -> dict[str, dict[str, Any]]:
        """The changes to rows that make the next run redo them."""
        changes: dict[str, dict[str, Any]] = {}
        for record, stored in self.table.records().items():
            finding = self.findings[record]
            if isinstance(finding, Failure):
                continue
            if finding.damage:
                changes[record] = {"complete": False}
            elif finding.mismatch and self.sources[record].stamp == stored.row.stamp:
                # A file that changed with its size and time unchanged would not be read again.
                changes[record] = {"stamp": ""}
        return changes

    def report(self, verdict: Verdict) -> None:
        def note(record: str | None, found: str, action: str) -> None:
            verdict.problems.append(Problem(self.name, record, found, action))

        damaged = [record for record, changes in self.amendments().items() if "complete" in changes]
        if self.table.is_from_spare:
            note(None, f"{MANIFEST} is missing or damaged", "It is restored from its spare copy.")
        if self.shards and not damaged:
            note(
                None,
                f"files with a damaged index, or chunks of no record: {names_text(self.shards)}",
                "They are mended.",
            )
        if self.zarr_files:
            note(
                None,
                f"Zarr files that disagree with the manifest: {names_text(self.zarr_files)}",
                "They are written anew.",
            )
        for row in self.table.rows:
            if not row.complete:
                note(row.record, "it was withdrawn or interrupted earlier", _how_to_redo(self.name, "it"))
        verdict.rows += len(self.findings)
        for record, finding in self.findings.items():
            if isinstance(finding, Failure):
                note(record, f"it could not be checked: {finding.message}", "Nothing is changed.")
            elif finding.damage:
                lacks_source = self.name == NIGHTS and record not in self.sources
                advice = "Its source files are not there: fetch or restore them. " if lacks_source else ""
                note(record, finding.damage, f"It is withdrawn. {advice}{_how_to_redo(self.name, 'it')}")
            elif finding.mismatch:
                note(record, finding.mismatch, "The stored night is kept. Check its files, then ingest again.")
            elif record in self.sources:
                verdict.compared += 1
            elif self.name == NIGHTS:
                verdict.without_source += 1
        if self.name == NIGHTS:
            verdict.usable = len(self.findings) - len(damaged)


def _inspect(cluster: Cluster, cohort: Cohort, name: str, verdict: Verdict) -> _Inspection | None:
    try:
        table = cohort.table(name)
    except StoreOutageError:
        raise
    except StoreError as error:
        verdict.problems.append(Problem(name, None, "its manifest cannot be used", str(error)))
        return None
    if not table.provenance:
        verdict.problems.append(Problem(name, None, f"{MANIFEST} is missing", _how_to_redo(name, "the table")))
        return None
    sources = {}
    try:
        sources = _sources(table) if name == NIGHTS else {}
    except HypnobeatError as error:
        found = "its source cannot be listed, so no night was compared"
        verdict.problems.append(Problem(name, None, found, describe(error)))
    return _Inspection.of(cluster, name, table, sources, set())


def _repair(cohort: Cohort, inspections: Sequence[_Inspection]) -> None:
    if any(inspection.table.format_version < FORMAT_VERSION for inspection in inspections):
        cohort.migrate(withdraw_damaged=True)
    for inspection in inspections:
        table = cohort.table(inspection.name)
        with TableWriter(table, table.declared_variables(), table.provenance) as writer:
            for record, changes in inspection.amendments().items():
                writer.amend(record, **changes)
        rewrite_shards(table, integrity.untidy_shards(table), {})
        if inspection.zarr_files:
            publish(table)


def _sources(table: Table) -> dict[str, _Source]:
    """Each night's files in the folder that it came from, where those are still there."""
    provenance, sources = table.provenance, {}
    for origin, rows in by_origin(table.rows):
        if origin.settings is None or not (folder := Path(origin.folder)).exists():
            continue
        adapter = choose_adapter(provenance["cohort"], folder, provenance["format"])
        settings = IngestSettings.parse(origin.settings, f"The settings stored in {table.folder}")
        method, own = IngestMethod.of(adapter, settings), {row.record for row in rows}
        for recording in adapter.find(folder, settings).recordings:
            if recording.record in own:
                sources[recording.record] = _Source(method, recording)
    return sources


def _examine(work: tuple[StoredRecord, _Source | None]) -> _Finding:
    stored, source = work
    if damaged := integrity.damaged_arrays(stored):
        return _Finding(damage=f"chunks are missing or fail their checksum: {names_text(damaged)}")
    if not source:
        return _Finding()
    try:
        is_same_source = source.method.made_from(source.recording, {}) == stored.row.made_from
        values = source.method.values(source.recording)
    except HypnobeatError as error:
        return _Finding(mismatch=f"its source can no longer be read: {describe(error).rstrip('.')}")
    if not (different := _differences(stored, values)):
        return _Finding()
    if is_same_source:
        return _Finding(damage=f"values differ from the unchanged source: {names_text(different)}")
    return _Finding(mismatch=f"its files or settings have changed, and now give other values: {names_text(different)}")


def _differences(stored: StoredRecord, values: Mapping[str, Any]) -> list[str]:
    if "optical" not in stored.row.scalars:
        # Earlier releases stored no rhythm, or that of another rule, and their nights are whole as they are.
        values = {name: value for name, value in values.items() if name not in _RHYTHM_VARIABLES}
        values |= {
            name: stored[name] for name in _RHYTHM_VARIABLES if name in stored.row.checksums | stored.row.scalars
        }
    ours, fresh = stored.row, encode(stored.name, "", values, schema.NIGHT_VARIABLES).row
    kept, read = ({"n_events": -1} | row.scalars for row in (ours, fresh))
    names = [name for name in kept | read if kept.get(name) != read.get(name)]
    names += ours.checksums.keys() ^ fresh.checksums.keys()
    for name in ours.checksums.keys() & fresh.checksums.keys():
        series = stored[name]
        if not np.array_equal(series, np.asarray(values[name], series.dtype), equal_nan=True):
            names.append(name)
    if not names and ours.content != fresh.content:
        return ["the digest of its series"]
    return sorted(names)


def _how_to_redo(table: str, what: str) -> str:
    return f"Repeat the {_COMMANDS_THAT_MAKE[table.partition('/')[0]]} command that made {what}."
