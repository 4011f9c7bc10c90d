"""What sets the heart's pace in each epoch. docs/beats.md has the rules and their accuracy."""

import numpy as np

from hypnobeat.beats import steadiness
from hypnobeat.beats.ectopy import crowded_epochs
from hypnobeat.beats.fibrillation import fibrillation_log_odds
from hypnobeat.beats.intervals import epoch_of
from hypnobeat.beats.prematurity import readable_intervals
from hypnobeat.schema import EPOCH_S, Rhythm, Values

IRREGULAR_NIGHT_SHARE = 0.3


def epoch_rhythm(night: Values, timing_odds: np.ndarray | None = None) -> np.ndarray:
    """A `Rhythm` code for each epoch. It reads only the beats, so nights of any release and bare beat times will do."""
    epochs = int(night["n_epochs"])
    rhythm = np.full(epochs, Rhythm.UNKNOWN, np.int8)
    time, rr = _readable_beats(night)
    if rr.size == 0:
        return rhythm
    epoch = epoch_of(time)
    odds = fibrillation_log_odds(time, rr, epochs)
    # Each finding overrules those above it.
    rhythm[np.isfinite(odds)] = Rhythm.SINUS
    rhythm[crowded_epochs(night, timing_odds)] = Rhythm.ECTOPY
    rhythm[odds > 0] = Rhythm.FIBRILLATION
    rhythm[steadiness.paced_epochs(epoch, rr, epochs)] = Rhythm.PACED
    rhythm[steadiness.filled_in_epochs(epoch, rr, epochs)] = Rhythm.FILLED_IN
    rhythm[steadiness.frozen_epochs(epoch, rr, epochs)] = Rhythm.FROZEN
    return rhythm


def irregular_epochs(night: Values) -> np.ndarray:
    """1 for fibrillation, 0 for any other rhythm, and -1 for an epoch with too few intervals to tell."""
    odds = fibrillation_log_odds(*_readable_beats(night), int(night["n_epochs"]))
    return np.where(np.isnan(odds), -1, odds > 0).astype(np.int8)


def irregular_share(flags: np.ndarray) -> float:
    """The share of irregular epochs among those that `irregular_epochs` could judge."""
    judged = flags[flags >= 0]
    return float(judged.mean()) if judged.size else np.nan


def _readable_beats(night: Values) -> tuple[np.ndarray, np.ndarray]:
    time, rr = night["beat_time"], night["rr"]
    kept = readable_intervals(rr, night["rr_flag"])
    kept = kept[time[kept] < night["n_epochs"] * EPOCH_S]
    return time[kept], rr[kept]
