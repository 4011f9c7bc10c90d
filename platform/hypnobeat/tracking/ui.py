"""MLflow's UI on the workspace's runs."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress

from hypnobeat.console import say
from hypnobeat.errors import HypnobeatError, without_credentials
from hypnobeat.tracking.client import TrackingError, connect
from hypnobeat.tracking.runs import RESULT_TAG
from hypnobeat.workspace import Workspace

_MOST_COLUMNS = 6
_MAIN_SCORE = re.compile(
    r"kappa(_\d|_4_unseen_cohort)?|(balanced_)?accuracy(_4)?|ahi_(error|r)|screening_accuracy(_held_out)?"
    r"|onset_error_min|drop_difference|auc_sampen|(on|off)set_drop|discoveries"
)
_VIEW = "hypnobeat-scores"


def serve_ui(workspace: Workspace, host: str, port: int) -> None:
    """Run MLflow's server until this process is told to stop."""
    uri = workspace.tracking_uri
    if uri.startswith(("http://", "https://")):
        say(f"MLFLOW_TRACKING_URI names a server, which has its own UI: {without_credentials(uri)}")
        with suppress(TrackingError):
            _say_links(workspace, without_credentials(uri).rstrip("/"))
        return
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        raise HypnobeatError(f"Cannot listen on {host}:{port} ({error.strerror}). Choose another --port.") from None
    say(f"MLflow's UI starts at http://{host}:{port} in a few seconds. Ctrl+C stops it.")
    _say_links(workspace, f"http://{host}:{port}")
    # One worker and no job runner start in a quarter of the time. The URI stays out of the process list.
    environment = {
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
        "MLFLOW_LOGGING_LEVEL": "ERROR",
        **os.environ,
    }
    environment["MLFLOW_BACKEND_STORE_URI"] = uri
    command = [sys.executable, "-m", "mlflow", "server", "--host", host, "--port", str(port), "--workers", "1"]
    command += [
        "--artifacts-destination",
        (workspace.mlflow / "artifacts").as_uri(),
        "--uvicorn-opts",
        "--log-level error",
    ]
    workspace.mlflow.mkdir(parents=True, exist_ok=True)
    with subprocess.Popen(command, cwd=workspace.mlflow, env=environment) as server:
        _wait_until_stopped(server)


def _wait_until_stopped(server: "subprocess.Popen[bytes]") -> None:
    was_stopped = False

    def stop(*_: object) -> None:
        nonlocal was_stopped
        was_stopped = True
        server.terminate()

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        status = server.wait()
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if status and not was_stopped:
        raise HypnobeatError(f"MLflow's server ended with status {status}. Its own message, above, says why.")


def _say_links(workspace: Workspace, server: str) -> None:
    """Print a link to each experiment's table of runs.

    MLflow shows that table without any metric, so each link names a saved view that has the main scores as columns.
    """
    with connect(workspace) as client:
        for experiment in sorted(client.search_experiments(), key=lambda experiment: experiment.name):
            runs = client.search_runs([experiment.experiment_id], f"tags.`{RESULT_TAG}` != ''", max_results=1)
            if not runs:
                continue
            columns = [f"metrics.`{name}`" for name in _main_scores(runs[0].data.metrics)]
            view = json.dumps({"selectedColumns": [*columns, "params.`nights`"]})
            client.set_experiment_tag(experiment.experiment_id, f"mlflow.sharedViewState.{_VIEW}", view)
            link = f"{server}/#/experiments/{experiment.experiment_id}/runs?viewStateShareKey={_VIEW}"
            say(f"  {experiment.name}: {link}")


def _main_scores(metrics: Iterable[str]) -> list[str]:
    """The names of the few metrics to show. If none is known as a main score, any may be shown."""
    names = [name for name in metrics if not name.endswith(("_low", "_high"))]
    main = [name for name in names if _MAIN_SCORE.fullmatch(name)]
    return sorted(main if main else names, reverse=True)[:_MOST_COLUMNS]
