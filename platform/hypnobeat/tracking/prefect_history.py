"""Finding and erasing what the workspace's own Prefect database says about records.

This uses SQL, since Prefect's API cannot delete single logs or messages.
"""

import json
import re
import sqlite3
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from hypnobeat.tracking.databases import compact, opened
from hypnobeat.workspace import Workspace, path_name

_CHOSEN = "(SELECT value FROM json_each(:flow_runs))"
_TASK_RUNS = f"(SELECT id FROM task_run WHERE flow_run_id IN {_CHOSEN})"
_EVENTS = f"""(
    SELECT event_id FROM event_resources WHERE resource_id IN (SELECT 'prefect.flow-run.' || value FROM {_CHOSEN})
)"""
_TEXTS = (
    "SELECT flow_run_id, message FROM log",
    "SELECT flow_run_id, message FROM flow_run_state",
    "SELECT task_run.flow_run_id, message FROM task_run_state JOIN task_run ON task_run.id = task_run_id",
    "SELECT flow_run_id, json_extract(data, '$') FROM artifact WHERE type = 'markdown'",
)
_ERASURES = (
    f"DELETE FROM artifact WHERE flow_run_id IN {_CHOSEN}",
    f"DELETE FROM artifact_collection WHERE flow_run_id IN {_CHOSEN}",
    f"DELETE FROM log WHERE flow_run_id IN {_CHOSEN}",
    f"UPDATE flow_run_state SET message = NULL WHERE flow_run_id IN {_CHOSEN}",
    f"UPDATE task_run_state SET message = NULL WHERE task_run_id IN {_TASK_RUNS}",
    f"DELETE FROM events WHERE id IN {_EVENTS}",
    f"DELETE FROM event_resources WHERE event_id IN {_EVENTS}",
)


def artifact_key(cohort: str) -> str:
    return "-".join(re.findall("[a-z0-9]+", f"cohort {path_name(cohort)}".lower()))


def flow_runs_about(workspace: Workspace, cohorts: Iterable[str], names_someone: Callable[[str], bool]) -> set[str]:
    """The flow runs whose logs, messages or artifacts name someone, and all flow runs of the cohorts.

    The cohorts' runs all count, since a night may have had another name when they ran.
    """
    if not _database(workspace).exists():
        return set()
    with opened(_database(workspace)) as database:
        if not _has_tables(database):
            return set()
        keys = set(map(artifact_key, cohorts))
        found = {run for run, key in database.execute("SELECT flow_run_id, key FROM artifact") if key in keys}
        for query in _TEXTS:
            found |= {run for run, text in database.execute(query) if run not in found and names_someone(text or "")}
    return found - {None}


def erase(workspace: Workspace, flow_runs: Collection[str]) -> None:
    """Delete the artifacts, logs, events and messages of flow runs. Their times and states stay."""
    if not _database(workspace).exists():
        return
    if flow_runs:
        with opened(_database(workspace)) as database:
            for statement in _ERASURES:
                database.execute(statement, {"flow_runs": json.dumps(sorted(flow_runs))})
    compact(_database(workspace))


def _database(workspace: Workspace) -> Path:
    return workspace.prefect / "prefect.db"


def _has_tables(database: sqlite3.Connection) -> bool:
    """A server that was killed at its first start leaves an empty database."""
    return database.execute("SELECT 1 FROM sqlite_master WHERE name = 'artifact'").fetchone() is not None
