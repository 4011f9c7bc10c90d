from itertools import combinations, product

import numpy as np
import pytest
from EntropyHub import FuzzEn
from scipy import signal

from hypnobeat.models.apnea_minutes import cycles, repair
from hypnobeat.models.apnea_minutes.minute_bands import LogRr, OctaveFilters
from hypnobeat.studies.apnea_severity.variance_entropy import fapen, vd_fapen


def slow_vd_fapen(x, block, delay, exponent, scaling, centred):
    """Equations 3 to 12 of Li 2020."""
    w = (x - x.mean()) / x.std()
    s = np.array([w[i : i + block].var() for i in range(0, w.size - block + 1, block)])
    r = 0.25 * s.std() if scaling == "sd" else 0.25
    s = s / s.std() if scaling == "standardised" else s
    phi = []
    for m in (2, 3):
        vectors = [s[i : i + m * delay : delay] for i in range(s.size - 2 * delay)]
        vectors = [own - centred * own.mean() for own in vectors]
        phi.append(np.mean([np.exp(-(np.abs(a - b).max() ** exponent) / r) for a, b in combinations(vectors, 2)]))
    return np.log(phi[0] / phi[1])


@pytest.mark.parametrize(
    "choices", list(product((3, 5), (1, 2), (1, 2), ("sd", "standardised", "none"), (True, False)))
)
def test_vd_fapen_follows_its_equations(choices):
    x = np.random.default_rng(0).normal(900, 40, 123)
    assert vd_fapen(x, 0.25, *choices) == pytest.approx(slow_vd_fapen(x, *choices), rel=1e-7)


def test_fapen_agrees_with_entropyhub():
    x = 900 + np.random.default_rng(1).normal(0, 10, 300).cumsum()
    assert fapen(x) == pytest.approx(FuzzEn(x / x.std(), m=2, r=(0.25, 2))[0][-1], rel=1e-7)


@pytest.mark.parametrize("x", [np.full(600, 812.3), np.arange(9.0), np.empty(0)])
def test_constant_and_short_series_have_no_entropy(x):
    assert np.isnan(fapen(x)) and np.isnan(vd_fapen(x))


def price(log_ratio, parts):
    kept = np.flatnonzero(parts)
    level = log_ratio[kept] - np.log(parts[kept])
    return (
        repair.SKIP_PRICE * (parts == 0).sum()
        + repair.DIVISION_PRICE * (parts[kept] - 1).sum()
        + np.maximum(np.abs(np.diff(level)) - repair.FREE_CHANGE, 0).sum()
        + np.maximum(np.abs(level) - repair.FREE_DEPARTURE, 0).sum()
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_reading_of_the_intervals_is_cheaper(seed):
    rng = np.random.default_rng(seed)
    log_ratio = np.log(rng.choice([0.5, 1, 1, 2, 3], 5)) + rng.normal(0, 0.1, 5)
    least = min(price(log_ratio, np.array(parts)) for parts in product(range(repair.MAX_PARTS + 1), repeat=5))
    assert price(log_ratio, repair.sinus_parts(log_ratio)) == pytest.approx(least)


def test_missed_beats_are_restored_and_abrupt_swings_are_kept():
    rr = np.tile(np.r_[np.linspace(700, 1300, 30), 1000, np.full(9, 700)], 10)
    assert (repair.sinus_intervals(rr)[1] == np.ones(rr.size)).all()
    time = rr.cumsum()
    time = np.delete(time, np.flatnonzero(np.random.default_rng(0).random(time.size) < 0.25))
    kept, parts = repair.sinus_intervals(np.diff(time))
    true_parts = np.diff(np.searchsorted(rr.cumsum(), time))[kept]
    assert kept.size > 0.9 * time.size and (parts == true_parts).mean() > 0.95


def test_a_band_gives_a_sines_amplitude_and_phase():
    phase = 2 * np.pi * 0.02 * np.arange(7200) / 2
    analytic = OctaveFilters(3 * np.cos(phase) + np.cos(15 * phase), 2).band(0.02, 0.5)
    np.testing.assert_allclose(analytic[1000:-1000], 3 * np.exp(1j * phase[1000:-1000]), atol=1e-3)


def test_a_minutes_average_is_centred_on_it_and_leaves_out_holes():
    seconds = np.arange(20 * 120) / 2
    whole = LogRr(seconds, np.ones(seconds.size, bool))
    np.testing.assert_allclose(whole.around(seconds, 20)[3:-3], 60 * np.arange(3, 17) + 30, atol=0.3)
    known = (seconds < 600) | (seconds >= 630)
    np.testing.assert_allclose(LogRr(seconds, known).around(np.where(known, 1.0, 9.0), 20), 1, atol=0.02)


def test_depths_and_patterns_agree_with_their_definitions():
    x = np.random.default_rng(0).normal(size=200)
    before, after = cycles.depths_below(x, 7)
    np.testing.assert_allclose(before, [x[max(0, i - 7) : i + 1].max() - x[i] for i in range(200)])
    np.testing.assert_allclose(after, [x[i : i + 8].max() - x[i] for i in range(200)])
    rises = [np.diff(x[[i - 6, i - 2, i + 2, i + 6]]) > 0 for i in range(6, 194)]
    np.testing.assert_array_equal(cycles.step_patterns(x, 4)[6:194], np.array(rises) @ [4, 2, 1])


def test_asymmetry_changes_sign_when_time_runs_backwards():
    x = 0.1 * signal.sawtooth(2 * np.pi * np.arange(30 * 120) / 100, 0.85)
    forward, backward = (
        dict(cycles.shape(LogRr(own, np.ones(x.size, bool))))["slow_asymmetry_120s"][15] for own in (x, x[::-1])
    )
    assert forward > 0.2 and backward == pytest.approx(-forward, rel=0.02)
