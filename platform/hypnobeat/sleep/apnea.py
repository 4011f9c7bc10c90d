"""Which minutes hold apnea, and which class of severity an AHI falls in."""

import numpy as np
from numpy.typing import ArrayLike

from hypnobeat.schema import Values, minutes_in

SEVERITIES = ("NONE", "MILD", "MODERATE", "SEVERE")
SEVERITY_BOUNDS = (5, 15, 30)
ADULT_AGE = 18
CHILDREN_SEVERITY_BOUNDS = (1, 5, 10)
MIN_EVENT_S = 5


def minute_labels(night: Values) -> np.ndarray:
    """1, 0 or -1 for each minute: the source's own labels, or else from its scored events."""
    if night["n_apnea_scored"] > 0:
        return night["apnea"]
    labels = np.full(minutes_in(night["n_epochs"]), -1, np.int8)
    if night["n_events"] < 0:
        return labels
    labels[:] = event_seconds(night["event_onset"], night["event_duration"], labels.size) >= MIN_EVENT_S
    if night["n_staged"] > 0:
        # Where nobody scored the sleep, the lack of an event says nothing.
        staged_epochs = np.flatnonzero(night["stage"] >= 0)
        staged = np.bincount(staged_epochs // 2, minlength=labels.size) > 0
        labels[~staged & (labels == 0)] = -1
    return labels


def event_seconds(onset: np.ndarray, duration: np.ndarray, minutes: int) -> np.ndarray:
    """The time that events take up in each minute."""
    elapsed = np.clip(60.0 * np.arange(minutes + 1)[:, None] - onset, 0, duration).sum(axis=1)
    return np.round(np.diff(elapsed), 3)


def severity(ahi: ArrayLike, age: ArrayLike = np.nan) -> np.ndarray:
    """Positions in `SEVERITIES`; -1 where the AHI is missing. Someone of unknown age is taken for an adult."""
    values = np.asarray(ahi, float)
    is_child = np.asarray(age, float) < ADULT_AGE
    classes = np.where(is_child, np.digitize(values, CHILDREN_SEVERITY_BOUNDS), np.digitize(values, SEVERITY_BOUNDS))
    return np.where(np.isnan(values), -1, classes)
