"""From an ECG to beat times."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from hypnobeat.beats import quality
from hypnobeat.beats.scanning import Scan, scan

# Raised when the same ECG would give other beats.
VERSION = 1

# Beats are rounded to this step, since the entropy kernels are much faster on a grid.
STEP_MS = 1.0

_LOWEST_FS, _HIGHEST_FS = 50, 50_000
_SHORTEST_S = 2.0
# Two pieces of the scan may each claim a beat at their seam, so beats this close count as one.
_SAME_BEAT_S = 0.1
# Each beat gives a little evidence for timing by peaks or by troughs, and a switch between the two costs much more.
_MAX_POLARITY_EVIDENCE = 0.1
_POLARITY_COST = 3.0
# A beat whose other side is this many times as large is timed by that side, whatever its neighbours do.
_OPPOSITE_RATIO = 3.0


@dataclass(frozen=True)
class Detection:
    time: np.ndarray
    """Each beat's time in seconds from the first sample."""
    unusable: np.ndarray
    """Beats whose interval spans signal that could not be read."""
    contrast: np.ndarray
    """Each beat's height over the floor around it, in the QRS band."""
    duration: float

    @property
    def time_on_grid(self) -> np.ndarray:
        return np.rint(self.time * 1000 / STEP_MS) * STEP_MS / 1000

    def epoch_quality(self) -> np.ndarray:
        return quality.epoch_quality(self.time, self.contrast, self.unusable, self.duration)


def detect_beats(ecg: ArrayLike, fs: float) -> np.ndarray:
    """The times of the heartbeats in one ECG lead.

    The method descends from Pan and Tompkins (1985); docs/beats.md lists the departures and the accuracy.

    Parameters
    ----------
    ecg
        At least 2 s of one lead, of either polarity and in any unit. NaN or a mask marks missing samples.
    fs
        The sampling rate in Hz, from 50 to 50,000.

    Returns
    -------
    The R peaks in seconds from the first sample, increasing, to the millisecond. Stretches that are flat,
    missing, noise or a calibration wave have none.

    Examples
    --------
    >>> seconds = np.arange(0, 5, 1 / 200)
    >>> detect_beats(np.exp(-(((seconds % 1 - 0.5) / 0.015) ** 2)), 200)
    array([0.5, 1.5, 2.5, 3.5, 4.5])
    """
    return detect(ecg, fs).time_on_grid


def detect(ecg: ArrayLike, fs: float) -> Detection:
    """The beats, and how far each can be trusted. Raises ValueError for what cannot be an ECG lead."""
    fs = _checked_rate(fs)
    lead = _checked_lead(ecg, fs)
    found = scan(lead, fs)
    kept = quality.genuine_beats(found)
    time = _r_peaks(found, kept).clip(0, (lead.size - 1) / fs)
    apart = np.diff(time, prepend=-np.inf) > _SAME_BEAT_S
    unusable = quality.unusable_intervals(time[apart], found.centre[~kept], found)
    return Detection(time[apart], unusable, found.contrast[kept][apart], lead.size / fs)


def _r_peaks(found: Scan, kept: np.ndarray) -> np.ndarray:
    """The peaks or the troughs, whichever are larger over a long run of beats.

    Choosing for each beat alone would hop between R and S waves of like size, and add their distance to the intervals.
    """
    if not kept.any():
        return np.empty(0)
    peak_time, trough_time = found.time.T
    peak, trough = found.size[kept].T
    upward = ((peak - trough) / (peak + trough)).clip(-_MAX_POLARITY_EVIDENCE, _MAX_POLARITY_EVIDENCE)
    cost = np.full(upward.size + 1, _POLARITY_COST)
    cost[[0, -1]] = 0
    # Starting from the first beat's own side makes the result the same for the negated signal, even in a tie.
    side = 1 if upward[0] > 0 else -1
    up = quality.best_stretches(side * upward, cost) == (side > 0)
    up = (up | (peak > _OPPOSITE_RATIO * trough)) & (trough <= _OPPOSITE_RATIO * peak)
    return np.where(up, peak_time[kept], trough_time[kept])


def _checked_rate(fs: object) -> float:
    if isinstance(fs, np.ndarray) and fs.size == 1:
        fs = fs.item()
    if not isinstance(fs, Real) or not _LOWEST_FS <= float(fs) <= _HIGHEST_FS:
        raise ValueError(f"the sampling rate is {fs!r}, and beats are detected at {_LOWEST_FS} to {_HIGHEST_FS:,} Hz")
    return float(fs)


def _checked_lead(ecg: ArrayLike, fs: float) -> np.ndarray:
    lead = np.asarray(ecg)
    if lead.dtype.kind not in "iuf":
        raise ValueError(f"the ECG must be real numbers, with NaN for missing samples, and is of type {lead.dtype}")
    if isinstance(ecg, np.ma.MaskedArray) and ecg.mask.any():
        lead = np.where(ecg.mask, np.nan, lead)
    if lead.ndim == 0 or (lead.size and lead.size != max(lead.shape)):
        raise ValueError(f"the ECG must be one lead, a sequence of samples, and has shape {lead.shape}")
    if lead.size < _SHORTEST_S * fs:
        raise ValueError(f"the ECG has {lead.size} samples at {fs:g} Hz, under the {_SHORTEST_S:g} s that are needed")
    return lead.reshape(-1)
