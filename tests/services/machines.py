"""Test hosts: network namespaces that reach nothing but themselves and each other."""

import os
import secrets
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil
import pytest

# Both ends of a cable have this name, each on its own host.
INTERFACE = "cable"


def needs(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"needs {', '.join(missing)} (see docs/operations.md)")


def output_of(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=1800, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@dataclass(frozen=True)
class Host:
    name: str

    def command(self, *arguments):
        return ["ip", "netns", "exec", self.name, *map(str, arguments)]

    def run(self, *arguments, **options):
        return output_of(*self.command(*arguments), **options)

    def listens_on(self, port):
        return bool(self.run("ss", "--no-header", "--listening", "--tcp", f"sport = :{port}"))

    def processes(self):
        found = []
        for pid in output_of("ip", "netns", "pids", self.name).split():
            with suppress(psutil.NoSuchProcess):
                found.append(psutil.Process(int(pid)))
        return found


@contextmanager
def new_host():
    """All that was started on the host ends with the block."""
    needs("ip", "ss")
    host = Host(f"hypnobeat-{secrets.token_hex(4)}")
    made = subprocess.run(["ip", "netns", "add", host.name], capture_output=True, text=True)
    if made.returncode:
        pytest.skip(f"needs the right to make a network namespace ({made.stderr.strip()})")
    try:
        host.run("ip", "link", "set", "lo", "up")
        yield host
    finally:
        for process in host.processes():
            with suppress(ProcessLookupError):
                os.kill(process.pid, signal.SIGKILL)
        output_of("ip", "netns", "delete", host.name)


def connect(addresses):
    """Lay a cable between two hosts. `addresses` has each one's address."""
    first, second = addresses
    first.run("ip", "link", "add", INTERFACE, "type", "veth", "peer", "name", INTERFACE, "netns", second.name)
    for host, address in addresses.items():
        host.run("ip", "address", "add", f"{address}/24", "dev", INTERFACE)
        host.run("ip", "link", "set", INTERFACE, "up")
