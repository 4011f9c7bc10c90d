"""All that was found in one recording, as its page and its tables need it."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hypnobeat.beats.epoch_heart import EpochHeart
from hypnobeat.evaluation import scores
from hypnobeat.features.window_features import LINEAR
from hypnobeat.hrv.night import Columns
from hypnobeat.models.base import Prediction
from hypnobeat.schema import DAY_S
from hypnobeat.sleep.periods import Period
from hypnobeat.sleep.stages import stage_classes
from hypnobeat.sleep.stretches import attribute

HRV_MEASURES = ("hr", *LINEAR)
"""The entropies are left to `night_hrv`, since compiling them would treble the time of a first run."""


@dataclass(frozen=True)
class PeriodFindings:
    period: Period
    sleep: Mapping[str, Any]
    apnea: Mapping[str, Any]
    hrv: Columns
    hrv_by_stage: Columns
    hrv_doubt: str
    doubts: Sequence[str]
    """Those of the stages, the apnea and the HRV together."""


@dataclass(frozen=True)
class Analysis:
    record: str
    night: Mapping[str, Any]
    zone: datetime.tzinfo | None
    heart: EpochHeart
    stages: Prediction
    apnea: Prediction
    findings: Sequence[PeriodFindings]
    passed_over: int
    """The number of other nights that the heart shows in a recording whose bed times were given."""
    hrv_stages: str
    """Whether HRV is split by scored or by predicted stages."""

    def time_of_day(self, elapsed_s: float) -> float:
        """The local time of day in seconds, `elapsed_s` after the recording's start; NaN if it has no local clock."""
        clock = attribute(self.night, "start_clock")
        date = self.night.get("start_date")
        if not (self.zone and date and math.isfinite(clock + elapsed_s)):
            return (clock + elapsed_s) % DAY_S
        # The clocks may change during the night.
        start = datetime.datetime.fromisoformat(date).replace(tzinfo=self.zone) + datetime.timedelta(seconds=clock)
        local = datetime.datetime.fromtimestamp(start.timestamp() + elapsed_s, self.zone)
        return 3600 * local.hour + 60 * local.minute + local.second + local.microsecond / 1e6

    def confusion(self, period: Period) -> np.ndarray:
        scored = stage_classes(self.night["stage"][period.epochs], 4)
        return scores.confusion(scored, self.stages.labels[period.epochs], 4)

    def agreement(self, period: Period) -> dict[str, float]:
        """The kappa and accuracy against the scored stages, or nothing if the night was not scored."""
        if not self.night["n_staged"]:
            return {}
        matrix = self.confusion(period)
        return {"kappa": scores.kappa(matrix), "accuracy": scores.accuracy(matrix)}

    @property
    def warnings(self) -> list[str]:
        """Every doubt, each with its period if there are several."""
        warnings = [self.night.get("reading_warning")]
        for number, findings in enumerate(self.findings, start=1):
            where = f"sleep period {number}: " if len(self.findings) > 1 else ""
            warnings += [where + doubt for doubt in findings.doubts]
        return [warning for warning in warnings if warning]
