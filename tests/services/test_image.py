"""The image of infra/Dockerfile, built by Buildah on a Debian from debootstrap, and the Compose services in it.

The build is the one test that reaches the network: it fetches Debian's packages and Python's.
"""

import json
import os
import shutil
import ssl
import subprocess
import sys
from contextlib import ExitStack
from functools import partial

import pytest

from services.compose import DOT_ENV, INFRA, compose_services
from services.machines import needs, new_host, output_of
from services.postgres import postgres
from support.services import started, wait_until

CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    """The start of a Buildah command, with a storage of its own that holds the image."""
    needs("buildah", "debootstrap")
    if os.geteuid() != 0:
        pytest.skip("needs root for debootstrap")
    folder = tmp_path_factory.mktemp("image")
    command = ["buildah", "--root", folder / "storage", "--runroot", folder / "run"]
    try:
        _make_base(command, folder / "base")
        options = ["--isolation", "chroot", "--pull-never", "--build-arg", "BASE=localhost/base"]
        output_of(*command, "build", *options, "--file", INFRA / "Dockerfile", "--tag", "hypnobeat", INFRA.parent)
        yield command
    finally:
        output_of(*command, "rm", "--all")
        output_of(*command, "rmi", "--all", "--force")


def _make_base(buildah, root):
    """Stands in for python:3.11-slim, which is Debian with a Python that pip may install into."""
    packages = "python3-pip,python3-venv,python-is-python3,ca-certificates"
    output_of("debootstrap", "--variant=minbase", f"--include={packages}", "bookworm", root)
    (root / "usr/lib/python3.11/EXTERNALLY-MANAGED").unlink()
    # The build trusts whom this machine trusts, as it must behind a proxy.
    shutil.copy(ssl.get_default_verify_paths().cafile or CERTIFICATES, root / CERTIFICATES.lstrip("/"))
    settings = [f"SSL_CERT_FILE={CERTIFICATES}", f"PIP_CERT={CERTIFICATES}", "PATH=/usr/local/bin:/usr/sbin:/usr/bin"]
    container = output_of(*buildah, "from", "scratch").strip()
    output_of(*buildah, "add", container, root, "/")
    output_of(*buildah, "config", *(f"--env={setting}" for setting in settings), container)
    output_of(*buildah, "commit", "--rm", container, "base")
    shutil.rmtree(root)


class Service:
    """Runs each command in a new container of the image, on a test host where each of `names` is the host itself."""

    def __init__(self, buildah, host, environment=None, volumes=(), names=()):
        self._buildah, self._host = buildah, host
        self._names = [f"--add-host={name}:127.0.0.1" for name in names]
        variables = {"AWS_EC2_METADATA_DISABLED": "true"} | (environment or {})
        self._options = [f"--env={name}={value}" for name, value in variables.items()]
        self._options += [f"--volume={volume}" for volume in volumes]

    def command(self, *arguments):
        # Buildah cannot run two commands in one container at once.
        container = output_of(*self._buildah, "from", "--pull-never", *self._names, "localhost/hypnobeat").strip()
        return self._host.command(*self._buildah, "run", "--isolation=chroot", *self._options, container, *arguments)

    def run(self, *arguments):
        return output_of(*self.command(*arguments))

    def succeeds(self, *arguments):
        return subprocess.run(self.command(*arguments), capture_output=True).returncode == 0


def test_the_image_runs_a_cohort_offline_and_not_as_root(buildah, simulated):
    with new_host() as host:
        image = Service(buildah, host, volumes=[f"{_open_to_all(simulated)}:/recordings:ro"])
        assert image.run("id", "--user").strip() == "1000"
        assert not image.succeeds("touch", "/opt/hypnobeat/written")
        assert not image.succeeds("python", "-c", "import pytest")
        run = "hypnobeat run lab --from /recordings --study transitions && cat /workspace/reports/lab.html"
        assert "sim0006" in image.run("sh", "-c", run)


def _open_to_all(folder):
    folder.chmod(0o755)
    return folder


