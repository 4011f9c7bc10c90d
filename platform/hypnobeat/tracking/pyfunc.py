"""Lets `mlflow.pyfunc.load_model` open our models. They take a frame of one night's beats, as `time_s`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.beats.given import given_beats
from hypnobeat.beats.night_values import night_values
from hypnobeat.models.base import Model, load_model, prediction_frame
from hypnobeat.night import Night


@dataclass(frozen=True)
class _FromBeats:
    model: Model

    def predict(self, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        night = night_values("night", Night(given_beats(model_input["time_s"], "time_s")), {}, Cleaning())
        prediction = self.model.predict_night(night)
        return prediction_frame(self.model, prediction.labels, prediction.probabilities)


def _load_pyfunc(path: str) -> _FromBeats:
    return _FromBeats(load_model(Path(path)))
