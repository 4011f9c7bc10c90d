"""What rests on someone who withdrew: models stop serving, and --purge deletes it all."""

import os
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from unittest import mock

import pytest

import hypnobeat
from hypnobeat.models.entropy_staging import model as entropy_model
from hypnobeat.results.result import Exhibit, Result, Variant
from hypnobeat.settings import SeededSettings
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.steps import purge, remove
from hypnobeat.store.cohort import Cohort
from hypnobeat.studies.entropy_staging import study as entropy_staging
from hypnobeat.studies.transitions import study as transitions
from hypnobeat.tracking import erasure
from hypnobeat.tracking.client import connect
from hypnobeat.workspace import Workspace
from support.commands import cli
from support.leavers import LEAVER, NIGHTS, WITHDRAW, files_that_name, rename, write_labs
from support.small_studies.tally.model import AlwaysAsleep

MODEL = "entropy-staging"


class ToySettings(SeededSettings):
    without: tuple[str, ...] = ()


def toy(study, model, **changes):
    def run(data, settings):
        table = Exhibit("nights", "Nights", data.nights[["record", "subject"]])
        summary = f"It used {', '.join(data.nights['record'])}."
        return Result(summary, {"nights": len(data.nights)}, [table], [Variant("child", {}, {"kappa": 0.5})], model)

    def eligible(nights, settings):
        return ~nights["record"].isin(settings.without)

    changes |= {"settings": ToySettings, "feature_sets": lambda _: [], "run": run, "eligible": eligible}
    return replace(study, min_subjects=1, **changes)


@pytest.fixture(scope="module", autouse=True)
def _toy_studies():
    """One trains a model, and the other uses that."""
    with (
        mock.patch.object(entropy_staging, "STUDY", toy(entropy_staging.STUDY, AlwaysAsleep(), registers=True)),
        mock.patch.object(transitions, "STUDY", toy(transitions.STUDY, None, uses_models=lambda _: [MODEL])),
        mock.patch.object(entropy_model, "MODEL", AlwaysAsleep),
    ):
        yield


def study(*arguments):
    return cli("study", *arguments, "--json").json["run_id"]


@pytest.fixture(scope="module")
def history(_toy_studies, tmp_path_factory):
    """A workspace with a past, and the ids of its runs. Versions 1 to 3 learnt from the leaver, and 1 is champion."""
    root = tmp_path_factory.mktemp("history")
    with mock.patch.dict(os.environ, HYPNOBEAT_WORKSPACE=str(root / "workspace")):
        write_folder(root / "far", nights=2, seed=9, hours=0.2)
        for folder in (*write_labs(root, nights=4, hours=0.2), root / "far"):
            cli("ingest", folder.name, folder)
        runs = {"earlier": study(MODEL, "lab"), "trashed": study(MODEL, "lab", "--force")}
        runs["copy"] = study(MODEL, "second")
        runs["built on"] = study("transitions", "far")
        runs["left out"] = study(MODEL, "lab", "--set", f"without={NIGHTS}")
        runs["unrelated"] = study(MODEL, "far")
        assert cli("predict", MODEL, "far").status == 0
        with connect(Workspace.locate()) as client:
            (model,) = client.get_run(runs["trashed"]).outputs.model_outputs
            client.delete_model_version(MODEL, "2")
            client.delete_logged_model(model.model_id)
            client.delete_run(runs["trashed"])
    return root, runs


@pytest.fixture
def runs(history, workspace):
    shutil.copytree(history[0] / "workspace", workspace.root)
    workspace.report("lab").parent.mkdir()
    workspace.report("lab").write_text(LEAVER)
    return history[1]


def runs_left(workspace, runs):
    with connect(workspace) as client:
        everything = client.search_runs([own.experiment_id for own in client.search_experiments()], run_view_type=3)
    left = {run.data.tags.get("mlflow.parentRunId", run.info.run_id) for run in everything}
    return [name for name, run_id in runs.items() if run_id in left]


def versions():
    return {own["version"]: own["champion"] for own in cli("models", "--json").json[MODEL]}


def test_a_model_that_learnt_from_them_stops_serving_without_a_purge(workspace, runs):
    found = cli(*WITHDRAW, "--json").json
    assert found["models"] == [f"{MODEL} version {number}" for number in (1, 3, 4)]
    assert versions() == {1: False, 3: False, 4: False, 5: False} and len(runs_left(workspace, runs)) == 6
    for command in (["predict", MODEL, "far", "--version", "1"], ["promote", MODEL, "3"]):
        ran = cli(*command)
        assert ran.status == 2 and "learnt from someone who withdrew" in ran.err
    # This version only names them, as nights that it did not use.
    assert cli("predict", MODEL, "far", "--version", "4").status == 0
    study(MODEL, "lab")
    assert versions()[6]


