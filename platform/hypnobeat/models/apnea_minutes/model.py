"""The trained detector."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from scipy.special import softmax

from hypnobeat.beats.epoch_heart import EpochHeart
from hypnobeat.features.base import FeatureSet
from hypnobeat.models.apnea_minutes.features import FEATURES
from hypnobeat.models.apnea_minutes.inputs import Minutes
from hypnobeat.models.apnea_minutes.linear import LinearStages
from hypnobeat.models.by_period import PERIOD_VARIABLES, PeriodModel, PredictedPeriod
from hypnobeat.models.expectations import Expectations, ahi_range
from hypnobeat.models.network.averaged import Networks
from hypnobeat.models.scope import Scope
from hypnobeat.models.staging.features import StagingFeatures
from hypnobeat.schema import Values, Variable
from hypnobeat.sleep.apnea import SEVERITIES, minute_labels, severity
from hypnobeat.sleep.stretches import attribute

FEATURE_SETS = (FEATURES, StagingFeatures())
_SEVERITY_CODES = tuple(enumerate(SEVERITIES))


@dataclass(frozen=True)
class ApneaDetector(PeriodModel):
    classes = ("0", "1")
    per = "minute"
    summary_variables = (
        Variable("estimated_ahi", None, "float64", "1/h", "apnea-hypopnea index, estimated from the apnea minutes"),
        Variable("severity", None, "int8", "", "class of the AHI, if its whole range lies in one", _SEVERITY_CODES),
        Variable("estimated_ahi_low", None, "float64", "1/h", "lower end of the 80 % range of the AHI"),
        Variable("estimated_ahi_high", None, "float64", "1/h", "upper end of the 80 % range of the AHI"),
        *PERIOD_VARIABLES,
        Variable("severity_low", None, "int8", "", "mildest class in the range of the AHI", _SEVERITY_CODES),
        Variable("severity_high", None, "int8", "", "severest class in the range of the AHI", _SEVERITY_CODES),
    )

    scorer: Networks | LinearStages
    ahi_per_share: float
    """The AHI of a night in which every minute is called apnea."""
    ahi_errors: np.ndarray
    """The quantiles, on held-out subjects, of the root of the scored AHI less the root of the estimate."""
    scope: Scope

    @property
    def feature_sets(self) -> Sequence[FeatureSet]:
        return FEATURE_SETS if isinstance(self.scorer, Networks) else FEATURE_SETS[:1]

    def untested_conditions(self, night: Values) -> list[str]:
        doubts = super().untested_conditions(night)
        if attribute(night, "optical") == 1:
            doubts.append("its beats are optical pulses, on which the apnea detector has not been tried")
        return doubts

    def predict_period(self, features: Sequence[Values], heart: EpochHeart) -> tuple[np.ndarray, np.ndarray]:
        inputs = Minutes.with_sleep(features) if isinstance(self.scorer, Networks) else Minutes.of(features[0])
        return self.predict_minutes(inputs)

    def predict_minutes(self, minutes: Minutes) -> tuple[np.ndarray, np.ndarray]:
        if minutes.judged.any():
            probability = np.where(minutes.judged, self._probability(minutes.x), np.nan)
        else:
            probability = np.full(minutes.judged.size, np.nan)
        labels = np.where(np.isnan(probability), -1, probability > 0.5)
        return labels, np.column_stack([1 - probability, probability])

    def _probability(self, x: np.ndarray) -> np.ndarray:
        if isinstance(self.scorer, Networks):
            return softmax(self.scorer.scores(x), axis=1)[:, 1]
        return self.scorer.probability(x)

    def estimated_ahi(self, labels: np.ndarray) -> float:
        judged = labels[labels >= 0]
        return self.ahi_per_share * float(judged.mean()) if judged.size else np.nan

    def summarise(self, period: PredictedPeriod) -> dict[str, float]:
        ahi = self.estimated_ahi(period.labels)
        low, high = ahi_range(ahi, self.ahi_errors)
        if self.scope.checks_sleep:
            # Labs score hypopneas by different rules, which errors on a model's own cohorts cannot show.
            low_in_new_lab, high_in_new_lab = Expectations.builtin().ahi.range(ahi)
            low = float(np.fmin(low_in_new_lab, low))
            high = float(np.fmax(high_in_new_lab, high))
        mildest, severest = severity([low, high]).tolist()
        if not self.scope.checks_sleep:
            single_class = int(severity(ahi))
        elif period.is_doubted:
            single_class = mildest = severest = -1
        else:
            single_class = mildest if mildest == severest else -1
        classes = {"severity": single_class, "severity_low": mildest, "severity_high": severest}
        return {"estimated_ahi": ahi, "estimated_ahi_low": low, "estimated_ahi_high": high, **classes}

    def truth(self, night: Values) -> np.ndarray:
        return minute_labels(night)

    def save(self, folder: Path) -> None:
        scorer = self.scorer
        arrays = {**scorer.arrays(), "slope": scorer.slope} if isinstance(scorer, Networks) else {**scorer.arrays}
        np.savez(folder / "detector.npz", ahi_per_share=self.ahi_per_share, ahi_errors=self.ahi_errors, **arrays)
        self.scope.save(folder)

    @classmethod
    def load(cls, folder: Path) -> Self:
        with np.load(folder / "detector.npz") as file:
            arrays = dict(file)
        ahi_per_share = float(arrays.pop("ahi_per_share"))
        ahi_errors = arrays.pop("ahi_errors", np.full(2, np.nan))
        scorer = Networks.of(arrays, float(arrays["slope"])) if "slope" in arrays else LinearStages(arrays)
        return cls(scorer, ahi_per_share, ahi_errors, Scope.load(folder))


MODEL = ApneaDetector
