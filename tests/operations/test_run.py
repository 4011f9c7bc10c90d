"""`hypnobeat run`, with `tally` as the only study."""

import json
import os
import shutil
import signal
from functools import partial
from pathlib import Path

import dask
import jsonschema
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import hypnobeat
from hypnobeat.workspace import path_name
from support.commands import cli, cli_process
from support.drivers import Driver, drive
from support.faults import Outage, Paused
from support.services import descendants, free_port, have_ended, wait_until
from support.stores import write_times

pytestmark = pytest.mark.usefixtures("prefect", "tracked")


def test_a_rerun_finds_its_folder_and_settings_and_does_nothing(prefect, workspace, tracked, nights):
    drive("ingest", "lab", nights, "--set", "cleaning.shortest=400")
    first = drive("run", "lab", "--json")
    assert all(
        line.startswith(("Ingest of", "Features of", "Study", "Model", "HRV")) for line in first.err.splitlines()
    )
    assert (first.status, first.json["ingest"]["skipped"], first.json["features"]["done"]) == (0, 3, 3)

    def state():
        folders = (workspace.store_url, *workspace.results.glob("*/*/"), workspace.report("lab").parent)
        return list(map(write_times, folders)), tracked("select * from runs")

    before = state()
    assert drive("run", "lab").out == f"Report: {workspace.report('lab')}\n"
    assert state() == before
    assert prefect.finished_runs()[-1]["state"]["message"] == "Nothing changed."


def test_a_sweep_goes_on_past_a_study_that_fails(prefect, workspace, nights, tmp_path):
    file = tmp_path / "lab.toml"
    file.write_text(f"cohort = 'lab'\npath = '{nights}'\n[sweep.tally]\nbroken = [true, false]\nscale = [1, 2]\n")
    ran = drive("run", file, "--json")
    assert ran.status == 1 and "Traceback" not in ran.err
    assert list(ran.json["errors"]) == ["tally broken=true scale=1", "tally broken=true scale=2"]
    once, twice = (ran.json["studies"][f"tally broken=false scale={scale}"] for scale in (1, 2))
    assert twice["metrics"]["beats"] == 2 * once["metrics"]["beats"]
    assert workspace.report("lab").is_file()

    run = prefect.finished_runs()[-1]
    assert (run["state_type"], run["state"]["message"][-16:]) == ("FAILED", "steps failed: 2.")
    told = prefect.artifact(run)
    assert "it broke at https://lab.example/data" in told
    assert f"/#/runs/{once['run_id']})" in told and workspace.report("lab").as_uri() in told
    tasks = dict.fromkeys(["ingest", "features", *ran.json["studies"], "hrv", "report"], "COMPLETED")
    wait_until(lambda: prefect.tasks(run) == tasks | dict.fromkeys(ran.json["errors"], "FAILED"))
    everything = [prefect.find(kind) for kind in ("flow_runs", "task_runs", "logs", "artifacts")]
    assert "hunter2" not in f"{everything}{ran.err}{ran.out}"


def test_a_step_is_tried_again_after_an_outage_but_not_after_a_mistake(prefect, nights):
    fault = Outage("hypnobeat.flows.plan:compute_features")
    ran = drive("run", "lab", "--from", nights, "--set", "tally.broken=true", "--json", fault=fault)
    assert (list(ran.json["errors"]), ran.json["features"]["done"]) == (["tally"], 3)
    run = prefect.finished_runs()[-1]
    wait_until(lambda: prefect.tasks(run).get("report") == "COMPLETED")
    tasks = prefect.find("task_runs", flow_runs={"id": {"any_": [run["id"]]}})
    attempts = {task["name"]: task["run_count"] for task in tasks}
    assert attempts == {"ingest": 1, "features": 2, "tally": 1, "hrv": 1, "report": 1}


def test_independent_steps_run_side_by_side_and_ctrl_c_stops_them_all(prefect, nights):
    """The study waits on a worker for ever, so HRV can end only beside it."""
    drive("ingest", "lab", nights)
    driver = Driver("run", "lab", "--set", "tally.sleep_s=3600", "--workers", 2)
    wait_until(lambda: "Study tally: running" in driver.err and "HRV by stage" in driver.err)
    started = descendants(driver.process.pid)
    os.kill(driver.process.pid, signal.SIGINT)
    ran = driver.wait()
    assert ran.status not in (0, -signal.SIGKILL) and "Traceback" not in ran.err and "Error" not in ran.err
    wait_until(lambda: have_ended(started))


def test_missing_labels_skip_a_study_unless_it_was_named(nights):
    command = ("run", "lab", "--from", nights, "--set", "tally.subjects=9", "--json")
    ran = drive(*command)
    assert (ran.status, list(ran.json["skipped"])) == (0, ["tally"])
    ran = drive(*command, "--study", "tally")
    assert ran.status == 1 and "tally needs enough nights" in ran.json["errors"]["tally"]
    assert Path(ran.json["report"]).is_file()


