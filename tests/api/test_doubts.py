"""What is declined, what is doubted, and where a doubt shows. Simulated nights show the plumbing, not the accuracy."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hypnobeat
from hypnobeat.api.night import as_values
from hypnobeat.models.builtin import builtin_model
from hypnobeat.models.scope import Scope
from hypnobeat.simulator.physiology import simulate_night
from support.commands import cli
from support.recordings import write_lines

BEATS = simulate_night(np.random.default_rng(1), hours=7).heart.time.round(3)
SLEEP = ["LIGHT", "DEEP", "REM"]


def fibrillating(start_s, end_s):
    bout = start_s + np.cumsum(np.random.default_rng(0).uniform(0.45, 1.1, 30_000))
    return np.concatenate([BEATS[start_s > BEATS], bout[bout < end_s - 0.4], BEATS[end_s < BEATS]]).round(3)


def watch(step):
    time = np.arange(0, BEATS[-1], step)
    return time, np.interp(time, BEATS[1:], np.convolve(60 / np.diff(BEATS), np.ones(7) / 7, "same")).round()


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings(action="ignore"):
        return function(*args, **kwargs)


@pytest.fixture(scope="module")
def holter(real_data):
    """A healthy person's day of nsrdb, which starts at 08:04."""
    return hypnobeat.read_night(real_data / "nsrdb" / "16265.atr").beat_time.values


def test_an_ordinary_night_raises_no_doubt():
    with warnings.catch_warnings(action="error"):
        stages, hrv = hypnobeat.stage_sleep(BEATS), hypnobeat.night_hrv(BEATS)
    assert (stages.doubt.item(), stages.bounds_from.item(), hrv.in_doubt.item()) == ("", "whole recording", 0)


def test_an_afternoon_gets_no_hypnogram_unless_bed_times_insist(holter):
    afternoon = holter[(holter > 3 * 3600) & (holter < 10 * 3600)] - 3 * 3600
    with pytest.warns(UserWarning, match="no sleep was found"):
        assert not hypnobeat.stage_sleep(afternoon).prediction.isin(SLEEP).any()
    assert np.isnan(quietly(hypnobeat.detect_apnea, afternoon).estimated_ahi)
    with pytest.warns(UserWarning, match="contradicts the given bed times"):
        assert (hypnobeat.stage_sleep(afternoon, start=0, end="7h").prediction != "").mean() > 0.9


def test_the_length_of_a_file_does_not_decide_how_much_sleep_it_holds(holter):
    asleep = []
    for hours in (11.9, 12.2):
        first = holter[-1] - hours * 3600
        asleep.append(quietly(hypnobeat.stage_sleep, holter[holter > first] - first).total_sleep_time.item())
    assert 240 < asleep[0] < 540 and asleep[0] == pytest.approx(asleep[1], abs=30)


def test_both_of_two_sleeps_in_a_day_are_found(holter):
    def intervals(first_hour, last_hour):
        return np.diff(holter[(holter > first_hour * 3600) & (holter < last_hour * 3600)])

    parts = [intervals(1, 4), intervals(15, 18), intervals(4, 10), intervals(18, 21.5), intervals(0, 1)]
    stages = quietly(hypnobeat.stage_sleep, np.cumsum(np.concatenate(parts)))
    period = stages.period.values
    assert [period[round(hour * 120)] for hour in (1, 4.5, 9, 14)] == [0, 1, 0, 2]


