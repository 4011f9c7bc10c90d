"""Renaming, removing, replacing and moving, as a lab does over the years."""

import shutil
from pathlib import Path

import pytest
import xarray as xr
from filelock import FileLock, Timeout

import hypnobeat
from hypnobeat.downloads.ledger import Ledger
from hypnobeat.flows.pipeline import read_pipeline
from hypnobeat.flows.source import store_recordings, with_source
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.files import Folder
from support.commands import cli
from support.leavers import delete, files_that_name, rename
from support.stores import store_files


def records(cohort="lab"):
    return hypnobeat.open_cohort(cohort).record.values.tolist()


def status():
    return cli("status", "lab", "--json").json["cohorts"]["lab"]


def test_renamed_nights_take_the_place_of_their_old_records(workspace, recordings):
    cli("ingest", "lab", recordings)
    rename(recordings, "sim0001", "p1")
    assert "Renamed" in cli("ingest", "lab", recordings).err
    assert records() == ["p1", *(f"sim000{number}" for number in range(2, 7))]


@pytest.mark.parametrize("options", [[], ["--prune"]], ids=["plain", "pruning"])
@pytest.mark.parametrize(("left_behind", "lost"), [("sim0001.events.csv", "events"), ("subjects.csv", "age")])
def test_a_night_that_is_renamed_in_part_loses_nothing(workspace, recordings, left_behind, lost, options):
    cli("ingest", "lab", recordings)
    content = (recordings / left_behind).read_bytes()
    rename(recordings, "sim0001", "p1")
    renamed = (recordings / left_behind.replace("sim0001", "p1")).rename(recordings.with_name("renamed"))
    (recordings / left_behind).write_bytes(content)
    told = cli("ingest", "lab", recordings, *options).err
    assert {"p1", "sim0001"} <= set(records()) and lost in told.partition("p1 is the same night, but lacks")[2]
    (recordings / left_behind).unlink()
    renamed.rename(recordings / left_behind.replace("sim0001", "p1"))
    cli("ingest", "lab", recordings, *options)
    assert "sim0001" not in records()


def is_locked(workspace):
    try:
        with FileLock(Path(workspace.store_url, "lab", ".lock"), timeout=0):
            return False
    except Timeout:
        return True


def test_pruning_is_decided_while_no_other_run_can_write(workspace, recordings, monkeypatch):
    """Otherwise a night that another run stores in between is taken for one whose files are gone."""
    cli("ingest", "lab", recordings)
    delete(recordings, "sim0003")
    real, held = Ledger.dropped_records, []
    monkeypatch.setattr(Ledger, "dropped_records", lambda self: held.append(is_locked(workspace)) or real(self))
    assert cli("ingest", "lab", recordings, "--prune", "--json").json["removed"] == 1
    assert len(held) > 1 and all(held)


def test_a_cohorts_folder_is_deleted_while_no_other_run_can_write(workspace, recordings, monkeypatch):
    cli("ingest", "lab", recordings)
    real, held = Folder.remove_all, []
    monkeypatch.setattr(Folder, "remove_all", lambda self: held.append(is_locked(workspace)) or real(self))
    cli("remove", "lab", "--yes")
    assert held and all(held) and not Path(workspace.store_url, "lab").exists()


def test_a_copy_counts_once_within_and_across_cohorts(workspace, recordings):
    cli("ingest", "other", recordings)
    for path in recordings.glob("sim0001.*"):
        shutil.copy(path, path.with_name(path.name.replace("sim0001", "twin")))
    assert "same night as sim0001 of other" in cli("ingest", "lab", recordings).err
    assert status()["copies"] == {"twin": "sim0001"}
    result = hypnobeat.run_study("apnea-minutes", "lab", "other", settings={"folds": 2, "steps": 10, "stretch": False})
    assert len(result.tables["nights"]) == result.metrics["nights_learnt_from"] == 6
    assert hypnobeat.stage_summary(hypnobeat.open_cohort("lab", "other"), "rmssd")["subjects"].max() == 6


def test_a_removed_record_leaves_no_trace_in_the_workspace(workspace, recordings):
    rename(recordings, "sim0002", "leaver")
    for command in (["ingest", "lab", recordings], ["predict", "staging", "lab"], ["hrv", "lab"]):
        assert cli(*command).status == 0
    assert Cohort.named(workspace, "lab").nights().records()["leaver"]["age"] > 0
    assert cli("remove", "lab", "--record", "leaver").status == 2 and "leaver" in records()
    assert cli("remove", "lab", "--record", "leaver", "--yes").status == 0
    assert files_that_name(workspace.root, ["leaver"]) == [] and len(records()) == 5
    # A plain Zarr reader sees all that the arrays hold, whatever the manifest says.
    nights = xr.open_zarr(f"{workspace.store_url}/lab/nights.zarr")
    stages = xr.open_zarr(f"{workspace.store_url}/lab/predictions/staging.zarr")
    assert nights.rr.notnull().any("beat").sum() == stages.p_W.notnull().any("epoch").sum() == 5
    assert nights.age.notnull().sum() == 5
    assert cli("verify").status == 0
    assert cli("remove", "lab", "--yes").status == 0
    assert not store_files(workspace) and hypnobeat.list_cohorts() == []


