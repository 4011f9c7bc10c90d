"""Ectopic beats, and what they leave of a night's heart rate variability."""

import numpy as np

from hypnobeat.schema import EPOCH_S, Flag, Values

_MIN_SINUS_SHARE = 0.25


def ectopic_share(flag: np.ndarray) -> float:
    """The share of the beats that have an ectopic beat's interval on both sides."""
    beside = flag == Flag.ECTOPIC
    return float(np.count_nonzero(beside[1:] & beside[:-1]) / max(1, flag.size))


def hrv_problem(night: Values, used_epochs: np.ndarray) -> str:
    """Why the HRV of the marked epochs must be withheld, or "" if it need not be."""
    epoch = (night["beat_time"] // EPOCH_S).astype(np.int64).clip(max=used_epochs.size - 1)
    flag = night["rr_flag"][used_epochs[epoch]]
    sinus, ectopic = np.count_nonzero(flag == Flag.ACCEPTED), np.count_nonzero(flag == Flag.ECTOPIC)
    if sinus < _MIN_SINUS_SHARE * (sinus + ectopic):
        return f"ectopic beats leave only {sinus / (sinus + ectopic):.0%} of its intervals between two sinus beats"
    return ""
