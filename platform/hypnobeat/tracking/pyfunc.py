"""Lets `mlflow.pyfunc.load_model` open our models. They take a frame of one night's beats, as `time_s`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.beats.night_values import night_values
from hypnobeat.models.base import Model, load_model, prediction_frame
from hypnobeat.night import Beats, Night, beat_time_problem


@dataclass(frozen=True)
class _FromBeats:
    model: Model

    def predict(self, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        time = np.asarray(model_input["time_s"], dtype=np.float64)
        if problem := beat_time_problem(time):
            raise ValueError("time_s: {}. {}.".format(*problem))
        night = night_values("night", Night(Beats(time, "given")), {}, Cleaning())
        prediction = self.model.predict_night(night)
        return prediction_frame(self.model, prediction.labels, prediction.probabilities)


def _load_pyfunc(path: str) -> _FromBeats:
    return _FromBeats(load_model(Path(path)))
