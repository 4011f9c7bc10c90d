"""What `fusion-staging` needs and offers."""

from hypnobeat.models.fusion_staging.settings import feature_sets
from hypnobeat.studies.base import Study, analysis_in, is_staged
from hypnobeat.studies.fusion_staging.settings import FusionStagingSettings

MIN_SUBJECTS = 4


STUDY = Study(
    name="fusion-staging",
    title="Staging by fused recognisers and SVMs (Li 2023)",
    paper="Li et al., Sensors 23:328, 2023",
    version=2,
    settings=FusionStagingSettings,
    needs="scored sleep stages",
    eligible=is_staged,
    min_subjects=MIN_SUBJECTS,
    feature_sets=feature_sets,
    run=analysis_in(__package__),
    quick={"folds": 2, "max_svm_rows": 200, "max_training_nights": 4},
)
