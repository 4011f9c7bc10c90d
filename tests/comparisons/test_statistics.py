import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, stats

from hypnobeat.comparisons.balance import design_warnings
from hypnobeat.comparisons.design import Design
from hypnobeat.comparisons.regression import coefficient
from hypnobeat.comparisons.settings import Comparison
from hypnobeat.comparisons.statistics import effects
from hypnobeat.errors import HypnobeatError

SIMULATION = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "comparisons.py"))


def design_of(nights, **settings):
    return Design.of(nights.assign(record=nights.index), nights["subject"], Comparison(by="group", **settings))


def effect(nights, y, **settings):
    design = design_of(nights, **settings)
    values = pd.DataFrame({"night": nights.index, "stage": "ALL", "rmssd": y})
    return effects(values, design, ["rmssd"]).iloc[0]


def people(count, nights_each=1):
    subject = np.repeat(np.arange(count), nights_each)
    return pd.DataFrame({"subject": subject.astype(str), "group": np.where(subject % 2, "patient", "control")})


def test_two_groups_give_their_difference_and_cohens_d():
    nights, rng = people(80), np.random.default_rng(0)
    y = rng.normal(40, 10, 80) - 8 * (nights["group"] == "patient")
    row, patients, controls = effect(nights, y), y[1::2], y[::2]
    assert (row["term"], row["estimate"]) == ("patient vs control", pytest.approx(patients.mean() - controls.mean()))
    assert row["effect_size"] == pytest.approx(row["estimate"] / np.sqrt((patients.var() + controls.var()) / 2))
    welch = stats.ttest_ind(patients, controls, equal_var=False).confidence_interval()
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(welch, abs=0.01)


def test_repeated_nights_count_as_their_subject():
    y = np.random.default_rng(0).normal(40, 10, 12)
    once, often = effect(people(12), y), effect(people(12, 5), np.repeat(y, 5))
    assert (often["p"], often["subjects"], often["nights"]) == (pytest.approx(once["p"]), 12, 60)


def test_students_crossover_gives_the_published_table():
    """Cushny and Peebles's hours of sleep gained under two drugs (Student 1908), against R's paired `t.test`."""
    first = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
    second = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]
    row = effect(people(10, 2).assign(group=["a", "b"] * 10), np.ravel([first, second], "F"))
    found = row[["estimate", "ci_low", "ci_high", "df", "p"]].tolist()
    assert found == pytest.approx([1.58, 0.7001142, 2.4598858, 9, 0.002833], abs=5e-7)


def test_a_crossover_with_lost_nights_is_the_paired_test_of_the_rest():
    rng, nights = (
        np.random.default_rng(0),
        people(12, 2).assign(group=["control", "drug"] * 12, age=np.repeat(range(12), 2)),
    )
    y = np.repeat(np.sort(rng.normal(40, 20, 12)), 2) + np.tile([0, 4], 12) + rng.normal(0, 1, 24)
    kept = ~nights.index.isin([19, 21, 23])
    row, paired = effect(nights[kept], y[kept], adjust=["age"]), stats.ttest_rel(y[1:18:2], y[:18:2])
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(paired.confidence_interval())
    assert row[["subjects", "n_group", "n_reference", "df"]].tolist() == pytest.approx([12, 9, 9, 8])


def test_a_number_that_differs_mostly_between_people_gets_the_mixed_models_slope():
    rng, nights = np.random.default_rng(0), people(20, 3)
    nights["group"] = np.repeat(rng.normal(30, 10, 20), 3) + rng.normal(0, 4, 60)
    y = np.repeat(rng.normal(0, 5, 20), 3) + 0.3 * nights["group"] + rng.normal(0, 2, 60)
    peer = sm.MixedLM(y[:55], sm.add_constant(nights["group"][:55]), nights["subject"][:55]).fit()
    assert effect(nights[:55], y[:55])["estimate"] == pytest.approx(peer.params["group"], rel=1e-3)


