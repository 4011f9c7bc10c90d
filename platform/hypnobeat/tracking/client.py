"""The connection to MLflow: embedded SQLite by default, or the server that `MLFLOW_TRACKING_URI` names."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any

from filelock import FileLock

from hypnobeat.errors import HypnobeatError, OutageError, describe, without_credentials
from hypnobeat.tracking.relocation import follow_move
from hypnobeat.workspace import Workspace, silence_telemetry

if TYPE_CHECKING:
    from mlflow import MlflowClient

_DEFAULTS = {
    # MLflow's own retries would keep a user waiting for minutes on a server that is down.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_RECORD_ENV_VARS_IN_MODEL_LOGGING": "false",
    "MLFLOW_UV_AUTO_DETECT": "false",
}


class TrackingError(HypnobeatError):
    """MLflow cannot be reached, or refused a request."""


class TrackingOutageError(TrackingError, OutageError):
    """The failure is a server's, and may pass."""


def is_database(uri: str) -> bool:
    """Whether MLflow runs in this process, with no server to keep its artifacts."""
    return uri.startswith(("sqlite", "postgresql", "mysql", "mssql"))


def is_missing(folder_uri: str, name: str) -> bool:
    """Whether a folder of artifacts lacks `name`. The error of a failed download does not tell that from an outage."""
    import mlflow

    try:
        listed = mlflow.artifacts.list_artifacts(folder_uri)
    except mlflow.MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return True
    return all(PurePosixPath(file.path).name != name for file in listed)


def all_pages(search: Callable[..., Any]) -> Iterator[Any]:
    """All that one of MLflow's searches finds. A single call gives only the first page."""
    page = search()
    yield from page
    while page.token:
        page = search(page_token=page.token)
        yield from page


def has_runs(workspace: Workspace) -> bool:
    """Whether there can be any runs. This does not connect, since that would take seconds to create a database."""
    return bool(os.environ.get("MLFLOW_TRACKING_URI")) or (workspace.mlflow / "mlflow.db").exists()


def run_url(workspace: Workspace, run_id: str) -> str:
    """The run's page on the MLflow server, or else in `hypnobeat ui`."""
    uri = workspace.tracking_uri
    server = without_credentials(uri).rstrip("/") if uri.startswith("http") else "http://127.0.0.1:5000"
    return f"{server}/#/runs/{run_id}"


@contextmanager
def connect(workspace: Workspace) -> Iterator["MlflowClient"]:
    """A client of the workspace's MLflow. Within the block, any failure that is not ours becomes a `TrackingError`."""
    silence_telemetry()
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    # Importing this module switches MLflow's printing on, so that must happen before it is switched off.
    import mlflow.pyfunc

    if not os.environ.get("HYPNOBEAT_DEBUG"):
        # MLflow prints some messages through its loggers, and others directly.
        mlflow.utils.logging_utils.disable_logging()
        for library in ("mlflow", "alembic", "urllib3"):
            logging.getLogger(library).setLevel(logging.CRITICAL)
    uri = workspace.tracking_uri
    users_uri = os.environ.get("MLFLOW_TRACKING_URI")
    previous_tempdir = tempfile.tempdir
    try:
        workspace.scratch.mkdir(parents=True, exist_ok=True)
        tempfile.tempdir = str(workspace.scratch)
        with _creating_database_safely(workspace):
            mlflow.set_tracking_uri(uri)
            mlflow.set_registry_uri(uri)
            client = mlflow.MlflowClient(uri, uri)
        yield client
    except HypnobeatError:
        raise
    except Exception as error:
        if os.environ.get("HYPNOBEAT_DEBUG"):
            raise
        cause = without_credentials(describe(error))[:300]
        failure = f"MLflow at {without_credentials(uri)} failed ({cause})"
        if uri.startswith("sqlite"):
            raise TrackingError(f"{failure}. Check the free space and run again: results are kept.") from None
        raise TrackingOutageError(f"{failure}. Check it and run again: results are kept.") from None
    finally:
        tempfile.tempdir = previous_tempdir
        # MLflow exports its URI, which would then pass for the user's choice.
        if not users_uri:
            os.environ.pop("MLFLOW_TRACKING_URI", None)


@contextmanager
def _creating_database_safely(workspace: Workspace) -> Iterator[None]:
    """Let one process at a time open the embedded database, which creates it if need be.

    MLflow cannot finish a database that a killed process left half made, so such a one is deleted first.
    """
    database = workspace.mlflow / "mlflow.db"
    unfinished = workspace.mlflow / ".creating"
    if workspace.tracking_uri != f"sqlite:///{database}":
        yield
        return
    with FileLock(workspace.mlflow / ".lock"):
        if unfinished.exists() or not database.exists():
            unfinished.touch()
            for path in workspace.mlflow.glob(f"{database.name}*"):
                path.unlink()
        yield
        unfinished.unlink(missing_ok=True)
        follow_move(workspace.mlflow)
