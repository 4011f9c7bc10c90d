"""The study's settings, and the feature sets that follow from them."""

from pydantic import Field

from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.hrv.windows import Windows
from hypnobeat.settings import SeededSettings


class EntropyStagingSettings(SeededSettings):
    folds: int = Field(8, ge=2)
    """Folds of subjects. Beyond 150 subjects, a fixed fifth is held out instead."""
    validation_subjects: int = Field(2, ge=1)
    """Training subjects held back for tuning and early stopping; at least an eighth of them are."""
    tuning_trials: int = Field(8, ge=1)
    """Optuna trials for each fold of each of the 12 settings. The run's time grows in proportion."""
    class_weight_power: float = Field(0.5, ge=0, le=1)
    """A class weighs its frequency to minus this power: 1 balances the classes fully, and 0 not at all."""
    max_windows: int = Field(50_000, ge=100)
    """A larger cohort's classifiers are trained and scored on a random sample of about this many windows."""
    cleaning: Cleaning = Cleaning(spikes="impulse", outlier_sd=3.0)
    """The paper's impulse rejection, then its 3 SD rule."""
    join: bool = True
    """Replace spikes and join what is left, as the paper does. False leaves a break at each."""


def feature_set(settings: EntropyStagingSettings, length: int) -> WindowFeatures:
    # Ten epochs have no middle one, so the 300 s window of epoch e spans e - 4 to e + 5.
    shift = 15.0 if length == 300 else 0.0
    windows = Windows(
        length=length, shift=shift, cleaning=settings.cleaning, replace_spikes=settings.join, join=settings.join
    )
    return WindowFeatures(windows=windows)
