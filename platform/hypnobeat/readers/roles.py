"""What a user's file can be to its night."""

from enum import Enum
from pathlib import Path


class Role(Enum):
    BEATS = "beat times"
    INTERVALS = "RR intervals"
    HEART_RATE = "heart rate"
    EDF = "signals"
    HEADER = "a WFDB header"
    ECG = "an ECG as text"
    ANNOTATIONS = "WFDB beat annotations"
    SCORING = "a hypnogram"
    NOTES = "WFDB scoring"
    EVENTS = "respiratory events"
    MINUTES = "minute apnea labels"
    TABLE = "a table"
    OTHER = "another signal or list, which is not needed"


RECORDINGS = (Role.BEATS, Role.INTERVALS, Role.HEART_RATE, Role.EDF, Role.HEADER, Role.ECG)

Roles = dict[Role, list[Path]]
