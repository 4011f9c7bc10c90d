import numpy as np
import pytest

from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.beats.intervals import rr_intervals
from hypnobeat.models.staging.features import MEASURES, StagingFeatures
from hypnobeat.night import Beats


def features(time, epochs):
    return StagingFeatures().of_intervals(time, *rr_intervals(Beats(time, "test"), Cleaning()), epochs)


def breathing_beats(seconds):
    time = [0.0]
    while time[-1] < seconds:
        time.append(time[-1] + 0.8 * np.exp(0.03 * np.sin(2 * np.pi * 0.25 * time[-1])))
    return np.array(time)


def test_a_known_rhythm_gives_its_level_depth_and_rate():
    values = features(breathing_beats(1200), 40)
    assert values.keys() == {variable.name for variable in StagingFeatures().variables}
    np.testing.assert_allclose(values["rr_level"], 100 * np.log(0.8), atol=0.3)
    np.testing.assert_allclose(values["octave_250"][2:-2], 3, rtol=0.03)
    np.testing.assert_allclose(values["breath_rate"][2:-2], 0.25, atol=0.004)


def test_a_gap_is_missing_in_its_own_epochs_only():
    time = breathing_beats(1200)
    values = features(time[(time < 300) | (time > 450)], 40)
    for measure in MEASURES:
        assert np.flatnonzero(~np.isfinite(values[measure.name])).tolist() == [10, 11, 12, 13, 14]


@pytest.mark.parametrize("beats", [2, 10, 99])
def test_too_few_beats_give_nan(beats):
    values = features(np.arange(beats) * 0.8, 3)
    assert all(np.isnan(values[measure.name]).all() for measure in MEASURES)


@pytest.mark.parametrize("epochs", [2, 30])
def test_a_metronome_gives_finite_values(epochs):
    values = features(np.arange(0, 30 * epochs, 0.5), epochs)
    assert all(np.isfinite(own).all() for own in values.values())
