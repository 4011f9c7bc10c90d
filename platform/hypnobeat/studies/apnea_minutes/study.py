"""What `apnea-minutes` needs and offers."""

import pandas as pd

from hypnobeat.models.apnea_minutes.model import FEATURE_SETS
from hypnobeat.studies.apnea_minutes.settings import ApneaMinutesSettings
from hypnobeat.studies.base import Study, analysis_in, has_apnea_labels

MIN_SUBJECTS = 4


def _eligible(nights: pd.DataFrame, settings: ApneaMinutesSettings) -> pd.Series:
    """Nights with only an AHI check the estimates, but cannot make up the subjects needed to train."""
    labelled = has_apnea_labels(nights)
    return labelled | (nights["ahi"].notna() & (nights["subject"][labelled].nunique() >= MIN_SUBJECTS))


STUDY = Study(
    name="apnea-minutes",
    title="Apnea in each minute, and the night's AHI",
    version=5,
    settings=ApneaMinutesSettings,
    needs="minute labels of apnea or scored respiratory events",
    eligible=_eligible,
    min_subjects=MIN_SUBJECTS,
    feature_sets=lambda settings: FEATURE_SETS,
    run=analysis_in(__package__),
    registers=True,
    quick={"folds": 2, "networks": 2, "steps": 120, "stretch": False},
)
