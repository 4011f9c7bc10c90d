import pytest

from hypnobeat.steps import features
from hypnobeat.store import cohort as cohorts
from support.commands import cli
from support.stores import write_times


@pytest.fixture
def forbid_locking(monkeypatch):
    def locked(_folder, _name):
        raise AssertionError("the write lock was asked for")

    return lambda: monkeypatch.setattr(cohorts, "write_lock", locked)


def test_commands_with_nothing_to_write_take_no_lock(workspace, simulated, forbid_locking):
    commands = [
        ["features", "lab"],
        ["predict", "staging", "lab"],
        ["hrv", "lab"],
        ["compare", "lab", "--by", "age"],
        ["study", "transitions", "lab"],
        ["verify"],
    ]
    for command in (["ingest", "lab", simulated], *commands):
        assert cli(*command).status == 0
    before = write_times(workspace.store_url)
    forbid_locking()
    for command in commands:
        ran = cli(*command)
        assert ran.status == 0, ran.err
    assert write_times(workspace.store_url) == before


def test_a_night_that_fails_as_before_takes_no_lock_either(workspace, simulated, forbid_locking, monkeypatch):
    def compute(_feature_set, night):
        if night.name == "sim0002":
            raise ValueError("it cannot be done")
        return {}

    monkeypatch.setattr(features, "_compute", compute)
    cli("ingest", "lab", simulated)
    assert cli("features", "lab", "--json").json == {"done": 5, "skipped": 0, "failed": 1}
    forbid_locking()
    assert cli("features", "lab", "--json").json == {"done": 0, "skipped": 5, "failed": 1}
