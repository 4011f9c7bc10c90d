"""Values that no heart could give as intervals: a sampled signal, or noise."""

import numpy as np

_MIN_VALUES = 500
# The usual change of the logarithm between two intervals is up to 0.3 in atrial fibrillation.
_WILDEST_HEART = 0.38


def is_noise(intervals: np.ndarray, limit: float = _WILDEST_HEART) -> bool:
    """Whether they are further apart than in any arrhythmia, at every lag at which ectopic beats repeat."""
    level = np.log(intervals[intervals > 0])
    return level.size >= 50 and min(np.median(np.abs(level[lag:] - level[:-lag])) for lag in (1, 2, 3)) > limit


def like_a_waveform(values: np.ndarray, is_named: bool) -> bool:
    """`is_named` if the file's name says that these are intervals, which leaves only an ECG's spikes to overrule it."""
    values = values[np.isfinite(values)]
    if values.size < _MIN_VALUES:
        return False
    steps = np.diff(values)
    is_smooth = np.dot(steps[1:], steps[:-1]) > 0.95 * np.dot(steps, steps)
    return _has_even_spikes(values) or (is_smooth and not is_named)


def _has_even_spikes(values: np.ndarray) -> bool:
    """A QRS complex is several samples wide, far off the baseline, and comes again every 25 samples or more."""
    size = np.abs(values[2:] - values[:-2])
    steep = np.flatnonzero(size > max(0.4 * np.percentile(size, 99.7), 6 * np.median(size)))
    starts = np.flatnonzero(np.diff(steep, prepend=-100) > 20)
    if starts.size < 8:
        return False
    spacing, width = np.diff(steep[starts]), np.diff(starts, append=steep.size)
    low, usual, high = np.percentile(spacing, [25, 50, 75])
    is_everywhere = starts.size * usual > 0.7 * values.size
    return bool(is_everywhere and usual >= 25 and high - low < 0.2 * usual and 3 <= np.median(width) <= 0.15 * usual)
