"""A night that comes as an ECG, on its way to the store."""

from pathlib import Path

import numpy as np
import pytest

from hypnobeat.beats import detection, night_values
from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.beats.grid import grid_step
from hypnobeat.errors import InputError
from hypnobeat.night import Ecg, Night
from hypnobeat.readers.cohorts.catalog import ADAPTERS
from hypnobeat.schema import Flag
from hypnobeat.simulator.ecg import synthetic_ecg
from hypnobeat.steps.ingest import IngestMethod, IngestSettings


def stored(signal, fs=128):
    return night_values.night_values("night", Night(Ecg(signal, fs, Path("night.edf"))), {}, Cleaning())


@pytest.mark.parametrize("seed", range(4))
def test_an_ecg_is_stored_as_beats_with_marks_and_quality(seed):
    rng = np.random.default_rng(seed)
    beats = np.cumsum(rng.normal(0.9, 0.03, 400))
    beats = beats[(beats < 89) | ((beats > 151) & (beats < 309))]
    values = stored(synthetic_ecg(beats, 128, 310, rng))

    np.testing.assert_allclose(values["beat_time"], beats, atol=0.002)
    assert (values["beat_source"], values["beat_resolution"], values["duration"]) == ("detected", 1, 310)
    assert grid_step(values["rr"][values["rr_flag"] == Flag.ACCEPTED]) == pytest.approx(1)
    assert np.flatnonzero(values["rr_flag"] == Flag.UNUSABLE_SIGNAL).tolist() == [np.searchsorted(beats, 100)]
    np.testing.assert_allclose(values["signal_quality"], [1, 1, 1, 0, 0, 1, 1, 1, 1, 1, 1], atol=0.07)
    assert values["night_quality"] == pytest.approx(9 / 11, abs=0.02)


@pytest.mark.parametrize(
    ("signal", "fs", "cause"),
    [
        (np.zeros(12_800), 128, "no usable heartbeats"),
        (np.random.default_rng(0).standard_normal(12_800), 128, "no usable heartbeats"),
        (np.zeros(12_800), 10, "sampling rate is 10"),
        (np.zeros(50), 128, "50 samples"),
    ],
)
def test_an_ecg_without_beats_is_refused_by_name(signal, fs, cause):
    with pytest.raises(InputError, match=f"night.edf: .*{cause}"):
        stored(signal, fs)


def test_the_version_that_dates_stored_nights_includes_the_detectors(monkeypatch):
    before = IngestMethod.of(ADAPTERS["folder"], IngestSettings())
    monkeypatch.setattr(detection, "VERSION", detection.VERSION + 1)
    assert IngestMethod.of(ADAPTERS["folder"], IngestSettings()) != before


def test_a_simulated_ecg_is_seeded_and_peaks_at_its_beats():
    beats = np.arange(1.0, 20)
    one, again, other = (synthetic_ecg(beats, 500, 20, np.random.default_rng(seed)) for seed in (0, 0, 1))
    assert np.array_equal(one, again) and not np.array_equal(one, other)
    assert np.abs(one[250:-250].reshape(19, 500).argmax(axis=1) - 250).max() <= 1
