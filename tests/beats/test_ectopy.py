"""Ectopic beats. Made-up nights show the plumbing, and scripts/fit_rhythm.py gives the held-out accuracy."""

import numpy as np
import pytest
import wfdb

import hypnobeat
from hypnobeat.beats.cleaning import NightCleaning
from hypnobeat.beats.ectopy import hrv_problem
from hypnobeat.beats.night_values import night_values
from hypnobeat.night import HeartRate, Night
from hypnobeat.schema import EPOCH_S, Flag
from hypnobeat.simulator.ecg import synthetic_ecg
from hypnobeat.simulator.ectopy import with_ectopy
from support.rhythms import night_of, sinus_intervals

BEAT = np.arange(2400)
IN_BOUT = (BEAT % 800 >= 300) & (BEAT % 800 < 500)
PATTERNS = {
    "single": BEAT % 40 == 20,
    "couplets": np.isin(BEAT % 40, [20, 21]),
    "bigeminy": IN_BOUT & (BEAT % 2 == 0),
    "trigeminy": IN_BOUT & (BEAT % 3 == 0),
}


def planted(ectopic, atrial=False):
    rng = np.random.default_rng(0)
    sinus = sinus_intervals(BEAT.size, rng)
    return sinus, with_ectopy(sinus, ectopic, rng, atrial=atrial)


def rmssd(rr, kept):
    return np.sqrt(np.mean(np.diff(rr)[kept[1:] & kept[:-1]] ** 2))


def problem(night):
    return hrv_problem(night, np.ones(night["n_epochs"], bool))


@pytest.mark.parametrize("atrial", [False, True])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_timing_finds_ectopic_beats_and_leaves_the_sinus_beats_variability(pattern, atrial):
    ectopic = PATTERNS[pattern]
    sinus, rr = planted(ectopic, atrial)
    night = night_of(rr)
    found = night["rr_flag"] == Flag.ECTOPIC
    assert found[ectopic].mean() > 0.95 and not found[~ectopic].any()
    np.testing.assert_array_equal(night["rr_flag"] == Flag.AFTER_ECTOPIC, np.roll(found, 1) & ~found)
    assert night["ectopic_share"] == pytest.approx(ectopic.mean(), rel=0.05)
    assert rmssd(rr, night["rr_flag"] == Flag.ACCEPTED) == pytest.approx(rmssd(sinus, BEAT >= 0), rel=0.03)
    assert problem(night) == ""


def test_a_sinus_night_loses_nothing():
    night = night_of(planted(BEAT < 0)[1])
    assert not night["rr_flag"][1:].any()
    assert (night["ectopic_share"], night["optical"], problem(night)) == (0, 0, "")


def test_optical_pulses_are_stored_as_such():
    assert night_of(planted(BEAT < 0)[1], is_optical=True)["optical"] == 1


@pytest.mark.parametrize(("period", "reason"), [(2, "only 0% of its intervals"), (3, "three sinus beats in a row")])
def test_hrv_is_withheld_if_too_few_sinus_beats_are_left(period, reason):
    assert reason in problem(night_of(planted(BEAT % period == 1)[1]))


def test_only_the_used_epochs_count_towards_withholding():
    night = night_of(planted((BEAT > 600) & (BEAT % 2 == 0))[1])
    is_early = np.arange(night["n_epochs"]) < night["beat_time"][600] // EPOCH_S
    assert hrv_problem(night, is_early) == hrv_problem(night, np.zeros_like(is_early)) == ""
    assert hrv_problem(night, ~is_early)


def test_a_night_without_an_ectopic_beat_keeps_its_hrv_though_some_beats_are_in_doubt():
    night = night_of([995, 1005] * 195 + [960, 1040] * 135 + [980, 1020] * 360)
    assert (night["ectopic_share"], problem(night)) == (0, "")


def test_a_night_of_heart_rate_alone_has_no_beats_to_object_to():
    rate = HeartRate(np.arange(0.0, 3600, 5), 60 + np.sin(np.arange(720)))
    night = night_values("night", Night(rate), {}, NightCleaning())
    assert problem(night) == "" and "ectopic_share" not in night


def test_an_older_cleaning_that_kept_bigeminy_gets_no_hrv_and_a_remedy():
    night = night_of(planted(PATTERNS["bigeminy"])[1], "adaptive")
    assert night["rr_flag"].max() < Flag.ECTOPIC
    assert "cleaning.spikes=sinus" in problem(night)


def test_the_ecg_shows_wide_beats_that_are_hardly_early():
    rng, fs, wide = np.random.default_rng(0), 200, BEAT[:600] % 40 == 20
    time = np.cumsum(sinus_intervals(600, rng)) / 1000 - 0.04 * wide
    ecg = synthetic_ecg(time[~wide], fs, time[-1] + 1, rng)
    since = np.arange(ecg.size)[:, None] / fs - time[wide]
    ecg = ecg + (1.8 * np.exp(-0.5 * (since / 0.035) ** 2) - 0.6 * np.exp(-0.5 * ((since - 0.24) / 0.07) ** 2)).sum(1)
    night = hypnobeat.make_night(ecg=ecg, fs=fs)
    np.testing.assert_allclose(night.beat_time.values[night.rr_flag.values == Flag.ECTOPIC], time[wide], atol=0.03)
    assert hypnobeat.make_night(beat_times=time).ectopic_share == 0


@pytest.mark.parametrize("record", ["106", "119"])
def test_real_bigeminy_does_not_inflate_rmssd(real_data, record):
    path = str(real_data / "mitdb" / record)
    notes = wfdb.rdann(path, "atr")
    is_beat = np.isin(notes.symbol, ["N", "V"])
    normal, rr = np.array(notes.symbol)[is_beat] == "N", np.diff(notes.sample[is_beat]) / 0.36
    night = hypnobeat.make_night(ecg=wfdb.rdrecord(path, channels=[0]).p_signal[:, 0], fs=360)
    found = rmssd(night.rr.values, night.rr_flag.values == Flag.ACCEPTED)
    assert found == pytest.approx(rmssd(rr, normal[1:] & normal[:-1]), rel=0.2)
    assert night.ectopic_share == pytest.approx(1 - normal.mean(), abs=0.02)
