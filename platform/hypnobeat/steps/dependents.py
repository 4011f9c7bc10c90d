"""What rests on removed nights: results, MLflow runs, models, their predictions, and reports."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from hypnobeat.models.builtin import BUILTIN_MODELS, builtin_card
from hypnobeat.results.saved import SavedResult, all_results
from hypnobeat.store.cohort import Cohort, cohort_names
from hypnobeat.store.files import StoreError
from hypnobeat.store.withdrawals import Withdrawal, withdrawn_people
from hypnobeat.tracking import registry, runs
from hypnobeat.tracking.client import TrackingError, connect, has_runs
from hypnobeat.workspace import Workspace

if TYPE_CHECKING:
    from mlflow.entities import Run
    from mlflow.entities.model_registry import ModelVersion

LEARNT_FROM_WITHDRAWN = "it learnt from someone who withdrew"


@dataclass(frozen=True)
class Dependents:
    results: dict[Path, SavedResult]
    runs: list["Run"]
    models: list["ModelVersion"]
    predictions: list[tuple[str, str]]
    """Each cohort and model whose stored predictions one of those models made."""
    reports: list[Path]
    learnt: set[str]
    """The runs that learnt from the nights. The others only name them, as nights that were left out."""
    tracking_error: TrackingError | None = None
    """Why the runs and models are unknown, if they are."""

    def listed(self) -> dict[str, list[str]]:
        return {
            "results": [
                f"{saved.inputs.study}, MLflow run {saved.run_id}: {folder}" for folder, saved in self.results.items()
            ],
            "runs": [f"{run.info.run_id}: {run.info.run_name}" for run in self.runs],
            "models": [f"{model.name} version {model.version}" for model in self.models],
            "predictions": [f"{model} for {cohort}" for cohort, model in self.predictions],
            "reports": [str(path) for path in self.reports],
        }


@dataclass
class _Tracked:
    runs: list[tuple["Run", SavedResult | None]] = field(default_factory=list)
    models: list[tuple["ModelVersion", SavedResult | None]] = field(default_factory=list)
    error: TrackingError | None = None


def is_barred(workspace: Workspace, run_id: str, card: SavedResult) -> bool:
    """Whether a model may not serve, since it learnt from someone who withdrew."""
    return any(_learnt_from(workspace, run_id, card, withdrawal) for withdrawal in withdrawn_people(workspace))


def builtin_models_of(withdrawals: Iterable[Withdrawal]) -> list[str]:
    """The built-in models that learnt from the nights, which are then of a public cohort."""
    fingerprints = {fingerprint for withdrawal in withdrawals for fingerprint in withdrawal.fingerprints}
    return [name for name in BUILTIN_MODELS if fingerprints & _known_to_builtin(name)]


def find_dependents(workspace: Workspace, cohorts: Collection[str], withdrawals: Sequence[Withdrawal]) -> Dependents:
    """`cohorts` are those that the nights were in."""
    on_disk = dict(all_results(workspace.results))
    tracked = _tracked(workspace)
    learnt = _runs_that_learnt(workspace, withdrawals, on_disk.values(), tracked)

    def depends(run_id: str, saved: SavedResult | None) -> bool:
        if saved is None:
            return run_id in learnt
        if learnt & {run_id, *saved.inputs.models.values()}:
            return True
        return any(_learnt_from(workspace, run_id, saved, own) or _left_out(saved, own) for own in withdrawals)

    def may_depend(run: "Run") -> bool:
        """A run that was cut short has no result to say whom it used."""
        return any(f" + {name} + " in f" + {run.data.tags.get('cohorts')} + " for name in cohorts)

    results = {folder: saved for folder, saved in on_disk.items() if depends(saved.run_id, saved)}
    shown_in = {*cohorts, *(name for saved in results.values() for name in saved.inputs.cohorts)}
    logged = {
        run: saved for run, saved in tracked.runs if depends(run.info.run_id, saved) or (not saved and may_depend(run))
    }
    # A report may be older than the newest result, and show an earlier run.
    shown_in |= {name for saved in logged.values() if saved for name in saved.inputs.cohorts}
    run_ids = {run.info.run_id for run in logged}
    models = [model for model, card in tracked.models if model.run_id in run_ids or depends(model.run_id or "", card)]
    paths = (path for name in sorted(shown_in) for path in (workspace.report(name), workspace.aggregate_report(name)))
    reports = [path for path in paths if path.exists()]
    return Dependents(results, list(logged), models, _predictions(workspace, learnt), reports, learnt, tracked.error)


def _runs_that_learnt(
    workspace: Workspace, withdrawals: Sequence[Withdrawal], on_disk: Iterable[SavedResult], tracked: _Tracked
) -> set[str]:
    """The ids of the runs that learnt from the nights, directly or through another run's model."""
    cards = [(saved.run_id, saved) for saved in on_disk if saved.run_id]
    cards += [(run.info.run_id, saved) for run, saved in tracked.runs if saved]
    cards += [(model.run_id, card) for model, card in tracked.models if card and model.run_id]
    learnt = {run_id for withdrawal in withdrawals for run_id in withdrawal.runs}
    for run_id, saved in cards:
        if any(_learnt_from(workspace, run_id, saved, withdrawal) for withdrawal in withdrawals):
            learnt.add(run_id)
    while True:
        built_on = {run_id for run_id, saved in cards if not learnt.isdisjoint(saved.inputs.models.values())}
        if built_on <= learnt:
            return learnt
        learnt |= built_on


