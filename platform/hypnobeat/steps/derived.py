"""Bringing a table up to date whose rows are computed from the nights: features, predictions or HRV."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from hypnobeat.cluster import Cluster, Failure
from hypnobeat.schema import Variable
from hypnobeat.settings import digest
from hypnobeat.steps.outcome import Outcome
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.rows import EncodedRow, Row, encode
from hypnobeat.store.table import Table
from hypnobeat.store.writer import TableWriter, is_unfinished

T = TypeVar("T")


@dataclass(frozen=True)
class Derivation(Generic[T]):
    """What a table should hold."""

    label: str
    table: Table
    variables: Sequence[Variable]
    provenance: Mapping[str, Any]
    made_from: Mapping[str, str]
    """For each record, a digest of all that its row depends on."""
    inputs: Mapping[str, T]
    compute: Callable[[T], Mapping[str, Any]]
    """From a record's inputs to its values. It runs on a worker."""
    is_usable: Callable[[Row], bool] = lambda _: True

    def stale(self) -> list[str]:
        stored = {row.record: row.made_from for row in self.table.rows if row.complete and self.is_usable(row)}
        return [record for record, made_from in self.made_from.items() if stored.get(record) != made_from]

    def results(self, cluster: Cluster, records: Sequence[str]) -> Iterator[EncodedRow | Failure]:
        work = [(record, self.made_from[record], self.inputs[record]) for record in records]
        return cluster.map(partial(_row, self.compute, self.variables, self.table.packed), work, self.label)


def bring_up_to_date(cohort: Cohort, cluster: Cluster, derive: Callable[[Cohort], Derivation]) -> Outcome:
    """Compute the rows that are missing or stale. With nothing to write, the cohort is not locked."""
    if outcome := _unchanged(derive(cohort.snapshot()), cluster):
        return outcome
    with cohort.lock():
        # Another writer may have changed the nights, or done the work, while this one waited.
        derivation = derive(cohort.snapshot())
        with TableWriter(derivation.table, derivation.variables, derivation.provenance) as writer:
            stale = derivation.stale()
            outcome = Outcome(skipped=sorted(derivation.made_from.keys() - stale))
            for record, result in zip(stale, derivation.results(cluster, stale), strict=True):
                if isinstance(result, Failure):
                    outcome.failed[record] = result.message
                else:
                    writer.put(result)
                    outcome.done.append(record)
            writer.table.failures = dict(outcome.failed)
    return outcome


def _unchanged(derivation: Derivation, cluster: Cluster) -> Outcome | None:
    """The outcome, if the table would stay as it is."""
    table, stale = derivation.table, derivation.stale()
    if set(stale) != table.failures.keys() or digest(table.provenance) != digest(derivation.provenance):
        return None
    if table.is_from_spare or is_unfinished(table):
        return None
    # Records that failed are tried again, and most fail as before.
    for record, result in zip(stale, derivation.results(cluster, stale), strict=True):
        if result != Failure(table.failures[record]):
            return None
    return Outcome(skipped=sorted(derivation.made_from.keys() - stale), failed=dict(table.failures))


def _row(
    compute: Callable[[T], Mapping[str, Any]], variables: Sequence[Variable], packed: bool, work: tuple[str, str, T]
) -> EncodedRow:
    record, made_from, inputs = work
    return encode(record, made_from, compute(inputs), variables, packed)
