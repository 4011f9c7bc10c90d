"""A night's burden of ectopic beats, the epochs with too many for the models, and whether they spoil its HRV."""

import numpy as np
from scipy import ndimage

from hypnobeat.beats.intervals import epoch_of
from hypnobeat.beats.prematurity import timing_log_odds
from hypnobeat.schema import Flag, Values

# The models bridge a lone ectopic beat well, bigeminy and trigeminy less well, and couplets and runs badly, so a beat
# among those weighs more. docs/beats.md has the trial with planted beats.
_WEIGHT_IN_A_PATTERN = 2
_WEIGHT_IN_A_RUN = 3
_CROWDED_SHARE = 0.2
_CROWDED_EPOCHS = 5

# If a smaller share of the intervals is left, the sinus beats no longer stand for the night.
_MIN_SINUS_SHARE = 0.2
# Trigeminy leaves enough sinus intervals but never two in a row, so successive differences have a limit of their own.
_MIN_STEP_SHARE = 0.05
# A beat with log odds over these, about 1 in 8, is kept but in doubt.
_DOUBTFUL_LOG_ODDS = -2.0
# The beats in doubt may raise RMSSD by this factor at most.
_MAX_INFLATION = 1.3


def ectopic_share(time: np.ndarray, ectopic: np.ndarray, irregular: np.ndarray) -> float | None:
    """The share of ectopic beats in the epochs whose `irregular` is 0. In fibrillation no beat is on time."""
    counted = irregular[_epoch_of(time, irregular.size)] == 0
    return float(ectopic[counted].mean()) if counted.any() else None


def crowded_epochs(night: Values, timing_odds: np.ndarray | None = None) -> np.ndarray:
    """Marks the epochs with so many ectopic beats around them that stages and apnea labels cannot be trusted."""
    return ectopic_load(night, timing_odds) > _CROWDED_SHARE


def ectopic_load(night: Values, timing_odds: np.ndarray | None = None) -> np.ndarray:
    """For each epoch, the weighted share of the beats around it that are ectopic.

    The models read the intervals alone and clean them afresh, so this does too.
    """
    epochs = int(night["n_epochs"])
    epoch = _epoch_of(night["beat_time"], epochs)
    ectopic = np.flatnonzero(_timing_odds(night, timing_odds) > 0)
    gaps = np.diff(ectopic, prepend=-np.inf, append=np.inf)
    beats_to_nearest = np.minimum(gaps[:-1], gaps[1:])
    weight = np.select([beats_to_nearest == 1, beats_to_nearest <= 3], [_WEIGHT_IN_A_RUN, _WEIGHT_IN_A_PATTERN], 1)
    around = np.ones(_CROWDED_EPOCHS)
    load = ndimage.convolve1d(np.bincount(epoch[ectopic], weight, epochs), around, mode="constant")
    beats = ndimage.convolve1d(np.bincount(epoch, minlength=epochs), around, mode="constant")
    return load / np.maximum(1, beats)


def hrv_problem(night: Values, used_epochs: np.ndarray, timing_odds: np.ndarray | None = None) -> str:
    """Why the HRV of the marked epochs must be withheld, or "" if it need not be."""
    rr, flag = night["rr"], night["rr_flag"]
    used = used_epochs[_epoch_of(night["beat_time"], used_epochs.size)]
    accepted = used & (flag == Flag.ACCEPTED)
    beside_ectopic = (flag == Flag.ECTOPIC) | (flag == Flag.AFTER_ECTOPIC)
    sinus_or_ectopic = accepted | (used & (beside_ectopic | (flag == Flag.MARKED_ABNORMAL)))
    sinus = np.count_nonzero(accepted)
    total = np.count_nonzero(sinus_or_ectopic)
    if sinus < _MIN_SINUS_SHARE * total:
        return f"ectopic beats leave only {sinus / total:.0%} of its intervals between two sinus beats"
    if _steps(rr, accepted).size < _MIN_STEP_SHARE * _steps(rr, sinus_or_ectopic).size:
        return "ectopic beats are so frequent that it hardly ever has three sinus beats in a row"

    odds = _timing_odds(night, timing_odds)
    doubtful = odds > _DOUBTFUL_LOG_ODDS
    sure = accepted & ~doubtful & ~np.roll(doubtful, 1)
    if _rmssd(rr, accepted) <= _MAX_INFLATION * _rmssd(rr, sure):
        return ""
    if beside_ectopic.any():
        return "its ectopic beats cannot be told from its sinus beats, and would inflate the variability"
    if (odds[used] > 0).any():
        return (
            "its cleaning kept beats that seem ectopic and would inflate the variability; "
            "if it was stored under another rule, ingest it anew with cleaning.spikes=sinus"
        )
    # Doubt alone withholds nothing from a night in which no beat is found ectopic.
    return ""


def _timing_odds(night: Values, given: np.ndarray | None) -> np.ndarray:
    return timing_log_odds(night["rr"], night["rr_flag"]) if given is None else given


def _steps(rr: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The differences between neighbouring intervals that are both kept."""
    return np.diff(rr)[kept[1:] & kept[:-1]]


def _rmssd(rr: np.ndarray, kept: np.ndarray) -> float:
    steps = _steps(rr, kept)
    return float(np.sqrt(np.mean(steps**2))) if steps.size else 0.0


def _epoch_of(time: np.ndarray, epochs: int) -> np.ndarray:
    return epoch_of(time).clip(max=epochs - 1)
