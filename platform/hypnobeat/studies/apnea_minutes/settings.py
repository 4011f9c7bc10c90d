"""The study's settings."""

from pydantic import Field

from hypnobeat.models.apnea_minutes.settings import DetectorSettings


class ApneaMinutesSettings(DetectorSettings):
    folds: int = Field(10, ge=2)
    """Folds of subjects. Beyond 150 subjects, a fixed fifth is held out instead."""
    max_training_nights: int | None = Field(None, ge=20)
    """Learn from only this many nights, of as many subjects as possible, to save time. By default all are used."""
    adapt: bool | None = None
    """Start from the built-in detector. The default does, unless that knows these nights or the design is changed."""
