"""How the stager is trained, and the feature sets that follow from that."""

from typing import Literal

from pydantic import ConfigDict, Field

from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.hrv.windows import Windows
from hypnobeat.models.fusion_staging.features import TABLE_1, RateContext
from hypnobeat.settings import SeededSettings


class FusionSettings(SeededSettings):
    # A saved model also holds the settings of the study that trained it.
    model_config = ConfigDict(extra="ignore")

    features: Literal["published", "searched"] = "published"
    """Take the recognisers' and SVMs' features from the paper, or search for them in each fold's training nights."""
    max_svm_rows: int = Field(2000, ge=50)
    """Each SVM trains on a random sample of this many epochs. Its time grows with the square."""
    cleaning: Cleaning = Cleaning(shortest=350)
    """The paper keeps intervals of 0.35 to 2 s that are not irregular."""
    join: bool = True
    """Join what is left after cleaning, as the paper does. False leaves a break at each rejected interval."""


def feature_sets(settings: FusionSettings) -> tuple[WindowFeatures, RateContext]:
    windows = Windows(cleaning=settings.cleaning, join=settings.join)
    stored = (*TABLE_1, "dfa_alpha1", "dfa_alpha2")
    return WindowFeatures(features=stored, windows=windows), RateContext(cleaning=settings.cleaning)
