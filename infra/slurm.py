"""Run a Hypnobeat command with its Dask workers as SLURM jobs, which end with it.

A job that reaches its walltime is replaced.

    python infra/slurm.py --jobs 4 --interface ib0 -- run flows/shhs1.toml

It needs dask-jobqueue, and this environment, the workspace and the recordings on a file system that all nodes share.
"""

import argparse
import getpass
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dask
from dask_jobqueue import SLURMCluster
from distributed import Security

from hypnobeat import private_cluster
from hypnobeat.workspace import Workspace

_LOOK_EVERY_S = 10


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=2, help="how many jobs to submit")
    parser.add_argument("--cores", type=int, default=8, help="each job's cores, with a worker on each")
    parser.add_argument("--memory", default="32GB", help="each job's memory")
    parser.add_argument("--walltime", default="04:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("--interface", required=True, help="the nodes' internal network, such as ib0")
    parser.add_argument("command", nargs="+", help="the arguments of hypnobeat")
    return parser.parse_args()


@contextmanager
def slurm_cluster(given: argparse.Namespace, logs: Path) -> Iterator[SLURMCluster]:
    """A scheduler that only this user can reach, and as yet no job."""
    settings: dict[str, object] = {}
    dask.config.set(private_cluster.SETTINGS, config=settings)
    with (
        tempfile.NamedTemporaryFile("w", suffix=".json", dir=logs) as jobs_settings,
        dask.config.set(private_cluster.SETTINGS),
    ):
        json.dump(settings, jobs_settings)
        jobs_settings.flush()
        # The user's own Dask configuration may load modules, or pass options to the workers.
        prologue = dask.config.get("jobqueue.slurm.job-script-prologue")
        worker_options = dask.config.get("jobqueue.slurm.worker-extra-args")
        with SLURMCluster(
            cores=given.cores,
            processes=given.cores,
            memory=given.memory,
            walltime=given.walltime,
            queue=given.queue,
            account=given.account,
            interface=given.interface,
            security=Security.temporary(),
            # The jobs read the key from a file here, which is closed to other users.
            shared_temp_directory=str(logs),
            local_directory=str(logs.parent),
            log_directory=str(logs),
            job_script_prologue=[*prologue, f"export DASK_CONFIG={jobs_settings.name}"],
            worker_extra_args=[*worker_options, "--no-dashboard"],
            scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster:
            yield cluster


def submit_jobs(cluster: SLURMCluster, jobs: int) -> None:
    # dask-jobqueue submits in the background, where a refusal would go unnoticed.
    trial = subprocess.run(["sbatch", "--test-only"], input=cluster.job_script(), capture_output=True, text=True)
    if trial.returncode:
        sys.exit(f"{trial.stderr}SLURM refuses the job. Check --queue, --account, --cores, --memory and --walltime.")
    cluster.scale(jobs=jobs)


def replace_ended_jobs(cluster: SLURMCluster, jobs: int, were_running: set[str]) -> set[str]:
    """Submit a job for each whose workers have all gone, as at its walltime. Returns those that have workers now.

    Dask's own adaptive scaling does not notice the end of a job that held several workers.
    """
    workers = [f"{worker.name}-" for worker in list(cluster.scheduler.workers.values())]
    running = {job for job in cluster.worker_spec if any(name.startswith(f"{job}-") for name in workers)}
    if ended := were_running - running:
        cluster.sync(cluster.scale_down, list(ended))
        cluster.scale(jobs=jobs)
    return running


def have_all_jobs_ended(cluster: SLURMCluster) -> bool:
    """False as well while a job is being submitted, and if SLURM does not answer."""
    submitted = [job.job_id for job in list(cluster.workers.values())]
    if len(submitted) < len(cluster.worker_spec):
        return False
    ask = ["squeue", "--noheader", "--all", "--format=%i", f"--user={getpass.getuser()}"]
    queue = subprocess.run(ask, capture_output=True, text=True)
    return queue.returncode == 0 and set(submitted).isdisjoint(queue.stdout.split())


def start_command(arguments: list[str], cluster: SLURMCluster, environment: dict[str, str]) -> subprocess.Popen[bytes]:
    """From here on, a signal ends the command and not this script, which has the jobs to cancel."""
    connection = {
        "DASK_SCHEDULER_ADDRESS": cluster.scheduler_address,
        "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": cluster.security.tls_ca_file,
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT": cluster.security.tls_client_cert,
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY": cluster.security.tls_client_key,
    }
    command = subprocess.Popen([sys.executable, "-m", "hypnobeat", *arguments], env=environment | connection)
    # The terminal sends Ctrl+C to the command too.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for stop in (signal.SIGTERM, signal.SIGHUP):
        # `nohup` has set the hang-up to be ignored.
        if signal.getsignal(stop) != signal.SIG_IGN:
            signal.signal(stop, lambda *_: command.terminate())
    return command


def main() -> int:
    given = parse_arguments()
    commands_environment = dict(os.environ)
    # sbatch copies this environment to the controller's disk and to every job. Only the command downloads.
    os.environ.pop("NSRR_TOKEN", None)

    logs = Workspace.locate().scratch / "slurm"
    # dask-jobqueue writes paths into the job script without quotes.
    if not re.fullmatch(r"[\w/.,:@+=-]+", str(logs)):
        sys.exit(f"A job script cannot name {logs}. Set HYPNOBEAT_WORKSPACE to a path without spaces or such signs.")
    logs.mkdir(parents=True, exist_ok=True)

    with slurm_cluster(given, logs) as cluster:
        submit_jobs(cluster, given.jobs)
        with start_command(given.command, cluster, commands_environment) as command:
            running: set[str] = set()
            while True:
                with suppress(subprocess.TimeoutExpired):
                    return command.wait(_LOOK_EVERY_S)
                running = replace_ended_jobs(cluster, given.jobs, running)
                if not running and have_all_jobs_ended(cluster):
                    command.terminate()
                    sys.exit(f"The jobs ended before their workers connected. Their logs in {logs} say why.")


if __name__ == "__main__":
    sys.exit(main())
