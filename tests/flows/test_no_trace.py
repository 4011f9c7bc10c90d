"""A withdrawal from end to end, with a real study and the workspace's own MLflow and Prefect."""

import sqlite3
from contextlib import closing

import pandas as pd

from support.commands import cli, cli_process
from support.leavers import LEAVER, NAMES, WITHDRAW, files_that_name, write_labs

PIPELINE = """
cohort = "lab"
path = "lab"
studies = ["apnea-minutes"]
settings.apnea-minutes = {folds = 2, steps = 10, stretch = false}
"""
# Its error quotes the name, which so reaches Prefect's messages, logs and events.
MISTAKE = f"compare = [{{by = 'sex', reference = '{LEAVER}'}}]"


def test_after_a_purge_and_another_run_no_file_holds_their_name(workspace, tmp_path):
    lab, second = write_labs(tmp_path, nights=6, hours=2)
    (file := tmp_path / "lab.toml").write_text(PIPELINE + MISTAKE)

    def in_prefect(query):
        with closing(sqlite3.connect(workspace.prefect / "prefect.db")) as database:
            return database.execute(query).fetchall()

    for folder in (lab, second):
        cli("ingest", folder.name, folder)
    cli("study", "apnea-minutes", "lab", "--set=folds=2", "--set=steps=10", "--set=stretch=false")
    subjects = pd.read_csv(lab / "subjects.csv")
    subjects.assign(age=subjects["age"] + 1).to_csv(lab / "subjects.csv", index=False)
    assert "version 2" in cli_process("run", file).err
    places = {name.partition("/")[0] for name in files_that_name(workspace.root)}
    assert places == {"stores", "results", "mlflow", "prefect", "reports"}
    assert LEAVER in str(in_prefect("SELECT message FROM task_run_state"))

    assert cli(*WITHDRAW, "--purge").status == 0
    assert files_that_name(workspace.root) == []
    file.write_text(PIPELINE)
    ran = cli_process("run", file)
    assert ran.status == 0, ran.err
    assert files_that_name(workspace.root) == [] and not any(name in ran.out + ran.err for name in NAMES)
    assert "running on 4 nights" in ran.err and "version 3 is the champion" in ran.err
    assert workspace.report("lab").is_file() and len(in_prefect("SELECT id FROM flow_run")) == 2
