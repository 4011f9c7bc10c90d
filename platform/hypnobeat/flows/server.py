"""Prefect's API: the server that `PREFECT_API_URL` names, or else one of our own on loopback.

Prefect's own temporary server starts only once a flow needs it, and outlives a run that is killed. This one
starts while the caller does other work, and ends with the caller.
"""

import asyncio
import multiprocessing
import os
import secrets
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from hypnobeat.children import children_get_no_token, children_ignore_ctrl_c
from hypnobeat.errors import HypnobeatError, describe, without_credentials
from hypnobeat.flows.environment import configure_prefect
from hypnobeat.garbage import collect_garbage_seldom
from hypnobeat.workspace import Workspace

_SECONDS_TO_STOP = 20
# By default Prefect writes tasks' states one by one, and drops those that still wait when it stops. It does write
# an unfinished batch. This many hold the states of a sweep whose tasks all end at once.
_TASK_STATES_PER_BATCH = 1000


@dataclass(frozen=True)
class PrefectApi:
    url: str
    _own_server: Connection | None = None

    @property
    def is_own(self) -> bool:
        return self._own_server is not None

    def wait(self) -> None:
        """Return once the server answers."""
        from prefect import get_client

        if self._own_server is not None:
            try:
                problem = self._own_server.recv()
            except EOFError:
                problem = "it was killed"
            if problem:
                raise HypnobeatError(
                    f"Prefect's server did not start ({problem}). Check the free space, or delete "
                    f"{os.environ['PREFECT_HOME']}, which holds only the history of flow runs."
                )
            return
        try:
            with get_client(sync_client=True) as client:
                client.hello()
        except Exception as error:
            message = f"No Prefect server answers at {self.url} ({describe(error)[:200]})."
            raise HypnobeatError(without_credentials(f"{message} Start it, or unset PREFECT_API_URL.")) from None


@contextmanager
def prefect_api(workspace: Workspace, port: int | None = None) -> Iterator[PrefectApi]:
    """Enter this before importing Prefect. With a `port`, our own server also runs schedules and the UI."""
    configure_prefect(workspace)
    if url := os.environ.get("PREFECT_API_URL"):
        yield PrefectApi(url)
        return
    try:
        listener = socket.create_server(("127.0.0.1", port or 0))
    except OSError as error:
        raise HypnobeatError(
            f"Cannot listen on 127.0.0.1:{port} ({os.strerror(error.errno or 0)}). "
            "Choose another --port, or set PREFECT_API_URL to use a Prefect server that is running."
        ) from None
    address = f"http://127.0.0.1:{listener.getsockname()[1]}"
    os.environ["PREFECT_API_URL"] = f"{address}/api"
    os.environ["no_proxy"] = ",".join(filter(None, [os.getenv("no_proxy") or os.getenv("NO_PROXY"), "127.0.0.1"]))
    # By default any web page that the user opens could call it.
    os.environ.setdefault("PREFECT_SERVER_CORS_ALLOWED_ORIGINS", address)
    if port is None:
        # Every account on the machine can reach loopback, and only this command needs the server.
        login = f"hypnobeat:{secrets.token_hex()}"
        os.environ["PREFECT_SERVER_API_AUTH_STRING"] = os.environ["PREFECT_API_AUTH_STRING"] = login
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(listener, theirs, port is None, workspace.prefect))
    with listener, theirs, children_get_no_token(), children_ignore_ctrl_c():
        process.start()
    try:
        yield PrefectApi(f"{address}/api", ours)
    finally:
        _send_what_is_queued()
        ours.close()
        process.join()


def _send_what_is_queued() -> None:
    """Prefect reports task runs and logs in the background, and would do so after our server has gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=_SECONDS_TO_STOP)


def _serve(listener: socket.socket, caller: Connection, temporary: bool, home: Path) -> None:
    """Tell `caller` of the start, and serve until its end of the pipe closes, as it does when it dies."""
    collect_garbage_seldom()
    # The flow must still be able to record that it was stopped.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_IGN)
    caller_gone, started = threading.Event(), threading.Event()

    def run() -> None:
        try:
            asyncio.run(_run_server(listener, temporary, home, caller, started, caller_gone))
        except BaseException as error:
            with suppress(OSError):
                caller.send(describe(error)[:200])

    server = threading.Thread(target=run, daemon=True)
    server.start()
    with suppress(EOFError, OSError):
        caller.recv()
    caller_gone.set()
    if started.is_set():
        server.join(_SECONDS_TO_STOP)
    # Unloading Prefect's modules would keep the caller waiting for seconds.
    os._exit(0)


async def _run_server(
    listener: socket.socket,
    temporary: bool,
    home: Path,
    caller: Connection,
    started: threading.Event,
    caller_gone: threading.Event,
) -> None:
    os.environ["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = "false"
    # A server that shows the UI keeps the default, with which each state appears at once.
    if temporary:
        os.environ["PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE"] = str(_TASK_STATES_PER_BATCH)
    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.server.database import provide_database_interface

    # Two runs that create the database at once would both migrate it.
    with FileLock(home / ".lock"):
        await provide_database_interface().create_db()
    app = create_app(ephemeral=temporary, final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=2))
    serving = asyncio.create_task(server.serve([listener]))
    while not serving.done():
        if server.started and not started.is_set():
            started.set()
            caller.send("")
        server.should_exit = caller_gone.is_set()
        await asyncio.sleep(0.1)
    await serving
    if not started.is_set():
        raise HypnobeatError("its services failed")
