"""Li 2020's indices of a night: means over its first 5-minute segments."""

import math
from collections.abc import Iterable
from functools import cache
from itertools import product
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hypnobeat.beats.cleaning import Cleaning, flag_intervals
from hypnobeat.features.base import FeatureSet
from hypnobeat.hrv.spline import resample
from hypnobeat.hrv.windows import Windows
from hypnobeat.schema import Flag, Values, Variable
from hypnobeat.settings import Settings
from hypnobeat.studies.apnea_severity.variance_entropy import WidthRule, fapen, vd_fapen

BLOCKS = tuple(range(2, 10))
SEGMENT_MIN = 5
MIN_SEGMENTS = 6
_HZ = 2
_BAND_EDGES_HZ = (0.04, 0.15, 0.4)


class Interpretation(Settings):
    """The choices in VD_fApEn that the paper does not state."""

    series: Literal["2hz", "beats"] = "2hz"
    """Blocks hold samples at 2 Hz, or RR intervals."""
    delay: int = Field(1, ge=1, le=10)
    """Blocks between the values of a pattern."""
    exponent: Literal[1, 2] = 2
    """n in the membership exp(-d^n / r)."""
    scaling: WidthRule = "sd"
    """r is 0.25 SD of the variances (sd), 0.25 after standardising them, or plain 0.25 (none)."""
    centred: bool = True
    """Remove each pattern's mean, as fApEn does."""


_CHOICES = (("2hz", "beats"), (1, 2), (1, 2), ("sd", "standardised", "none"), (True, False))
INTERPRETATIONS = tuple(
    Interpretation.model_validate(dict(zip(Interpretation.model_fields, choice, strict=True)))
    for choice in product(*_CHOICES)
)


class SeverityIndices(FeatureSet):
    """All are NaN in a night with too few segments that accepted intervals half cover."""

    kind = "severity-indices"
    version = 1

    hours: int = Field(6, ge=1, le=24)
    cleaning: Cleaning = Cleaning()
    join: bool = True
    interpretation: Interpretation = Interpretation()

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (
            Variable("n_segments", None, "int32", "", "number of 5-minute segments in the means"),
            Variable("mean_lf", None, "float64", "ms²", "low frequency power, 0.04 to 0.15 Hz; plain periodogram"),
            Variable("mean_hf", None, "float64", "ms²", "high frequency power, 0.15 to 0.4 Hz; plain periodogram"),
            Variable("mean_lf_hf", None, "float64", "", "LF / HF"),
            Variable("fapen", None, "float64", "nat", "fuzzy approximate entropy at 2 Hz; m 2, r 0.25"),
            Variable("vd_fapen", None, "float64", "nat", "variance delay fApEn; blocks of 5, m 2, r 0.25"),
            Variable("vd_fapen_by_block", "block", "float64", "nat", "VD_fApEn with blocks of 2 to 9"),
            Variable("vd_fapen_by_choice", "choice", "float64", "nat", "VD_fApEn under each of the unstated choices"),
        )

    def compute(self, night: Values) -> dict[str, Any]:
        series = self.segments(night)
        if len(series["2hz"]) < MIN_SEGMENTS:
            return {"n_segments": len(series["2hz"])} | {
                "vd_fapen_by_block": np.full(len(BLOCKS), np.nan),
                "vd_fapen_by_choice": np.full(len(INTERPRETATIONS), np.nan),
            }

        @cache
        def variance_entropy(interpretation: Interpretation, block: int) -> float:
            if interpretation.exponent == 1 and interpretation.scaling == "standardised":
                # With an exponent of 1 the two scalings give the same width, so one cached value serves both.
                return variance_entropy(interpretation.model_copy(update={"scaling": "sd"}), block)
            choices = interpretation.model_dump(exclude={"series"})
            return _mean_over_segments(vd_fapen(x, block=block, **choices) for x in series[interpretation.series])

        from scipy.signal import periodogram  # It is slow to import, and every run imports this module.

        frequencies, power = periodogram(np.array(series["2hz"]), _HZ, scaling="spectrum")
        lf, hf, _ = np.add.reduceat(power, np.searchsorted(frequencies, _BAND_EDGES_HZ), axis=1).T
        # Rounding leaves a trace of power in a constant series, and ratios of traces mean nothing.
        has_power = hf > 1e-12
        return {
            "n_segments": lf.size,
            "mean_lf": lf.mean(),
            "mean_hf": hf.mean(),
            "mean_lf_hf": _mean_over_segments(lf[has_power] / hf[has_power]),
            "fapen": _mean_over_segments(fapen(x) for x in series["2hz"]),
            "vd_fapen": variance_entropy(self.interpretation, 5),
            "vd_fapen_by_block": [variance_entropy(self.interpretation, block) for block in BLOCKS],
            "vd_fapen_by_choice": [variance_entropy(choice, 5) for choice in INTERPRETATIONS],
        }

    def segments(self, night: Values) -> dict[str, list[np.ndarray]]:
        """The whole segments that are covered well enough, at 2 Hz and as intervals."""
        rr = night["rr"]
        flag = flag_intervals(rr, night["rr_flag"], self.cleaning)
        time = np.cumsum(np.where(flag == Flag.ACCEPTED, rr, 0)) / 1000 if self.join else night["beat_time"]
        windows = Windows(length=60 * SEGMENT_MIN, per="minute")
        cut, coverage = windows.cut(time, rr, flag, night["n_epochs"])
        # A segment is the window around its middle minute.
        count = min(60 * self.hours, night["n_epochs"] // 2) // SEGMENT_MIN
        middle = SEGMENT_MIN * np.arange(count) + SEGMENT_MIN // 2
        middle = middle[coverage[middle] >= windows.min_coverage]
        samples = resample(cut.t, cut.x, float(_HZ)) if middle.size else np.empty(0)
        offsets = np.arange(windows.length * _HZ) - SEGMENT_MIN // 2 * 60 * _HZ
        return {
            "2hz": [samples.take(minute * 60 * _HZ + offsets, mode="clip") for minute in middle],
            "beats": [cut.x[cut.start[minute] : cut.stop[minute]] for minute in middle],
        }


def _mean_over_segments(values: Iterable[float]) -> float:
    """The mean of the values that are not NaN, if enough segments have one."""
    known = [value for value in values if not math.isnan(value)]
    return float(np.mean(known)) if len(known) >= MIN_SEGMENTS else np.nan
