"""Li 2023's Table 2: how an epoch's heart and breathing rates relate to its neighbours and its night."""

from itertools import product
from typing import Any

import numpy as np

from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.features.base import FeatureSet
from hypnobeat.hrv.breathing_rate import breathing_track
from hypnobeat.hrv.regularity import window_sums
from hypnobeat.hrv.windows import Windows
from hypnobeat.jit import kernel
from hypnobeat.schema import EPOCH_S, Values, Variable

_TREND_S = 180.0
_HOUR_S = 3600.0
_RATES = {"hr": "heart rate", "resp": "breathing rate"}
# Where each side's three minutes begin, from the epoch's start.
_SIDES = {"before": -_TREND_S, "after": EPOCH_S}
_PAIRS = ("t1_b1", "t1_b2", "t2_b1", "t2_b2")

_VARIABLES = (
    *(
        Variable(
            f"{rate}_{side}_{pair}",
            "epoch",
            "float32",
            "1/min/s",
            f"slope between peak {pair[1]} and trough {pair[4]} of the {_RATES[rate]} in the 3 min {side} the epoch",
        )
        for side, rate, pair in product(_SIDES, _RATES, _PAIRS)
    ),
    *(
        Variable(f"{rate}_to_{span}", "epoch", "float32", "", f"mean {_RATES[rate]} in 270 s over that in the {span}")
        for span, rate in product(("hour", "night"), _RATES)
    ),
)
CONTEXT = tuple(variable.name for variable in _VARIABLES)
TABLE_1 = (
    *("hr", "sdnn", "rmssd", "sdsd", "pnn50", "lf", "hf", "vlf", "lf_hf", "nlf", "nhf", "co_rr", "resf", "strf"),
    *("dfa_slope", "dfa_offset", "sampen", "fuzzyen", "sd1", "sd2", "porta", "guzik", "corr2"),
)
# Section 4.1: what their search left of Table 1.
KEPT = (
    *("hr", "pnn50", "lf", "lf_hf", "co_rr", "resf", "strf"),
    *("dfa_slope", "dfa_offset", "sampen", "porta", "guzik", "corr2"),
)
# These fall on waking where the others rise, so their signs are changed.
REVERSED = ("sampen", "dfa_offset")
# The features of the recognisers of W, LIGHT, DEEP and REM.
TABLE_4 = (
    ("co_rr", "hr", "resf", "dfa_offset"),
    ("hr", "resf", "sampen", "dfa_offset", "porta"),
    ("resf", "lf", "dfa_slope", "corr2"),
    ("co_rr", "hr", "resf", "dfa_slope", "dfa_offset", "guzik"),
)


class RateContext(FeatureSet):
    """Trends of heart and breathing rate around each epoch, and their levels against the hour and the night."""

    kind = "rate-context"
    version = 1

    cleaning: Cleaning | None = None
    """Clean afresh with these settings, in place of the stored flags."""

    @property
    def variables(self) -> tuple[Variable, ...]:
        return _VARIABLES

    def compute(self, night: Values) -> dict[str, Any]:
        windows = Windows(cleaning=self.cleaning)
        cut, coverage = windows.cut(night["beat_time"], night["rr"], night["rr_flag"], night["n_epochs"])
        centres, hertz = breathing_track(cut.t, cut.x)
        onset = np.arange(coverage.size) * EPOCH_S
        values: dict[str, np.ndarray] = {}
        for rate, (t, x) in {"hr": (cut.t, 60_000 / cut.x), "resp": (centres, 60 * hertz)}.items():
            for side, shift in _SIDES.items():
                slopes = extreme_slopes(t, x, onset + shift, onset + shift + _TREND_S)
                values |= {f"{rate}_{side}_{pair}": slope for pair, slope in zip(_PAIRS, slopes, strict=True)}
            window_mean = np.where(coverage >= windows.min_coverage, _mean_around(t, x, onset, windows.length), np.nan)
            values[f"{rate}_to_hour"] = window_mean / _mean_around(t, x, onset, _HOUR_S)
            values[f"{rate}_to_night"] = window_mean / _mean_around(t, x, onset, np.inf)
        return values


def _mean_around(t: np.ndarray, x: np.ndarray, onset: np.ndarray, seconds: float) -> np.ndarray:
    first, end = np.searchsorted(t, [onset + (EPOCH_S - seconds) / 2, onset + (EPOCH_S + seconds) / 2])
    return window_sums(x, first, end) / np.where(end > first, end - first, np.nan)


@kernel
def _two_highest(t: np.ndarray, x: np.ndarray, first: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Time and value of the highest and second highest in each window. Of equals the earlier ranks higher."""
    out = np.full((2, 2, first.size), np.nan)
    for w in range(first.size):
        best, second = -1, -1
        for i in range(first[w], end[w]):
            if best < 0 or x[i] > x[best]:
                best, second = i, best
            elif second < 0 or x[i] > x[second]:
                second = i
        if best >= 0:
            out[0, 0, w], out[0, 1, w] = t[best], x[best]
        if second >= 0:
            out[1, 0, w], out[1, 1, w] = t[second], x[second]
    return out


def _highest_peaks(t: np.ndarray, x: np.ndarray, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
    peaks = 1 + np.flatnonzero((x[1:-1] > x[:-2]) & (x[1:-1] > x[2:]))
    return _two_highest(t[peaks], x[peaks], np.searchsorted(t[peaks], begin), np.searchsorted(t[peaks], end))


def extreme_slopes(t: np.ndarray, x: np.ndarray, begin: np.ndarray, end: np.ndarray) -> list[np.ndarray]:
    """Between the times `begin` and `end`, the slopes that join peak and trough 1 and 1, 1 and 2, 2 and 1, 2 and 2."""
    # A plateau is one point, at its start, however its values were rounded.
    x = np.round(x, 5)
    changed = np.diff(x, prepend=np.nan) != 0
    peaks, troughs = (_highest_peaks(t[changed], sign * x[changed], begin, end) for sign in (1, -1))
    return [(top + depth) / (top_time - low_time) for top_time, top in peaks for low_time, depth in troughs]
