"""What a run does before Prefect's server answers."""

import threading
import time

import pytest

from hypnobeat.flows import on_demand
from hypnobeat.flows.pipeline import Pipeline
from hypnobeat.flows.run import Run
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.turns import Stopped, Turns, pause
from support.services import wait_until


@pytest.fixture
def pipeline(tmp_path):
    write_folder(tmp_path / "nights", nights=2, hours=0.5)
    return Pipeline(cohort="lab", path=tmp_path / "nights", studies=[])


def test_no_step_waits_for_the_server_and_none_is_needed_if_nothing_has_changed(
    pipeline, workspace, cluster, monkeypatch
):
    run = Run(pipeline, workspace, cluster)
    with run.head_start():
        wait_until(lambda: run.summary.report)
    assert run.summary.ingest.done == ["sim0001", "sim0002"] and not run.found_nothing_to_do
    # The flow's task finds its step done, and does not repeat it.
    assert run.attempt(run.storing[0]) and run.summary.ingest.done == ["sim0001", "sim0002"]

    monkeypatch.setattr(on_demand, "keep_files_in_workspace", lambda _: None)
    monkeypatch.setattr(on_demand, "prefect_api", lambda _: pytest.fail("the server was started"))
    summary = on_demand.run_pipeline(pipeline, workspace, workers=0)
    assert (summary.headline, summary.report) == ("Nothing changed.", workspace.report("lab"))


def test_threads_take_turns_only_where_they_wait_and_all_can_be_stopped():
    turns, events = Turns(), []

    def step(name):
        try:
            with turns.take():
                while True:
                    events.append(name)
                    time.sleep(0.002)
                    events.append(name)
                    pause(0.001)
        except Stopped:
            events.extend(["stopped"] * 2)

    threads = [threading.Thread(target=step, args=[name]) for name in "ab"]
    for thread in threads:
        thread.start()
    wait_until(lambda: min(events.count("a"), events.count("b")) > 10)
    turns.stop(lambda: None)
    for thread in threads:
        thread.join()
    assert events[::2] == events[1::2] and events.count("stopped") == 4
