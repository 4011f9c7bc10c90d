from dataclasses import replace
from itertools import compress

import numpy as np
import pytest
from scipy.special import softmax

from hypnobeat.cluster import Cluster
from hypnobeat.evaluation import folds, scores
from hypnobeat.models.network import ensembles
from hypnobeat.models.network.ensembles import Ensemble
from hypnobeat.models.scope import Scope
from hypnobeat.models.staging.features import StagingFeatures
from hypnobeat.models.staging.model import Stager
from hypnobeat.models.staging.settings import Recipe
from hypnobeat.models.staging.training import train_trees
from hypnobeat.plotting import styled
from hypnobeat.results.data import CohortData
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.steps.features import compute_features
from hypnobeat.steps.ingest import ingest
from hypnobeat.store.cohort import Cohort
from hypnobeat.studies.staging import validation
from hypnobeat.studies.staging.settings import ABLATIONS
from hypnobeat.studies.staging.study import STUDY
from hypnobeat.workspace import Workspace
from support.studies import study_result

BRIEF = {"steps": 30, "robustness_nights": 0}


@pytest.fixture(scope="module")
def trained(tmp_path_factory, simulated):
    """The result on the simulated nights, and their data."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HYPNOBEAT_WORKSPACE", str(tmp_path_factory.mktemp("staging")))
        workspace = Workspace.locate()
    with Cluster(workspace, workers=0) as cluster:
        result = study_result(workspace, cluster, "staging", simulated)
        yield result, CohortData.load([Cohort.stored(workspace, "cohort")], validation.FEATURES, cluster)


def run(data, **given):
    with styled():
        return STUDY.run(data, STUDY.settings(**{**STUDY.quick, **given}))


def test_the_trees_learn_only_what_the_networks_missed():
    rng = np.random.default_rng(0)
    known, x = rng.normal(0, 2, (6000, 5)).astype(np.float32), rng.integers(0, 2, (6000, 1)).astype(np.float32)
    true = known + x * [2, 0, 0, 0, 0]
    stage = (true + rng.gumbel(size=true.shape)).argmax(axis=1)
    booster = train_trees(x, stage, known, 40, 0.3, seed=0)
    assert np.abs(booster.inplace_predict(x, base_margin=known) - softmax(true, axis=1)).max() < 0.08


def test_the_rule_for_kappa_beats_the_likeliest_class():
    rng = np.random.default_rng(0)
    probabilities = softmax(rng.normal(0, 2, (100_000, 5)) + np.array([0, 0, 3, -1, -1]), axis=1)
    stage = (np.log(probabilities) + rng.gumbel(size=probabilities.shape)).argmax(axis=1)
    stager = Stager(None, None, probabilities.mean(axis=0), Recipe(), Scope())
    ours, likeliest = (
        scores.confusion(stage, own, 5) for own in (stager.decide(probabilities, 5), probabilities.argmax(1))
    )
    assert scores.kappa(ours) > scores.kappa(likeliest) + 0.005


def test_a_cap_on_epochs_takes_whole_nights(trained):
    assert run(trained[1], **BRIEF, max_training_epochs=1000).metrics["nights_learnt_from"] == 4
    assert trained[0].metrics["nights_learnt_from"] == 6


def test_simulated_stages_are_found(trained):
    result, _ = trained
    assert result.metrics["kappa_4"] > 0.35
    assert result.metrics["log_loss"] < result.metrics["log_loss_of_shares"]
    assert result.metrics["unlabelled_epochs"] == 0


def test_shuffled_stages_give_chance(workspace, cluster, recordings):
    # Shuffling within nights would leave each night's shares, which bias cross-validation below chance.
    paths = sorted(recordings.glob("*.hypnogram.csv"))
    labels = np.random.default_rng(0).permutation([own for path in paths for own in path.read_text().split()[1:]])
    for path, own in zip(paths, np.split(labels, len(paths)), strict=True):
        path.write_text("\n".join(["stage", *own, ""]))
    assert abs(study_result(workspace, cluster, "staging", recordings).metrics["kappa_4"]) < 0.05


def test_no_subject_is_on_both_sides_of_any_split(workspace, cluster, tmp_path, monkeypatch):
    # The subject "twice" has two nights in one cohort and a third in the other.
    for seed, (name, repeated) in enumerate({"a": [1, 2], "b": [1]}.items()):
        write_folder(tmp_path / name, nights=4, seed=seed, hours=1)
        rows = [f"sim000{n},{'twice' if n in repeated else f'{name}{n}'}" for n in range(1, 5)]
        (tmp_path / name / "subjects.csv").write_text("\n".join(["record,subject", *rows]))
        ingest(workspace, cluster, name, tmp_path / name)
        compute_features(workspace, cluster, name, validation.FEATURES)
    data = CohortData.load([Cohort.stored(workspace, name) for name in "ab"], validation.FEATURES, cluster)
    seen, outer, inner = {}, [], []
    train, calibration_nights, score = validation.train_stagers, Ensemble.calibration_nights, validation._score

    def spy_train(map_all, nights, masks, *arguments):
        trained = train(map_all, nights, masks, *arguments)
        for (stager, _), mask in zip(trained, masks, strict=True):
            seen[id(stager)] = {night.record["subject"] for night in compress(nights, mask)}
        return trained

    def spy_calibration(ensemble, nights, seed):
        for night, weights in (pairs := calibration_nights(ensemble, nights, seed)):
            (network,) = (number for number, own in enumerate(ensemble.networks) if own is weights)
            inner.append(({nights[n].record["subject"] for n in ensemble.learnt_by(network)}, {night.subject}))
        return pairs

    def spy_score(stager, work):
        outer.append((seen[id(stager)], {work[0]["subject"]}))
        return score(stager, work)

    monkeypatch.setattr(validation, "train_stagers", spy_train)
    monkeypatch.setattr(validation, "_score", spy_score)
    monkeypatch.setattr(Ensemble, "calibration_nights", spy_calibration)
    result = run(data, **BRIEF)
    assert [variant.name for variant in result.variants] == ["a left out", "b left out"]
    assert (len(outer), len(inner)) == (2 * 8, 8 + 8 + 3 + 2)
    for learned, scored in outer + inner:
        assert learned and scored and not learned & scored


def test_a_saved_stager_predicts_the_same_from_beats_alone(trained, tmp_path):
    result, data = trained
    result.model.save(tmp_path)
    expected = result.model.predict(data.records[0], data.stored(0, validation.FEATURES))
    unlabelled = {name: own for name, own in data.records[0].loaded().items() if not name.startswith("stage")}
    prediction = Stager.load(tmp_path).predict(unlabelled, [StagingFeatures().compute(unlabelled)])
    np.testing.assert_array_equal(prediction.labels, expected.labels)
    np.testing.assert_array_equal(prediction.probabilities, expected.probabilities)
    np.testing.assert_allclose(prediction.probabilities.sum(axis=1), 1, atol=1e-5)
    assert prediction.summary["total_sleep_time"] == (prediction.labels > 0).sum() / 2


def test_only_epochs_over_five_minutes_from_any_beats_go_unlabelled(trained):
    result, data = trained
    night = data.records[0]
    flag = np.where((night["beat_time"] >= 100 * 30) & (night["beat_time"] < 130 * 30), 2, night["rr_flag"])
    prediction = result.model.predict_night(night.loaded() | {"rr_flag": flag})
    assert np.flatnonzero(prediction.labels < 0).tolist() == list(range(110, 120))
    assert np.isnan(prediction.probabilities[110:120]).all()


def test_a_night_of_ten_beats_is_excluded_and_a_missing_class_is_never_given(workspace, cluster, recordings):
    beats = recordings / "sim0003.beats.csv"
    beats.write_text("\n".join(beats.read_text().splitlines()[:11]))
    (recordings / "sim0003.hypnogram.csv").write_text("stage\nW\n")
    (recordings / "sim0003.events.csv").unlink()
    for path in recordings.glob("*.hypnogram.csv"):
        path.write_text(path.read_text().replace("REM", "N2"))
    result = study_result(workspace, cluster, "staging", recordings, **BRIEF)
    assert list(result.excluded) == [2]
    assert result.metrics["unlabelled_epochs"] == 1
    assert 3 not in result.model.decide(np.full((1, 5), 0.2), 4)


def trained_on_all(data):
    settings = STUDY.settings(**{**STUDY.quick, **BRIEF})
    ((stager, _),) = validation.train(data, [np.ones(len(data.nights), bool)], settings, Recipe())
    return stager.probabilities(data.stored(0, validation.FEATURES)[0])


def test_a_large_cohort_has_a_fixed_held_out_set_and_is_all_learnt_from(trained, monkeypatch):
    names = np.array([f"person {number}" for number in range(2000)])
    fold = folds.validation_folds(names, 8, seed=0)
    assert set(fold) == {-1, 0} and np.mean(fold == 0) == pytest.approx(0.2, abs=0.03)
    np.testing.assert_array_equal(folds.validation_folds(names[:200], 8, seed=0), fold[:200])

    monkeypatch.setattr(folds, "MOST_SUBJECTS_TO_CROSS_VALIDATE", 5)
    monkeypatch.setattr(ensembles, "POOL_NIGHTS", 2)
    result = run(trained[1], seed=2)
    tested = folds.validation_folds(trained[1].nights["subject"], 2, seed=2) == 0
    assert (len(result.held_out), result.metrics["nights_learnt_from"]) == (tested.sum(), 6)
    assert result.metrics["kappa_4"] > 0.3


def test_the_learning_curve_scores_smaller_stagers_on_the_same_nights(trained):
    result = run(trained[1], **BRIEF, folds=6, learning_curve=True)
    figure, table = (exhibit.content for exhibit in result.exhibits if exhibit.name == "learning_curve")
    assert table["Training subjects"].tolist() == ["2", "5"] and table["Epochs"].nunique() == 1
    assert figure.axes[0].lines[0].get_ydata()[-1] == result.metrics["kappa_4"]


def test_adapting_the_built_in_stager_is_scored_beside_it(trained):
    result, data = run(trained[1], adapt=True, robustness_nights=0), trained[1]
    builtin = validation.builtin_stager()
    nights = [night.loaded() | {"bed_time": np.nan, "rise_time": np.nan} for night in data.records]
    counts = sum(scores.confusion(builtin.truth(night), builtin.predict_night(night).labels, 4) for night in nights)
    assert result.metrics["kappa_4_unadapted"] == pytest.approx(scores.kappa(counts))
    assert result.metrics["kappa_4"] > result.metrics["kappa_4_unadapted"]
    assert result.model.scope.heart_rate and "already learnt" not in result.summary


def test_two_workers_train_the_same_stager_as_one_process(trained, workspace):
    _, data = trained
    with Cluster(workspace, workers=2) as cluster:
        np.testing.assert_array_equal(trained_on_all(replace(data, cluster=cluster)), trained_on_all(data))


def test_each_ablation_is_a_child_run_of_another_stager(trained):
    result = run(trained[1], **BRIEF, trees=5, ablations=True)
    assert [variant.name for variant in result.variants] == list(ABLATIONS)
    outcomes = {(own["kappa_4"], own["log_loss"]) for own in [result.metrics, *(v.metrics for v in result.variants)]}
    assert len(outcomes) == len(ABLATIONS) + 1


def test_real_stages_are_found_even_from_worse_beats(workspace, cluster, real_data):
    given = {"folds": 3, "steps": 200, "robustness_nights": 6}
    metrics = study_result(workspace, cluster, "staging", real_data / "slpdb", "slpdb", **given).metrics
    assert metrics["kappa_4"] > 0.35
    assert metrics["kappa_4_change_with_worse_beats"] > -0.1
