"""What the store holds for every night: each variable's dimensions, type, unit and meaning."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal, Protocol

import numpy as np

FORMAT_VERSION = 2
EPOCH_S = 30.0
EPOCH_MIN = EPOCH_S / 60
DAY_S = 86_400.0
MAX_HR_STEP_S = 75.0
"""A longer step between two samples of heart rate is a hole."""


class Stage(IntEnum):
    """AASM sleep stages."""

    UNSCORED = -1
    W = 0
    N1 = 1
    N2 = 2
    N3 = 3
    REM = 4


class Scored(IntEnum):
    """Stages as they were scored: Rechtschaffen and Kales's 3 and 4 stay apart."""

    UNSCORED = -1
    W = 0
    S1 = 1
    S2 = 2
    S3 = 3
    S4 = 4
    REM = 5
    MOVEMENT = 6


class DeviceStage(IntEnum):
    """The stages that a wearable gives by its own algorithm."""

    UNKNOWN = -1
    WAKE = 0
    LIGHT = 1
    DEEP = 2
    REM = 3
    ASLEEP = 4
    """Sleep of no stated kind."""


class Flag(IntEnum):
    """Why an RR interval is not used. The source sets 1 to 3, and cleaning sets the rest.

    For 7 to 9, features use a corrected interval in its place.
    """

    PADDING = -1
    ACCEPTED = 0
    NO_INTERVAL = 1
    UNUSABLE_SIGNAL = 2
    MARKED_ABNORMAL = 3
    OUT_OF_RANGE = 4
    SPIKE = 5
    OUTLIER = 6
    MISPLACED_BEAT = 7
    MISSED_BEAT = 8
    EXTRA_BEAT = 9
    ECTOPIC = 10
    """The interval ends at an ectopic beat."""
    AFTER_ECTOPIC = 11
    """The interval leads from an ectopic beat to a sinus beat."""


class Rhythm(IntEnum):
    """What sets the heart's pace in an epoch. Only a sinus rhythm tells of sleep and breathing."""

    UNKNOWN = -1
    SINUS = 0
    FIBRILLATION = 1
    ECTOPY = 2
    """So many beats are ectopic that stages and apnea labels cannot be trusted."""
    PACED = 3
    FROZEN = 4
    """The device repeats one value."""
    FILLED_IN = 5
    """A program drew a line over a gap."""


class Event(IntEnum):
    """Scored respiratory events."""

    PADDING = -1
    OBSTRUCTIVE_APNEA = 0
    CENTRAL_APNEA = 1
    MIXED_APNEA = 2
    HYPOPNEA = 3


def is_measured(flag: np.ndarray) -> np.ndarray:
    """Mark the intervals that the source vouches for, whatever cleaning made of them."""
    return (flag == Flag.ACCEPTED) | (flag >= Flag.OUT_OF_RANGE)


def attribute_name(heading: str) -> str:
    """The name that a user's column is stored under."""
    return re.sub(r"\W+", "_", heading.lower()).strip("_")[:60]


def minutes_in(epochs: Any) -> Any:
    """The number of minutes that hold so many epochs."""
    return (epochs + 1) // 2


def aasm_stages(scored: np.ndarray) -> np.ndarray:
    """`Scored` codes as `Stage` codes: 3 and 4 make N3, and movement is unscored."""
    stages = [Stage.UNSCORED, Stage.W, Stage.N1, Stage.N2, Stage.N3, Stage.N3, Stage.REM, Stage.UNSCORED]
    return np.array(stages, dtype=np.int8)[np.asarray(scored, dtype=np.int64) + 1]


Dtype = Literal["float64", "float32", "int32", "int8", "str"]


@dataclass(frozen=True)
class Variable:
    """One stored quantity: a value for each record, or a series along `dim` for each record."""

    name: str
    dim: str | None
    dtype: Dtype
    unit: str
    meaning: str
    codes: tuple[tuple[int, str], ...] = ()

    @property
    def dims(self) -> tuple[str, ...]:
        return ("record", self.dim) if self.dim else ("record",)

    @property
    def fill(self) -> Any:
        """What stands for "unknown" and for padding. It is never 0, which is a stage and a valid AHI."""
        if self.dtype == "str":
            return ""
        return np.nan if self.dtype.startswith("float") else -1

    @property
    def attrs(self) -> dict[str, Any]:
        """Attributes in the style of the CF conventions."""
        attrs: dict[str, Any] = {"long_name": self.meaning}
        if self.unit:
            attrs["units"] = self.unit
        if self.codes:
            attrs["flag_values"] = [code for code, _ in self.codes]
            attrs["flag_meanings"] = " ".join(name for _, name in self.codes)
        return attrs


def codes_of(members: Iterable[IntEnum]) -> tuple[tuple[int, str], ...]:
    return tuple((member.value, member.name) for member in members)


RECORD = Variable("record", None, "str", "", "the source's name for the recording")