@pytest.fixture
def stack(buildah, simulated, tmp_path):
    """Each service of the Compose file that uses the image, with its own command, variables, volumes and probe.

    They share one test host with PostgreSQL and SeaweedFS, which are plain processes.
    """
    needs("weed")
    services = compose_services(_open_to_all(simulated))
    (tmp_path / "workspace").mkdir()
    # Docker gives a new volume the owner that its folder has in the image.
    os.chown(tmp_path / "workspace", 1000, 1000)
    with new_host() as host, ExitStack() as running:
        query = running.enter_context(postgres(services["postgres"], 5432, host.command()))
        running.enter_context(_seaweedfs(services["s3"], host, tmp_path / "s3"))
        _make_bucket(services["mlflow"]["environment"], host)
        in_image = {}
        for name, service in services.items():
            if service["image"] == "hypnobeat":
                volumes = [_volume(volume, tmp_path) for volume in service.get("volumes", ())]
                own = in_image[name] = Service(buildah, host, service["environment"], volumes, services)
                ready = None
                if "healthcheck" in service:
                    ready = partial(own.succeeds, *service["healthcheck"]["test"][1:])
                running.enter_context(started(tmp_path / name, own.command(*service["command"]), ready=ready))
        yield in_image, query


def _volume(volume, named_volumes):
    if isinstance(volume, dict):
        return f"{volume['source']}:{volume['target']}:{'ro' if volume['read_only'] else 'rw'}"
    source, target = volume.split(":", 1)
    folder = INFRA if source.startswith(".") else named_volumes
    return f"{(folder / source).resolve()}:{target}"


def _seaweedfs(service, host, folder):
    # The release that conda-forge has is older than the Compose file's, and cannot make a bucket as it starts.
    arguments = [argument for argument in service["command"] if not argument.startswith(("-dir=", "-bucket="))]
    command = host.command("weed", *arguments, "-dir=.", "-ip=127.0.0.1")
    return started(folder, command, environment=service["environment"], ready=partial(host.listens_on, 8333))


def _make_bucket(environment, host):
    variables = environment | {"AWS_ENDPOINT_URL": "http://127.0.0.1:8333", "AWS_EC2_METADATA_DISABLED": "true"}
    program = "import boto3; boto3.client('s3').create_bucket(Bucket='hypnobeat')"
    host.run(sys.executable, "-c", program, env=os.environ | variables)


ASK_THE_WORKER = """
import json, os, distributed
client = distributed.Client()
(answer,) = client.run(lambda dask_worker: [dask_worker.state.executed_count, dict(os.environ)]).values()
print(json.dumps(answer))
"""


def test_the_compose_services_do_what_the_manual_says(stack):
    in_image, query = stack
    flows = in_image["prefect-worker"]
    flows.run("hypnobeat", "run", "my-lab", "--from", "/recordings", "--study", "transitions")
    assert query("prefect", "SELECT name, state_type FROM flow_run") == ["my-lab|COMPLETED"]
    assert query("mlflow", "SELECT status FROM runs") == ["FINISHED"]
    assert "sim0006" in flows.run("cat", "/workspace/reports/my-lab.html")
    assert not flows.succeeds("ls", "/workspace/stores")
    flows.run("hypnobeat", "verify", "my-lab")

    wait_until(lambda: query("prefect", "SELECT name FROM work_pool") == ["hypnobeat"])
    flows.run("prefect", "--no-prompt", "deploy", "--prefect-file", "/flows/prefect.yaml", "--name", "own-folder")
    assert query("prefect", "SELECT name FROM deployment") == ["own-folder"]
    assert not flows.succeeds("env", "PREFECT_API_AUTH_STRING=admin:wrong", "prefect", "deployment", "ls")
    assert flows.succeeds("prefect", "deployment", "ls")

    tasks_done, environment = json.loads(flows.run("python", "-c", ASK_THE_WORKER))
    assert tasks_done > 0
    assert flows.run("printenv", "NSRR_TOKEN").strip() == DOT_ENV["NSRR_TOKEN"]
    assert "NSRR_TOKEN" not in environment
    assert "MALLOC_TRIM_THRESHOLD_" not in environment
    assert environment["OMP_NUM_THREADS"] == "1"
