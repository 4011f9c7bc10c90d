"""What `entropy-staging` needs and offers."""

from hypnobeat.studies.base import Study, analysis_in, is_staged
from hypnobeat.studies.entropy_staging.settings import EntropyStagingSettings, feature_set

STUDY = Study(
    name="entropy-staging",
    title="Entropy by sleep stage (Yan 2022)",
    paper="Yan et al., Entropy 24:379, 2022",
    version=2,
    settings=EntropyStagingSettings,
    needs="scored sleep stages",
    eligible=is_staged,
    min_subjects=4,
    feature_sets=lambda settings: [feature_set(settings, 270), feature_set(settings, 300)],
    run=analysis_in(__package__),
    quick={"folds": 2, "tuning_trials": 1, "validation_subjects": 1},
)
