"""The measures that sum up a hypnogram, by the AASM's definitions and two of Li 2023."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hypnobeat.beats.arrays import marked_runs
from hypnobeat.schema import EPOCH_MIN, EPOCH_S, Stage, Variable
from hypnobeat.sleep.stages import DEEP, LIGHT, REM, W, stage_classes

_EARLY_WAKING_FROM = round(6 * 3600 / EPOCH_S)
# Li 2023 print the levels of W, REM and NREM as 1, 0 and 1, which would hide every waking from NREM.
_LEVEL = np.array([1, -1, -1, 0])


def _per_night(name: str, unit: str, meaning: str) -> Variable:
    return Variable(name, None, "float64", unit, meaning)


ARCHITECTURE = (
    _per_night("time_in_bed", "min", "time from the first staged epoch to the last"),
    _per_night("total_sleep_time", "min", "time in any stage of sleep"),
    _per_night("sleep_efficiency", "%", "total sleep time over time in bed"),
    _per_night("sleep_latency", "min", "time from the first staged epoch to the first of sleep"),
    _per_night("rem_latency", "min", "time from sleep onset to the first REM epoch"),
    _per_night("waso", "min", "wake after sleep onset, with the final wake"),
    _per_night("final_wake", "min", "wake after the last epoch of sleep"),
    _per_night("wake_time", "min", "all wake, before and after sleep onset"),
    _per_night("nrem_time", "min", "time in light or deep sleep"),
    _per_night("light_time", "min", "time in N1 or N2"),
    _per_night("deep_time", "min", "time in N3"),
    _per_night("rem_time", "min", "time in REM sleep"),
    _per_night("unscored_time", "min", "time in bed without a stage"),
    _per_night("light_share", "%", "N1 and N2 over total sleep time"),
    _per_night("deep_share", "%", "N3 over total sleep time"),
    _per_night("rem_share", "%", "REM over total sleep time"),
    _per_night("awakenings", "", "runs of wake with sleep before and after them"),
    _per_night("long_awakenings", "", "awakenings of two epochs or more"),
    _per_night("transition_intensity", "", "sum of the steps between W (1), REM (0) and NREM (-1)"),
    _per_night("early_waking", "%", "W and REM among the staged epochs after the first 6 h"),
)
FIVE_CLASS_ARCHITECTURE = (
    *ARCHITECTURE,
    _per_night("n1_share", "%", "N1 over total sleep time"),
    _per_night("n2_share", "%", "N2 over total sleep time"),
)


def sleep_architecture(labels: ArrayLike, *, classes: Literal[4, 5] = 4) -> dict[str, float]:
    """The `ARCHITECTURE` of one night, or with 5 classes its `FIVE_CLASS_ARCHITECTURE`.

    `labels` has a position in `CLASS_NAMES[classes]` for each 30 s epoch, or -1 where there is no stage.
    The first and last staged epochs stand for lights off and on. A value that the night does not
    define, such as the REM latency of a night without REM, is NaN.
    """
    given = np.asarray(labels)
    if given.ndim != 1 or not np.isin(given, np.arange(-1, classes)).all():
        raise ValueError(f"labels must be one night's classes, from -1 to {classes - 1}; for stages, pass classes=5")
    given = given.astype(np.int8)
    variables = FIVE_CLASS_ARCHITECTURE if classes == 5 else ARCHITECTURE
    measures = {variable.name: np.nan for variable in variables}
    staged = np.flatnonzero(given >= 0)
    if staged.size == 0:
        return measures
    four_classes = stage_classes(given, 4) if classes == 5 else given
    night = four_classes[staged[0] : staged[-1] + 1]
    measures |= _of_any_night(night)
    if (night > W).any():
        measures |= _of_sleep(night)
        parts = {"light": night == LIGHT, "deep": night == DEEP, "rem": night == REM}
        if classes == 5:
            parts |= {"n1": given == Stage.N1, "n2": given == Stage.N2}
        measures |= {f"{name}_share": 100 * part.sum() / (night > W).sum() for name, part in parts.items()}
    return {name: float(value) for name, value in measures.items()}


def _of_any_night(night: np.ndarray) -> dict[str, float]:
    unscored, wake, light, deep, rem = np.bincount(night + 1, minlength=5) * EPOCH_MIN
    late = night[_EARLY_WAKING_FROM:]
    return {
        "time_in_bed": night.size * EPOCH_MIN,
        "total_sleep_time": light + deep + rem,
        "sleep_efficiency": 100 * np.mean(night > W),
        "wake_time": wake,
        "nrem_time": light + deep,
        "light_time": light,
        "deep_time": deep,
        "rem_time": rem,
        "unscored_time": unscored,
        "transition_intensity": np.abs(np.diff(_LEVEL[night[night >= 0]])).sum(),
        "early_waking": 100 * np.isin(late[late >= 0], (W, REM)).mean() if late.size else np.nan,
    }


def _of_sleep(night: np.ndarray) -> dict[str, float]:
    onset, last = np.flatnonzero(night > W)[[0, -1]]
    period = night[onset : last + 1]
    # Unscored epochs are passed over, so that a movement epoch does not split one awakening in two.
    firsts, ends = marked_runs(period[period >= 0] == W).T
    awakening_lengths = ends - firsts
    return {
        "sleep_latency": onset * EPOCH_MIN,
        "rem_latency": np.argmax(period == REM) * EPOCH_MIN if REM in period else np.nan,
        "waso": (night[onset:] == W).sum() * EPOCH_MIN,
        "final_wake": (night[last:] == W).sum() * EPOCH_MIN,
        "awakenings": awakening_lengths.size,
        "long_awakenings": (awakening_lengths >= 2).sum(),
    }
