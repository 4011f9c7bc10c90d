"""A PostgreSQL server, set up as its official image would be by infra/compose.yaml."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from services.compose import INFRA
from services.machines import needs, output_of
from support.services import started


@contextmanager
def postgres(service, port, on_host=()):
    """Yields a function that answers a query. `on_host` starts a command on a test host."""
    programs = _programs()
    user, password, first_database = (service["environment"][f"POSTGRES_{key}"] for key in ("USER", "PASSWORD", "DB"))
    address = ["--host", "127.0.0.1", "--port", str(port), "--username", user]

    def psql(database, *arguments):
        command = [programs / "psql", *address, "--dbname", database, "--no-psqlrc", "--set", "ON_ERROR_STOP=1"]
        return output_of(*on_host, *command, *arguments, env=os.environ | {"PGPASSWORD": password})

    def query(database, sql):
        return psql(database, "--tuples-only", "--no-align", "--command", sql).splitlines()

    def is_ready():
        return subprocess.run([*on_host, programs / "pg_isready", *address, "--quiet"]).returncode == 0

    # pytest's own folders are closed to the account that runs the server.
    with tempfile.TemporaryDirectory() as name:
        folder, as_owner = Path(name), []
        (folder / "password").write_text(password)
        if os.geteuid() == 0:
            # PostgreSQL refuses to run as root.
            needs("setpriv")
            as_owner = ["setpriv", "--reuid", "nobody", "--regid", "nogroup", "--clear-groups"]
            for path in (folder, folder / "password"):
                shutil.chown(path, "nobody")
        login = ["--username", user, "--pwfile", "password", "--auth", "scram-sha-256"]
        output_of(*as_owner, programs / "initdb", "data", *login, "--encoding", "UTF8", "--no-locale", cwd=folder)
        server = [programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", folder]
        with started(folder, [*on_host, *as_owner, *server], ready=is_ready) as process:
            try:
                query("postgres", f"CREATE DATABASE {first_database}")
                psql(first_database, "--file", INFRA / "databases.sql")
                yield query
            finally:
                process.send_signal(signal.SIGINT)
                process.wait(120)


def _programs():
    """Debian keeps the server's programs off the PATH."""
    on_path = shutil.which("initdb")
    found = [Path(on_path).resolve()] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        pytest.skip("needs PostgreSQL's server (see docs/operations.md)")
    return found[-1].parent