def test_an_unscored_cohort_gets_predictions_that_are_marked_as_such(workspace, simulated, tmp_path):
    (folder := tmp_path / "unscored").mkdir()
    for path in simulated.glob("sim000[12].beats.csv"):
        shutil.copy(path, folder)
    ran = drive("run", "lab", "--from", folder, "--set", "tally.subjects=9")
    assert ran.status == 0 and ran.err.count("Skipped") == 1
    assert "Estimated, 2 nights" in workspace.report("lab").read_text("utf-8")
    cli("export", "lab", "--per", "record", "--out", tmp_path / "nights.csv")
    nights = pd.read_csv(tmp_path / "nights.csv")
    assert nights[["staging_total_sleep_time", "apnea_minutes_estimated_ahi", "hrv_rmssd_LIGHT"]].notna().all(axis=None)
    assert set(nights["hrv_stages"]) == {"predicted"}


def test_a_pipeline_pools_cohorts_and_compares_them(workspace, nights, simulated, tmp_path):
    drive("ingest", "other", simulated)
    lines = [
        "cohort = 'lab'",
        f"path = '{nights}'",
        "pool = ['other']",
        "[[compare]]",
        "by = 'cohort'",
        "features = ['hr']",
    ]
    (file := tmp_path / "pooled.toml").write_text("\n".join(lines))
    ran = drive("run", file, "--json")
    assert (ran.status, list(ran.json["studies"])) == (0, ["tally", "compare HRV by cohort"])
    beats = hypnobeat.open_cohort("lab", "other").n_beats.sum()
    assert ran.json["studies"]["tally"]["metrics"]["beats"] == beats
    assert "other vs lab" in workspace.report("lab").read_text("utf-8")


def test_names_stay_text_in_prefect_and_a_bad_night_fails_alone(prefect, workspace, nights, tmp_path):
    cohort, record = "../<img src=x> {0}", "`[a](b)` **c** <b>"
    folder = shutil.copytree(nights, tmp_path / "recordings")
    (folder / f"{record}.beats.csv").write_text("")
    ran = drive("run", cohort, "--from", folder, "--json")
    assert (ran.status, ran.json["ingest"]) == (1, {"done": 3, "skipped": 0, "failed": 1})
    run = prefect.finished_runs()[-1]
    assert (run["name"], run["state_name"]) == (path_name(cohort), "SomeRecordsFailed")
    page = MarkdownIt().render(prefect.artifact(run))
    assert "<code>../&lt;img src=x&gt; {0}</code>" in page and "<code>`[a](b)` **c** &lt;b&gt;</code>" in page
    assert not any(tag in page for tag in ("<img", "<b>", "<strong>", 'href="b"'))


def test_nothing_usable_is_status_2(tmp_path):
    (tmp_path / "night.beats.csv").write_text("")
    ran = drive("run", "lab", "--from", tmp_path)
    assert (ran.status, ran.out) == (2, "")
    assert "the file is empty" in ran.err and "No recording of 'lab' could be stored" in ran.err


def test_a_scheduler_that_is_gone_is_explained(nights, monkeypatch):
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", f"tcp://127.0.0.1:{free_port()}")
    impatient = partial(dask.config.set, {"distributed.comm.timeouts.connect": "1s"})
    ran = drive("run", "lab", "--from", nights, fault=impatient)
    assert ran.status == 2 and "No Dask scheduler answers" in ran.err and "Traceback" not in ran.err


def test_a_prefect_server_that_is_gone_is_explained(nights):
    environment = {
        "PREFECT_API_URL": f"http://me:hunter2@127.0.0.1:{free_port()}/api",
        "PREFECT_CLIENT_MAX_RETRIES": "0",
    }
    ran = cli_process("run", "lab", "--from", nights, env=os.environ | environment)
    assert ran.status == 2 and ran.err.startswith("Error: No Prefect server answers at http://127.0.0.1")
    assert "hunter2" not in ran.err and len(ran.err.splitlines()) == 1


def test_two_processes_log_to_one_new_mlflow_at_once(workspace, tracked, nights, tmp_path):
    """Both are held until each has found that the experiment does not exist."""
    for cohort in "ab":
        drive("ingest", cohort, nights)
    faults = [Paused("mlflow:MlflowClient.create_experiment", flag=tmp_path / cohort) for cohort in "ab"]
    drivers = [Driver("study", "tally", fault.flag.name, "--json", fault=fault) for fault in faults]
    wait_until(lambda: all(fault.flag.exists() for fault in faults))
    for fault in faults:
        fault.flag.unlink()
    run_ids = {driver.wait().json["run_id"] for driver in drivers}
    assert {own for (own,) in tracked("select run_id from model_versions")} == run_ids
    assert tracked("select status, count(*) from runs group by status") == [("FINISHED", 4)]


def test_every_kind_of_table_follows_the_manifests_schema(workspace, nights):
    drive("run", "lab", "--from", nights)
    assert drive("predict", "tally", "lab").status == 0
    schema = json.loads((Path(__file__).parents[2] / "schemas" / "manifest.json").read_text(encoding="utf-8"))
    cohort = Path(workspace.store_url, "lab")
    kinds = set()
    for manifest in cohort.rglob(".manifest.json"):
        jsonschema.validate(json.loads(manifest.read_text(encoding="utf-8")), schema)
        kinds.add(manifest.relative_to(cohort).parts[0])
    assert kinds == {"nights.zarr", "features", "predictions", "hrv"}
