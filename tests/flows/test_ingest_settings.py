"""A cohort keeps its ingest settings, whatever stores its nights."""

import pytest

from hypnobeat.flows.pipeline import read_pipeline
from hypnobeat.flows.source import pooled, store_recordings, with_source
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.store.cohort import Cohort
from support.commands import cli


@pytest.fixture
def run_file(workspace, cluster, tmp_path):
    """Stores a cohort under unusual settings. The function then does what a pipeline file's first step does."""
    write_folder(tmp_path / "nights", nights=2, hours=0.2)
    cli("ingest", "lab", tmp_path / "nights", "--set", "cleaning.shortest=700", "--channel", "II", "--fs", "250")

    def run(text, changes=None, meanwhile=lambda: None):
        (file := tmp_path / "lab.toml").write_text(f"cohort = 'lab'\npath = 'nights'\n{text}")
        pipeline = with_source(read_pipeline(file).changed(changes or {}, ""), workspace, "")
        meanwhile()
        outcome = store_recordings(pipeline, workspace, cluster)
        return len(outcome.done), Cohort.named(workspace, "lab").nights().provenance["settings"]

    return run


def test_a_file_without_settings_keeps_all_of_the_cohorts(run_file):
    done, settings = run_file("")
    assert (done, settings["cleaning"]["shortest"], settings["channel"], settings["fs"]) == (0, 700, "II", 250)


def test_a_file_changes_only_the_settings_that_it_gives(run_file):
    done, settings = run_file("[ingest.cleaning]\nlongest = 1800", {"ingest": {"detect": False}})
    assert (done, settings["channel"]) == (2, "II")
    assert (settings["cleaning"]["shortest"], settings["cleaning"]["longest"]) == (700, 1800)


def test_a_file_can_go_back_to_a_default(run_file):
    _, settings = run_file("[ingest]\nchannel = ''\ncleaning.shortest = 300")
    assert (settings["cleaning"]["shortest"], settings["channel"], settings["fs"]) == (300, None, 250)


def test_a_run_keeps_what_was_set_while_it_started(run_file, tmp_path):
    def meanwhile():
        cli("ingest", "lab", tmp_path / "nights", "--set", "cleaning.spikes=off")

    done, settings = run_file("", meanwhile=meanwhile)
    assert (done, settings["cleaning"]["spikes"]) == (0, "off")


def test_a_pooled_cohort_does_not_take_the_files_settings(run_file, workspace, cluster, tmp_path):
    (file := tmp_path / "other.toml").write_text("cohort = 'other'\npool = ['lab']\ningest.cleaning.shortest = 400")
    assert not store_recordings(pooled(read_pipeline(file), "lab", workspace), workspace, cluster).done
