"""What tells time in bed from time up and about. Neither the time of day nor a recording's length is among it.

A sleeping heart keeps to a slowly drifting floor, from which arousals rise as short spikes. A waking heart wanders
with every change of posture. The contrast with the hours around adds to that evidence where a recording has them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from hypnobeat.beats.intervals import epoch_of
from hypnobeat.beats.pulse import has_beats, plausible_intervals
from hypnobeat.schema import Values

ROW_EPOCHS = 5
"""Inputs change slowly, so one row of them serves this many epochs."""
LEVEL, SIZES, SHAPES = 0, slice(1, 6), slice(6, 11)
"""The columns of `epoch_series`."""

_LAGS_S = (5, 12, 25, 50)
# One breath lasts about this many beats.
_BREATH_BEATS = (3, 4, 5, 6)
# An interval that is further than this from its neighbours' median is a false or an ectopic beat's.
_SPIKE_PERCENT = 20
_WINDOW_EPOCHS = 31
_LAGS_EPOCHS = (1, 2, 4, 10)
# Changes under this many percent are lost in a watch's rounding.
_FLOOR_PERCENT = 0.3
# These spans count rows. A row is smoothed over a quarter of an hour and over an hour, and is set against the 1, 4 and
# 12 hours around it.
_CONTEXT_ROWS = (6, 24)
_SIDE_ROWS = 12
_CONTRAST_ROWS = (25, 97, 289)


def epoch_series(night: Values, bpm: np.ndarray) -> np.ndarray:
    """A row for each epoch: the `LEVEL` of 100 ln RR, then the `SIZES` and `SHAPES` of its changes.

    The level is NaN where `bpm`, from `epoch_pulse`, is. Heart rate alone has no sizes or shapes.
    """
    series = np.zeros((bpm.size, SHAPES.stop))
    if not has_beats(night):
        series[:, LEVEL] = 100 * np.log(60 / bpm)
        return series
    kept = plausible_intervals(night)
    if kept.sum() <= max(_BREATH_BEATS):
        series[:, LEVEL] = np.nan
        return series
    time = night["beat_time"][kept]
    level = 100 * np.log(night["rr"][kept] / 1000)
    epoch = epoch_of(time).clip(max=bpm.size - 1)

    beats = np.maximum(1, np.bincount(epoch, minlength=bpm.size))

    def means(values: np.ndarray) -> np.ndarray:
        return np.bincount(epoch, values, bpm.size) / beats

    # A median of five takes out ectopic and false beats.
    smooth = ndimage.median_filter(level, 5, mode="mirror")
    without_spikes = np.where(np.abs(level - smooth) < _SPIKE_PERCENT, level, smooth)
    change = np.diff(without_spikes, prepend=level[0])
    slower = [smooth - np.interp(time - lag, time, smooth) for lag in _LAGS_S]
    power = means(change**2) + 0.01
    likeness = {lag: means(change * np.roll(change, lag)) / power for lag in (1, 2, *_BREATH_BEATS)}
    series[:, LEVEL] = np.where(np.isfinite(bpm), means(smooth), np.nan)
    series[:, SIZES] = np.column_stack([means(np.abs(changes)) for changes in (change, *slower)])
    breath = np.max([likeness[lag] for lag in _BREATH_BEATS], axis=0)
    evenness = means(np.abs(change)) / np.sqrt(power)
    skew = means(change * np.abs(change)) / power
    series[:, SHAPES] = np.column_stack([likeness[1], likeness[2], breath, evenness, skew])
    return series


def bed_inputs(series: np.ndarray) -> np.ndarray:
    """A row for every `ROW_EPOCHS` rows of `epoch_series`, from which the unusable epochs have been taken out."""
    level = series[:, LEVEL]
    height = np.percentile(_windows(level), 70, axis=1)
    unsteadiness = np.column_stack(_unsteadiness(level))
    sizes = np.log1p(np.column_stack([_medians(_windows(column)) for column in series[:, SIZES].T]))
    shapes = np.column_stack([_medians(_windows(column)) for column in series[:, SHAPES].T])
    # The ratio of neighbouring sizes tells cycles of apnea, which come back to their start, from wandering.
    own = np.column_stack([unsteadiness, sizes[:, 0], np.diff(sizes), shapes])
    before, after = _side_means(np.column_stack([unsteadiness, height]))
    context = [ndimage.gaussian_filter1d(own, rows, axis=0, truncate=2) for rows in _CONTEXT_ROWS]
    contrasts = [
        height - ndimage.percentile_filter(height, percentile, rows, mode="mirror")
        for rows in _CONTRAST_ROWS
        for percentile in (10, 50, 90)
    ]
    return np.column_stack([own, *context, before, after, height, np.arcsinh(np.array(contrasts).T / 5)])


def _unsteadiness(level: np.ndarray) -> list[np.ndarray]:
    windows = _windows(level)
    changes = [np.abs(windows[:, lag:] - windows[:, :-lag]) for lag in _LAGS_EPOCHS]
    lowest, low, median, high = np.percentile(np.sort(windows), [0, 15, 50, 90], axis=1)
    # Filling the dips leaves the floor of the heart rate, without its arousals.
    floor = _windows(ndimage.grey_closing(level, 7))
    sizes = [
        *(_medians(change) for change in changes),
        changes[0].mean(axis=1),
        high - median,
        median - low,
        median - lowest,
        floor.std(axis=1),
        np.abs(np.diff(floor)).mean(axis=1),
    ]
    return [np.log(size + _FLOOR_PERCENT) for size in sizes]


def _medians(rows: np.ndarray) -> np.ndarray:
    """Sorting short rows is several times as fast as `np.median`."""
    ordered = np.sort(rows)
    length = rows.shape[1]
    return (ordered[:, (length - 1) // 2] + ordered[:, length // 2]) / 2


def _windows(values: np.ndarray) -> np.ndarray:
    """The quarter of an hour around each row."""
    half = _WINDOW_EPOCHS // 2
    padded = np.pad(values, (half - ROW_EPOCHS // 2, half + ROW_EPOCHS // 2), mode="reflect")
    return sliding_window_view(padded, _WINDOW_EPOCHS)[::ROW_EPOCHS]


def _side_means(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of the half hour before each row and of that after it, less the row. They place a period's ends."""
    padded = np.pad(rows, ((_SIDE_ROWS, _SIDE_ROWS), (0, 0)), mode="reflect")
    means = sliding_window_view(padded, _SIDE_ROWS, axis=0).mean(axis=2)
    return means[: len(rows)] - rows, means[-len(rows) :] - rows
