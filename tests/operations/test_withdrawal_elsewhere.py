"""A withdrawal where the store is on S3, and MLflow is a server."""

import os

from hypnobeat.store.cohort import Cohort
from hypnobeat.store.files import Folder
from hypnobeat.tracking.client import connect
from support.drivers import drive
from support.leavers import LEAVER, NAMES, WITHDRAW, write_labs


def test_they_stay_out_of_s3_and_the_servers_files_go(prefect, s3, mlflow_url, workspace, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", mlflow_url)
    lab, _ = write_labs(tmp_path, nights=3, hours=0.2)
    drive("ingest", "lab", lab)
    run_id = drive("study", "tally", "lab", "--json").json["run_id"]
    left = " ".join(drive(*WITHDRAW, "--purge", "--json").json["out_of_reach"])
    assert "mlflow gc" in left and "bucket" in left and prefect.url in left
    with connect(workspace) as client:
        assert client.get_run(run_id).info.lifecycle_stage == "deleted" and client.list_artifacts(run_id) == []
        assert not client.search_model_versions(f"run_id = '{run_id}'")

    ran = drive("run", "lab")
    assert ran.status == 0 and list(Cohort.named(workspace, "lab").nights().records()) == ["sim0003"]
    assert LEAVER not in ran.err and not any(name in prefect.artifact(prefect.finished_runs()[-1]) for name in NAMES)
    store = Folder.at(os.environ["HYPNOBEAT_STORE"])
    contents = b"".join(store.fs.cat(store.fs.find(store.path)).values())
    assert b"sim0003" in contents and not any(name.encode() in contents for name in NAMES)
