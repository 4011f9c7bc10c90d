"""A cohort made of several folders: each night knows where it came from, and how it was read."""

import shutil

import numpy as np
import pandas as pd
import pytest

import hypnobeat
from hypnobeat.simulator.cohort import write_folder
from support.commands import cli
from support.leavers import delete, files_that_name, rename


@pytest.fixture
def sites(workspace, tmp_path):
    """Two folders of two nights, both in cohort `lab`. `north` was ingested first."""
    folders = [tmp_path / "north", tmp_path / "south"]
    for seed, folder in enumerate(folders):
        write_folder(folder, nights=2, seed=seed, hours=0.2)
        for number in (1, 2):
            rename(folder, f"sim000{number}", f"{folder.name}{number}")
        cli("ingest", "lab", folder)
    return folders


def status(cohort="lab"):
    return cli("status", cohort, "--json").json["cohorts"][cohort]


def records():
    return hypnobeat.open_cohort("lab").record.values.tolist()


def test_a_mixture_of_cleanings_is_shown_until_it_is_mended(sites):
    north, south = sites
    assert status()["mixed_settings"] == {}
    told = cli("ingest", "lab", south, "--set", "cleaning.shortest=900").err
    for text in (told, cli("status", "lab").out):
        assert "cleaning.shortest is 300.0 in 2 nights, 900.0 in 2 nights" in text and str(north) in text
    origins = [(own["folder"], own["settings"]["cleaning"]["shortest"], own["records"]) for own in status()["origins"]]
    assert origins == [(str(north), 300, 2), (str(south), 900, 2)]
    assert "Warning" not in cli("ingest", "lab", north).err and status()["mixed_settings"] == {}


def test_a_night_whose_files_are_gone_keeps_the_cleaning_that_it_had(sites):
    delete(sites[1], "south2")
    for folder in sites:
        cli("ingest", "lab", folder, "--set", "cleaning.spikes=off")
    assert status()["mixed_settings"] == {"cleaning.spikes": {"off": 3, "sinus": 1}}


def test_the_nights_of_another_folder_are_not_absent(sites):
    north, south = sites
    both = pd.concat([pd.read_csv(folder / "subjects.csv") for folder in sites])
    both.to_csv(south / "subjects.csv", index=False)
    assert "not in the folder" not in cli("ingest", "lab", south).err and status()["absent"] == {}
    delete(north, "north1")
    cli("ingest", "lab", north)
    assert list(status()["absent"]) == ["north1"]


@pytest.mark.parametrize("is_mount_point", [False, True], ids=["missing", "an empty mount point"])
def test_pruning_keeps_the_nights_of_a_folder_out_of_reach(sites, is_mount_point):
    north, south = sites
    away = north.rename(north.with_name("away"))
    if is_mount_point:
        north.mkdir()
    told = cli("ingest", "lab", south, "--prune").err
    assert len(records()) == 4 and f"{north}: 2 nights" in told
    delete(away, "north1")
    shutil.copytree(away, north, dirs_exist_ok=True)
    cli("ingest", "lab", south, "--prune")
    assert records() == ["north2", "south1", "south2"]


def test_nights_follow_a_folder_that_was_moved(sites):
    moved = sites[0].rename(sites[0].with_name("moved"))
    assert cli("ingest", "lab", moved, "--json").json["skipped"] == 2
    assert [own["folder"] for own in status()["origins"]] == [str(moved), str(sites[1])]


def test_a_folder_that_is_called_after_someone_goes_with_them(workspace, sites, tmp_path):
    write_folder(own := tmp_path / "Quillfeather", nights=1, seed=7, hours=0.2)
    rename(own, "sim0001", "night", "Quillfeather")
    cli("ingest", "lab", own)
    cli("remove", "lab", "--subject", "Quillfeather", "--yes")
    assert files_that_name(workspace.root) == [] and len(records()) == 4
    for cohort in ("lab", "new"):
        assert cli("ingest", cohort, own, "--prune").status == 0
    assert files_that_name(workspace.root) == [] and len(records()) == 4


def crop(source, target):
    """Write the beats without the first and last minutes, and each a little early or late."""
    time = pd.read_csv(source)["time_s"].to_numpy()[200:-200]
    time = time - time[0] + 1 + np.random.default_rng(0).uniform(-0.001, 0.001, time.size)
    target.parent.mkdir(exist_ok=True)
    pd.DataFrame({"time_s": time}).to_csv(target, index=False)


def test_a_near_copy_is_named_within_and_across_cohorts_and_goes_with_its_person(workspace, recordings, tmp_path):
    crop(recordings / "sim0002.beats.csv", recordings / "short.beats.csv")
    crop(recordings / "sim0003.beats.csv", tmp_path / "other" / "cut.beats.csv")
    assert "sim0002: it is nearly the same night as short" in cli("ingest", "lab", recordings).err
    assert status()["near_copies"] == {"sim0002": "short"} and "nearly the same" in cli("status", "lab").out
    assert "cut: it is nearly the same night as sim0003 of lab" in cli("ingest", "other", tmp_path / "other").err
    found = cli("remove", "lab", "--subject", "sim0003", "--yes", "--json").json
    assert (found["removed"], found["removed_elsewhere"]) == (["sim0003"], {"other": ["cut"]})


def test_a_near_copy_of_a_withdrawn_night_stays_out(workspace, recordings, tmp_path):
    cli("ingest", "lab", recordings)
    cli("remove", "lab", "--subject", "sim0003", "--yes")
    for number in (2, 3):
        crop(recordings / f"sim000{number}.beats.csv", tmp_path / "other" / f"cut{number}.beats.csv")
    assert list(hypnobeat.ingest("other", tmp_path / "other").index) == ["cut2"]
