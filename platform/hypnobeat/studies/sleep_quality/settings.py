"""The study's settings, and the label that they choose."""

import numpy as np
import pandas as pd
from pydantic import ConfigDict, Field, field_validator

from hypnobeat.models.sleep_quality.settings import SCALES, Label, QualitySettings


class SleepQualitySettings(QualitySettings):
    model_config = ConfigDict(extra="forbid")

    label: Label | None = None
    """The attribute that says how the night was; by default the one that most nights have."""
    folds: int = Field(5, ge=2)
    """Folds of subjects."""
    permutations: int = Field(99, ge=0)
    """Repeats of the whole validation on shuffled labels. With 0 the verdict rests on the interval alone."""

    @field_validator("permutations")
    @classmethod
    def _enough_to_tell(cls, given: int) -> int:
        if 0 < given < 19:
            raise ValueError("with fewer than 19, p can never reach 0.05; give 19 or more, or 0 for no test")
        return given


def chosen_label(nights: pd.DataFrame, settings: SleepQualitySettings) -> Label:
    return settings.label or max(SCALES, key=lambda label: nights[label].count())


def was_asked(nights: pd.DataFrame, settings: SleepQualitySettings) -> pd.Series:
    """Marks the nights that have the label. A form that could not be scored counts, so that its fault is reported."""
    label = chosen_label(nights, settings)
    if label == "questionnaire_score":
        return nights[label].notna() | (nights["questionnaire_problem"] != "")
    return nights[label].notna()


def label_problems(nights: pd.DataFrame, label: Label) -> dict[int, str]:
    """The reason for each night that can be called neither good nor poor."""
    scale = SCALES[label]
    problems = {}
    for night, score in enumerate(nights[label]):
        if scale.classes(score) >= 0:
            continue
        if np.isfinite(score):
            problems[night] = f"its {label} is {score:g}, outside {scale.lowest} to {scale.highest}"
        else:
            problems[night] = f"its questionnaire cannot be scored: {nights.at[night, 'questionnaire_problem']}"
    return problems
