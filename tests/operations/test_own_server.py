"""The Prefect server that lasts for one command."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing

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


# Steps that ended before the server was up become tasks all at once, just before it stops.
BURST = """
from hypnobeat.flows.server import prefect_api
from hypnobeat.workspace import Workspace

with prefect_api(Workspace.locate()) as api:
    from prefect import flow, task

    @task
    def step(number):
        return number

    @flow
    def steps():
        for number in range(60):
            step(number)

    api.wait()
    steps()
"""


def test_it_records_every_task_before_it_stops(workspace):
    subprocess.run([sys.executable, "-c", BURST], check=True, timeout=600)
    with closing(sqlite3.connect(workspace.prefect / "prefect.db")) as database:
        assert database.execute("SELECT state_type FROM task_run").fetchall() == [("COMPLETED",)] * 60
        assert database.execute("SELECT count(*) FROM task_run_state").fetchone() == (3 * 60,)
