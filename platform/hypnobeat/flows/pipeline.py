"""What one run of the flow does, and the TOML file that says so."""

import math
import re
import tomllib
import zoneinfo
from datetime import datetime
from itertools import product
from pathlib import Path
from typing import Any, Literal, Self

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator, model_validator

from hypnobeat.comparisons.settings import Comparison
from hypnobeat.errors import HypnobeatError, InputError
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.hrv.bands import STANDARD_BANDS, Bands
from hypnobeat.readers.cohorts.catalog import ADAPTERS
from hypnobeat.readers.formats.tables.text import read_text
from hypnobeat.settings import Settings, dotted, merged, suggest
from hypnobeat.steps.ingest import IngestSettings
from hypnobeat.store.people import SameNames
from hypnobeat.studies.catalog import find_study, study_names

_MAX_COMBINATIONS = 1000
_LARGEST_FILE = 1 << 20

Values = dict[str, Any]


class Pipeline(Settings):
    """A cohort's way from its source to its report."""

    cohort: str = Field(pattern=r"\S")
    """The cohort's name in the store."""
    path: Path | None = None
    """The folder of recordings, relative to this file. Without it: the folder last ingested, else a download."""
    format: str | None = None
    """The files' layout and what to download, if the cohort's name does not tell."""
    records: list[str] = Field([])
    """Download only these records."""
    limit: int | None = Field(None, ge=1, strict=True)
    """Download only the first so many records."""
    drop_signals: bool = False
    """Delete each downloaded signal file once its night is stored."""
    studies: list[str] | None = None
    """The studies to run. The default is every study that the cohort's labels allow."""
    pool: list[str] = Field([])
    """Further cohorts that the studies and comparisons use. Each is brought up to date from its own source first."""
    same_names: SameNames = "auto"
    """Whether subjects of the same name in two cohorts are one person: `join`, `separate`, or by the usual rule."""
    predict: list[Literal["staging", "apnea-minutes"]] | None = None
    """The models to apply. Unless `studies` is given, the default is each whose labels some night lacks."""
    compare: list[Comparison] = Field([])
    """Comparisons of heart rate variability or sleep architecture, each as a `[[compare]]` table."""
    schedule: str | None = None
    """When `hypnobeat serve` runs it, as cron's five fields: minute, hour, day, month, weekday."""
    timezone: str = "UTC"
    """The schedule's time zone, such as Europe/Dublin."""
    ingest: IngestSettings = IngestSettings()
    """How the recordings are read and cleaned. A stored cohort keeps the settings that are not given."""
    features: list[WindowFeatures] = Field([])
    """Sets of features to store, besides the default set and those that the studies need."""
    hrv_bands: Bands = STANDARD_BANDS
    """The bands of the HRV by night, stage and cycle. Features and comparisons name their own."""
    settings: dict[str, Values] = Field({})
    """Each study's settings, by its name."""
    sweep: dict[str, Values] = Field({})
    """For each study, settings with a list of values. It runs once for each combination."""

    @field_validator("format")
    @classmethod
    def _known_format(cls, given: str | None) -> str | None:
        if given is not None and given.lower() not in ADAPTERS:
            raise ValueError(f"'{given}' is not a format. {suggest(given, ADAPTERS)}")
        return None if given is None else given.lower()

    @field_validator("studies", "settings", "sweep")
    @classmethod
    def _known_studies(cls, given: Any) -> Any:
        for name in given or ():
            if name not in study_names():
                raise ValueError(f"'{name}' is not a study. {suggest(name, study_names())}")
        return given

    @field_validator("schedule")
    @classmethod
    def _cron(cls, given: str | None) -> str | None:
        if given is None:
            return None
        try:
            if len(given.split()) != 5:
                raise CronSimError("Wrong number of fields")
            CronSim(given, datetime.now())
        except CronSimError as error:
            raise ValueError(
                f"'{given}' is not a cron schedule ({str(error).lower()}). "
                "Give minute, hour, day, month and weekday: '0 3 * * *' is every day at 03:00."
            ) from None
        return " ".join(given.split())

    @field_validator("timezone")
    @classmethod
    def _known_timezone(cls, given: str) -> str:
        if given != "UTC" and given not in zoneinfo.available_timezones():
            raise ValueError(f"'{given}' is not a time zone. Give an IANA name, such as America/New_York.")
        return given

    @model_validator(mode="after")
    def _studies_can_run(self) -> Self:
        for key, named in (("settings", self.settings), ("sweep", self.sweep)):
            for name in named:
                if self.studies is not None and name not in self.studies:
                    raise ValueError(f"'{key}.{name}': that study is not among 'studies'. Add it, or remove this.")
                runs = self.combinations(name) if key == "sweep" else [{}]
                for values in runs:
                    try:
                        find_study(name).settings.parse(self.study_settings(name, values), f"'{key}.{name}'")
                    except HypnobeatError as error:
                        raise ValueError(str(error)) from None
        return self

    def combinations(self, study: str) -> list[Values]:
        """The swept values of each of the study's runs, by their dotted keys."""
        swept = dict(dotted(self.sweep.get(study, {})))
        for key, values in swept.items():
            if not isinstance(values, list) or not values:
                raise ValueError(f"'sweep.{study}.{key}': give a list of the values to try, such as [0, 1, 2].")
            if key in dict(dotted(self.settings.get(study, {}))):
                raise ValueError(f"'sweep.{study}.{key}': it also has a single value. Remove one of the two.")
        if (count := math.prod(map(len, swept.values()))) > _MAX_COMBINATIONS:
            raise ValueError(
                f"'sweep.{study}': {count:,} combinations are too many; the most is {_MAX_COMBINATIONS:,}."
            )
        return [dict(zip(swept, values, strict=True)) for values in product(*swept.values())]

    def study_settings(self, study: str, swept: Values) -> Values:
        settings = self.settings.get(study, {})
        for key, value in swept.items():
            for name in reversed(key.split(".")):
                value = {name: value}
            settings = merged(settings, value)
        return settings

    def changed(self, changes: Values, where: str) -> Self:
        """Put the command line's options in place of the file's keys."""
        values = self.model_dump(exclude_unset=True)
        if "studies" in changes:
            for key in ("settings", "sweep"):
                values[key] = {name: table for name, table in values.get(key, {}).items() if name in changes["studies"]}
        if "path" in changes:
            values |= {"records": [], "limit": None}
        return self.parse(merged(values, changes), where)


def read_pipeline(file: Path) -> Pipeline:
    try:
        if file.stat().st_size > _LARGEST_FILE:
            raise InputError(file, "it is too large for a pipeline file", "Check that it is the right file")
        values = tomllib.loads(re.sub(r"\r\n?", "\n", read_text(file)))
    except OSError as error:
        raise InputError(file, f"it cannot be read ({error.strerror})", "Check its name and rights") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        remedy = "Put text in straight quotes, and a path with backslashes in single quotes"
        raise InputError(file, f"it is not valid TOML: {error}", remedy) from None
    pipeline = Pipeline.parse(values, str(file))
    if pipeline.path is None:
        return pipeline
    return pipeline.model_copy(update={"path": (file.parent / pipeline.path.expanduser()).resolve()})