class Killed(BaseException):
    pass


@pytest.mark.parametrize("chosen", [["--record", "sim0002"], []], ids=["a record", "the cohort"])
def test_a_removal_killed_at_any_step_is_finished_by_running_it_again(workspace, tmp_path, monkeypatch, chosen):
    write_folder(tmp_path / "nights", nights=3, hours=0.2)
    cli("ingest", "lab", tmp_path / "nights")
    cli("features", "lab", "--features", "rmssd")
    whole, steps = shutil.copytree(workspace.root, tmp_path / "whole"), []

    def attempt(fatal_step):
        shutil.rmtree(workspace.root)
        shutil.copytree(whole, workspace.root)
        steps.clear()
        with monkeypatch.context() as patch:
            for name in ("write", "remove"):

                def step(*arguments, real=getattr(Folder, name), **options):  # noqa: B008
                    steps.append(real)
                    if len(steps) == fatal_step:
                        raise Killed
                    return real(*arguments, **options)

                patch.setattr(Folder, name, step)
            cli("remove", "lab", *chosen, "--yes")

    attempt(0)
    expected, count = store_files(workspace), len(steps)
    assert count > 1
    for fatal_step in range(1, count + 1):
        with pytest.raises(Killed):
            attempt(fatal_step)
        if hypnobeat.list_cohorts():
            hypnobeat.open_cohort("lab").load()
        cli("remove", "lab", *chosen, "--yes")
        assert store_files(workspace) == expected, fatal_step


def test_only_pruning_removes_a_night_whose_files_are_gone(workspace, recordings):
    cli("ingest", "lab", recordings)
    delete(recordings, "sim0003")
    cli("ingest", "lab", recordings)
    assert "sim0003" in records()
    assert cli("ingest", "lab", recordings, "--prune", "--json").json["removed"] == 1
    assert "sim0003" not in records()


def test_another_folders_nights_of_the_same_name_are_named_as_replaced(workspace, recordings, tmp_path):
    cli("ingest", "lab", recordings)
    write_folder(tmp_path / "second", nights=2, seed=9, hours=0.2)
    ran = cli("ingest", "lab", tmp_path / "second", "--prune", "--json")
    assert (ran.status, ran.json["replaced"]) == (0, 2) and "sim0002" in ran.err.partition("Replaced")[2]
    assert len(records()) == 6


def test_a_plain_ingest_and_a_pipeline_file_keep_the_cohorts_settings(workspace, cluster, recordings, tmp_path):
    cli("ingest", "lab", recordings, "--set", "cleaning.shortest=700", "--channel", "II")
    assert cli("ingest", "lab", recordings, "--json").json["skipped"] == 6
    (file := tmp_path / "lab.toml").write_text("cohort = 'lab'\npath = 'recordings'")
    assert len(store_recordings(with_source(read_pipeline(file), workspace, ""), workspace, cluster).skipped) == 6
    assert hypnobeat.open_cohort("lab").attrs["settings"]["cleaning"]["shortest"] == 700


def test_a_file_that_is_renamed_into_another_role_is_read_again(workspace, tmp_path):
    (folder := tmp_path / "files").mkdir()
    (folder / "b.rr.csv").write_text("900\n950\n" * 100)
    (folder / "b.hypnogram.csv").write_text("onset_s,duration_s,label\n0,60,N2\n10,15,Hypopnea\n")
    cli("ingest", "lab", folder)
    assert status()["staged_epochs"] == 2
    (folder / "b.hypnogram.csv").rename(folder / "b.events.csv")
    assert cli("ingest", "lab", folder, "--json").json["done"] == 1


def test_an_emptied_manifest_loses_nothing(workspace, recordings):
    cli("ingest", "lab", recordings)
    before = store_files(workspace)
    Path(workspace.store_url, "lab/nights.zarr/.manifest.json").write_bytes(b"")
    assert status()["records"] == len(records()) == 6
    cli("verify")
    assert store_files(workspace) == before


def test_a_lost_cohort_hides_no_other(workspace, recordings):
    for name in ("lab", "lost"):
        cli("ingest", name, recordings)
    for path in Path(workspace.store_url, "lost/nights.zarr").glob("*manifest*"):
        path.write_bytes(b"")
    assert cli("status", "--json").json["cohorts"]["lab"]["records"] == 6
    assert cli("remove", "lost", "--yes").status == 0
