"""Estimates of totals and of the AHI, by their definitions. The cards hold how well they do."""

from dataclasses import replace

import numpy as np
import pytest

from hypnobeat.beats.heart_rate import Signal
from hypnobeat.models.builtin import builtin_model
from hypnobeat.models.by_period import PredictedPeriod
from hypnobeat.models.expectations import TotalRule
from hypnobeat.models.staging.totals import FITTED, Summed, estimated_totals
from hypnobeat.sleep.apnea import severity

# Of 400 minutes, the first 20 are surely wake, and each later epoch has the same chances.
LABELS = np.repeat([0, 1], [40, 760])
PROBABILITIES = np.repeat([[1, 0, 0, 0], [0.1, 0.5, 0.15, 0.25]], [40, 760], axis=0)
PERIOD = PredictedPeriod(LABELS, PROBABILITIES, Signal.BEATS)


def width(period, measure="total_sleep_time"):
    totals = estimated_totals(period)
    return totals[f"{measure}_high"] - totals[f"{measure}_low"]


def test_an_estimate_lies_between_the_summed_probabilities_and_the_usual_value():
    usual = {"total_sleep_time": 0.8, "waso": 0.1, "deep_time": 0.1, "rem_time": 0.2, "sleep_latency": 10}
    rules = {name: TotalRule(usual[name], 0.5, 0, 0, 0, is_told=True) for name in FITTED}
    halfway = {"total_sleep_time": (342 + 320) / 2, "waso": (38 + 40) / 2, "deep_time": (57 + 40) / 2}
    halfway |= {"rem_time": (95 + 80) / 2, "sleep_latency": 15, "light_time": 195, "sleep_efficiency": 82.75}
    assert Summed.of(LABELS, PROBABILITIES).estimates(rules) == pytest.approx(halfway)


def test_ranges_widen_with_a_hole_a_coarser_watch_and_found_ends():
    holed = LABELS.copy()
    holed[300:500] = -1
    for worse in ({"labels": holed}, {"signal": Signal.TWO_MINUTES}, {"is_end_found": True}):
        assert width(replace(PERIOD, **worse)) > width(PERIOD)


def test_there_is_no_latency_without_a_known_time_of_going_to_bed():
    assert np.isfinite(width(PERIOD, "sleep_latency"))
    assert np.isnan(width(replace(PERIOD, is_start_found=True), "sleep_latency"))


@pytest.mark.parametrize("apnea_minutes", [0, 60, 400])
def test_a_class_of_severity_is_given_only_if_the_whole_range_lies_in_it(apnea_minutes):
    labels = (np.arange(400) < apnea_minutes).astype(np.int8)
    found = builtin_model("apnea-minutes").summarise(PredictedPeriod(labels, np.eye(2)[labels], Signal.BEATS))
    low, high = found["estimated_ahi_low"], found["estimated_ahi_high"]
    classes = [sum(end >= bound for bound in (5, 15, 30)) for end in (low, high)]
    assert low <= found["estimated_ahi"] < high and [found["severity_low"], found["severity_high"]] == classes
    assert found["severity"] == (3 if apnea_minutes == 400 else -1)


def test_children_are_classed_by_their_own_bounds():
    assert severity([0.5, 3, 7, 12, 12, 12], [8, 8, 8, 8, 18, np.nan]).tolist() == [0, 1, 2, 3, 1, 1]
