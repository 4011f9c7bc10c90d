"""What `staging` needs and offers."""

from hypnobeat.models.staging.model import Stager
from hypnobeat.studies.base import Study, analysis_in, is_staged
from hypnobeat.studies.staging.settings import StagingSettings

MIN_SUBJECTS = 4


STUDY = Study(
    name="staging",
    title="Sleep staging",
    version=8,
    settings=StagingSettings,
    needs="scored sleep stages",
    eligible=is_staged,
    min_subjects=MIN_SUBJECTS,
    feature_sets=lambda _: Stager.feature_sets,
    run=analysis_in(__package__),
    needs_beats=False,
    registers=True,
    quick={"folds": 2, "networks": 2, "steps": 120, "robustness_nights": 2},
)
