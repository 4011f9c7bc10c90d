"""From beats to RR intervals."""

import numpy as np

from hypnobeat.beats.cleaning import Cleaning, flag_intervals
from hypnobeat.night import Beats
from hypnobeat.schema import EPOCH_S, Flag


def rr_intervals(beats: Beats, cleaning: Cleaning) -> tuple[np.ndarray, np.ndarray]:
    """The interval in ms that ends at each beat, and its `Flag`."""
    rr, flag = measured_intervals(beats)
    return rr, flag_intervals(rr, flag, cleaning, beats.ectopic)


def measured_intervals(beats: Beats) -> tuple[np.ndarray, np.ndarray]:
    """The intervals before cleaning, with the source's own flags."""
    measured = np.diff(beats.time, prepend=np.nan) * 1000 if beats.rr is None else beats.rr
    # Subtracting large times leaves noise that would turn equal intervals into unequal ones.
    rr = np.round(measured, 6)
    flag = np.full(rr.size, Flag.ACCEPTED, np.int8)
    if beats.abnormal is not None:
        flag[beats.abnormal] = Flag.MARKED_ABNORMAL
        flag[1:][beats.abnormal[:-1]] = Flag.MARKED_ABNORMAL
    if beats.unusable is not None:
        flag[beats.unusable] = Flag.UNUSABLE_SIGNAL
    flag[np.isnan(rr)] = Flag.NO_INTERVAL
    return rr, flag


def epoch_of(time: np.ndarray) -> np.ndarray:
    """The epoch in which each time in seconds lies."""
    # Whole numbers divide ten times as fast as floats do with `//`.
    return np.floor(time).astype(np.int64) // int(EPOCH_S)