@pytest.mark.parametrize("step", [0, 5, 60, 120])
def test_white_noise_gets_no_hypnogram(step):
    rng = np.random.default_rng(0)
    night = np.cumsum(rng.normal(1, 0.03, 28_000))
    if step:
        night = hypnobeat.make_night(time=np.arange(0, 28_800, step), heart_rate=rng.normal(60, 3, 28_800 // step))
    with pytest.warns(UserWarning, match="like noise"):
        assert not hypnobeat.stage_sleep(night).prediction.isin(SLEEP).any()


def test_a_bout_of_fibrillation_is_left_out_and_the_rest_is_judged():
    beats = fibrillating(7200, 12_600)
    with pytest.warns(UserWarning, match="atrial fibrillation"):
        stages = hypnobeat.stage_sleep(beats)
    apnea, intact = quietly(hypnobeat.detect_apnea, beats), hypnobeat.stage_sleep(BEATS)
    assert set(stages.prediction.values[245:415]) == {""} and set(apnea.prediction.values[123:207]) == {-1}
    assert "" not in {*stages.prediction.values[:230], *stages.prediction.values[430:]}
    assert stages.missing_time.item() == pytest.approx(90, abs=8) and apnea.severity_high == -1
    widths = [own.total_sleep_time_high - own.total_sleep_time_low for own in (stages, intact)]
    assert widths[0] > widths[1]
    hrv = quietly(hypnobeat.night_hrv, beats)
    assert hrv.in_doubt.item() and hrv.rmssd.item() == pytest.approx(hypnobeat.night_hrv(BEATS).rmssd.item(), rel=0.15)


def test_the_few_minutes_that_fibrillation_leaves_give_no_hrv():
    beats = fibrillating(900, 21_600)
    with pytest.warns(UserWarning, match="withheld, because nearly all of it has an irregular rhythm"):
        assert np.isnan(hypnobeat.night_hrv(beats[beats < 21_000]).rmssd.item())


def test_a_watch_that_repeats_one_value_is_not_asleep():
    time, bpm = watch(5)
    bpm[(time > 10_800) & (time < 18_000)] = 61
    with pytest.warns(UserWarning, match="never changes"):
        stages = hypnobeat.stage_sleep(hypnobeat.make_night(time=time, heart_rate=bpm))
    assert set(stages.prediction.values[362:598]) == {""} and (stages.prediction != "").sum() > 550


def test_each_step_of_a_watch_quotes_its_own_score():
    stages = {}
    for step in (5, 120, 300):
        time, bpm = watch(step)
        stages[step] = quietly(hypnobeat.stage_sleep, hypnobeat.make_night(time=time, heart_rate=bpm), start=0)
    assert (stages[120].prediction != "").mean() > 0.95 and "every 2 minutes" in stages[120].attrs["expected"]
    assert stages[5].attrs["expected"] != stages[120].attrs["expected"]
    assert "only every 5 min" in stages[300].not_judged.item() and "workout" in stages[300].not_judged.item()


def test_a_child_and_optical_pulses_are_untried():
    night = hypnobeat.make_night(beat_times=BEATS)
    with pytest.warns(UserWarning, match="under 18"):
        hypnobeat.stage_sleep(night.assign(age=9.0))
    with pytest.warns(UserWarning, match="optical"):
        hypnobeat.detect_apnea(night.assign(optical=1))
    assert hypnobeat.stage_sleep(night.assign(optical=1)).doubt == ""


def test_a_model_from_before_the_checks_predicts_as_it_did_with_a_doubt():
    earlier = replace(builtin_model("staging"), scope=Scope(finds_periods=True))
    night = as_values(fibrillating(7200, 10_800))
    prediction = earlier.predict_night(night)
    unmasked = earlier.decide(earlier.probabilities(earlier.feature_sets[0].compute(night)), 4)
    np.testing.assert_array_equal(prediction.labels, unmasked)
    assert "fibrillation" in prediction.summary["doubt"]


def test_analyze_warns_on_the_console_in_a_column_and_at_the_top_of_the_page(tmp_path):
    path = write_lines(tmp_path / "night.beats.csv", "time_s", *fibrillating(7200, 12_600))
    ran = cli("analyze", path, "--out", tmp_path)
    assert ran.status == 0 and ran.err.count("Warning: night.beats.csv:") == 1
    assert "fibrillation" in pd.read_csv(tmp_path / "nights.csv").doubt.item()
    assert "fibrillation" in (tmp_path / "report.html").read_text().partition("</header>")[0].partition("<header>")[2]
    bout = pd.read_csv(tmp_path / "epochs.csv").iloc[245:415]
    assert set(bout.rhythm) == {"FIBRILLATION"} and bout.rmssd.isna().all()


def test_a_cohort_carries_the_doubt_to_its_tables_and_its_report(workspace, tmp_path):
    write_lines(tmp_path / "in" / "clean.beats.csv", "time_s", *BEATS)
    write_lines(tmp_path / "in" / "bout.beats.csv", "time_s", *fibrillating(7200, 12_600))
    hypnobeat.ingest("lab", tmp_path / "in")
    assert "Warning: bout:" in cli("predict", "staging", "lab", "--nights-out", tmp_path / "nights.csv").err
    nights = pd.read_csv(tmp_path / "nights.csv", index_col="record")
    assert nights.doubt.notna().to_dict() == {"bout": True, "clean": False}
    direct = hypnobeat.stage_sleep(BEATS).rem_time_estimate.item()
    assert nights.rem_time_estimate["clean"] == pytest.approx(direct, rel=1e-4)
    assert "0 done, 2 up to date" in cli("predict", "staging", "lab").err
    cli("hrv", "lab")
    cli("export", "lab", "--per", "record", "--out", tmp_path / "export.csv")
    exported = pd.read_csv(tmp_path / "export.csv", index_col="record")
    assert "fibrillation" in exported.staging_doubt["bout"] and "fibrillation" in exported.hrv_doubt["bout"]
    cli("report", "lab", "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "1 night from sleep, 1 night from HRV" in page and "Estimated, 1 night" in page
