"""The window features of Li 2023 that Yan 2022 lacks, and the conventional DFA exponents."""

import numpy as np

from hypnobeat.hrv import breathing_rate, fluctuation, regularity
from hypnobeat.hrv.declarations import Feature, FeatureGroup
from hypnobeat.hrv.windowed import Windowed

_MIN_INTERVALS = 20


def _regularity(windows: Windowed) -> list[np.ndarray]:
    series = windows.x, windows.run, windows.start, windows.stop
    correlations = [regularity.trend_correlation(*series), regularity.lag_two_correlation(*series)]
    return correlations + regularity.irreversibility(*series)


GROUPS = (
    FeatureGroup(
        (Feature("hr", "1/min", "mean heart rate, 60,000 / mean RR"),),
        lambda windows: [60_000 / windows.time_domain.mean],
        any_length=True,
    ),
    FeatureGroup(
        (
            Feature("co_rr", "", "correlation of the intervals with their smoothed selves"),
            Feature("corr2", "", "correlation of each interval with the second after it"),
            Feature("porta", "%", "Porta's index P1: falls among the successive differences that are not 0"),
            Feature("guzik", "%", "Guzik's index G1: the rises' share of the squared successive differences"),
        ),
        _regularity,
        min_intervals=_MIN_INTERVALS,
        method=f"quadratic Savitzky-Golay smoothing over {regularity.SMOOTHING_FRAME} intervals",
    ),
    FeatureGroup(
        (
            Feature("resf", "Hz", "breathing rate: the dominant frequency from 0.15 to 0.5 Hz"),
            Feature("strf", "Hz", "standard deviation of that frequency"),
        ),
        lambda windows: breathing_rate.rate_and_spread(
            *windows.breathing_track, windows.t, windows.start, windows.stop
        ),
        min_intervals=_MIN_INTERVALS,
        method=(
            f"mean and SD of the highest spectral peak of {breathing_rate.FRAME_S:g} s frames, "
            f"{breathing_rate.STEP_S:g} s apart"
        ),
    ),
    FeatureGroup(
        (
            Feature("dfa_slope", "", "DFA slope over boxes of 4 to 64 intervals; Li 2023's α1"),
            Feature("dfa_offset", "log10 ms", "DFA offset of the same line; Li 2023's α2"),
            Feature("dfa_alpha1", "", "short-term DFA exponent, boxes of 4 to 16 intervals"),
            Feature("dfa_alpha2", "", "long-term DFA exponent, boxes of 16 to 64 intervals"),
        ),
        lambda windows: fluctuation.fluctuation_lines(windows.x, windows.run, windows.start, windows.stop),
        min_intervals=_MIN_INTERVALS,
        method=(
            f"linear detrending; boxes of {fluctuation.SHORT_SCALES} and {fluctuation.LONG_SCALES} intervals, "
            "without overlap, at least two of each size and none across a break"
        ),
    ),
)
