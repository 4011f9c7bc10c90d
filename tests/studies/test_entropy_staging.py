import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hypnobeat.results.data import CohortData
from hypnobeat.steps.features import compute_features
from hypnobeat.steps.ingest import ingest
from hypnobeat.store.cohort import Cohort
from hypnobeat.studies.entropy_staging import analysis, validation as grid
from hypnobeat.studies.entropy_staging.study import STUDY
from hypnobeat.studies.entropy_staging.validation import contrasts, window_labels
from support.studies import shuffle_stages, study_result


def test_a_300_s_window_needs_nine_of_ten_epochs():
    stage = np.array([2] * 12 + [0] + [2] * 3 + [0] + [2] * 12)
    expected = np.full(stage.size, -1)
    for epoch in range(stage.size):
        expected[epoch] = 2 if (stage[max(0, epoch - 4) : epoch + 6] == 2).sum() >= 9 else -1
    assert {2, -1} == set(expected)
    np.testing.assert_array_equal(window_labels(stage, 300), expected)


def test_the_mixed_model_of_two_stages_is_a_paired_comparison():
    rng = np.random.default_rng(0)
    wake = rng.normal(1, 0.3, 40)
    deep = wake + rng.normal(0.03, 0.1, 40)
    means = pd.DataFrame({"subject": [*range(40)] * 2, "stage": [0] * 40 + [3] * 40, "sampen": [*wake, *deep]})
    difference, p = contrasts(means, "sampen")["N3", "W"]
    assert difference == pytest.approx((deep - wake).mean())
    assert p == pytest.approx(stats.ttest_rel(deep, wake).pvalue, abs=0.01)


def test_subjects_stay_on_one_side_and_simulated_stages_are_found(workspace, cluster, recordings, monkeypatch):
    table = recordings / "subjects.csv"
    table.write_text(table.read_text().replace("sim0002,sim0002", "sim0002,sim0001"))
    sides, real = [], grid.training_job

    def spy(windows, subjects, *arguments):
        job = real(windows, subjects, *arguments)
        subject = subjects[windows["night"]]
        sides.append([set(subject[rows]) for rows in (job.test, job.validation, ~job.test & ~job.validation)])
        return job

    monkeypatch.setattr(grid, "training_job", spy)
    monkeypatch.setattr(analysis, "training_job", spy)
    result = study_result(workspace, cluster, "entropy-staging", recordings)
    assert len(result.variants) == 12
    assert result.metrics["kappa_4"] > 0.3
    *folds, (tested_by_final_model, _, _) = sides
    assert len(folds) == 24 and not tested_by_final_model
    for test, validation, training in folds:
        assert test and validation and training
        assert len(test | validation | training) == len(test) + len(validation) + len(training)


def test_shuffled_stages_give_chance(workspace, cluster, recordings):
    shuffle_stages(recordings, np.random.default_rng(0))
    assert abs(study_result(workspace, cluster, "entropy-staging", recordings).metrics["kappa_4"]) < 0.08


def test_a_sample_of_windows_leaves_the_means_by_stage_whole(workspace, cluster, simulated):
    settings = STUDY.settings(max_windows=120)
    features = STUDY.feature_sets(settings)[:1]
    ingest(workspace, cluster, "cohort", simulated)
    compute_features(workspace, cluster, "cohort", features)
    data = CohortData.load([Cohort.stored(workspace, "cohort")], features, cluster)
    windows, means = grid.labelled_windows(data, settings, 270)
    assert windows.groupby("night").size().tolist() == [20] * 6
    expected = data.frame(features[0], ["stage"]).groupby(["night", "stage"])["sampen"].mean()
    np.testing.assert_allclose(means["sampen"], expected, rtol=1e-5)
