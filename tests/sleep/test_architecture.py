import math

import numpy as np
import pytest
import yasa
from hypothesis import given, strategies as st

import hypnobeat
from hypnobeat.sleep.architecture import ARCHITECTURE, FIVE_CLASS_ARCHITECTURE, sleep_architecture
from hypnobeat.sleep.stages import stage_classes
from support.commands import cli


def labels(letters):
    return ["?WLDR".index(letter) - 1 for letter in letters]


def assert_agrees_with_yasa(stages):
    staged = np.flatnonzero(stages >= 0)
    in_bed = stages[staged[0] : staged[-1] + 1]
    names = np.array(["WAKE", "N1", "N2", "N3", "REM", "UNS"])
    theirs = yasa.Hypnogram(names[in_bed].tolist(), n_stages=5).sleep_statistics()
    ours = sleep_architecture(stages, classes=5)
    same = {"time_in_bed": "TIB", "total_sleep_time": "TST", "sleep_efficiency": "SE", "sleep_latency": "SOL"}
    same |= {"wake_time": "WAKE", "deep_time": "N3", "rem_time": "REM"}
    same |= {"n1_share": "%N1", "n2_share": "%N2", "deep_share": "%N3", "rem_share": "%REM"}
    pairs = {name: (ours[name], theirs[key]) for name, key in same.items()}
    # YASA counts REM latency from the start of the recording, and leaves the final wake out of WASO.
    pairs["rem_latency"] = ours["rem_latency"], theirs["Lat_REM"] - theirs["SOL"]
    pairs["waso"] = ours["waso"] - ours["final_wake"], theirs["WASO"]
    pairs["light_time"] = ours["light_time"], theirs["N1"] + theirs["N2"]
    if (in_bed >= 0).all() and ours["total_sleep_time"]:
        wakings = ours["awakenings"] + (ours["final_wake"] > 0)
        pairs["awakenings"] = wakings / (ours["total_sleep_time"] / 60), theirs["SFI"]
    for name, (value, expected) in pairs.items():
        assert value == pytest.approx(expected, abs=1e-4, nan_ok=True), name


@given(st.lists(st.integers(-1, 4), min_size=1, max_size=60).filter(lambda stages: max(stages) >= 0))
def test_any_hypnogram_agrees_with_yasa(stages):
    assert_agrees_with_yasa(np.array(stages))


@pytest.mark.parametrize(("cohort", "nights"), [("slpdb", 18), ("ucddb", 17)])
def test_real_hypnograms_agree_with_yasa(workspace, real_data, cohort, nights):
    cli("ingest", cohort, real_data / cohort)
    hypnograms = hypnobeat.open_cohort(cohort).stage.values
    assert len(hypnograms) >= nights
    for stages in hypnograms:
        assert_agrees_with_yasa(stages)


def test_a_night_worked_by_hand():
    figures = sleep_architecture(labels("??WWWLLDWLRRW?WLWW?"))
    expected = {"time_in_bed": 8, "total_sleep_time": 3.5, "sleep_efficiency": 43.75, "sleep_latency": 1.5}
    expected |= {"rem_latency": 2.5, "waso": 2.5, "final_wake": 1, "unscored_time": 0.5, "nrem_time": 2.5}
    expected |= {"awakenings": 2, "long_awakenings": 1, "transition_intensity": 2 + 2 + 2 + 1 + 1 + 2 + 2}
    assert {name: figures[name] for name in expected} == expected


def test_early_waking_looks_beyond_six_hours():
    assert math.isnan(sleep_architecture(labels("L" * 720))["early_waking"])
    assert sleep_architecture(labels("??" + "W" * 720 + "LR?DW"))["early_waking"] == 50


def test_what_is_undefined_is_nan():
    for nothing in ([], [-1, -1]):
        assert all(math.isnan(value) for value in sleep_architecture(nothing).values())
    awake = sleep_architecture(labels("WWW"))
    assert (awake["total_sleep_time"], awake["sleep_efficiency"]) == (0, 0)
    assert all(math.isnan(awake[name]) for name in ("sleep_latency", "rem_latency", "waso", "rem_share", "awakenings"))
    assert math.isnan(sleep_architecture(labels("WLD"))["rem_latency"])


def test_four_and_five_classes_give_the_declared_figures_alike():
    stages = np.random.default_rng(0).integers(-1, 5, 900)
    four, five = sleep_architecture(stage_classes(stages, 4)), sleep_architecture(stages, classes=5)
    assert list(four) == [variable.name for variable in ARCHITECTURE]
    assert list(five) == [variable.name for variable in FIVE_CLASS_ARCHITECTURE]
    assert four.items() <= five.items()
    with pytest.raises(ValueError, match="classes=5"):
        sleep_architecture(stages)


def test_scored_latency_counts_from_going_to_bed():
    night = hypnobeat.make_night(rr=[980, 1020] * 3600, stages=["W"] * 140 + ["N2"] * 100).assign(bed_time=3600.0)
    measures = hypnobeat.sleep_architecture(night).iloc[0]
    assert (measures.sleep_latency, measures.time_in_bed) == (10, 60)
