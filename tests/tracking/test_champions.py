"""The built-in models as the first champions. Simulated nights that nothing marks as such stand for a lab's."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hypnobeat
from hypnobeat.evaluation.gain import kappa_gain
from hypnobeat.models.builtin import builtin_card
from hypnobeat.steps import champion
from hypnobeat.studies.adapting import Start
from support.commands import cli
from support.recordings import write_lines

BRIEF = ("--set", "folds=2", "--set", "robustness_nights=0")


@pytest.fixture
def lab(workspace, recordings):
    (recordings / "subjects.csv").unlink()
    hypnobeat.ingest("lab", recordings)


def serving(cohort="lab"):
    return hypnobeat.predict("staging", cohort).attrs["version"]


def test_only_a_better_stager_takes_over_and_only_for_its_kind_of_night(lab, tmp_path):
    said = cli("study", "staging", "lab", *BRIEF, "--set", "networks=2", "--set", "steps=10", "--seed", 1)
    assert "not better by more than chance" in said.err and "hypnobeat promote staging 1" in said.err
    assert "trained from nothing" in said.out and serving() == "built-in"

    said = cli("study", "staging", "lab", *BRIEF)
    unadapted = hypnobeat.load_result("staging", "lab").metrics["kappa_4_unadapted"]
    assert f"against {unadapted:.3f} for the built-in model" in said.err and "started from the built-in" in said.out
    assert serving() == "2" and "was adapted to lab" in cli("predict", "staging", "lab").err
    rows = (f"{time},{60 + 5 * np.sin(time / 700):.0f}" for time in range(0, 7200, 5))
    write_lines(tmp_path / "watch" / "night.hr.csv", "time_s,bpm", *rows)
    hypnobeat.ingest("watch", tmp_path / "watch")
    assert "was not adapted to nights of heart rate" in cli("predict", "staging", "watch").err

    assert cli("promote", "staging", "built-in").status == 0 and serving() == "built-in"


def test_nights_that_the_built_in_model_knows_are_no_evidence(workspace, real_data, tmp_path):
    (folder := tmp_path / "nights").mkdir()
    for path in (real_data / "slpdb").glob("slp[01][1246]*"):
        (folder / path.name).write_bytes(path.read_bytes())
    hypnobeat.ingest("lab", folder)
    said = cli("study", "apnea-minutes", "lab", "--set", "folds=2", "--set", "stretch=false", "--set", "adapt=true")
    assert "Warning: The built-in model has already learnt from 7 of these nights" in said.err
    assert "0 stored, labelled subjects are new to the built-in model" in said.err


def test_a_study_starts_from_nothing_where_the_built_in_model_would_flatter_it():
    def start(fingerprint, adapt=None):
        data = SimpleNamespace(records=[SimpleNamespace(row=SimpleNamespace(fingerprint=fingerprint))])
        return Start.choose("staging", data, adapt, []).is_builtin

    known = builtin_card("staging")["fingerprints"][0]
    assert (start("new"), start("new", False), start(known), start(known, True)) == (True, False, False, True)


def agreeing(share):
    """Confusion matrices of two equally common classes, whose kappa is 2 * share - 1."""
    return np.multiply.outer(share, np.eye(2)) + np.multiply.outer(1 - np.asarray(share), 1 - np.eye(2))


def test_the_gain_of_like_nights_has_the_interval_of_a_paired_t_test():
    shares = np.random.default_rng(0).uniform(0.6, 0.9, (5, 2))
    gain, paired = kappa_gain(agreeing(shares), list("abcde")), stats.ttest_rel(*(2 * shares.T - 1))
    assert (gain.low, gain.high) == pytest.approx(paired.confidence_interval())
    twice = kappa_gain(agreeing(np.tile(shares, (2, 1))), list("abcde") * 2)
    assert twice.low == pytest.approx(gain.low)


def test_a_gain_in_one_cohort_does_not_excuse_a_loss_in_another(monkeypatch):
    shares = np.repeat([[0.9, 0.7], [0.65, 0.7]], [20, 4], axis=0) + np.random.default_rng(0).normal(0, 0.005, (24, 2))
    night = SimpleNamespace(row=SimpleNamespace(fingerprint=""))
    nights = pd.DataFrame({"cohort": ["own"] * 20 + ["other"] * 4, "family": range(24), "stored": [night] * 24})
    monkeypatch.setattr(champion, "_nights_new_to_both", lambda *_: nights)
    version = SimpleNamespace(version="1", model=None, card=SimpleNamespace(simulated=False, held_out={}))
    wins, reason = champion._contest(version, version, None, SimpleNamespace(map_all=lambda *_: agreeing(shares)))
    assert not wins and "but it is worse on other" in reason
