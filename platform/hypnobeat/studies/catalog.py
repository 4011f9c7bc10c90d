"""The studies by name."""

from hypnobeat.discovery import member_module, member_names
from hypnobeat.errors import HypnobeatError
from hypnobeat.settings import suggest
from hypnobeat.studies.base import Study


def study_names() -> list[str]:
    return member_names(__package__)


def find_study(name: str) -> Study:
    if name not in study_names():
        raise HypnobeatError(f"'{name}' is not a study. {suggest(name, study_names())}")
    return member_module(__package__, name, "study").STUDY


def all_studies() -> list[Study]:
    """Each study comes after those whose models it uses."""
    return sorted(map(find_study, study_names()), key=lambda study: bool(study.uses_models(study.settings())))
