import gc
import weakref
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.special import log_softmax, softmax

from hypnobeat.models.base import Scaling
from hypnobeat.models.network import ensembles, layers, learning
from hypnobeat.models.network.backpropagation import Backpropagation
from hypnobeat.models.network.calibration import calibration
from hypnobeat.models.network.disturbance import half_to_single
from hypnobeat.models.network.learning import Example, NetworkDesign
from hypnobeat.models.network.recurrence import remember

DESIGN = NetworkDesign(classes=2, hidden=16, memory=16, stretch_rows=8, stretches=16, offset_sd=0, steps=180)


def test_the_memory_equals_its_slow_reference():
    rng = np.random.default_rng(0)
    gate, value = rng.random((2, 36, 4), np.float32)
    linked = rng.random(36) > 0.3
    expected = np.empty_like(gate)
    for unit in range(4):
        for stretch in np.split(np.arange(36), np.flatnonzero(~linked)):
            state = 0
            for t in stretch if unit < 2 else stretch[::-1]:
                state = expected[t, unit] = gate[t, unit] * value[t, unit] + (1 - gate[t, unit]) * state
    np.testing.assert_allclose(remember(gate, value, linked), expected, atol=1e-6)


def test_the_gradients_are_finite_differences_of_the_scores_that_predictions_use():
    rng = np.random.default_rng(0)
    weights = layers.initial_weights(6, 12, 8, 5, rng)
    weights["dense_bias"] += 0.1
    x, stage, linked = rng.normal(size=(30, 3, 6)), rng.integers(-1, 5, (30, 3)), rng.random((30, 3)) > 0.2
    kept = np.repeat(np.float32([0, 1.5]), [3, 9])

    def loss(own):
        # Scaling a hidden unit is the same as scaling the weights that lead to it.
        own = own | {name: own[name] * kept for name in ("dense", "dense_bias")}
        scores = np.stack([layers.network_scores(own, x[:, i], linked[:, i]) for i in range(3)], axis=1)
        return -log_softmax(scores[stage >= 0], axis=1)[np.arange((stage >= 0).sum()), stage[stage >= 0]].sum() / 90

    rows = x.reshape(90, 6).astype(np.float32)
    slopes = Backpropagation(weights, 90).gradients(weights, rows, stage.ravel(), linked, np.tile(kept, (90, 1)))
    weights = {name: own.astype(float) for name, own in weights.items()}
    for name, own in weights.items():
        nudge = 1e-7 * rng.normal(size=own.shape)
        change = (loss(weights | {name: own + nudge}) - loss(weights | {name: own - nudge})) / 2
        assert (slopes[name] * nudge).sum() == pytest.approx(change, rel=1e-3, abs=0)


def test_half_precision_is_read_as_numpy_reads_it():
    halves = np.arange(0, 1 << 16, 7, dtype=np.uint16).view(np.float16)
    halves = halves[np.isfinite(halves)]
    assert [half_to_single(bits) for bits in halves.view(np.uint16)] == halves.tolist()


def test_calibration_undoes_overconfidence_and_bias():
    rng = np.random.default_rng(0)
    true = rng.normal(0, 1.5, (20_000, 5))
    stage = (true + rng.gumbel(size=true.shape)).argmax(axis=1)
    given = 2 * true + [1, 0, 0, 0, -1]
    slope, bias = calibration(given, stage)
    assert np.abs(softmax(slope * given + bias, axis=1) - softmax(true, axis=1)).max() < 0.03


@dataclass
class Night:
    """Its label is whether the first input is positive, or the reverse. It notes how many nights are in memory."""

    subject: str
    held: list
    reverse: bool = False

    def examples(self, _imitations, _rng):
        x = np.random.default_rng(int(self.subject)).normal(size=(20, 3)).astype(np.float16)
        example = Example(x, ((x[:, 0] > 0) ^ self.reverse).astype(int))
        self.held.append((weakref.ref(example), sum(other() is not None for other, _ in self.held)))
        return [example]


def train(nights, masks):
    return ensembles.train_ensembles(lambda work, items, _: list(map(work, items)), nights, masks, DESIGN, 2, seed=0)


def agreement(ensemble):
    (example,) = Night("999", []).examples(0, None)
    scores = sum(
        layers.network_scores(own, ensemble.scaling(example.x), np.ones(20, bool)) for own in ensemble.networks
    )
    return np.mean(scores.argmax(axis=1) == example.labels)


def test_every_night_is_learnt_from_while_only_a_pool_is_in_memory(monkeypatch):
    monkeypatch.setattr(ensembles, "POOL_NIGHTS", 25)
    gc.collect()
    held = []
    (ensemble,) = train([Night(str(number), held) for number in range(300)], [np.ones(300, bool)])
    assert ensemble.nights_learnt_from == 300 and agreement(ensemble) >= 0.9
    assert max(count for _, count in held) == 24


def test_ensembles_that_share_a_stream_learn_only_from_their_own_nights():
    odd = np.arange(20) % 2 == 1
    straight, reverse = train([Night(str(number), [], odd[number]) for number in range(20)], [~odd, odd])
    assert agreement(straight) >= 0.9 and agreement(reverse) <= 0.1


def test_a_family_of_inputs_is_withheld_whole_and_for_a_whole_stretch(monkeypatch):
    seen, rng = [], np.random.default_rng(0)
    monkeypatch.setattr(Backpropagation, "gradients", lambda _, weights, x, *__: seen.append(x.copy()) or weights)
    design, scaling = replace(DESIGN, dropout=0, families=(0, 1, 0)), Scaling(*np.float32([[0] * 3, [1] * 3]))
    learner = learning.Learner(design, scaling, layers.initial_weights(3, 16, 16, 2, rng), False, rng)
    learner.advance([Example(np.ones((100, 3)), np.repeat([-1, 0, -1], [10, 80, 10]))], 1)
    withheld = np.reshape(seen, (-1, design.stretch_rows, design.stretches, 3)) == 0
    assert (withheld == withheld[:, :1]).all() and (withheld[..., 0] == withheld[..., 2]).all()
    assert (withheld[..., 0] != withheld[..., 1]).any() and withheld.mean() == pytest.approx(0.15, abs=0.02)


def test_a_network_grows_with_its_data():
    small, large = (NetworkDesign(5, 96, 64, 96, 16, 0.3, 450).grown_for(rows) for rows in (25_000, 5_000_000))
    assert (small.hidden, small.steps) == (96, 450)
    assert large.hidden > 2 * small.hidden and large.steps * 96 * 16 > 5_000_000
