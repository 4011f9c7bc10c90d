"""Tracking and the registry, with a study whose model's skill is a setting."""

import json
import shutil
import time
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import hypnobeat
from hypnobeat.evaluation.scores import confusion
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.hrv.windows import Windows
from hypnobeat.models.base import Model, Prediction
from hypnobeat.models.entropy_staging import model as entropy_model
from hypnobeat.plotting import panels
from hypnobeat.results.result import Exhibit, Result, Variant
from hypnobeat.settings import SeededSettings
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.studies.entropy_staging import study as entropy_staging
from hypnobeat.tracking import registry, ui
from hypnobeat.tracking.client import connect
from support.commands import cli
from support.stores import write_times

NAME = "entropy-staging"
MEAN_RR = WindowFeatures(features=("mrr",), windows=Windows(length=60))


@dataclass(frozen=True)
class FastHeartIsWake(Model):
    classes = ("W", "SLEEP")
    per = "epoch"
    feature_sets = (MEAN_RR,)

    inverted: bool

    def predict(self, night, features):
        mrr = features[0]["mrr"]
        labels = np.where(np.isnan(mrr), -1, (mrr > 0.94 * np.nanmedian(mrr)) != self.inverted)
        return Prediction(labels, np.where(labels[:, None] < 0, np.nan, np.eye(2)[labels]))

    def truth(self, night):
        return np.minimum(night["stage"], 1)

    def save(self, folder):
        (folder / "rule.json").write_text(json.dumps(self.inverted))

    @classmethod
    def load(cls, folder):
        return cls(json.loads((folder / "rule.json").read_text()))


class RuleSettings(SeededSettings):
    inverted: bool = False
    seconds: float = 0


def run_rule(data, settings):
    exhibits = [Exhibit("nights", "Nights", data.nights[["record"]]), Exhibit("blank", "Blank", panels()[0])]
    metrics = {"nights_seen": len(data.nights), "undefined": np.nan}
    variants = [Variant("only", {"window": 60}, {"kappa": 0.5})]
    model = FastHeartIsWake(settings.inverted)
    counts = [confusion(model.truth(night), model.predict_night(night).labels, 2) for night in data.records]
    time.sleep(settings.seconds)
    held_out = data.by_fingerprint(data.nights.index, counts)
    return Result("A rule.", metrics, exhibits, variants, model, ["It is a toy."], held_out=held_out)


@pytest.fixture(autouse=True)
def _rule_study(workspace, recordings, monkeypatch):
    """Cohort `train` has four of the nights. The other two wait in `recordings`."""
    changes = {"settings": RuleSettings, "feature_sets": lambda _: [MEAN_RR], "run": run_rule, "min_subjects": 1}
    study = replace(entropy_staging.STUDY, registers=True, **changes)
    monkeypatch.setattr(entropy_staging, "STUDY", study)
    monkeypatch.setattr(entropy_model, "MODEL", FastHeartIsWake)
    training = recordings.with_name("train")
    training.mkdir()
    for path in recordings.glob("sim000[1-4]*"):
        path.rename(training / path.name)
    (training / "subjects.csv").write_text((recordings / "subjects.csv").read_text())
    assert cli("ingest", "train", training).status == 0


def more_nights(folder):
    """Four more people, sim0007 to sim0010."""
    write_folder(folder, nights=10, seed=5, hours=1)
    for path in folder.glob("sim000[1-6]*"):
        path.unlink()
    return folder


def champion():
    return [own["version"] for own in cli("models", "--json").json[NAME] if own["champion"]]


def test_a_run_holds_the_result_and_is_logged_once(workspace):
    first = cli("study", NAME, "train", "--json").json
    assert first["metrics"] == {"nights_seen": 4}
    assert cli("study", NAME, "train", "--json").json == first
    with connect(workspace) as client:
        run = client.get_run(first["run_id"])
        assert run.info.status == "FINISHED"
        assert run.data.metrics == first["metrics"]
        assert run.data.params.items() >= {"seed": "0", "inverted": "False", "cohorts": "train"}.items()
        assert run.data.tags["simulated"] == "true"
        assert run.inputs.dataset_inputs[0].dataset.digest == run.data.tags["data_digest"]
        artifacts = {own.path for kind in ("tables", "figures") for own in client.list_artifacts(run.info.run_id, kind)}
        assert artifacts == {"tables/nights.csv", "figures/blank.png"}
        runs = client.search_runs([run.info.experiment_id])
        assert [own.data.params["window"] for own in runs if own.info.run_id != first["run_id"]] == ["60"]
        assert "It is a toy." in client.get_model_version(NAME, "1").description
    assert cli("study", NAME, "train", "--seed", 1, "--json").json["run_id"] != first["run_id"]


def test_the_champion_changes_only_on_evidence_or_by_hand(recordings):
    cli("study", NAME, "train", "--set", "inverted=true")
    assert champion() == [1]
    cli("ingest", "unseen", recordings)
    assert "2 stored, labelled subjects are new" in cli("study", NAME, "train").err
    assert champion() == [1]
    cli("ingest", "more", more_nights(recordings.with_name("more")))
    assert "on 6 nights of 6 subjects that both were blind to" in cli("study", NAME, "train", "--seed", 1).err
    assert champion() == [3]
    cli("study", NAME, "train", "--seed", 1, "--set", "inverted=true")
    assert champion() == [3]
    assert cli("promote", NAME, 4).status == 0
    assert champion() == [4]
    assert "no version '9'" in cli("promote", NAME, 9).err


