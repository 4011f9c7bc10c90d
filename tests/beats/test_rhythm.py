"""The rhythm of each epoch. Made-up nights show the plumbing, and scripts/fit_rhythm.py gives the held-out accuracy."""

import numpy as np
import pytest
import wfdb

from hypnobeat.beats.rhythm import epoch_rhythm, irregular_epochs
from hypnobeat.beats.steadiness import filled_in_epochs
from hypnobeat.schema import EPOCH_S, Rhythm
from hypnobeat.simulator.cohort import simulate_nights
from support.rhythms import night_of, sinus_intervals

BEATS = 9000
BOUT = slice(3000, 6000)


def replaced(kind, rng):
    rr, beat = sinus_intervals(BEATS, rng), np.arange(BEATS)
    others = {
        "fibrillation": rng.lognormal(np.log(750), 0.2, BEATS),
        "bigeminy": rr * np.where(beat % 2, 1.35, 0.65),
        "trigeminy": rr * np.array([1, 0.65, 1.35])[beat % 3],
        "paced": rng.normal(857, 3, BEATS),
        "paced, in an ECG of 128 Hz": np.diff(np.rint(np.arange(BEATS + 1) * 0.857 * 128)) / 0.128,
        "frozen": np.full(BEATS, 940),
        "filled in": np.linspace(600, 1400, BEATS),
    }
    rr[BOUT] = np.rint(others[kind][BOUT])
    return rr


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("fibrillation", Rhythm.FIBRILLATION),
        ("bigeminy", Rhythm.ECTOPY),
        ("trigeminy", Rhythm.ECTOPY),
        ("paced", Rhythm.PACED),
        ("paced, in an ECG of 128 Hz", Rhythm.PACED),
        ("frozen", Rhythm.FROZEN),
        ("filled in", Rhythm.FILLED_IN),
    ],
)
def test_a_bout_is_named_and_the_rest_stays_sinus(kind, expected):
    night = night_of(replaced(kind, np.random.default_rng(0)))
    first, last = (night["beat_time"][[BOUT.start, BOUT.stop]] // EPOCH_S).astype(int)
    rhythm = epoch_rhythm(night)
    assert set(rhythm[first + 2 : last - 1]) == {expected}
    assert set(rhythm[: first - 3]) == set(rhythm[last + 4 : -1]) == {Rhythm.SINUS}
    np.testing.assert_array_equal(irregular_epochs(night) == 1, rhythm == Rhythm.FIBRILLATION)


@pytest.mark.parametrize(("jitter", "drift"), [(1, 0), (4, 0), (8, 0), (1, 0.01), (4, 0.01)])
def test_pacing_is_found_through_jitter_and_drift(jitter, drift):
    rr = 1000 * (1 + drift * np.sin(np.arange(BEATS) / 600)) + np.random.default_rng(0).normal(0, jitter, BEATS)
    assert np.mean(epoch_rhythm(night_of(np.rint(rr))) == Rhythm.PACED) > 0.95


def test_one_disturbed_epoch_does_not_make_a_quiet_heart_paced():
    beat = np.arange(BEATS)
    rr = 900 + 4 * np.sin(beat / 14) + np.random.default_rng(0).normal(0, 5, BEATS)
    rr[4500:4560] += 45 * np.sin(beat[:60])
    assert Rhythm.PACED not in epoch_rhythm(night_of(np.rint(rr)))


def test_demand_pacing_is_found_where_the_heart_falls_to_the_floor():
    rng = np.random.default_rng(0)
    own = sinus_intervals(BEATS, rng) + 150 * np.sin(np.arange(BEATS) / 300)
    night = night_of(np.rint(np.minimum(own, 1000) + rng.normal(0, 2, BEATS)))
    epoch = (night["beat_time"] // EPOCH_S).astype(int)
    paced_share = np.bincount(epoch, own > 1000) / np.bincount(epoch)
    rhythm = epoch_rhythm(night)[:-1]
    assert set(rhythm[paced_share[:-1] == 1]) == {Rhythm.PACED}
    assert np.mean(rhythm[paced_share[:-1] == 0] == Rhythm.SINUS) > 0.95


@pytest.mark.parametrize(
    "rr",
    [
        [980, 1020] * 300,
        [980, 1020] * 5000,
        900 + 20 * np.sin(np.arange(BEATS) * 1.3),
        1100 + 220 * np.sin(np.arange(BEATS) * 2 * np.pi / 4.3),
        1000 + 200 * np.sin(np.arange(BEATS) * 2 * np.pi / 50) + 20 * np.sin(np.arange(BEATS) * 1.3),
    ],
    ids=["alternating", "alternating for hours", "breathing", "deep sinus arrhythmia", "swings of apnea"],
)
def test_toy_nights_are_sinus(rr):
    assert set(epoch_rhythm(night_of(np.rint(rr)))[:-1]) == {Rhythm.SINUS}


def test_simulated_nights_are_sinus():
    for _, simulated in simulate_nights(8, seed=0, hours=4):
        night = night_of(1000 * np.diff(simulated.heart.time, prepend=0))
        assert epoch_rhythm(night).max() == Rhythm.SINUS


@pytest.mark.parametrize("beats", [2, 5, 20])
def test_a_few_beats_have_no_rhythm(beats):
    assert set(epoch_rhythm(night_of(np.full(beats, 900.0)))) == {Rhythm.UNKNOWN}


def test_the_rhythm_does_not_depend_on_the_cleaning():
    rr = replaced("bigeminy", np.random.default_rng(0))
    np.testing.assert_array_equal(epoch_rhythm(night_of(rr, "relative")), epoch_rhythm(night_of(rr)))


def test_real_fibrillation_is_flagged(real_data):
    """The shipped weights have seen this record, so this guards them against damage and is no measure of accuracy."""
    path = str(real_data / "afdb" / "04746")
    notes, beats = wfdb.rdann(path, "atr"), wfdb.rdann(path, "qrs")
    night = night_of(1000 * np.diff(beats.sample, prepend=0) / beats.fs)
    middles = (np.arange(night["n_epochs"]) + 0.5) * EPOCH_S * notes.fs
    truth = np.char.startswith(notes.aux_note, "(AFIB")[np.searchsorted(notes.sample, middles) - 1]
    flagged = night["irregular"] == 1
    assert flagged[truth].mean() > 0.93 and flagged[~truth].mean() < 0.02


def test_a_real_heart_with_little_variability_is_not_paced(real_data):
    beats = wfdb.rdann(str(real_data / "afdb" / "04048"), "qrs")
    assert Rhythm.PACED not in epoch_rhythm(night_of(1000 * np.diff(beats.sample, prepend=0) / beats.fs))


def test_the_swings_of_real_apnea_are_sinus(real_data):
    paths = sorted((real_data / "hugcdn").glob("D*.beats.csv"))[:5]
    nights = [night_of(1000 * np.diff(np.loadtxt(path, skiprows=1))) for path in paths]
    assert np.mean(np.concatenate([epoch_rhythm(night) for night in nights]) > Rhythm.SINUS) < 0.02


@pytest.mark.parametrize(("scatter_ms", "is_found"), [(0.59, True), (0.62, False)])
def test_a_line_is_found_up_to_the_limit_of_its_scatter_even_if_that_alternates(scatter_ms, is_found):
    beat = np.arange(30)
    rr = 900 + 2 * beat + scatter_ms * (-1) ** beat
    assert filled_in_epochs(np.zeros(30, np.int64), rr, 1).tolist() == [is_found]
