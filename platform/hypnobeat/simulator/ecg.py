"""A simulated ECG lead with its R peaks at given times."""

import numpy as np

# Each wave is a bell: its centre's time from the R peak in s, its standard deviation in s, its height in mV.
_QRS = ((-0.028, 0.008, -0.12), (0.0, 0.010, 1.1), (0.030, 0.009, -0.25))
_P_AND_T = ((-0.17, 0.022, 0.12), (0.25, 0.040, 0.22), (0.29, 0.026, 0.12))

_LONGEST_PAUSE_S = 3.0
_GAP_MARGIN_S = 0.5


def synthetic_ecg(beat_times: np.ndarray, fs: float, duration: float, rng: np.random.Generator) -> np.ndarray:
    """`duration` seconds of ECG in mV, as float32. Where beats lack for over 3 s, the signal is flat or noise."""
    size = round(duration * fs)
    beats = np.asarray(beat_times, dtype=np.float64)
    beats = beats[(beats >= 0) & (beats < duration)]
    signal = 0.012 * rng.standard_normal(size, dtype=np.float32) + _wander(size, fs, rng)

    breathing = 1 + 0.08 * np.sin(2 * np.pi * rng.uniform(0.2, 0.3) * beats)
    gain = rng.uniform(0.7, 1.4) * breathing
    for centre, width, height in _QRS:
        _add_bells(signal, (beats + centre) * fs, width * fs, height * gain)
    # The P and T waves move towards the R peak as the heart speeds up.
    stretch = np.sqrt(np.clip(np.diff(beats, prepend=beats[:1] - 1), 0.3, 1.3))
    for centre, width, height in _P_AND_T:
        _add_bells(signal, (beats + centre * stretch) * fs, width * fs, height * gain)

    edges = np.concatenate([[-_GAP_MARGIN_S], beats, [duration + _GAP_MARGIN_S]])
    for gap in np.flatnonzero(np.diff(edges) > _LONGEST_PAUSE_S):
        lost = signal[round((edges[gap] + _GAP_MARGIN_S) * fs) : round((edges[gap + 1] - _GAP_MARGIN_S) * fs)]
        if rng.random() < 0.5:
            lost[:] = lost[:1]
        else:
            lost += 0.15 * rng.standard_normal(lost.size, dtype=np.float32)
    return signal


def _wander(size: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """The baseline's oscillation with breathing, and its slower drift."""
    time = np.arange(size, dtype=np.float32) / np.float32(fs)
    wander = np.zeros(size, np.float32)
    for height, frequency in ((0.06, rng.uniform(0.2, 0.3)), (0.12, rng.uniform(0.02, 0.06))):
        wander += height * np.sin(2 * np.pi * frequency * time + rng.uniform(0, 2 * np.pi))
    return wander


def _add_bells(signal: np.ndarray, centres: np.ndarray, width: float, heights: np.ndarray) -> None:
    """Centres and width are in samples; the centres may lie between samples."""
    nearest = np.rint(centres).astype(np.int64)
    reach = int(4 * width) + 1
    for offset in range(-reach, reach + 1):
        at = nearest + offset
        inside = (at >= 0) & (at < signal.size)
        signal[at[inside]] += (heights * np.exp(-0.5 * ((at - centres) / width) ** 2))[inside]