def _tracked(workspace: Workspace) -> _Tracked:
    if not has_runs(workspace):
        return _Tracked()
    try:
        with connect(workspace) as client:
            parents = [run for run in runs.all_runs(client) if runs.RESULT_TAG in run.data.tags]
            results = [(run, runs.logged_result(workspace, run)) for run in parents]
            return _Tracked(results, registry.cards(client, workspace))
    except TrackingError as error:
        return _Tracked(error=error)


def _predictions(workspace: Workspace, run_ids: set[str]) -> list[tuple[str, str]]:
    if not run_ids:
        return []
    found = []
    for name in cohort_names(workspace):
        cohort = Cohort.named(workspace, name)
        for model in cohort.derived_keys("predictions"):
            with suppress(StoreError):
                if cohort.derived("predictions", model).provenance.get("run_id") in run_ids:
                    found.append((name, model))
    return found


def _learnt_from(workspace: Workspace, run_id: str, saved: SavedResult, withdrawal: Withdrawal) -> bool:
    if {run_id, *saved.inputs.models.values()}.intersection(withdrawal.runs):
        return True
    cohort = next(filter(withdrawal.is_of_cohort, saved.inputs.cohorts), None)
    # What a model knows through the built-in one is public, and no new training would lose it.
    inherited = set(saved.inherited).difference(*map(_known_to_builtin, BUILTIN_MODELS))
    has_night = not inherited.union(saved.fingerprints).isdisjoint(withdrawal.fingerprints)
    if cohort is None:
        return has_night and withdrawal.extent == "person"
    if has_night or withdrawal.extent == "cohort":
        return True
    # An earlier version of a night has another fingerprint, and the first release noted none.
    return any(
        withdrawal.has_subject(name.removeprefix(f"{cohort}/"))
        and not _is_still_stored(workspace, saved, name, withdrawal)
        for name in (*saved.subjects, *saved.other_names)
    )


def _is_still_stored(workspace: Workspace, saved: SavedResult, subject: str, withdrawal: Withdrawal) -> bool:
    """Whether the name stands for nights that stay, such as those of a namesake in a pooled cohort."""
    staying = set(saved.fingerprints).difference(withdrawal.fingerprints)
    rows = (row for name in saved.inputs.cohorts for row in Cohort.named(workspace, name).nights().rows)
    return any(row.scalars["subject"] == subject and row.fingerprint in staying for row in rows)


def _left_out(saved: SavedResult, withdrawal: Withdrawal) -> bool:
    """Whether the result names one of the nights among those that it did not use."""
    cohort = next(filter(withdrawal.is_of_cohort, saved.inputs.cohorts), None)
    return cohort is not None and any(withdrawal.has_record(name.removeprefix(f"{cohort}/")) for name in saved.excluded)


@cache
def _known_to_builtin(name: str) -> frozenset[str]:
    return frozenset(builtin_card(name)["fingerprints"])
