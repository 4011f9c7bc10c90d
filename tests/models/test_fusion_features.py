"""The features of Li 2023's Tables 1 and 2, against plain versions, peers and signals with known answers."""

import neurokit2 as nk
import numpy as np
import pytest
from scipy import signal

import hypnobeat
from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.beats.night_values import night_values
from hypnobeat.hrv import fluctuation, regularity
from hypnobeat.hrv.series import run_lengths
from hypnobeat.models.fusion_staging.features import CONTEXT, TABLE_1, RateContext, extreme_slopes
from hypnobeat.night import Beats, Night
from support.reference import patterns

START, STOP = np.array([0, 100, 350]), np.array([400, 520, 900])
SCALES = sorted({*fluctuation.SHORT_SCALES, *fluctuation.LONG_SCALES})


def series(breaks=()):
    """Intervals on a 4 ms grid, their run lengths, and each window with NaN at its breaks."""
    x = 4 * np.rint(225 + signal.lfilter([4], [1, -0.8], np.random.default_rng(0).standard_normal(900)))
    windows = [
        np.insert(x[start:stop], [at - start for at in breaks if start < at < stop], np.nan)
        for start, stop in zip(START, STOP, strict=True)
    ]
    return x, run_lengths(~np.isin(np.arange(x.size), breaks)), windows


def beats(rr_at, seconds):
    time = [0.0]
    while time[-1] < seconds:
        time.append(time[-1] + rr_at(time[-1]))
    return np.array(time)


def context_of(time):
    return RateContext().compute(night_values("night", Night(Beats(time, "given")), {}, Cleaning()))


def plain_fluctuation(window, n):
    stretches = [own[~np.isnan(own)] for own in np.split(window, np.flatnonzero(np.isnan(window)))]
    profiles = [np.cumsum(own - own.mean()) for own in stretches]
    boxes = [profile[i : i + n] for profile in profiles for i in range(0, profile.size - n + 1, n)]
    return np.sqrt(np.mean([signal.detrend(box) ** 2 for box in boxes]))


def test_dfa_agrees_with_neurokit():
    x, run, windows = series()
    slope, _, short, long = fluctuation.fluctuation_lines(x, run, START, STOP)
    for ours, scales in ((slope, SCALES), (short, fluctuation.SHORT_SCALES), (long, fluctuation.LONG_SCALES)):
        # NeuroKit2 drops boxes that lie exactly on a line, which a tiny jitter rules out.
        jittered = [own + np.random.default_rng(0).normal(0, 0.01, own.size) for own in windows]
        theirs = [nk.fractal_dfa(own, scale=np.array(scales), overlap=False)[0] for own in jittered]
        np.testing.assert_allclose(ours, theirs, atol=2e-3)


def test_no_dfa_box_crosses_a_break():
    x, run, windows = series(breaks=(150, 153, 430))
    lines = [np.polyfit(np.log10(SCALES), np.log10([plain_fluctuation(own, n) for n in SCALES]), 1) for own in windows]
    np.testing.assert_allclose(fluctuation.fluctuation_lines(x, run, START, STOP)[:2], np.transpose(lines))


@pytest.mark.parametrize("breaks", [(), (150, 153, 430)])
def test_correlations_and_irreversibility_follow_their_definitions(breaks):
    x, run, windows = series(breaks)
    arguments = x, run, START, STOP
    ours = [regularity.lag_two_correlation(*arguments), regularity.trend_correlation(*arguments)]
    expected = []
    for window in windows:
        threes, frames, steps = patterns(window, 3), patterns(window, 11), np.diff(patterns(window, 2))
        expected.append(
            [
                np.corrcoef(threes[:, 0], threes[:, 2])[0, 1],
                np.corrcoef(frames[:, 5], signal.savgol_filter(frames, 11, 2)[:, 5])[0, 1],
                100 * (steps < 0).sum() / (steps != 0).sum(),
                100 * (steps[steps > 0] ** 2).sum() / (steps**2).sum(),
            ]
        )
    np.testing.assert_allclose(ours + regularity.irreversibility(*arguments), np.transpose(expected))


def test_extreme_slopes_join_the_highest_peaks_and_lowest_troughs():
    x = series()[0]
    t = np.cumsum(x) / 1000
    begin = np.array([-500.0, 10, 200, 600])
    for window, ours in enumerate(np.transpose(extreme_slopes(t, x, begin, begin + 180))):
        extremes = []
        for sign in (1, -1):
            found = signal.find_peaks(sign * x, plateau_size=1)[1]["left_edges"]
            inside = [i for i in found if begin[window] <= t[i] < begin[window] + 180]
            extremes.append(sorted(inside, key=lambda i, sign=sign: -sign * x[i])[:2])
        expected = [(x[top] - x[low]) / (t[top] - t[low]) for top in extremes[0] for low in extremes[1]]
        np.testing.assert_allclose(ours, expected or np.full(4, np.nan))


def test_the_breathing_rate_is_found_beside_stronger_slow_waves():
    def rr_at(t):
        return 0.8 + 0.02 * np.sin(2 * np.pi * (0.2 if t < 615 else 0.35) * t) + 0.06 * np.sin(2 * np.pi * 0.1 * t)

    night = hypnobeat.epoch_features(beats(rr_at, 1200), ["resf", "strf", "hr", "mrr"])
    np.testing.assert_allclose(night.resf[[8, 20, 32]], [0.2, 0.275, 0.35], atol=0.012)
    np.testing.assert_allclose(night.strf[[8, 20, 32]], [0, 0.075, 0], atol=0.012)
    np.testing.assert_allclose(night.hr, 60_000 / night.mrr)


def test_context_looks_before_after_and_at_the_hour_and_the_night():
    def rr_at(t):
        rate = (60 if t < 5400 else 75) + 10 * np.exp(-(((t - 1000) / 8) ** 2)) - 8 * np.exp(-(((t - 940) / 8) ** 2))
        return 60 / (rate + 0.3 * np.sin(2 * np.pi * 0.25 * t))

    context = context_of(beats(rr_at, 10_800))
    assert set(context) == set(CONTEXT) and len(CONTEXT) + len(TABLE_1) == 43
    assert context["hr_after_t1_b1"][29] == context["hr_before_t1_b1"][35] == pytest.approx(18 / 60, rel=0.1)
    assert [context["hr_to_hour"][280], context["resp_to_night"][280]] == pytest.approx([1, 1], abs=0.01)
    assert context["hr_to_night"][280] == pytest.approx(75 / np.average([60, 75], weights=[60, 75]), abs=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("time", [np.arange(2.0), np.arange(10.0), np.arange(0, 900, 0.8), np.arange(0, 900, 3.0)])
def test_too_few_or_unvarying_beats_give_nan(time):
    names = ["co_rr", "corr2", "porta", "guzik", "resf", "strf", "dfa_slope", "dfa_offset", "dfa_alpha1", "dfa_alpha2"]
    assert hypnobeat.epoch_features(time, names)[names].to_array().isnull().all()
    assert all(np.isnan(values).all() for name, values in context_of(time).items() if not name.startswith("hr_to"))
