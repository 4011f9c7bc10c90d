"""What to expect of the built-in models in a new lab, as measured with each training cohort left out in turn.

`make models` writes the figures, and docs/builtin-models.md has the method.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hypnobeat.beats.heart_rate import Signal

FILE = Path(__file__).with_name("expectations.json")
COVERAGE = 0.8
"""The share of nights on which a range is to hold."""


@dataclass(frozen=True)
class TotalRule:
    """How one of a night's totals is estimated, and how well that went."""

    usual: float
    weight: float
    """The estimate is `usual`, plus this much of the distance to what the stager's probabilities sum to."""
    spread: float
    """Half the width of the range, for a night of `staging.totals.error_scale` 1."""
    error: float
    constant_error: float
    """The mean absolute errors of the estimate, and of giving every night the usual value."""
    is_told: bool
    """Whether the estimate beat that constant by more than chance."""


@dataclass(frozen=True)
class StagingScores:
    """How well the stager did on one kind of signal."""

    nights: int
    kappa: float
    accuracy: float
    constant_accuracy: float
    """The accuracy of calling every epoch light sleep, whose kappa is 0."""
    totals: Mapping[str, TotalRule]


@dataclass(frozen=True)
class PeriodScores:
    """How well sleep periods were found in one kind of signal, on whole days of people who noted their bed times."""

    days: int
    end_error: float
    """Minutes within which a found bound lay from the noted one, for the share `COVERAGE` of bounds."""
    false_periods: float
    """The share of waking stretches of 7 h in which over an hour was taken for time in bed."""
    accuracy: float
    constant_accuracy: float
    """The shares of the day that were rightly called in or out of bed, and that calling all of it "out" gets."""


@dataclass(frozen=True)
class AhiScores:
    nights: int
    root_errors: tuple[float, float]
    """The range of the root of the scored AHI less the root of the estimate."""
    most_missed: float
    """The upper end of the range of the scored AHI less the estimate."""
    error: float
    constant_error: float

    def range(self, ahi: float) -> tuple[float, float]:
        """The range around an estimate of the AHI.

        Its top is capped, since the root's largest errors come from low estimates, and would carry a high one past
        any real AHI.
        """
        low, high = ahi_range(ahi, self.root_errors)
        return low, min(high, ahi + self.most_missed)


def ahi_range(ahi: float, root_errors: ArrayLike) -> list[float]:
    """The lowest and the highest AHI that these errors of its root leave open."""
    return (np.maximum(0, np.sqrt(ahi) + np.asarray(root_errors)) ** 2).tolist()


@dataclass(frozen=True)
class Expectations:
    staging: Mapping[Signal, StagingScores]
    periods: Mapping[Signal, PeriodScores]
    ahi: AhiScores

    def save(self) -> None:
        figures = asdict(self)
        for part in ("staging", "periods"):
            figures[part] = {signal.name: scores for signal, scores in figures[part].items()}
        rounded = json.loads(json.dumps(figures), parse_float=lambda text: round(float(text), 4))
        FILE.write_text(json.dumps(rounded, indent=1) + "\n", encoding="utf-8")

    @classmethod
    @cache
    def builtin(cls) -> Self:
        figures = json.loads(FILE.read_text(encoding="utf-8"))
        staging = {}
        for name, scores in figures["staging"].items():
            totals = {measure: TotalRule(**rule) for measure, rule in scores["totals"].items()}
            staging[Signal[name]] = StagingScores(**scores | {"totals": totals})
        periods = {Signal[name]: PeriodScores(**scores) for name, scores in figures["periods"].items()}
        return cls(staging, periods, AhiScores(**figures["ahi"]))
