"""Ectopic beats by their shape in the ECG and their timing together. docs/beats.md has the accuracy."""

import numpy as np
from scipy import ndimage

from hypnobeat.beats.networks import networks
from hypnobeat.beats.prematurity import timing_log_odds
from hypnobeat.schema import Flag

_WORKING_RATE = 100
# Seconds from the R peak.
_P_WAVE, _COMPLEX, _T_WAVE = (-0.26, -0.08), (-0.09, 0.12), (0.12, 0.32)
_SMOOTHING_S = 0.009
# Each block of beats has its own usual beat, since posture changes the shape.
_BLOCK = 100
_MIN_BEATS = 12
_TINY = 1e-12


def ectopic_beats(ecg: np.ndarray, fs: float, time: np.ndarray, unusable: np.ndarray) -> np.ndarray:
    """Marks the ectopic beats among those that were detected in one lead."""
    if time.size < _MIN_BEATS:
        return np.zeros(time.size, bool)
    return networks()["shape"].log_odds(shape_features(ecg, fs, time, unusable)) > 0


def shape_features(ecg: np.ndarray, fs: float, time: np.ndarray, unusable: np.ndarray) -> np.ndarray:
    """A row for each beat: how early it and its neighbours are, and how unlike the usual beat."""
    rr = 1000 * np.diff(time, prepend=np.nan)
    timing = timing_log_odds(rr, np.where(unusable, Flag.UNUSABLE_SIGNAL, Flag.ACCEPTED))
    blocks = np.array_split(np.arange(time.size), max(1, time.size // _BLOCK))
    shape = np.vstack([_departures(*_waveforms(ecg, fs, time[block]), timing[block] < 0) for block in blocks])
    rr[0] = rr[1]
    level = ndimage.median_filter((rr + _shifted(rr, 1)) / 2, 11, mode="mirror")
    intervals = [np.arcsinh(np.log(_shifted(rr, by) / level).clip(-1, 1) / 0.1) for by in (-1, 0, 1)]
    timings = [_shifted(timing, by) / 4 for by in (-1, 0, 1)]
    # Noise disfigures a beat's neighbours too.
    neighbours = [_shifted(shape[:, 0], by) for by in (-1, 1)]
    return np.column_stack([shape, *neighbours, *intervals, *timings])


def _waveforms(ecg: np.ndarray, fs: float, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row of smoothed samples for each beat, and the seconds from the R peak of each column."""
    factor = max(1, int(fs / _WORKING_RATE))
    first, last = (round(edge * fs / factor) * factor for edge in (_P_WAVE[0], _T_WAVE[1]))
    whole, fraction = np.divmod(time[:, None] * fs, 1)
    samples = ecg[(whole.astype(np.int64) + np.arange(first, last + 1)).clip(0, ecg.size - 1)].astype(np.float64)
    is_known = np.abs(samples) < np.finfo(np.float32).max
    samples[~is_known] = np.median(samples[is_known]) if is_known.any() else 0
    aligned = samples[:, :-1] + fraction * np.diff(samples)
    waves = aligned.reshape(time.size, -1, factor).mean(axis=2)
    waves = ndimage.gaussian_filter1d(waves, _SMOOTHING_S * fs / factor, mode="nearest")
    waves -= waves.mean(axis=1, keepdims=True)
    return waves / (np.abs(waves).max() or 1), (np.arange(first, last, factor) + (factor - 1) / 2) / fs


def _departures(waves: np.ndarray, seconds: np.ndarray, on_time: np.ndarray) -> np.ndarray:
    """How each beat of a block departs from the median of those that came on time."""
    if not on_time.any():
        on_time = ~on_time

    def part(span: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        own = waves[:, (seconds >= span[0]) & (seconds <= span[1])]
        own = own - own.mean(axis=1, keepdims=True)
        return own, np.median(own[on_time], axis=0)

    def against_usual(distance: np.ndarray) -> np.ndarray:
        return np.log(distance / np.median(distance[on_time]))

    qrs, usual = part(_COMPLEX)
    size, usual_size = _size(qrs), _size(usual)
    # The small constants keep a very clean signal's trifling differences from counting as large.
    unlikeness = 1.005 - (qrs * usual).mean(axis=1) / size / usual_size
    distance = _size(qrs - usual) / usual_size + 0.05
    sharpness = _size(np.diff(qrs)) / size * usual_size / _size(np.diff(usual))
    nearest = _size(np.diff(qrs, axis=0)) / usual_size + 0.05
    nearest = np.minimum(np.append(nearest, np.inf), np.append(np.inf, nearest))
    waves_apart = [_size(own - median) / usual_size + 0.02 for own, median in (part(_P_WAVE), part(_T_WAVE))]
    columns = [
        against_usual(distance),
        np.log(distance) + 1,
        against_usual(unlikeness) / 2,
        np.log(unlikeness) / 2 + 1,
        2 * np.log(size / usual_size),
        4 * np.log(sharpness),
        against_usual(nearest),
        *(against_usual(apart) for apart in waves_apart),
    ]
    return np.column_stack(columns).clip(-4, 4)


def _size(waves: np.ndarray) -> np.ndarray:
    return np.sqrt((waves**2).mean(axis=-1)) + _TINY


def _shifted(values: np.ndarray, by: int) -> np.ndarray:
    """Each element's value `by` places later. The ends repeat."""
    return values[(np.arange(values.size) + by).clip(0, values.size - 1)]
