"""Rules for the files in infra/ that reading them can check. This starts nothing: tests/services does that."""

import re
from pathlib import Path

import yaml

INFRA = Path(__file__).parents[2] / "infra"
COMPOSE = (INFRA / "compose.yaml").read_text()
SERVICES = yaml.safe_load(COMPOSE)["services"]
CLAIM, CLUSTER, JOB = yaml.safe_load_all((INFRA / "kubernetes.yaml").read_text())


def test_compose_publishes_ports_on_loopback_only_and_not_the_schedulers():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert ports and all(re.fullmatch(r"127\.0\.0\.1:\d+:\d+", port) for port in ports)
    assert not any(port.endswith(":8786") for port in ports)


def test_no_password_has_a_default():
    example = dict(re.findall(r"^(\w+)=(.*)$", (INFRA / ".env.example").read_text(), re.MULTILINE))
    assert set(re.findall(r"\$\{(\w+)", COMPOSE)) == example.keys()
    secrets = [
        value
        for service in SERVICES.values()
        for name, value in service["environment"].items()
        if re.search("PASSWORD|KEY|AUTH", name) or "@" in value
    ]
    assert secrets
    for value in secrets:
        required = re.search(r"\$\{(\w+):\?", value)
        assert required and example[required[1]] == ""


def test_compose_gives_the_token_only_to_the_service_that_downloads():
    assert [name for name, service in SERVICES.items() if "NSRR_TOKEN" in str(service)] == ["prefect-worker"]
    assert not any("env_file" in service for service in SERVICES.values())


def test_kubernetes_gives_the_token_only_to_the_job():
    def token_in(pod):
        """A container's `env` overrides what it takes from the secret."""
        (container,) = pod["containers"]
        variables = {"NSRR_TOKEN": "secret"} if "envFrom" in container else {}
        variables |= {variable["name"]: variable["value"] for variable in container.get("env", ())}
        return variables.get("NSRR_TOKEN")

    assert token_in(JOB["spec"]["template"]["spec"]) == "secret"
    assert not token_in(CLUSTER["spec"]["scheduler"]["spec"])
    assert not token_in(CLUSTER["spec"]["worker"]["spec"])


def test_the_kubernetes_job_names_its_clusters_service_and_volume():
    name, service = CLUSTER["metadata"]["name"], CLUSTER["spec"]["scheduler"]["service"]
    assert (service["type"], service["selector"]["dask.org/cluster-name"]) == ("ClusterIP", name)
    pods = JOB["spec"]["template"]["spec"], CLUSTER["spec"]["worker"]["spec"]
    address = {"name": "DASK_SCHEDULER_ADDRESS", "value": f"tcp://{name}-scheduler:{service['ports'][0]['port']}"}
    assert address in pods[0]["containers"][0]["env"]
    for pod in pods:
        assert pod["volumes"][0]["persistentVolumeClaim"]["claimName"] == CLAIM["metadata"]["name"]
        assert pod["containers"][0]["volumeMounts"][0]["mountPath"] == "/workspace"
