"""What `apnea-severity` needs and offers."""

from hypnobeat.studies.apnea_severity.settings import ApneaSeveritySettings, feature_set
from hypnobeat.studies.base import Study, analysis_in

MIN_SUBJECTS = 4


STUDY = Study(
    name="apnea-severity",
    title="VD_fApEn and the severity of apnea (Li 2020)",
    paper="Li et al., Entropy 22:915, 2020",
    version=1,
    settings=ApneaSeveritySettings,
    needs="an apnea-hypopnea index (ahi)",
    eligible=lambda nights, settings: nights["ahi"].notna(),
    min_subjects=MIN_SUBJECTS,
    feature_sets=lambda settings: [feature_set(settings)],
    run=analysis_in(__package__),
    quick={"hours": 1, "mix_repeats": 1},
)
