"""Samples of a heart rate, whatever file they come from."""

from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import Account, HeartRate, Moment, heart_rate_problem

# Devices write 0, 1, 254, 255, 999 or 65535 where they found no pulse.
_SLOWEST_BPM, _FASTEST_BPM = 15, 249
_PLACEHOLDERS = (254, 255, 511, 999, 65535)
# Neighbouring rows that share a rounded time usually differ by less than this, and two people's rates by more.
_TWO_HEARTS_BPM = 3
_FEW_ROWS = 10


def is_pulse(bpm: np.ndarray) -> np.ndarray:
    """Marks the samples that the device did not miss."""
    return (bpm >= _SLOWEST_BPM) & (bpm <= _FASTEST_BPM)


def check_rates(path: Path, bpm: np.ndarray) -> None:
    given = bpm[(bpm > 1) & ~np.isin(bpm, _PLACEHOLDERS)]
    if given.size and not is_pulse(np.median(given)):
        cause = f"the median heart rate is {np.median(given):g}, which is none in beats a minute"
        raise InputError(path, cause, "Check the column and its unit")


def in_order(path: Path, time: np.ndarray, bpm: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The first sample for each time, without placeholders, and warnings. Rows may repeat, and come in any order."""
    check_rates(path, bpm)
    kept = is_pulse(bpm)
    time, bpm = time[kept], bpm[kept]
    if (np.diff(time) > 0).all():
        return time, bpm, []
    order = np.argsort(time, kind="stable")
    time, bpm = time[order], bpm[order]
    is_repeat = np.diff(time, prepend=-np.inf) == 0
    difference = np.abs(np.diff(bpm, prepend=0))[is_repeat]
    # A repeat is apart if it does not stand right below its twin in the file.
    is_apart = np.diff(order, prepend=0)[is_repeat] > 1
    if difference.size > max(_FEW_ROWS, 0.3 * np.count_nonzero(~is_repeat)):
        least = 1 if is_apart.mean() > 0.5 else _TWO_HEARTS_BPM
        if np.median(difference) >= least:
            cause = "its times come twice with different heart rates, so it seems to hold two people or two devices"
            raise InputError(path, cause, "Give each a file, or add a column subject")
    warnings = []
    clashes = np.count_nonzero(is_apart & (difference > 0))
    if clashes >= _FEW_ROWS:
        warnings.append(f"{clashes:,} rows give another heart rate for a time that came before, and were left out")
    return time[~is_repeat], bpm[~is_repeat], warnings


def heart_rate(path: Path, time: np.ndarray, bpm: np.ndarray, start: Moment | None, account: Account) -> HeartRate:
    """A checked `HeartRate` from samples in any order, whose times are in seconds from `start`."""
    time, bpm, warnings = in_order(path, time, bpm)
    if problem := heart_rate_problem(time, bpm):
        raise InputError(path, *problem)
    return HeartRate(time, bpm, start, account.joined(Account(warnings=warnings)))
