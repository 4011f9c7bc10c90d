import numpy as np

from hypnobeat.beats.cleaning import Cleaning, flag_intervals, with_spikes_replaced
from hypnobeat.beats.intervals import rr_intervals
from hypnobeat.night import Beats
from hypnobeat.schema import Flag


def steady(size=400):
    return np.round(900 + 20 * np.sin(np.arange(size) * 1.3))


def test_each_fault_gets_its_flag_and_keeps_its_value():
    rr = steady()
    rr[[50, 100, 150]] = 4, 5000, 600
    abnormal = np.arange(rr.size) == 200
    measured, flag = rr_intervals(Beats(np.cumsum(rr) / 1000, "test", abnormal=abnormal), Cleaning())
    assert {int(i): flag[i] for i in np.flatnonzero(flag)} == {
        0: Flag.NO_INTERVAL,
        50: Flag.OUT_OF_RANGE,
        100: Flag.OUT_OF_RANGE,
        150: Flag.SPIKE,
        200: Flag.MARKED_ABNORMAL,
        201: Flag.MARKED_ABNORMAL,
    }
    np.testing.assert_array_equal(measured[1:], rr[1:])


def test_impulse_rejection_then_three_sd():
    rr = steady()
    rr[100], rr[300:303] = 1100, 975
    flag = flag_intervals(rr, np.zeros(rr.size, np.int8), Cleaning(spikes="impulse", outlier_sd=3))
    assert np.flatnonzero(flag == Flag.SPIKE).tolist() == [100]
    assert np.flatnonzero(flag == Flag.OUTLIER).tolist() == [300, 301, 302]
    assert with_spikes_replaced(rr, flag)[100] == np.median(rr[98:103])


def test_cleaning_afresh_keeps_only_the_sources_flags():
    flag = np.zeros(400, np.int8)
    flag[[10, 20]] = Flag.SPIKE, Flag.UNUSABLE_SIGNAL
    assert np.flatnonzero(flag_intervals(steady(), flag, Cleaning())).tolist() == [20]


def test_a_steady_rhythm_on_a_coarse_grid_has_no_spikes():
    rr = np.where(np.arange(400) % 7 == 0, 810.0, 800.0)
    assert not flag_intervals(rr, np.zeros(400, np.int8), Cleaning(spikes="impulse")).any()
