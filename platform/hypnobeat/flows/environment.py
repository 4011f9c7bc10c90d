"""The settings that keep libraries quiet and inside the workspace. Prefect reads its own once, on import."""

import multiprocessing
import os
import tempfile
import threading

from hypnobeat.errors import InputError
from hypnobeat.workspace import Workspace, silence_telemetry


def keep_files_in_workspace(workspace: Workspace) -> None:
    """Send temporary files and caches to the workspace, for this process and those that it starts."""
    silence_telemetry()
    try:
        workspace.scratch.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(workspace.root, f"it cannot be written ({error.strerror})", "Choose another") from None
    os.environ.setdefault("MPLCONFIGDIR", str(workspace.scratch / "matplotlib"))
    os.environ["TMPDIR"] = tempfile.tempdir = str(workspace.scratch)


def configure_prefect(workspace: Workspace) -> None:
    """The user's own settings win."""
    keep_files_in_workspace(workspace)
    workspace.prefect.mkdir(exist_ok=True)
    defaults = {
        "PREFECT_HOME": str(workspace.prefect),
        # Prefect would copy its UI into its own installation.
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(workspace.prefect / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # No flow of ours uses blocks, and registering them slows the server's start.
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    }
    if not os.environ.get("HYPNOBEAT_DEBUG"):
        quiet = ("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "PREFECT_LOGGING_HANDLERS_DEBUG_LEVEL")
        defaults |= dict.fromkeys((*quiet, "PREFECT_SERVER_LOGGING_LEVEL"), "CRITICAL")
    for name, value in defaults.items():
        os.environ.setdefault(name, value)


def end_with_parent() -> None:
    """End a process that `serve` started when `serve` ends, even if it is killed."""
    parent = multiprocessing.parent_process()
    if parent is not None:

        def watch() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()
