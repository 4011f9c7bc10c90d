"""What `sleep-onset` needs and offers."""

from hypnobeat.studies.base import Study, analysis_in, has_sleep_times
from hypnobeat.studies.sleep_onset.settings import SleepOnsetSettings, feature_set

MIN_SUBJECTS = 2


STUDY = Study(
    name="sleep-onset",
    title="Shapelets and the onset of sleep (Zorko 2020)",
    paper="Zorko et al., Front Physiol 10:1554, 2020",
    version=2,
    settings=SleepOnsetSettings,
    needs="scored sleep stages, or times of going to bed and rising",
    eligible=has_sleep_times,
    min_subjects=MIN_SUBJECTS,
    feature_sets=lambda settings: [feature_set(settings)],
    run=analysis_in(__package__),
)