def test_it_stops_serving_even_if_the_registry_was_not_told(workspace, runs, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(remove, "_retire_models", lambda *_: None)
        cli(*WITHDRAW)
    assert versions()[1] and "learnt from someone who withdrew" in cli("predict", MODEL, "far").err


def test_a_purge_lists_what_will_go_and_waits_for_a_yes(workspace, runs):
    before = files_that_name(workspace.root)
    ran = cli(*WITHDRAW[:-1], "--purge")
    assert ran.status == 2 and files_that_name(workspace.root) == before
    assert [name for name, run_id in runs.items() if run_id not in ran.err] == ["unrelated"]
    assert f"{MODEL} for far" in ran.err and str(workspace.report("lab")) in ran.err


@pytest.mark.parametrize("later", [False, True], ids=["at once", "later"])
def test_a_purge_deletes_what_rests_on_them_and_no_more(workspace, runs, later):
    assert "mlflow/mlflow.db" in files_that_name(workspace.root)
    if later:
        cli(*WITHDRAW)
    ran = cli(*WITHDRAW, "--purge", "--json")
    assert files_that_name(workspace.root) == []
    assert runs_left(workspace, runs) == ["unrelated"] and list(versions()) == [5]
    assert hypnobeat.load_result(MODEL, "far").run_id == runs["unrelated"]
    assert Cohort.named(workspace, "far").derived_keys("predictions") == []
    assert len(ran.json["purged"]["runs"]) == 5 and ran.json["results"] == []
    assert all(word in " ".join(ran.json["out_of_reach"]) for word in ("exports", "--out", "source files", "backups"))


def test_a_purge_empties_the_free_pages_of_mlflows_database(workspace, runs):
    # Debian's SQLite overwrites what is deleted, and most other builds do not.
    with closing(sqlite3.connect(workspace.mlflow / "mlflow.db", isolation_level=None)) as database:
        database.execute("PRAGMA secure_delete = OFF")
        database.execute("CREATE TABLE deleted AS SELECT ? AS text", [LEAVER * 100_000])
        database.execute("DROP TABLE deleted")
    cli(*WITHDRAW, "--purge")
    assert files_that_name(workspace.root) == []


def test_a_record_can_be_purged_after_its_removal(workspace, runs):
    command = ("remove", "lab", "--record", NIGHTS[1], "--yes")
    assert cli(*command).status == cli(*command, "--purge").status == 0
    assert files_that_name(workspace.root, [NIGHTS[1]]) == []
    assert {"copy", "unrelated"} <= set(runs_left(workspace, runs))


def test_purging_a_cohort_spares_another_that_has_the_same_night(workspace, runs):
    assert cli("remove", "lab", "--yes").status == cli("remove", "lab", "--purge", "--yes").status == 0
    assert files_that_name(workspace.root, [LEAVER, *NIGHTS]) == []
    assert {"copy", "unrelated"} <= set(runs_left(workspace, runs))
    assert "There is no cohort 'lab'" in cli("remove", "lab", "--purge", "--yes").err


def test_a_namesake_in_a_pooled_cohort_costs_no_later_model(workspace, runs, tmp_path):
    cli(*WITHDRAW, "--purge")
    write_folder(folder := tmp_path / "other", nights=1, seed=11, hours=0.2)
    rename(folder, "sim0001", "night", LEAVER)
    cli("ingest", "other", folder)
    study(MODEL, "lab", "other")
    assert cli("predict", MODEL, "far", "--version", "6").status == 0
    assert cli(*WITHDRAW, "--purge", "--json").json["purged"]["runs"] == []


class Killed(BaseException):
    pass


@pytest.mark.parametrize(("owner", "step", "calls"), [(purge, "delete_result", 2), (erasure, "_delete_files", 7)])
def test_a_killed_purge_is_finished_by_the_same_command(workspace, runs, monkeypatch, owner, step, calls):
    real, made = getattr(owner, step), []

    def mortal(*arguments):
        made.append(real(*arguments))
        if len(made) == calls:
            raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(owner, step, mortal)
        cli(*WITHDRAW, "--purge")
    assert cli(*WITHDRAW, "--purge").status == 0
    assert files_that_name(workspace.root) == [] and runs_left(workspace, runs) == ["unrelated"]
