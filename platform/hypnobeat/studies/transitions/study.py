"""What `transitions` needs and offers."""

from hypnobeat.studies.base import Study, analysis_in, has_sleep_times
from hypnobeat.studies.transitions.settings import TransitionsSettings, change_set, segment_set

STUDY = Study(
    name="transitions",
    title="Sample entropy at waking (Liang 2021)",
    paper="Liang et al., Physiol Meas, 2021",
    version=1,
    settings=TransitionsSettings,
    needs="scored sleep stages, or times of going to bed and rising",
    eligible=has_sleep_times,
    min_subjects=1,
    feature_sets=lambda settings: [segment_set(settings), change_set(settings)],
    run=analysis_in(__package__),
)
