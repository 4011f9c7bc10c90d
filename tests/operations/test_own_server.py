"""The Prefect server that lasts for one command."""

import json
import subprocess
import sys

# Prefect reads its settings on import, so this needs a process of its own.
ASK = """
import json, httpx, psutil
from hypnobeat.flows.server import prefect_api
from hypnobeat.workspace import Workspace

with prefect_api(Workspace.locate()) as api:
    api.wait()
    from prefect import get_client

    with get_client(sync_client=True) as owner:
        answers = {"owner": owner.read_flow_runs()}
    answers["stranger"] = httpx.post(f"{api.url}/flow_runs/filter", trust_env=False, timeout=120).status_code
    answers["tokens"] = [child.environ().get("NSRR_TOKEN") for child in psutil.Process().children()]
print(json.dumps(answers))
"""


def test_it_serves_only_its_command_and_gets_no_token(workspace, monkeypatch):
    monkeypatch.setenv("NSRR_TOKEN", "1-secret-token")
    answers = json.loads(subprocess.check_output([sys.executable, "-c", ASK], timeout=600))
    assert (answers["owner"], answers["stranger"]) == ([], 401)
    assert set(answers["tokens"]) == {None}
