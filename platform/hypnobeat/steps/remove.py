"""Removing nights, with all that the store derived from them."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from hypnobeat.console import say
from hypnobeat.errors import HypnobeatError
from hypnobeat.steps.dependents import LEARNT_FROM_WITHDRAWN, Dependents, find_dependents
from hypnobeat.steps.housekeeping import remove_records
from hypnobeat.steps.kept_out import source_without_names
from hypnobeat.steps.purge import out_of_reach, purge
from hypnobeat.steps.removal import Removal, Request, is_stored, no_cohort_error, plan_removal, withdrawals_of_records
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.files import StoreError
from hypnobeat.store.rows import Row
from hypnobeat.store.withdrawals import Names, delete_withdrawals, withdrawn_people, write_withdrawal
from hypnobeat.store.writer import TableWriter
from hypnobeat.tracking import prefect_history, registry
from hypnobeat.tracking.client import connect
from hypnobeat.workspace import Workspace

_HEADINGS = {"runs": "MLflow runs", "predictions": "stored predictions"}


def preview(workspace: Workspace, request: Request) -> int:
    """Check the request, say what would go beyond what it names, and return the number of nights."""
    removal = plan_removal(workspace, request)
    dependents = _dependents(workspace, request, removal) if request.purge else None
    if request.extent == "cohort" and not is_stored(Cohort.named(workspace, request.cohort)):
        has_leftovers = dependents and (any(dependents.listed().values()) or removal.is_unfinished)
        if not has_leftovers:
            raise no_cohort_error(workspace, request.cohort)
    if request.extent == "person":
        nights = [f"{row.record} of {name}" for name, rows in removal.rows.items() for row in rows]
        _say_list("These nights will go:", nights)
    if dependents:
        for kind, entries in dependents.listed().items():
            _say_list(f"These {_HEADINGS.get(kind, kind)} will go:", entries)
        if flow_runs := prefect_history.flow_runs_about(workspace, removal.rows, Names(removal.withdrawals).occur_in):
            say(f"So will the artifacts, logs and messages of Prefect's flow runs: {len(flow_runs):,}")
    return sum(map(len, removal.rows.values()))


def remove(workspace: Workspace, request: Request) -> dict[str, Any]:
    """Returns the names of the removed records, and what still rests on them or was purged."""
    with _locked_removal(workspace, request) as removal:
        dependents = _dependents(workspace, request, removal)
        if request.purge or request.extent != "cohort":
            # A run whose files are half deleted no longer says whom it used, so its id is noted first.
            run_ids = set(dependents.learnt)
            if request.purge:
                run_ids |= {run.info.run_id for run in dependents.runs}
            for withdrawal in removal.withdrawals:
                write_withdrawal(workspace, withdrawal.extended(runs=run_ids))
        for name, rows in removal.rows.items():
            _remove_from(Cohort.named(workspace, name), request, rows, Names(removal.withdrawals))
            records = "record" if len(rows) == 1 else "records"
            say(f"Removed from {name}: {len(rows):,} {records}, with their features and predictions.")
    if request.extent == "person":
        _retire_models(workspace, dependents)
        undo = shlex.join(["hypnobeat", "remove", request.cohort, "--subject", str(request.subject), "--undo"])
        say(f"They stay out of every later ingest. To let them in again: {undo}")
    elif request.extent == "records":
        for folder in sorted(folder for folder in removal.folders if Path(folder).exists()):
            say(f"If their files are still in {folder}, the next ingest stores them again.")
        say("To keep someone out for good, use --subject.")
    for name in removal.unread:
        say(f"Warning: cohort {name} is damaged, and was not searched. Run `hypnobeat verify`, and then this again.")

    removed = {name: [row.record for row in rows] for name, rows in removal.rows.items()}
    found: dict[str, Any] = {"removed": removed.pop(request.cohort), "removed_elsewhere": removed}
    if request.purge:
        purge(workspace, removal, dependents)
        say("All that rested on them in the workspace is deleted.")
        left = out_of_reach(workspace, removal)
        _say_list("This cannot reach the following, which may still hold their data:", left)
        found |= {kind: [] for kind in dependents.listed()} | {"purged": dependents.listed(), "out_of_reach": left}
    else:
        found |= _list_dependents(dependents)
        if any(dependents.listed().values()):
            say("To delete them, repeat the command with --purge.")
    if request.purge or request.extent == "cohort":
        delete_withdrawals(workspace, [own for own in removal.withdrawals if own.extent != "person"])
    return found


def readmit(workspace: Workspace, name: str, subject: str) -> None:
    """Forget that a person withdrew, in every cohort."""
    known = withdrawn_people(workspace)
    people = {own.person for own in known if own.is_of_cohort(name) and own.has_subject(subject)}
    if not people:
        raise HypnobeatError(
            f"Nobody called '{subject}' is kept out of cohort '{name}'. Spell both as they were for `remove`."
        )
    theirs = [own for own in known if own.person in people]
    # Those that bear the name go last, so that after a kill the same command finds the rest.
    delete_withdrawals(workspace, sorted(theirs, key=lambda own: own.is_of_cohort(name) and own.has_subject(subject)))
    say(f"{subject} is kept out no longer. The next ingest of each cohort stores their nights from the files.")


def list_dependents_of_pruned(workspace: Workspace, name: str, rows: Sequence[Row]) -> None:
    """Say what rests on nights that an ingest has pruned."""
    _list_dependents(find_dependents(workspace, [name], withdrawals_of_records(name, rows, salt="")))


@contextmanager
def _locked_removal(workspace: Workspace, request: Request) -> Iterator[Removal]:
    """What is to go, as decided while all cohorts that it touches are locked."""
    names = {request.cohort}
    while True:
        with ExitStack() as locks:
            # Two removals take their locks in the same order, so neither waits for the other for ever.
            for name in sorted(names):
                locks.enter_context(Cohort.named(workspace, name).lock(migrate=request.extent != "cohort"))
            removal = plan_removal(workspace, request)
            if names.issuperset(removal.rows):
                yield removal
                return
        names.update(removal.rows)


def _dependents(workspace: Workspace, request: Request, removal: Removal) -> Dependents:
    dependents = find_dependents(workspace, removal.rows, removal.withdrawals)
    if request.purge and dependents.tracking_error:
        raise HypnobeatError(
            f"Nothing was removed. {dependents.tracking_error} Without --purge, the nights can go now."
        )
    return dependents


def _remove_from(cohort: Cohort, request: Request, rows: Sequence[Row], names: Names) -> None:
    if request.extent == "cohort":
        cohort.erase()
    else:
        records = {row.record for row in rows}
        if request.extent == "person":
            records |= _notes_that_name(cohort, names)
        remove_records(cohort, records)
        if request.extent == "person" and (table := cohort.nights()).provenance:
            provenance = table.provenance | {"source": source_without_names(table, names)}
            TableWriter(table, table.declared_variables(), provenance).commit()
    # Windows cannot delete the file of a lock that is held, and that file alone makes no cohort.
    with suppress(StoreError):
        cohort.folder.remove_if_empty()


def _notes_that_name(cohort: Cohort, names: Names) -> set[str]:
    """The records and files that failed or are absent, and bear one of the names."""
    noted = {name for table in map(cohort.table, cohort.table_names()) for name in (*table.failures, *table.absent)}
    return set(filter(names.occur_in, noted - {row.record for row in cohort.nights().rows}))


def _retire_models(workspace: Workspace, dependents: Dependents) -> None:
    models = [model for model in dependents.models if model.run_id in dependents.learnt]
    if models:
        with connect(workspace) as client:
            for model in models:
                registry.retire(client, model.name, str(model.version), LEARNT_FROM_WITHDRAWN)
        _say_list("These models serve no more:", [f"{model.name} version {model.version}" for model in models])


def _list_dependents(dependents: Dependents) -> Mapping[str, list[str]]:
    if dependents.tracking_error:
        say(f"The runs and registered models could not be checked: {dependents.tracking_error}")
    for kind, entries in dependents.listed().items():
        _say_list(f"These {_HEADINGS.get(kind, kind)} still rest on the removed nights:", entries)
    return dependents.listed()


def _say_list(heading: str, entries: Sequence[str]) -> None:
    if entries:
        say("\n".join([heading, *(f"  {entry}" for entry in entries)]))
