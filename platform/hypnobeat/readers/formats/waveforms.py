"""Values that no heart could give as intervals: a sampled signal, noise, or the inverse of a heart rate."""

import numpy as np

_MIN_VALUES = 500
# The usual change of the logarithm between two intervals is up to 0.3 in atrial fibrillation.
_LARGEST_USUAL_CHANGE = 0.38
_FEWEST_TO_JUDGE = 100
# In 96 nights of slpdb and Apnea-ECG, the intervals' autocorrelation is at most 0.93 at lag 1, and 0.51 a cycle on.
_MOST_CORRELATION_AT_LAG_1 = 0.95
_MOST_CORRELATION_A_CYCLE_ON = 0.6
_STRETCH_VALUES = 1000

MADE_FROM_A_RATE = (
    "its intervals are 60,000 divided by a heart rate in whole numbers, and not the times between beats",
    "Export the heart rate itself, with its times",
)


def is_made_from_a_rate(rr: np.ndarray) -> bool:
    """Whether nearly all of these intervals, in ms, lie within 1 ms of 60,000 divided by a whole number."""
    # Below 450 ms, nearly every whole number of ms lies that close to some rate's interval.
    rr = rr[rr > 450]
    if rr.size < _FEWEST_TO_JUDGE or np.unique(np.rint(rr)).size < 5:
        return False
    nearest_whole_rate = np.rint(60_000 / rr).clip(1)
    return bool(np.mean(np.abs(60_000 / nearest_whole_rate - rr) <= 1.001) > 0.98)


def is_sampled_evenly(seconds: np.ndarray, rr: np.ndarray) -> bool:
    """Whether the rows come at a rate of their own, so that the intervals do not add up to the time that passed."""
    known = np.isfinite(rr)
    steps, lengths = np.diff(seconds[known]), rr[known][1:] / 1000
    if steps.size < _FEWEST_TO_JUDGE or np.median(steps) < 0.1:
        return False
    unbroken = np.abs(steps - np.median(steps)) < 2.5
    steps, lengths = steps[unbroken], lengths[unbroken]
    is_steady = np.percentile(np.abs(steps - np.median(steps)), 98) < 0.5 * np.std(lengths)
    drift_s = np.ptp(np.cumsum(steps - lengths))
    return bool(is_steady and drift_s > 5)


def is_noise(intervals: np.ndarray, limit: float = _LARGEST_USUAL_CHANGE) -> bool:
    """Whether neighbouring intervals differ more than in any arrhythmia."""
    log_rr = np.log(intervals[intervals > 0])
    if log_rr.size < 50:
        return False
    # Bigeminy and trigeminy are wild from one beat to the next, but repeat themselves after two or three.
    return min(np.median(np.abs(log_rr[lag:] - log_rr[:-lag])) for lag in (1, 2, 3)) > limit


def like_a_waveform(values: np.ndarray, is_named: bool) -> bool:
    """Whether they sample an ECG or a pulse wave. In a file that `is_named` as intervals, only an ECG counts."""
    values = values[np.isfinite(values)]
    if values.size < _MIN_VALUES:
        return False
    if _has_even_spikes(values):
        return True
    if is_named:
        return False
    steps = np.diff(values)
    is_smooth = np.dot(steps[1:], steps[:-1]) > 0.95 * np.dot(steps, steps)
    return bool(is_smooth) or _repeats_itself(values)


def _repeats_itself(values: np.ndarray) -> bool:
    """A pulse wave changes little from one sample to the next, and comes again much alike with each beat."""
    length = min(_STRETCH_VALUES, values.size)
    stretches = values[: values.size // length * length].reshape(-1, length)[:200]
    spectra = np.fft.rfft(stretches - stretches.mean(axis=1, keepdims=True), 2 * length)
    autocorrelation = np.fft.irfft(np.abs(spectra) ** 2)[:, : length // 2]
    autocorrelation /= autocorrelation[:, :1].clip(1e-12)
    is_past_a_trough = np.maximum.accumulate(autocorrelation < 0, axis=1)
    at_lag_1 = np.median(autocorrelation[:, 1])
    a_cycle_on = np.median(np.where(is_past_a_trough, autocorrelation, 0).max(axis=1))
    return bool(at_lag_1 > _MOST_CORRELATION_AT_LAG_1 and a_cycle_on > _MOST_CORRELATION_A_CYCLE_ON)


def _has_even_spikes(values: np.ndarray) -> bool:
    """A QRS complex is several samples wide, far off the baseline, and comes again every 25 samples or more."""
    slope = np.abs(values[2:] - values[:-2])
    steep = np.flatnonzero(slope > max(0.4 * np.percentile(slope, 99.7), 6 * np.median(slope)))
    # Steep samples that lie close together belong to one spike.
    starts = np.flatnonzero(np.diff(steep, prepend=-100) > 20)
    if starts.size < 8:
        return False
    spacings = np.diff(steep[starts])
    widths = np.diff(starts, append=steep.size)
    lower_quartile, spacing, upper_quartile = np.percentile(spacings, [25, 50, 75])
    are_everywhere = starts.size * spacing > 0.7 * values.size
    are_regular = spacing >= 25 and upper_quartile - lower_quartile < 0.2 * spacing
    are_as_wide_as_qrs = 3 <= np.median(widths) <= 0.15 * spacing
    return bool(are_everywhere and are_regular and are_as_wide_as_qrs)
