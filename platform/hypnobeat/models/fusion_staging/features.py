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
# Each side's three minutes begin this many seconds after the epoch's start.
_SIDES = {"before": -_TREND_S, "after": EPOCH_S}
# Each slope joins the first or second peak ("top") to the first or second trough ("bottom").
_PAIRS = {"t1_b1": (1, 1), "t1_b2": (1, 2), "t2_b1": (2, 1), "t2_b2": (2, 2)}

_SLOPES = tuple(
    Variable(
        f"{rate}_{side}_{pair}",
        "epoch",
        "float32",
        "1/min/s",
        f"slope between peak {peak} and trough {trough} of the {_RATES[rate]} in the 3 min {side} the epoch",
    )
    for side, rate, (pair, (peak, trough)) in product(_SIDES, _RATES, _PAIRS.items())
)
_LEVELS = tuple(
    Variable(f"{rate}_to_{span}", "epoch", "float32", "", f"mean {_RATES[rate]} in 270 s over that in the {span}")
    for span, rate in product(("hour", "night"), _RATES)
)
_VARIABLES = (*_SLOPES, *_LEVELS)
CONTEXT = tuple(variable.name for variable in _VARIABLES)
TABLE_1 = (
    *("hr", "sdnn", "rmssd", "sdsd", "pnn50", "lf", "hf", "vlf", "lf_hf", "nlf", "nhf", "co_rr", "resf", "strf"),
    *("dfa_slope", "dfa_offset", "sampen", "fuzzyen", "sd1", "sd2", "porta", "guzik", "corr2"),
)
# The paper's search kept these features of its Table 1 (section 4.1).
KEPT = (
    *("hr", "pnn50", "lf", "lf_hf", "co_rr", "resf", "strf"),
    *("dfa_slope", "dfa_offset", "sampen", "porta", "guzik", "corr2"),
)
# These features fall on waking, where the others rise, so their signs are changed.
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
        rates_per_minute = {"hr": (cut.t, 60_000 / cut.x), "resp": (centres, 60 * hertz)}
        for rate, (t, x) in rates_per_minute.items():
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
    """The slopes that join the two highest peaks to the two lowest troughs, between the times `begin` and `end`.

    The order is that of `_PAIRS`: the highest peak with each trough, and then the second peak with each.
    """
    # A plateau is one point, at its start, however its values were rounded.
    x = np.round(x, 5)
    changed = np.diff(x, prepend=np.nan) != 0
    peaks = _highest_peaks(t[changed], x[changed], begin, end)
    # Troughs are found as the peaks of the negated series, so their values come back negated.
    troughs = _highest_peaks(t[changed], -x[changed], begin, end)
    return [
        (peak + negated_trough) / (peak_time - trough_time)
        for (peak_time, peak), (trough_time, negated_trough) in product(peaks, troughs)
    ]
