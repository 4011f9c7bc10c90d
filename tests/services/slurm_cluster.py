"""A SLURM cluster of one node, with munge, on a test host."""

import getpass
import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from unittest import mock

from services.machines import Host, needs, new_host, output_of
from support.services import started, wait_until

# The node claims more than the machine may have, and jobs are tracked without control groups.
CONFIGURATION = """
ClusterName=test
SlurmctldHost={node}(127.0.0.1)
SlurmUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
NodeName={node} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=nights Nodes={node} Default=YES State=UP
"""


@dataclass
class Slurm:
    host: Host
    # The controller keeps each job's script and environment here.
    state: Path

    def jobs(self):
        """The state of each job so far, oldest first."""
        return self.host.run("squeue", "--noheader", "--states=all", "--sort=i", "--format=%T").split()

    def is_idle(self):
        answer = subprocess.run(self.host.command("sinfo", "--noheader", "--format=%T"), capture_output=True, text=True)
        return answer.stdout.strip() == "idle"


@contextmanager
def slurm_cluster():
    needs("munged", "mungekey", "slurmctld", "slurmd", "sbatch")
    # munge wants every folder above its socket open to all, which pytest's own are not.
    with tempfile.TemporaryDirectory() as name, new_host() as host, ExitStack() as running:
        folder = Path(name)
        folder.chmod(0o755)
        # SLURM resolves no address on a host that has nothing but loopback.
        host.run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
        node = socket.gethostname().split(".")[0]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(node=node, user=getpass.getuser(), folder=folder))
        # Jobs use no control groups, but slurmd would look for the machine's unless it is told their kind.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (folder / "spool").mkdir()
        running.enter_context(mock.patch.dict(os.environ, SLURM_CONF=str(folder / "slurm.conf")))

        output_of("mungekey", "--create", "--keyfile", folder / "munge.key")
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge = host.command("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        running.enter_context(started(folder / "munged", munge, ready=(folder / "munge.socket").exists))
        for daemon, port in {"slurmctld": 6817, "slurmd": 6818}.items():
            ready = partial(host.listens_on, port)
            running.enter_context(started(folder / daemon, host.command(daemon, "-D"), ready=ready))
        slurm = Slurm(host, folder / "state")
        wait_until(slurm.is_idle)
        yield slurm
