"""The settings of a Dask cluster that one user starts, on this machine or as batch jobs.

Whoever can call a scheduler, a nanny or a worker can run code as its owner. So each takes only connections that
prove a key made for this one cluster, and none keeps a web server, for which Dask has no login.
"""

from typing import TYPE_CHECKING, Any

from hypnobeat.garbage import collect_garbage_seldom

if TYPE_CHECKING:
    from distributed import Scheduler, Worker

# Dask would keep its last thousand messages, each of which may hold a model: over a gigabyte for a large cohort.
NO_MESSAGE_LOG: dict[str, Any] = {"distributed.admin.low-level-log-length": 0}

# Use these with `Security.temporary()`, which makes the key.
SETTINGS: dict[str, Any] = {
    **NO_MESSAGE_LOG,
    "distributed.scheduler.preload": [__name__],
    "distributed.worker.preload": [__name__],
    # Dask opens a web server before it calls `dask_setup`. Until then the server has no pages.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # These feed only the dashboard, and would take a few percent of each core.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
    # Dask has the C library return memory at once, which doubles the time of code with many large temporaries.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


def dask_setup(server: "Scheduler | Worker") -> None:
    """Dask calls this as a scheduler or a worker starts. It has no setting that turns the web server off."""
    from distributed import Worker

    server.http_server.stop()
    # A scheduler shares its process with the user's program.
    if isinstance(server, Worker):
        collect_garbage_seldom()
