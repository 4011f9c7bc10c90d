"""Values that no heart could give as intervals: a sampled signal, noise, or a heart rate turned over."""

import numpy as np

_MIN_VALUES = 500
# The usual change of the logarithm between two intervals is up to 0.3 in atrial fibrillation.
_LARGEST_USUAL_CHANGE = 0.38
_FEWEST_TO_JUDGE = 100
# In 96 nights of slpdb and Apnea-ECG, the intervals' autocorrelation is at most 0.93 at lag 1, and 0.51 a cycle on.
_STRETCH, _MOST_ALIKE_NEXT, _MOST_ALIKE_AGAIN = 1000, 0.95, 0.6

MADE_FROM_A_RATE = (
    "its intervals are 60,000 divided by a heart rate in whole numbers, and not the times between beats",
    "Export the heart rate itself, with its times",
)


def is_made_from_a_rate(rr: np.ndarray) -> bool:
    """For intervals in ms. Below 450 ms, nearly every whole number lies that close to some rate's interval."""
    rr = rr[rr > 450]
    if rr.size < _FEWEST_TO_JUDGE or np.unique(np.rint(rr)).size < 5:
        return False
    return bool(np.mean(np.abs(60_000 / np.rint(60_000 / rr).clip(1) - rr) <= 1.001) > 0.98)


def is_sampled_evenly(seconds: np.ndarray, rr: np.ndarray) -> bool:
    """Whether the rows come at a rate of their own, so that the intervals do not add up to the time that passed."""
    known = np.isfinite(rr)
    steps, lengths = np.diff(seconds[known]), rr[known][1:] / 1000
    if steps.size < _FEWEST_TO_JUDGE or np.median(steps) < 0.1:
        return False
    unbroken = np.abs(steps - np.median(steps)) < 2.5
    steps, lengths = steps[unbroken], lengths[unbroken]
    is_steady = np.percentile(np.abs(steps - np.median(steps)), 98) < 0.5 * np.std(lengths)
    return bool(is_steady and np.ptp(np.cumsum(steps - lengths)) > 5)


def is_noise(intervals: np.ndarray, limit: float = _LARGEST_USUAL_CHANGE) -> bool:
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
    return _has_even_spikes(values) or (not is_named and (is_smooth or _repeats_itself(values)))


def _repeats_itself(values: np.ndarray) -> bool:
    """A pulse wave changes little from one sample to the next, and comes again much alike with each beat."""
    length = min(_STRETCH, values.size)
    stretches = values[: values.size // length * length].reshape(-1, length)[:200]
    spectra = np.fft.rfft(stretches - stretches.mean(axis=1, keepdims=True), 2 * length)
    alike = np.fft.irfft(np.abs(spectra) ** 2)[:, : length // 2]
    alike /= alike[:, :1].clip(1e-12)
    after_a_trough = np.where(np.maximum.accumulate(alike < 0, axis=1), alike, 0)
    return bool(np.median(alike[:, 1]) > _MOST_ALIKE_NEXT and np.median(after_a_trough.max(axis=1)) > _MOST_ALIKE_AGAIN)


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
