"""Models that judge each sleep period of a recording on its own, since they set every row against its night."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from hypnobeat.beats.epoch_heart import EpochHeart
from hypnobeat.beats.heart_rate import Signal
from hypnobeat.features.base import FeatureSet
from hypnobeat.models.base import NOT_JUDGED, ROW_S, Model, Prediction
from hypnobeat.models.scope import Scope
from hypnobeat.schema import EPOCH_S, Values, Variable, read_values
from hypnobeat.sleep import checks
from hypnobeat.sleep.periods import Basis, Period, SleepPeriods

PERIOD_VARIABLES = (
    Variable("n_periods", None, "int32", "", "number of sleep periods"),
    NOT_JUDGED,
    Variable("doubt", None, "str", "", "why the values of the longest sleep period may be wrong"),
    Variable("other_doubts", None, "str", "", "the same for the other sleep periods"),
    Variable("bounds_from", None, "str", "", "what set the sleep periods' bounds"),
    Variable("step_s", None, "float64", "s", "usual time between measurements of the heart rate; 0 for beats"),
    Variable("missing_time", None, "float64", "min", "time of the longest sleep period that has no prediction"),
)


@dataclass(frozen=True)
class PredictedPeriod:
    """One period's rows of a prediction, with what bears on how far its totals can be trusted."""

    labels: np.ndarray
    probabilities: np.ndarray
    signal: Signal
    is_start_found: bool = False
    is_end_found: bool = False
    """Whether the heart alone placed this bound."""
    is_doubted: bool = False


