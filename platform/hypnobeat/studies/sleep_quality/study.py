"""What `sleep-quality` needs and offers."""

from hypnobeat.studies.base import Study, analysis_in
from hypnobeat.studies.sleep_quality.settings import SleepQualitySettings, was_asked

MIN_OF_A_CLASS = 3


STUDY = Study(
    name="sleep-quality",
    title="Sleep quality from predicted stages (Li 2023)",
    paper="Li et al., Sensors 23:328, 2023",
    version=1,
    settings=SleepQualitySettings,
    needs="a sleep questionnaire, the Pittsburgh index or morning ratings",
    eligible=was_asked,
    min_subjects=2 * MIN_OF_A_CLASS,
    feature_sets=lambda settings: [],
    run=analysis_in(__package__),
    needs_beats=False,
    registers=True,
    uses_models=lambda settings: [settings.stager],
    quick={"min_hours": 3, "folds": 3, "permutations": 0},
)
