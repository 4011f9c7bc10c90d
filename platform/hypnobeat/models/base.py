"""What a trained model offers, so that it can be saved, registered, compared and applied."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np

from hypnobeat.discovery import member_module
from hypnobeat.features.base import FeatureSet
from hypnobeat.schema import Values, Variable
from hypnobeat.sleep.stages import CLASS_NAMES, stage_classes

if TYPE_CHECKING:
    import pandas as pd

ROW_S = {"epoch": 30, "minute": 60, "night": 0}
NOT_JUDGED = Variable("not_judged", None, "str", "", "why the night has no prediction")


@dataclass(frozen=True)
class Prediction:
    """A model's output for one night, with a row for each epoch or minute, or one for the night."""

    labels: np.ndarray
    """Positions in `Model.classes`; -1 where there are too few beats."""
    probabilities: np.ndarray
    """A column for each class; NaN where there is no label."""
    summary: Mapping[str, float | str] = field(default_factory=dict)
    """Values for `Model.summary_variables`."""
    period: np.ndarray | None = None
    """For each row, the number of its sleep period from 1, or 0 outside them all."""


class Model(ABC):
    """Saved as JSON and XGBoost's own format, never as a pickle, so that later releases can load it."""

    classes: ClassVar[tuple[str, ...]]
    per: ClassVar[Literal["epoch", "minute", "night"]]
    summary_variables: ClassVar[tuple[Variable, ...]] = ()
    """Values for the whole night that follow from the prediction."""

    @property
    @abstractmethod
    def feature_sets(self) -> Sequence[FeatureSet]:
        """The features, with the settings that it was trained under."""

    @abstractmethod
    def predict(self, night: Values, features: Sequence[Values]) -> Prediction:
        """Predict from a night and its row of each of `feature_sets`. It must not read the night's labels."""

    def predict_night(self, night: Values) -> Prediction:
        """Predict with features that are computed on the spot."""
        return self.predict(night, [feature_set.compute(night) for feature_set in self.feature_sets])

    @abstractmethod
    def truth(self, night: Values) -> np.ndarray:
        """The scored counterpart of `Prediction.labels`; -1 where there is none."""

    @abstractmethod
    def save(self, folder: Path) -> None: ...

    @classmethod
    @abstractmethod
    def load(cls, folder: Path) -> Self: ...


def probability_names(model: Model) -> list[str]:
    return [f"p_{name}" for name in model.classes]


def prediction_variables(model: Model) -> list[Variable]:
    codes = ((-1, "NONE"), *enumerate(model.classes))
    variables = [Variable("prediction", model.per, "int8", "", "the predicted class", codes)]
    for name, class_name in zip(probability_names(model), model.classes, strict=True):
        variables.append(Variable(name, model.per, "float32", "", f"probability of {class_name}"))
    if model.per != "night":
        meaning = "number of the sleep period, from 1; 0 outside them all"
        variables.append(Variable("period", model.per, "int8", "", meaning))
    return [*variables, *model.summary_variables]


def prediction_values(model: Model, prediction: Prediction) -> dict[str, Any]:
    probabilities = dict(zip(probability_names(model), prediction.probabilities.T, strict=True))
    return {"prediction": prediction.labels, **probabilities, "period": prediction.period, **prediction.summary}


def stored_prediction(model: Model, series: Values, summary: Mapping[str, Any]) -> Prediction:
    """The reverse of `prediction_values`, for a model that labels epochs or minutes."""
    labels = series["prediction"]
    probabilities = np.column_stack([series[name] for name in probability_names(model)])
    # The first release stored no periods, since it took the whole recording for one.
    period = series["period"] if "n_periods" in summary else np.ones(labels.size, np.int8)
    return Prediction(labels, probabilities, summary, period)


def prediction_frame(model: Model, labels: np.ndarray, probabilities: np.ndarray) -> "pd.DataFrame":
    """`onset_s`, `prediction` and the probabilities, for the rows that have a label."""
    import pandas as pd

    rows = np.flatnonzero(labels >= 0)
    frame = pd.DataFrame({"onset_s": rows * ROW_S[model.per], "prediction": np.array(model.classes)[labels[rows]]})
    frame[probability_names(model)] = probabilities[rows]
    return frame


def model_class(name: str) -> type[Model]:
    return member_module("hypnobeat.models", name, "model").MODEL


def load_model(folder: Path) -> Model:
    """Load a saved model of any kind. Its folder names the study that trained it, which is also its own name."""
    name = json.loads((folder / "study.json").read_text())["study"]
    return model_class(name).load(folder)


class StageModel(Model):
    """A model that labels each epoch W, LIGHT, DEEP or REM."""

    classes = CLASS_NAMES[4]
    per = "epoch"

    def truth(self, night: Values) -> np.ndarray:
        return stage_classes(night["stage"], 4)


@dataclass(frozen=True)
class Scaling:
    """Standard scores, clipped so that one wild input cannot decide a prediction."""

    mean: np.ndarray
    sd: np.ndarray
    limit: float = 4

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.clip((x - self.mean) / self.sd, -self.limit, self.limit)