def test_errors_and_degrees_of_freedom_follow_their_definitions():
    rng = np.random.default_rng(0)
    x, y, cluster = rng.normal(size=(30, 3)), rng.normal(size=30), rng.permutation(np.arange(30) % 11)
    pseudo_inverse = np.linalg.pinv(x)
    rest = np.eye(30) - x @ pseudo_inverse
    g = np.array([
        pseudo_inverse[1, own] @ linalg.fractional_matrix_power(rest[np.ix_(own, own)], -0.5) @ rest[own]
        for own in (cluster == number for number in range(11))
    ])  # fmt: skip
    spectrum, found = np.linalg.eigvalsh(g @ g.T), coefficient(y, x, 1, cluster)
    expected = (pseudo_inverse[1] @ y, np.linalg.norm(g @ y), spectrum.sum() ** 2 / (spectrum**2).sum())
    assert (found.estimate, found.error, found.freedom) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["Groups of 3 and 30, SD 3 to 1", "30 people in two cohorts", "12 families of 4"])
def test_intervals_hold_in_simulation(name):
    """The bounds are three standard errors of 300 draws."""
    found = SIMULATION["simulate"](name, 300)
    assert abs(found["bias"]) < 0.1 and 0.912 < found["coverage"] < 0.988


def test_a_level_that_one_person_has_costs_only_that_person():
    nights, y = people(20).assign(sex=["male"] + ["female"] * 19), np.random.default_rng(0).normal(size=20)
    columns = ["estimate", "ci_low", "p", "df"]
    assert effect(nights, y, adjust=["sex"])[columns].tolist() == pytest.approx(
        effect(nights[1:], y[1:])[columns].tolist()
    )


def test_an_effect_that_rests_on_one_control_is_withheld():
    nights = people(20).assign(site=["a", "a", *["b", "a"] * 9])
    row = effect(nights, np.random.default_rng(0).normal(size=20), adjust=["site"])
    assert np.isnan(row["p"]) and "covariates leave too few" in row["not_tested"]


def test_codes_are_a_slope_with_a_warning_unless_they_are_a_factor():
    nights = people(12).assign(group=[2.0, 10.0, 1.0] * 4, night_coverage=1.0, beat_resolution=1.0, beat_source="file")
    (warning,) = design_warnings(design_of(nights), nights, pd.Series("scored", nights.index))
    assert "--factor group" in warning
    assert design_of(nights, factor=["Group"]).terms == ["2 vs 1", "10 vs 1"]


@pytest.mark.parametrize(
    ("cells", "named"),
    [
        (["<1", *map(str, range(19))], "'<1' of 0"),
        ([f"{age} y" for age in range(20)], "'0 y' of 0"),
        (["Left"] * 3 + ["left", "right"] * 8 + ["right"], r"'Left' \(3 nights\) and 'left' \(8 nights\)"),
    ],
)
def test_near_numbers_and_variants_are_refused_by_name(cells, named):
    with pytest.raises(HypnobeatError, match=named):
        design_of(people(20).assign(other=cells), adjust=["other"])


def test_doses_and_a_placebo_are_groups():
    assert design_of(people(9).assign(group=["10", "20", "placebo"] * 3)).terms == ["10 vs placebo", "20 vs placebo"]


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("night_coverage", 0.8, "coverage: 98% in control, 80% in patient"),
        ("beat_resolution", 7.8, "beat resolution: 1.0 ms in control, 7.8 ms in patient"),
        ("beat_source", "detected", "beat source: control has 100% file; patient has 100% detected"),
        ("stages", "predicted", "scored or predicted"),
    ],
)
def test_groups_that_were_measured_differently_get_a_warning(column, value, words):
    nights = people(8).assign(night_coverage=0.98, beat_resolution=1.0, beat_source="file", stages="scored")
    nights.loc[nights["group"] == "patient", column] = value
    (warning,) = design_warnings(design_of(nights), nights, nights["stages"])
    assert words in warning
