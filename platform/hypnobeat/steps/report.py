"""Writing a cohort's reports."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

from hypnobeat.cluster import Cluster
from hypnobeat.errors import HypnobeatError
from hypnobeat.models.builtin import BUILTIN_MODELS
from hypnobeat.output import replacing
from hypnobeat.report.gathered import Gathered
from hypnobeat.report.origins import cleanings, lost_records
from hypnobeat.report.shown_results import ShownResult
from hypnobeat.report.small_groups import SMALLEST_GROUP
from hypnobeat.results.data import CohortData
from hypnobeat.results.saved import results_of
from hypnobeat.settings import digest
from hypnobeat.steps.hrv import current_hrv, hrv_inputs
from hypnobeat.steps.staleness import why_stale
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.rows import StoredRecord, records_digest
from hypnobeat.version import __version__
from hypnobeat.workspace import Workspace

_DIGEST_WITHIN_BYTES = 1000


def write_report(
    workspace: Workspace, cluster: Cluster, name: str, out: Path | None = None, *, force: bool = False
) -> Path:
    """Write the report, unless the file already shows the same data and results."""
    cohort = Cohort.stored(workspace, name, snapshot=True)
    table, data = cohort.nights(), CohortData.load([cohort], (), cluster)
    results = _results(workspace, name, data)
    predictions = [records_digest(cohort.derived("predictions", model).records().values()) for model in BUILTIN_MODELS]
    runs = [(result.saved.finished, result.saved.run_id, result.why_stale, result.is_withheld) for result in results]
    shown = digest(__version__, data.digest, lost_records(table), cleanings(table), runs, predictions)
    path = (out or workspace.report(name)).resolve()
    if force or not _already_shows(path, shown):
        from hypnobeat.report.page import render  # A report that is up to date needs no matplotlib.

        gathered = Gathered.of(cohort, data, _stored_hrv(cohort), with_views=True)
        _write(render(name, gathered, data, results, shown), path)
    return path


def write_aggregate_report(workspace: Workspace, cluster: Cluster, name: str, out: Path | None = None) -> Path:
    from hypnobeat.report.aggregate import render_aggregate

    cohort = Cohort.stored(workspace, name, snapshot=True)
    data = CohortData.load([cohort], (), cluster)
    person = data.people().person
    if person.nunique() < SMALLEST_GROUP:
        raise HypnobeatError(
            f"Cohort '{name}' has fewer than {SMALLEST_GROUP} people, so any summary of it would tell of individuals. "
            "Add more people, or leave out --aggregate and treat the report as personal data."
        )
    path = (out or workspace.aggregate_report(name)).resolve()
    gathered = Gathered.of(cohort, data, _stored_hrv(cohort), with_views=False)
    _write(render_aggregate(name, gathered, person, _results(workspace, name, data)), path)
    return path


def _stored_hrv(cohort: Cohort) -> dict[str, StoredRecord]:
    """Only what today's method gave, so that the report never mixes two."""
    inputs = hrv_inputs(cohort)
    return {record: row for record, row in current_hrv(cohort).items() if row.row.made_from == inputs[record].made_from}


def _results(workspace: Workspace, name: str, data: CohortData) -> list[ShownResult]:
    @cache
    def nights_digest(cohort: str) -> str:
        if cohort == name:
            return data.digest
        return records_digest(Cohort.named(workspace, cohort).nights().records().values())

    results = []
    for folder, saved in results_of(workspace.results, name):
        # A result does not list its records, so after any change none can be shown to be still there.
        is_withheld = any(nights_digest(cohort) != then for cohort, then in saved.inputs.cohorts.items())
        stale = "its nights have changed" if is_withheld else why_stale(workspace, saved)
        results.append(ShownResult(folder, saved, stale, is_withheld))
    return results


def _already_shows(path: Path, shown: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return shown.encode() in file.read(_DIGEST_WITHIN_BYTES)


def _write(parts: Iterable[str], path: Path) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(parts)
