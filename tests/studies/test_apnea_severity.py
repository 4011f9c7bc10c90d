import numpy as np
import pandas as pd
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from statsmodels.regression.linear_model import OLS

from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.beats.night_values import night_values
from hypnobeat.night import Beats, Night
from hypnobeat.studies.apnea_severity.features import SeverityIndices
from hypnobeat.studies.apnea_severity.validation import PAIRS, Index
from support.studies import study_result


@pytest.fixture
def index():
    rng = np.random.default_rng(3)
    ahi = rng.choice([1.0, 12, 50], 40)
    return Index(rng.normal(-ahi / 50, 0.6), ahi, rng.integers(4, size=40).astype(str))


def test_the_contrasts_are_those_of_a_linear_model(index):
    fit = OLS(index.values, np.eye(3)[index.group]).fit()
    contrasts = np.array([np.eye(3)[a] - np.eye(3)[b] for a, b in PAIRS])
    overall, pairs = index.anova()
    assert overall == pytest.approx(float(fit.f_test(contrasts[:2]).pvalue))
    np.testing.assert_allclose(pairs, fit.t_test(contrasts).pvalue)


def test_screening_agrees_with_scikit_learn(index):
    # One subject lies apart, so that leaving it out moves the threshold.
    index.values[index.subjects == "0"] += 3
    fisher, x = LinearDiscriminantAnalysis(priors=[0.5, 0.5]), index.values[:, None]
    np.testing.assert_array_equal(index.screen(held_out=False), fisher.fit(x, index.ill).predict(x))
    held_out = cross_val_predict(fisher, x, index.ill, groups=index.subjects, cv=LeaveOneGroupOut())
    np.testing.assert_array_equal(index.screen(held_out=True), held_out)
    assert (held_out != index.screen(held_out=False)).any()


@pytest.mark.parametrize("join", [True, False])
def test_band_powers_are_in_ms_squared_and_a_hole_costs_its_segments(join):
    time = [0.0]
    while time[-1] < 3610:
        time.append(time[-1] + 0.7 + 0.01 * np.sin(0.2 * np.pi * time[-1]) + 0.005 * np.sin(0.4 * np.pi * time[-1]))
    kept = np.array([own for own in time if not 1200 < own < 1800])
    found = SeverityIndices(hours=1, join=join).compute(night_values("a", Night(Beats(kept, "given")), {}, Cleaning()))
    assert found["n_segments"] == 10
    assert (found["mean_lf"], found["mean_hf"]) == pytest.approx((10**2 / 2, 5**2 / 2), rel=0.03)


def test_borderline_and_short_nights_are_left_out_and_one_group_is_no_error(workspace, cluster, recordings):
    table = pd.read_csv(recordings / "subjects.csv")
    table.assign(ahi=40, apnea_minutes=[99, 100, 4, None, 200, 200]).to_csv(recordings / "subjects.csv", index=False)
    (recordings / "sim0006.beats.csv").write_text("time_s\n" + "\n".join(map(str, range(1, 11))))
    (recordings / "sim0006.hypnogram.csv").unlink()
    (recordings / "sim0006.events.csv").write_text("onset_s,duration_s,kind\n")
    result = study_result(workspace, cluster, "apnea-severity", recordings)
    assert result.excluded.keys() == {0, 5} and "borderline" in result.excluded[0]
    assert np.isnan(result.metrics["ahi_r"]) and "screening_accuracy" not in result.metrics
    assert "cannot be tested" in result.summary


def test_vd_fapen_falls_with_severity_in_apnea_ecg(workspace, cluster, real_data, monkeypatch):
    # The 48 interpretations take most of the time, so one stands in for them.
    for module in ("studies.apnea_severity.features", "studies.apnea_severity.report"):
        monkeypatch.setattr(f"hypnobeat.{module}.INTERPRETATIONS", (SeverityIndices().interpretation,))
    result = study_result(workspace, cluster, "apnea-severity", real_data / "apnea-ecg", hours=6)
    metrics = result.metrics
    assert len(result.excluded) == 10 and len(result.variants) == 8
    assert metrics["vd_fapen_normal"] > metrics["vd_fapen_mild_moderate"] > metrics["vd_fapen_severe"]
    assert metrics["ahi_r"] <= -0.65 and metrics["screening_accuracy"] >= 0.85
