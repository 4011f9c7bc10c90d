from itertools import compress

import numpy as np
import pandas as pd
import pytest

from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.beats.night_values import night_values
from hypnobeat.models.apnea_minutes.features import ApneaCycles
from hypnobeat.models.apnea_minutes.model import ApneaDetector
from hypnobeat.models.apnea_minutes.training import ahi_errors, ahi_scale
from hypnobeat.night import Beats, Events, Night
from hypnobeat.sleep.apnea import minute_labels, severity
from hypnobeat.studies.apnea_minutes import validation
from hypnobeat.studies.apnea_minutes.study import STUDY
from support.studies import study_result


def night_of(time, **scoring):
    return night_values("night", Night(Beats(time, "given"), **scoring), {}, Cleaning())


def cycling_beats(minutes):
    """RR swings by a tenth every 48 s."""
    time = [1.0]
    while time[-1] < 60 * minutes - 2:
        time.append(time[-1] + 0.9 * np.exp(0.1 * np.sin(2 * np.pi * time[-1] / 48)))
    return np.array(time)


def test_features_find_a_known_cycle():
    found = {name: own[15] for name, own in ApneaCycles().compute(night_of(cycling_beats(30))).items()}
    assert found["cycle_frequency_60s"] == pytest.approx(1 / 48, rel=0.02)
    assert np.exp(found["cycle_amplitude_60s"]) == pytest.approx(0.1, rel=0.03)
    assert max((name for name in found if name.startswith("share_")), key=found.get).startswith("share_20mhz")
    assert found["repeat_peak_lag_70s"] % 48 == 0 and found["repeat_trough_lag_70s"] == 24


def test_a_minute_needs_five_seconds_of_events_and_scored_sleep():
    events = Events(np.array([50.0, 236.0]), np.array([14.0, 20.0]), np.zeros(2, np.int8))
    night = night_of(np.arange(1.0, 360), events=events, stages=np.full(9, 2, np.int8))
    np.testing.assert_array_equal(minute_labels(night), [1, 0, 0, 0, 1, -1])
    none = Events(np.empty(0), np.empty(0), np.empty(0, np.int8))
    np.testing.assert_array_equal(minute_labels(night_of(np.arange(1.0, 120), events=none)), [0, 0])


def test_severity_classes_and_the_ahi_scale():
    np.testing.assert_array_equal(severity([0, 4.9, 5, 15, 29.9, 30, np.nan]), [0, 0, 1, 2, 2, 3, -1])
    assert ahi_scale(np.array([0.1, 0.5, 0.9]), np.array([8, 40, np.nan])) == pytest.approx(80)
    assert ahi_scale(np.array([0.5]), np.array([np.nan])) == 60


def test_the_interval_of_the_ahi_holds_four_of_five_new_nights():
    rng = np.random.default_rng(0)
    estimate = rng.uniform(10, 60, 4000)
    ahi = (np.sqrt(estimate) + rng.normal(0.3, 0.8, 4000)) ** 2
    low, high = (np.sqrt(estimate[2000:]) + ahi_errors(estimate[:2000], ahi[:2000])[:, None]) ** 2
    assert np.mean((low <= ahi[2000:]) & (ahi[2000:] <= high)) == pytest.approx(0.8, abs=0.03)
    assert np.isnan(ahi_errors(estimate[:5], ahi[:5])).all()


def test_no_detector_learns_from_the_subject_it_scores_or_from_an_unlabelled_night(
    workspace, cluster, recordings, monkeypatch, tmp_path
):
    table = pd.read_csv(recordings / "subjects.csv")
    table.loc[1, ["subject", "ahi"]] = "sim0001", 299
    table.to_csv(recordings / "subjects.csv", index=False)
    (recordings / "sim0002.events.csv").unlink()
    (recordings / "sim0006.beats.csv").write_text("time_s\n" + "\n".join(map(str, range(1, 11))))
    (recordings / "sim0006.hypnogram.csv").unlink()
    (recordings / "sim0006.events.csv").write_text("onset_s,duration_s,kind\n")
    taught, checked, train, score = {}, [], validation.train_detectors, validation._score

    def spy_on_training(map_all, nights, masks, *rest):
        trained = train(map_all, nights, masks, *rest)
        for (detector, _), mask in zip(trained, masks, strict=True):
            assert all(night.record["ahi"] < 299 for night in compress(nights, mask))
            taught[id(detector)] = {night.subject for night in compress(nights, mask)}
        return trained

    def spy_on_scoring(detectors, work):
        checked.append(work[1]["subject"] not in taught[id(detectors[validation.HELD_OUT])])
        return score(detectors, work)

    monkeypatch.setattr(validation, "train_detectors", spy_on_training)
    monkeypatch.setattr(validation, "_score", spy_on_scoring)
    result = study_result(workspace, cluster, "apnea-minutes", recordings, stretch=True, folds=4)
    assert checked == [True] * 6
    assert result.metrics["kappa"] > 0.5 and result.metrics["ahi_only_ahi_error"] > 200
    assert "only checks" in result.excluded[1] and "too few" in result.excluded[5]

    result.model.save(tmp_path)
    time = cycling_beats(80)
    night = night_of(time[(time < 1200) | (time > 3600)])
    before, after = (model.predict_night(night) for model in (result.model, ApneaDetector.load(tmp_path)))
    np.testing.assert_array_equal(before.probabilities, after.probabilities)
    np.testing.assert_equal(before.summary, after.summary)
    # Of a hole of 40 minutes, the 15 at each end take after their neighbours.
    np.testing.assert_array_equal(np.flatnonzero(after.labels < 0), np.arange(35, 45))


def test_events_at_random_times_give_chance(workspace, cluster, recordings):
    rng = np.random.default_rng(0)
    for path in sorted(recordings.glob("*.events.csv")):
        events = {"onset_s": np.sort(rng.uniform(0, 7000, 60)).round(1), "duration_s": 20, "kind": "hypopnea"}
        pd.DataFrame(events).to_csv(path, index=False)
    assert abs(study_result(workspace, cluster, "apnea-minutes", recordings).metrics["kappa"]) < 0.12


def test_a_cohort_with_no_apnea_and_no_ahi_still_gets_a_result(workspace, cluster, recordings):
    pd.read_csv(recordings / "subjects.csv").drop(columns="ahi").to_csv(recordings / "subjects.csv", index=False)
    for path in recordings.glob("*.events.csv"):
        path.write_text("onset_s,duration_s,kind\n")
    metrics = study_result(workspace, cluster, "apnea-minutes", recordings).metrics
    assert metrics["accuracy"] == 1 and np.isnan(metrics["sensitivity"]) and "ahi_error" not in metrics


def test_an_ahi_alone_does_not_make_a_cohort_eligible():
    nights = pd.DataFrame({"subject": list("abcde"), "ahi": 10.0, "n_apnea_scored": 0, "n_events": -1})
    assert not STUDY.eligible(nights, STUDY.settings()).any()


def test_apnea_ecg_minutes_are_found_in_held_out_subjects(workspace, cluster, real_data):
    metrics = study_result(workspace, cluster, "apnea-minutes", real_data / "apnea-ecg", folds=3, steps=120).metrics
    assert metrics["accuracy"] >= 0.85 and metrics["predicted_share"] > 0.999