class PeriodModel(Model):
    """A model whose summary is that of the longest sleep period that it judged."""

    scope: Scope
    awake_probabilities: ClassVar[np.ndarray | None] = None
    """For the rows outside all periods: the probabilities if the person is awake, then those if not."""

    @abstractmethod
    def predict_period(self, features: Sequence[Values], heart: EpochHeart) -> tuple[np.ndarray, np.ndarray]:
        """The labels and the probabilities for one period's rows of the features."""

    @abstractmethod
    def summarise(self, period: PredictedPeriod) -> dict[str, float]:
        """The values that follow from one period's prediction."""

    def untested_conditions(self, night: Values) -> list[str]:
        """The ways in which this night is unlike all that the model was tested on."""
        return checks.age_doubts(night)

    def predict(self, night: Values, features: Sequence[Values]) -> Prediction:
        return self.predict_within(self.periods_to_judge(SleepPeriods.of(night), night), features)

    def periods_to_judge(self, found: SleepPeriods, night: Values) -> SleepPeriods:
        """The periods with this model's own problems and doubts."""
        served = self.scope.periods(night, found)
        periods = []
        for period in served.periods:
            doubts = [
                *period.doubts,
                *checks.masking_doubts(served.heart[period.epochs]),
                *self.untested_conditions(night),
            ]
            periods.append(replace(period, doubts=() if period.problem else tuple(doubts)))
        return replace(served, periods=periods)

    def predict_within(self, found: SleepPeriods, features: Sequence[Values]) -> Prediction:
        labels, probabilities = self._outside_periods(found)
        number = np.zeros(labels.size, np.int8)
        problems, doubts = {}, {}
        tables = self._without_masked(features, found.heart) if found.any_judged else []
        for position, period in enumerate(found.periods, start=1):
            rows = _rows(period.epochs, self.per)
            number[rows] = position
            if period.problem:
                labels[rows] = -1
                probabilities[rows] = np.nan
            else:
                labels[rows], probabilities[rows] = self._judge(period, found.heart, tables)
            if not (labels[rows] >= 0).any():
                problems[position] = period.problem or "too few of its beats are usable"
            elif period.doubts:
                doubts[position] = "; ".join(period.doubts)
        main = main_period(labels, number)
        summary: dict[str, Any] = {
            "n_periods": len(found.periods),
            "not_judged": _joined_texts(problems, len(found.periods)),
            "doubt": doubts.pop(main, ""),
            "other_doubts": _joined_texts(doubts, len(found.periods)),
            "bounds_from": str(found.periods[0].basis),
            "step_s": found.heart.step_s,
        }
        totals = self._totals(Prediction(labels, probabilities, summary, number), main)
        return Prediction(labels, probabilities, totals | summary, number)

    def summaries_of(self, prediction: Prediction) -> list[dict[str, Any]]:
        """A row for each period, from a prediction that was just made or was stored by any release."""
        assert prediction.period is not None
        labels, number, summary = prediction.labels, prediction.period, prediction.summary
        summaries = []
        periods = max(1, number.max(initial=0))
        for position in range(1, periods + 1):
            rows = np.flatnonzero(number == position)
            start = end = np.nan
            if rows.size:
                start = int(rows[0]) * ROW_S[self.per]
                end = int(rows[-1] + 1) * ROW_S[self.per]
            is_judged = (labels[rows] >= 0).any()
            context = {
                "period": position,
                "start_s": start,
                "end_s": end,
                "bounds_from": summary.get("bounds_from", ""),
                "step_s": summary.get("step_s", np.nan),
                "not_judged": "" if is_judged else _text_of_period(str(summary.get("not_judged", "")), position),
                "doubt": _doubt(prediction, position),
            }
            summaries.append(self._totals(prediction, position) | context)
        return summaries

    def judge_period(self, night: Values, period: Period, heart: EpochHeart) -> tuple[np.ndarray, np.ndarray]:
        """One period's labels and probabilities, with no check and no summary."""
        features = [feature_set.compute(night) for feature_set in self.feature_sets]
        return self._judge(period, heart, self._without_masked(features, heart))

    def _without_masked(self, features: Sequence[Values], heart: EpochHeart) -> list[dict[str, np.ndarray]]:
        """Masked rows become holes, so that they cannot colour their neighbours or the night's usual values."""
        tables = []
        for values, feature_set in zip(features, self.feature_sets, strict=True):
            table = read_values(values, [variable.name for variable in feature_set.variables])
            if heart.masked.any():
                masked = _masked_rows(heart, _row_unit(feature_set))
                table = {name: np.where(masked, np.nan, column) for name, column in table.items()}
            tables.append(table)
        return tables

    def _outside_periods(self, found: SleepPeriods) -> tuple[np.ndarray, np.ndarray]:
        p_awake = found.p_awake[:: _epochs_per_row(self.per)]
        if self.awake_probabilities is None:
            return np.full(p_awake.size, -1, np.int8), np.full((p_awake.size, len(self.classes)), np.nan)
        label_if_awake = self.awake_probabilities[0].argmax()
        labels = np.where(np.isnan(p_awake), -1, label_if_awake).astype(np.int8)
        return labels, np.column_stack([p_awake, 1 - p_awake]) @ self.awake_probabilities

    def _judge(
        self, period: Period, heart: EpochHeart, tables: Sequence[Mapping[str, np.ndarray]]
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = _rows(period.epochs, self.per)
        step = _epochs_per_row(self.per)
        epochs = slice(rows.start * step, rows.stop * step)
        within = []
        for table, feature_set in zip(tables, self.feature_sets, strict=True):
            feature_rows = _rows(epochs, _row_unit(feature_set))
            within.append({name: column[feature_rows] for name, column in table.items()})
        labels, probabilities = self.predict_period(within, heart[epochs])
        masked = _masked_rows(heart[epochs], self.per)
        return np.where(masked, -1, labels), np.where(masked[:, None], np.nan, probabilities)

    def _totals(self, prediction: Prediction, position: int) -> dict[str, float]:
        assert prediction.period is not None
        rows = prediction.period == position
        summary = prediction.summary
        is_found = summary.get("bounds_from") == Basis.HEART
        period = PredictedPeriod(
            prediction.labels[rows],
            prediction.probabilities[rows],
            Signal.of_step(float(summary.get("step_s", 0))),
            is_start_found=is_found and not rows[0],
            is_end_found=is_found and not rows[-1],
            is_doubted=bool(_doubt(prediction, position)),
        )
        return self.summarise(period) | {"missing_time": float((period.labels < 0).sum() * ROW_S[self.per] / 60)}


def main_period(labels: np.ndarray, number: np.ndarray) -> int:
    """The number of the period with the most labels."""
    is_labelled = (labels >= 0) & (number > 0)
    labels_by_period = np.bincount(number[is_labelled] - 1, minlength=1)
    return 1 + int(labels_by_period.argmax())


def _doubt(prediction: Prediction, position: int) -> str:
    assert prediction.period is not None
    if position == main_period(prediction.labels, prediction.period):
        return str(prediction.summary.get("doubt", ""))
    return _text_of_period(str(prediction.summary.get("other_doubts", "")), position)


def _joined_texts(texts: Mapping[int, str], periods: int) -> str:
    """The periods' texts as the one that a night stores. `_text_of_period` takes it apart."""
    if periods == 1:
        return texts.get(1, "")
    return "; ".join(f"period {position}: {text}" for position, text in texts.items())


def _text_of_period(joined: str, position: int) -> str:
    """One period's part of `_joined_texts`. The store keeps only the joined text, so it has to be parsed."""
    if not joined.startswith("period "):
        return joined
    for part in joined.removeprefix("period ").split("; period "):
        number, _, text = part.partition(": ")
        if number == str(position):
            return text
    return ""


def _row_unit(feature_set: FeatureSet) -> str:
    """Whether the set has a row for each epoch or for each minute."""
    return str(feature_set.variables[0].dim)


def _masked_rows(heart: EpochHeart, per: str) -> np.ndarray:
    return np.logical_or.reduceat(heart.masked, np.arange(0, heart.masked.size, _epochs_per_row(per)))


def _epochs_per_row(per: str) -> int:
    return round(ROW_S[per] / EPOCH_S)


def _rows(epochs: slice, per: str) -> slice:
    step = _epochs_per_row(per)
    return slice(epochs.start // step, math.ceil(epochs.stop / step))
