"""Checking a store against its checksums and its sources, and preparing its repair."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np

from hypnobeat import schema
from hypnobeat.cluster import Cluster, Failure
from hypnobeat.errors import HypnobeatError, describe
from hypnobeat.night import Recording
from hypnobeat.readers.cohorts.catalog import choose_adapter
from hypnobeat.steps.ingest import IngestMethod, IngestSettings
from hypnobeat.store import integrity
from hypnobeat.store.cohort import Cohort, Derived
from hypnobeat.store.files import Folder, StoreError, StoreOutageError
from hypnobeat.store.publish import publish
from hypnobeat.store.rows import StoredRecord, encode
from hypnobeat.store.table import MANIFEST, Table
from hypnobeat.store.writer import TableWriter
from hypnobeat.workspace import Workspace

_NIGHTS = "nights.zarr"
_OF_RHYTHM = ("irregular", "irregular_share", "ectopic_share", "optical")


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
        yield (
            f"{cohort}: {len(self.problems) or 'no'} problem{'s' * (len(self.problems) != 1)}. "
            f"Rows checksummed: {self.rows}. Nights equal to their sources: {self.compared}"
            + (f"; whole, but without a source to compare: {self.without_source}." if self.without_source else ".")
        )
        for problem in self.problems:
            yield f"  {', '.join(filter(None, (problem.table, problem.record)))}: {problem.found}. {problem.action}"


@dataclass(frozen=True)
class _Finding:
    damage: str | None = None
    mismatch: str | None = None
    """Why the source no longer gives what is stored, through no fault of the store."""


def cohorts_to_verify(workspace: Workspace, name: str | None) -> list[Cohort]:
    """The named cohort or all, even those whose manifest is damaged."""
    if name is not None:
        cohort = Cohort.named(workspace, name)
        return [cohort if (cohort.folder / _NIGHTS).names() else Cohort.stored(workspace, name)]
    root, cohorts = Folder.at(workspace.store_url), []
    for entry in root.names():
        if not entry.startswith(".") and _NIGHTS in (root / entry).names():
            try:
                given = Table.open(root / entry / _NIGHTS).provenance.get("cohort", entry)
            except StoreOutageError:
                raise
            except StoreError:
                given = entry
            cohorts.append(Cohort(given, root / entry))
    if not cohorts:
        raise HypnobeatError(f"There are no cohorts in {root}. Ingest one first: hypnobeat ingest COHORT PATH")
    return cohorts


def verify(cluster: Cluster, cohort: Cohort) -> Verdict:
    """Withdraw damaged rows and publish damaged metadata anew, so that a plain rerun repairs the store."""
    verdict = Verdict()
    with cohort.lock():
        derived = [f"{kind}/{key}.zarr" for kind in get_args(Derived) for key in cohort.derived_keys(kind)]
        for name in (_NIGHTS, *derived):
            try:
                table = Table.open(cohort.folder / name)
            except StoreOutageError:
                raise
            except StoreError as error:
                verdict.problems.append(Problem(name, None, "its manifest cannot be used", str(error)))
                continue
            if table.provenance:
                _verify_table(cluster, name, table, verdict)
            else:
                verdict.problems.append(Problem(name, None, f"{MANIFEST} is missing", _redo(name, "the table")))
    return verdict


def _verify_table(cluster: Cluster, name: str, table: Table, verdict: Verdict) -> None:
    def note(record: str | None, found: str, action: str) -> None:
        verdict.problems.append(Problem(name, record, found, action))

    if table.is_from_spare:
        note(None, f"{MANIFEST} is missing or damaged", "It is restored from its spare copy.")
    # Opening the writer first clears away what a killed run left, which is no damage.
    with TableWriter(table, table.declared_variables(), table.provenance) as writer:
        if stray := integrity.stray_chunks(table):
            table.folder.remove(stray)
            note(None, f"chunks that belong to no record: {_some(stray)}", "They are removed.")
        if altered := integrity.altered_files(table):
            publish(table)
            note(None, f"Zarr files that disagree with the manifest: {_some(altered)}", "They are written anew.")
        for row in table.rows:
            if not row.complete:
                note(row.record, "it was withdrawn or interrupted earlier", _redo(name, "it"))

        method: IngestMethod | None = None
        sources: dict[str, Recording] = {}
        try:
            method, sources = _sources(table) if name == _NIGHTS else (None, {})
        except HypnobeatError as error:
            note(None, "its source cannot be listed, so no night was compared", describe(error))
        work = [(stored, sources.get(record)) for record, stored in table.records().items()]
        findings = list(cluster.map(partial(_examine, method), work, f"Verifying {name}"))
        for (stored, source), finding in zip(work, findings, strict=True):
            verdict.rows += 1
            if isinstance(finding, Failure):
                note(stored.name, f"it could not be checked: {finding.message}", "Nothing is changed.")
            elif finding.damage:
                writer.amend(stored.name, complete=False)
                lacks = " Its source files are not there: fetch or restore them." * (name == _NIGHTS and not source)
                note(stored.name, finding.damage, f"It is withdrawn.{lacks} {_redo(name, 'it')}")
            elif finding.mismatch:
                # A file that changed with its size and time unchanged would not be read again.
                if method and source and method.stamp(source, {}) == stored.row.stamp:
                    writer.amend(stored.name, stamp="")
                note(stored.name, finding.mismatch, "The stored night is kept. Check its files, then ingest again.")
            elif source:
                verdict.compared += 1
            elif name == _NIGHTS:
                verdict.without_source += 1
    if name == _NIGHTS:
        verdict.usable = len(table.records())


def _sources(table: Table) -> tuple[IngestMethod | None, dict[str, Recording]]:
    provenance = table.provenance
    if not (folder := Path(provenance["source"])).exists():
        return None, {}
    adapter = choose_adapter(provenance["cohort"], folder, provenance["format"])
    settings = IngestSettings.parse(provenance["settings"], f"The settings stored in {table.folder}")
    return IngestMethod.of(adapter, settings), {
        recording.record: recording for recording in adapter.find(folder, settings).recordings
    }


def _examine(method: IngestMethod | None, work: tuple[StoredRecord, Recording | None]) -> _Finding:
    stored, source = work
    if damaged := integrity.damaged_series(stored):
        return _Finding(damage=f"chunks are missing or fail their checksum: {_some(damaged)}")
    if not method or not source:
        return _Finding()
    try:
        is_same_source = method.made_from(source, {}) == stored.row.made_from
        values = method.values(source)
    except HypnobeatError as error:
        return _Finding(mismatch=f"its source can no longer be read: {describe(error).rstrip('.')}")
    if not (different := _differences(stored, values)):
        return _Finding()
    if is_same_source:
        return _Finding(damage=f"values differ from the unchanged source: {_some(different)}")
    return _Finding(mismatch=f"its files or settings have changed, and now give other values: {_some(different)}")


def _differences(stored: StoredRecord, values: Mapping[str, Any]) -> list[str]:
    if "optical" not in stored.row.scalars:
        # Earlier releases stored no rhythm, or that of another rule, and their nights are whole as they are.
        values = {name: value for name, value in values.items() if name not in _OF_RHYTHM}
        values |= {name: stored[name] for name in _OF_RHYTHM if name in stored.row.checksums | stored.row.scalars}
    ours, fresh = stored.row, encode(stored.name, "", values, schema.NIGHT_VARIABLES).row
    kept, read = ({"n_events": -1} | row.scalars for row in (ours, fresh))
    names = [name for name in kept | read if kept.get(name) != read.get(name)]
    names += ours.checksums.keys() ^ fresh.checksums.keys()
    for name in ours.checksums.keys() & fresh.checksums.keys():
        series = stored[name]
        if not np.array_equal(series, np.asarray(values[name], series.dtype), equal_nan=True):
            names.append(name)
    return sorted(names) or ["the digest of its series"] * (ours.content != fresh.content)


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _redo(table: str, what: str) -> str:
    commands = {_NIGHTS: "`ingest` or `run`", "features": "`features`, `study` or `run`", "predictions": "`predict`"}
    commands["hrv"] = "`hrv`, `compare` or `run`"
    return f"Repeat the {commands[table.partition('/')[0]]} command that made {what}."
