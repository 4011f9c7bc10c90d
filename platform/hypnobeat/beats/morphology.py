"""Ectopic beats by their shape in the ECG and their timing together. docs/beats.md has the accuracy."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from hypnobeat.beats.arrays import shifted
from hypnobeat.beats.networks import networks
from hypnobeat.beats.prematurity import timing_log_odds
from hypnobeat.schema import Flag

_WORKING_RATE = 100
# Each part of a beat starts and ends at these seconds from the R peak.
_P_WAVE = (-0.26, -0.08)
_QRS_COMPLEX = (-0.09, 0.12)
_T_WAVE = (0.12, 0.32)
_SMOOTHING_S = 0.009
# Each block of beats has its own usual beat, since posture changes the shape.
_BEATS_PER_BLOCK = 100
# A batch is about what a core's cache holds.
_BLOCKS_PER_BATCH = 24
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
    offsets, smoothing, seconds = _smoothing(fs)
    batches = []
    for beats in _batches(time.size):
        waves = _waveforms(ecg, time[beats] * fs, offsets, smoothing)
        batches.append(_departures(waves, seconds, timing[beats] < 0).reshape(beats.size, -1))
    shape = np.vstack(batches)
    rr[0] = rr[1]
    level = ndimage.median_filter((rr + shifted(rr, 1)) / 2, 11, mode="mirror")
    intervals = [np.arcsinh(np.log(shifted(rr, by) / level).clip(-1, 1) / 0.1) for by in (-1, 0, 1)]
    timings = [shifted(timing, by) / 4 for by in (-1, 0, 1)]
    # Noise disfigures a beat's neighbours too.
    neighbours = [shifted(shape[:, 0], by) for by in (-1, 1)]
    return np.column_stack([shape, *neighbours, *intervals, *timings])


def _batches(beats: int) -> Iterator[np.ndarray]:
    """The beats' numbers, with a row for each block. The first blocks take one more each, to use up the remainder."""
    blocks = max(1, beats // _BEATS_PER_BLOCK)
    size, longer_blocks = divmod(beats, blocks)
    first, rest = np.split(np.arange(beats), [longer_blocks * (size + 1)])
    for alike in (first.reshape(-1, size + 1), rest.reshape(-1, size)):
        for start in range(0, len(alike), _BLOCKS_PER_BATCH):
            yield alike[start : start + _BLOCKS_PER_BATCH]


def _smoothing(fs: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The samples around an R peak, the matrix that thins, smooths and centres them, and the seconds of its rows."""
    factor = max(1, int(fs / _WORKING_RATE))
    first, last = (round(edge * fs / factor) * factor for edge in (_P_WAVE[0], _T_WAVE[1]))
    means = np.repeat(np.eye((last - first) // factor), factor, axis=1) / factor
    matrix = ndimage.gaussian_filter1d(means, _SMOOTHING_S * fs / factor, axis=0, mode="nearest")
    matrix -= matrix.mean(axis=0)
    seconds = (np.arange(first, last, factor) + (factor - 1) / 2) / fs
    return np.arange(first, last + 1), matrix.astype(np.float32), seconds


def _waveforms(ecg: np.ndarray, peaks: np.ndarray, offsets: np.ndarray, smoothing: np.ndarray) -> np.ndarray:
    """Smoothed samples by block, time and beat. `peaks` are in samples, and need not be whole."""
    whole, fraction = np.divmod(peaks, 1)
    starts = whole.astype(np.int64) + offsets[0]
    if starts.min() >= 0 and starts.max() + offsets.size <= ecg.size:
        samples = sliding_window_view(ecg, offsets.size)[starts]
    else:
        samples = ecg.take(starts[..., None] + np.arange(offsets.size), mode="clip")
    is_known = np.abs(samples) < np.finfo(np.float32).max
    for block in np.flatnonzero(~is_known.all(axis=(1, 2))):
        known = samples[block, is_known[block]]
        samples[block, ~is_known[block]] = np.median(known) if known.size else 0
    samples = samples.astype(np.float32, copy=False)
    # Without each beat's baseline, single precision is enough, and a flat lead stays exactly flat.
    samples -= samples[..., :1].copy()
    aligned = samples[..., :-1] + fraction[..., None].astype(np.float32) * np.diff(samples)
    waves = smoothing @ aligned.transpose(0, 2, 1)
    highest = np.abs(waves).max(axis=(1, 2), keepdims=True)
    return waves / np.where(highest > 0, highest, 1)


def _departures(waves: np.ndarray, seconds: np.ndarray, on_time: np.ndarray) -> np.ndarray:
    """How each beat departs from the median of those in its block that came on time, by block, beat and feature."""
    # In a block where no beat came on time, all of them count.
    on_time = (on_time | ~on_time.any(axis=1, keepdims=True))[:, None]

    def part(span: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        """This part of each beat less its mean, and the same part of the usual beat."""
        first = np.searchsorted(seconds, span[0])
        end = np.searchsorted(seconds, span[1], side="right")
        samples = waves[:, first:end]
        centred = samples - samples.mean(axis=1, keepdims=True)
        return centred, _median_of(centred, on_time)

    def against_usual(distance: np.ndarray) -> np.ndarray:
        return np.log(distance / _median_of(distance, on_time))

    qrs, usual = part(_QRS_COMPLEX)
    size, usual_size = _rms(qrs), _rms(usual)
    # The small constants keep a very clean signal's trifling differences from counting as large.
    unlikeness = 1.005 - (qrs * usual).mean(axis=1, keepdims=True) / size / usual_size
    distance = _rms(qrs - usual) / usual_size + 0.05
    sharpness = _rms(np.diff(qrs, axis=1)) / size * usual_size / _rms(np.diff(usual, axis=1))
    to_next = _rms(np.diff(qrs, axis=2)) / usual_size + 0.05
    to_next = np.pad(to_next, ((0, 0), (0, 0), (1, 1)), constant_values=np.inf)
    nearest = np.minimum(to_next[..., :-1], to_next[..., 1:])
    p_and_t_distances = [_rms(wave - median) / usual_size + 0.02 for wave, median in (part(_P_WAVE), part(_T_WAVE))]
    features = [
        against_usual(distance),
        np.log(distance) + 1,
        against_usual(unlikeness) / 2,
        np.log(unlikeness) / 2 + 1,
        2 * np.log(size / usual_size),
        4 * np.log(sharpness),
        against_usual(nearest),
        *(against_usual(wave_distance) for wave_distance in p_and_t_distances),
    ]
    return np.concatenate(features, axis=1).transpose(0, 2, 1).clip(-4, 4)


def _median_of(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The median over the chosen beats, which lie along the last axis. It is several times as fast as `nanmedian`."""
    ordered = np.sort(np.where(chosen, values, np.inf))
    count = chosen.sum(axis=-1, keepdims=True)
    return (np.take_along_axis(ordered, (count - 1) // 2, -1) + np.take_along_axis(ordered, count // 2, -1)) / 2


def _rms(waves: np.ndarray) -> np.ndarray:
    """The root mean square over time."""
    return np.sqrt(np.einsum("btn,btn->bn", waves, waves)[:, None] / waves.shape[1]) + _TINY