def test_predictions_reach_the_file_the_cohort_and_mlflows_own_loader(workspace, recordings, tmp_path):
    import mlflow

    assert "No model" in cli("predict", NAME, "train").err
    cli("study", NAME, "train")
    for path in recordings.glob("*.hypnogram.csv"):
        path.unlink()
    cli("ingest", "unlabelled", recordings)
    assert "needs scored sleep stages" in cli("study", NAME, "unlabelled").err
    assert cli("predict", NAME, "unlabelled", "--out", tmp_path / "out.csv").status == 0
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table.columns) == ["record", "onset_s", "prediction", "p_W", "p_SLEEP"]
    assert set(table.prediction) == {"W", "SLEEP"}
    stored = hypnobeat.to_frame(hypnobeat.open_cohort("unlabelled"), "entropy_staging_prediction")
    assert list(stored.merge(table).entropy_staging_prediction) == list(table.prediction)
    assert cli("predict", NAME, "unlabelled", "--json").json["skipped"] == 2

    with connect(workspace):
        model = mlflow.pyfunc.load_model(f"models:/{NAME}@champion")
    direct = model.predict(pd.read_csv(recordings / "sim0005.beats.csv"))
    assert list(direct.prediction) == list(table.prediction[table.record == "sim0005"])


def test_a_cohort_that_grows_gets_a_new_champion(recordings):
    cli("study", NAME, "train", "--set", "inverted=true")
    for path in more_nights(recordings.with_name("more")).glob("s*"):
        shutil.copy(path, recordings.with_name("train"))
    cli("ingest", "train", recordings.with_name("train"))
    assert "on 4 nights of 4 subjects" in cli("study", NAME, "train").err
    assert champion() == [2]


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_a_moved_or_copied_workspace_keeps_its_models(workspace, tmp_path, monkeypatch, carry):
    cli("study", NAME, "train")
    carry(workspace.root, elsewhere := tmp_path / "else where é")
    before = write_times(workspace.root)
    monkeypatch.setenv("HYPNOBEAT_WORKSPACE", str(elsewhere))
    assert cli("predict", NAME, "train").status == 0
    assert "is not the champion" in cli("study", NAME, "train", "--seed", 1).err
    assert champion() == [1] and write_times(workspace.root) == before


def test_a_champion_that_cannot_be_loaded_does_not_block_retraining(workspace):
    cli("study", NAME, "train")
    for path in workspace.root.rglob("rule.json"):
        path.write_text("{")
    assert cli("predict", NAME, "train").status == 2
    assert "version 1 can no longer be loaded" in cli("study", NAME, "train", "--seed", 1).err
    assert champion() == [2]


def test_a_model_is_broken_by_lost_files_but_not_by_a_failed_download(workspace):
    cli("study", NAME, "train")
    with mock.patch("mlflow.artifacts.download_artifacts", side_effect=OSError("No space left on device")):
        refused = cli("predict", NAME, "train")
    assert "No space left" in refused.err and "Train it again" not in refused.err

    (files,) = workspace.mlflow.rglob("MLmodel")
    shutil.rmtree(files.parent)
    assert "Train it again" in cli("predict", NAME, "train").err


def test_a_champion_is_found_among_many_models_of_others(workspace):
    cli("study", NAME, "train")
    with connect(workspace) as client:
        for number in range(100):
            client.create_registered_model(f"another team's {number}")
        assert registry.has_champion(client, NAME)
    assert champion() == [1]


def test_removing_a_night_names_what_still_rests_on_it(workspace):
    run_id = cli("study", NAME, "train", "--json").json["run_id"]
    cli("report", "train")
    found = cli("remove", "train", "--record", "sim0002", "--yes", "--json").json
    assert (found["models"], found["reports"]) == ([f"{NAME} version 1"], [str(workspace.report("train"))])
    assert [run_id in result for result in found["results"]] == [True]
    assert cli("status", "--json").json["cohorts"]["train"]["studies"][0]["why_stale"] == "its nights have changed"


def test_a_run_lasts_as_long_as_its_study_and_its_link_shows_its_scores(workspace, capsys):
    run_id = cli("study", NAME, "train", "--set", "seconds=1.5", "--json").json["run_id"]
    with connect(workspace) as client:
        run, saved = client.get_run(run_id).info, json.loads(next(workspace.results.rglob("result.json")).read_text())
    assert run.start_time / 1000 == pytest.approx(saved["started"], abs=0.01) and run.end_time - run.start_time >= 1500
    ui._say_links(workspace, "http://127.0.0.1:5000")
    key = capsys.readouterr().err.split("viewStateShareKey=")[1].strip()
    with connect(workspace) as client:
        view = json.loads(client.get_experiment(run.experiment_id).tags[f"mlflow.sharedViewState.{key}"])
    assert "metrics.`nights_seen`" in view["selectedColumns"]


def test_predictions_are_stale_when_their_features_change(monkeypatch):
    cli("study", NAME, "train")
    cli("predict", NAME, "train")
    monkeypatch.setattr(WindowFeatures, "version", WindowFeatures.version + 1)
    assert cli("status", "--json").json["cohorts"]["train"]["predictions"][NAME]["stale"] == 4
    assert cli("predict", NAME, "train", "--json").json["done"] == 4
