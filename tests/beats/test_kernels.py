"""Each of the detector's kernels against a plain, reference implementation."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy import ndimage

from hypnobeat.beats import quality, selection, shapes, traces

RATE = 100.0
BEATS = np.arange(50, 4950, 97)


@pytest.fixture
def x():
    return np.random.default_rng(0).standard_normal(5000).astype(np.float32)


@pytest.mark.parametrize("factor", [1, 3, 10])
def test_decimate(x, factor):
    x[7] = np.inf
    out = np.empty(x.size // factor, np.float32)
    assert traces.decimate(x, factor, 0.5, 2.0, out) == 1
    means = 2 * (x[: out.size * factor].astype(float).reshape(-1, factor).mean(axis=1) - 0.5)
    np.testing.assert_allclose(out, np.where(np.isinf(means), np.nan, means), atol=1e-6)


@pytest.mark.parametrize("size", [6, 7])
def test_convolve(x, size):
    taps, out = np.linspace(0.3, -0.1, size, dtype=np.float32), np.empty_like(x)
    traces.convolve(x, taps, out)
    expected = np.convolve(x, np.concatenate([taps[:0:-1], taps]), "valid")
    np.testing.assert_allclose(out, np.pad(expected, taps.size - 1), atol=1e-6)


@pytest.mark.parametrize("shortest", [12, 25])
def test_flat_runs(shortest):
    lengths = np.random.default_rng(0).integers(1, 40, 500)
    stops = np.cumsum(lengths)
    runs = traces.flat_runs(np.repeat(np.arange(500, dtype=np.float32) % 2, lengths), shortest)
    np.testing.assert_array_equal(runs, np.column_stack([stops - lengths, stops])[lengths >= shortest])


@pytest.mark.parametrize(("size", "span"), [(5, 9), (7, 13), (5000, 9), (5000, 13)])
def test_running_median(x, size, span):
    np.testing.assert_array_equal(
        traces.running_median(x[:size], span), ndimage.median_filter(x[:size], span, mode="mirror")
    )


def test_tops_and_floors(x):
    top, floor = selection._tops_and_floors(x * x, 50)
    for b, block in enumerate(np.abs(x).reshape(-1, 50)):
        assert top[b] == pytest.approx(block.max())
        for _ in range(2):
            block = block[block <= 1.0001 * block.mean()]
        assert floor[b] == pytest.approx(block.mean(), rel=1e-3)


def test_peaks(x):
    lowest = np.linspace(0, 2, 100)
    expected = [i for i in range(30, x.size - 30) if x[i - 1] < x[i] >= x[i + 1] and x[i] > lowest[i // 50]]
    assert selection._peaks(x, lowest, 50, 30).tolist() == expected


def test_sharpness(x):
    expected = [np.abs(np.diff(x[b - 6 : b + 7], 2)).max() for b in BEATS]
    np.testing.assert_allclose(selection._sharpness(x, BEATS, 5), expected, rtol=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_the_best_chain_is_the_best_of_all_subsets(seed):
    rng = np.random.default_rng(seed)
    time, gain, sharpness = np.cumsum(rng.uniform(0.1, 0.6, 10)), rng.normal(0.4, 0.8, 10), rng.uniform(0.3, 1, 10)

    def cost(i, j):
        interval, ratio = time[j] - time[i], (time[j] - time[i]) / 0.7
        blunt = 4 * max(0, 1 - sharpness[j] / sharpness[i] / 0.65) * np.interp(interval, [0.36, 0.46], [1, 0])
        rhythm = np.interp(ratio, [0, 0.8, 1.2, 2], [1.5, 0, 0, 0.7]) + 2 * max(0, 1 - interval / 0.3)
        return np.inf if interval < 0.2 else rhythm + blunt

    chains = [np.flatnonzero(chosen) for chosen in product([0, 1], repeat=10)]
    best = max(chains, key=lambda chain: gain[chain].sum() - sum(cost(i, j) for i, j in pairwise(chain)))
    found = selection._best_chain(time, gain, sharpness, np.full(10, 0.7), np.full(10, 1.5), 0.7)
    assert found.tolist() == best.tolist()


@pytest.mark.parametrize("seed", range(8))
def test_stretches_are_the_best_of_all_choices(seed):
    rng = np.random.default_rng(seed)
    evidence, cost = rng.normal(0.1, 1, 10), rng.uniform(0, 1.5, 11)
    best = max(product([0, 1], repeat=10), key=lambda own: evidence @ own - cost @ np.abs(np.diff([0, *own, 0])))
    assert tuple(quality.best_stretches(evidence, cost)) == best


def test_extremes(x):
    position, size = shapes.extremes(x, BEATS, RATE)
    for (b, beat), (side, signed) in product(enumerate(BEATS), enumerate([x, -x])):
        at = beat - 7 + np.argmax(signed[beat - 7 : beat + 8])
        bend, slope, _ = np.polyfit([-1, 0, 1], signed[at - 1 : at + 2], 2)
        shift = -slope / (2 * bend) if signed[at - 1 : at + 2].argmax() == 1 else 0
        assert (position[b, side], size[b, side]) == pytest.approx((at + shift, signed[at]), abs=1e-4)


def test_likeness(x):
    windows = x[BEATS[:, None] + np.arange(-12, 12)]
    windows /= np.linalg.norm(windows, axis=1, keepdims=True)
    apart = np.abs(np.subtract.outer(*2 * [np.arange(BEATS.size)]))
    expected = np.where((apart > 0) & (apart <= 3), windows @ windows.T, 0).max(axis=1)
    np.testing.assert_allclose(shapes.likeness(x, BEATS, RATE), expected, atol=1e-5)


def test_edges(x):
    windows = x[BEATS[:, None] + np.arange(-12, 13)]
    expected = np.abs(windows[:, -1] - windows[:, 0]) / np.ptp(windows, axis=1)
    np.testing.assert_allclose(shapes.edges(x, BEATS, RATE)[1], expected, atol=1e-5)

    def is_jump(*waves):
        return shapes.edges((sum(waves) + 0.002 * x).astype(np.float32), np.array([1000]), RATE)[0][0]

    def step(at, decay):
        since = np.arange(x.size) - at
        return (since >= 0) * np.exp(-since.clip(0) / decay)

    assert is_jump(step(1000, np.inf))
    assert not is_jump(step(1000, 25))
    assert is_jump(step(1000, 25), -step(1150, 25))
    assert not is_jump(step(1000, 25), -step(1150, 3))
