import neurokit2
import numpy as np
import pytest

import hypnobeat
from hypnobeat.beats.cleaning import Cleaning, NightCleaning
from hypnobeat.beats.intervals import rr_intervals
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.hrv.windows import Windows
from hypnobeat.night import Beats
from hypnobeat.readers.formats import wfdb_files
from hypnobeat.simulator.physiology import simulate_night
from support import reference


def modulated(waves, seconds=1200, mean=900):
    """Beat times whose intervals are a sum of sines, given as {Hz: amplitude in ms}."""
    time = [0.0]
    while time[-1] < seconds:
        closing = time[-1] + mean / 1000
        for _ in range(4):
            closing = time[-1] + (mean + sum(a * np.sin(2 * np.pi * hz * closing) for hz, a in waves.items())) / 1000
        time.append(closing)
    return np.array(time)


def assert_equals_reference(time, window, every):
    rr, flag = rr_intervals(Beats(time, "test"), NightCleaning())
    found = hypnobeat.epoch_features(time, window=window)
    epochs = np.flatnonzero(found.coverage >= 0.5)[::every]
    assert epochs.size > 10
    for epoch in epochs:
        inside = (time >= epoch * 30 + 15 - window / 2) & (time < epoch * 30 + 15 + window / 2)
        x = np.where(flag == 0, rr, np.nan)[inside]
        expected = {name: twin(x) for name, twin in reference.ENTROPIES.items()} | reference.time_domain(x)
        assert {name: float(found[name][epoch]) for name in expected} == pytest.approx(expected, 1e-7, nan_ok=True)


@pytest.mark.parametrize("jitter", [0, 1e-3], ids=["on a grid", "off the grid"])
@pytest.mark.parametrize("window", [45, 270])
def test_sliding_windows_equal_the_reference(jitter, window):
    rng = np.random.default_rng(3)
    time = simulate_night(rng, hours=0.7).heart.time
    time = np.delete(time, [*range(700, 1100), 1500, 1503])
    assert_equals_reference(time + jitter * rng.random(time.size), window, every=2)


def test_a_real_night_equals_the_reference(real_data):
    assert_equals_reference(wfdb_files.read_beats(real_data / "slpdb" / "slp03.ecg", 250).time, 270, every=23)


def test_time_domain_agrees_with_neurokit():
    time = np.round(modulated({0.1: 40, 0.27: 35}, 260), 3)
    ours = hypnobeat.epoch_features(time).isel(epoch=4)
    peaks = np.rint(time * 1000).astype(int)
    peer = neurokit2.hrv_time(peaks, sampling_rate=1000).iloc[0]
    for name, theirs in {"mrr": "MeanNN", "sdnn": "SDNN", "rmssd": "RMSSD", "sdsd": "SDSD"}.items():
        assert float(ours[name]) == pytest.approx(peer[f"HRV_{theirs}"])


def test_a_sine_has_half_its_squared_amplitude_as_power():
    found = hypnobeat.epoch_features(modulated({0.02: 20, 0.1: 40, 0.22: 30})).isel(epoch=20)
    expected = {"vlf": 200, "lf": 800, "hf": 450, "tp": 1450, "nlf": 64, "nhf": 36, "lf_hf": 800 / 450}
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected, rel=0.025)


def test_band_powers_equal_scipys():
    time = np.cumsum(0.9 + 0.02 * np.random.default_rng(0).standard_normal(900))
    found = hypnobeat.epoch_features(time).isel(epoch=12)
    t, x = time[1:], np.diff(time) * 1000
    inside = np.flatnonzero((t >= 375 - 135) & (t < 375 + 135))
    expected = reference.band_powers(t, x, inside[0], inside[-1])
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected, rel=1e-6)


def test_no_difference_crosses_a_gap_unless_joined():
    time = np.concatenate([np.arange(0, 130, 0.8), np.arange(140, 270, 1.0)])
    rr, flag = rr_intervals(Beats(time, "test"), Cleaning())
    apart, joined = (
        WindowFeatures(windows=Windows(join=join)).of_intervals(time, rr, flag, 9) for join in (False, True)
    )
    assert apart["rmssd"][4] == 0
    assert joined["rmssd"][4] == pytest.approx(200 / np.sqrt(time.size - 3))
    assert apart["coverage"][4] == pytest.approx((129.6 + 129) / 270)


def test_beat_count_windows_hold_that_many_intervals():
    time = modulated({0.1: 40, 0.27: 35})
    rr, middle = np.diff(time) * 1000, np.searchsorted(time[1:], 20 * 30 + 15)
    found = hypnobeat.epoch_features(time, ["sdnn"], 200, unit="beats")
    assert float(found.sdnn[20]) == pytest.approx(rr[middle - 100 : middle + 100].std(ddof=1))
    assert hypnobeat.epoch_features(time[:150], ["sdnn"], 200, unit="beats").sdnn.isnull().all()


def test_too_little_data_gives_nan_for_that_feature_alone():
    found = hypnobeat.epoch_features(modulated({0.25: 30}), window=30).isel(epoch=10)
    assert np.isnan([found.vlf, found.lf, found.lf_hf]).all()
    assert np.isfinite([found.hf, found.rmssd, found.permen]).all()
    assert hypnobeat.epoch_features([0.5]).mrr.isnull().all()
    assert hypnobeat.epoch_features([]).sizes["epoch"] == 0


@pytest.mark.parametrize(
    ("beats", "options", "message"),
    [
        (np.arange(0, 1e5, 800), {}, "milliseconds or sample numbers"),
        ([0.8, 0.82, 0.79], {}, "not intervals"),
        ([0, 1, 2], {"features": ["sampn"]}, "Did you mean 'sampen'"),
        ([0, 1, 2], {"window": 5}, "in seconds"),
    ],
)
def test_misuse_is_explained(beats, options, message):
    with pytest.raises(ValueError, match=message):
        hypnobeat.epoch_features(beats, **options)