NIGHT_SERIES = (
    Variable("beat_time", "beat", "float64", "s", "time of the beat from the start of the recording"),
    Variable("rr", "beat", "float64", "ms", "interval that ends at the beat, as measured"),
    Variable("rr_flag", "beat", "int8", "", "whether and why the interval is rejected", codes_of(Flag)),
    Variable("hr_time", "hr_sample", "float64", "s", "time of the heart rate's sample, in a night without beats"),
    Variable("hr_bpm", "hr_sample", "float32", "1/min", "heart rate as the device gave it, in a night without beats"),
    Variable("stage", "epoch", "int8", "", "scored sleep stage of the 30 s epoch", codes_of(Stage)),
    Variable("stage_rk", "epoch", "int8", "", "stage with R&K 3 and 4 apart; AASM N3 is S3", codes_of(Scored)),
    Variable("device_stage", "epoch", "int8", "", "a wearable's own stage; never a scoring", codes_of(DeviceStage)),
    Variable("signal_quality", "epoch", "float32", "", "ECG quality from 0 to 1, where beats were detected"),
    Variable("irregular", "epoch", "int8", "", "1 irregular rhythm such as atrial fibrillation, 0 none, -1 unknown"),
    Variable("apnea", "minute", "int8", "", "1 apnea or hypopnea in the minute, 0 none, -1 not scored"),
    Variable("event_onset", "event", "float64", "s", "start of a scored respiratory event"),
    Variable("event_duration", "event", "float32", "s", "length of the respiratory event"),
    Variable("event_kind", "event", "int8", "", "kind of the respiratory event", codes_of(Event)),
)

# What a source may know about a night. Anything else that it gives is stored as a number or as text.
ATTRIBUTES = (
    Variable("subject", None, "str", "", "the person; every split groups by it"),
    Variable("age", None, "float64", "year", "age at the recording"),
    Variable("sex", None, "str", "", "female or male"),
    Variable("bmi", None, "float64", "kg/m²", "body mass index"),
    Variable("height", None, "float64", "cm", "body height"),
    Variable("weight", None, "float64", "kg", "body weight"),
    Variable("ahi", None, "float64", "1/h", "apnea-hypopnea index, as the source gives it"),
    Variable("apnea_minutes", None, "float64", "min", "minutes with apnea, as the source gives them"),
    Variable("start_clock", None, "float64", "s", "time of day at the recording's start, from midnight"),
    Variable("start_date", None, "str", "", "local date at the recording's start, as in 2024-03-01"),
    Variable("night_date", None, "str", "", "date of the evening to which a night of a wearable's export belongs"),
    Variable("device", None, "str", "", "the wearable or app whose export gave the night"),
    Variable("bed_time", None, "float64", "s", "reported time of going to bed, from the recording's start"),
    Variable("rise_time", None, "float64", "s", "reported time of rising, from the recording's start"),
    Variable("psqi", None, "float64", "", "Pittsburgh Sleep Quality Index, 0 to 21; poor above 5"),
    Variable("rating_deep", None, "float64", "", "morning rating, light (1) to deep (5)"),
    Variable("rating_long", None, "float64", "", "morning rating, short (1) to long (5)"),
    Variable("rating_restful", None, "float64", "", "morning rating, restless (1) to restful (5)"),
    Variable("questionnaire_score", None, "float64", "", "Li 2023's questionnaire, 0 to 22; poor above 6"),
    Variable("questionnaire_problem", None, "str", "", "why the night's questionnaire could not be scored"),
    Variable("reading_warning", None, "str", "", "what was amiss in the night's files, though they could be read"),
    Variable("simulated", None, "int8", "", "1 for a simulated night, 0 for a recorded one"),
)

NIGHT_SUMMARY = (
    Variable("duration", None, "float64", "s", "length of the recording"),
    Variable("n_beats", None, "int32", "", "number of beats; 0 in a night of heart rate alone"),
    Variable("n_epochs", None, "int32", "", "number of 30 s epochs, scored or not"),
    Variable("n_staged", None, "int32", "", "number of epochs with a sleep stage"),
    Variable("n_apnea_scored", None, "int32", "", "number of minutes scored for apnea"),
    Variable("n_events", None, "int32", "", "number of respiratory events; -1 where they were not scored"),
    Variable("rejected_share", None, "float64", "", "share of the measured intervals that are rejected"),
    Variable("night_coverage", None, "float64", "", "share of the recording that accepted intervals cover"),
    Variable("night_quality", None, "float64", "", "mean of signal_quality"),
    Variable("irregular_share", None, "float64", "", "share of irregular epochs; the night is irregular from 0.3"),
    Variable("ectopic_share", None, "float64", "", "share of the beats that are ectopic, outside fibrillation"),
    Variable("optical", None, "int8", "", "1 if the beats are pulses from an optical sensor, 0 if not known to be"),
    Variable("beat_source", None, "str", "", "where the beats came from"),
    Variable("beat_resolution", None, "float64", "ms", "time step of the beats; 0 where they are on no grid"),
)

NIGHT_VARIABLES = (*ATTRIBUTES, *NIGHT_SUMMARY, *NIGHT_SERIES)


class Values(Protocol):
    """One record's variables by name: a `StoredRecord`, or a plain dict."""

    def __getitem__(self, name: str, /) -> Any: ...


def read_values(values: Values, names: Iterable[str]) -> dict[str, Any]:
    """Several variables at once, which a record in object storage serves in parallel."""
    return values.read(names) if hasattr(values, "read") else {name: values[name] for name in names}
