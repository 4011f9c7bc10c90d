"""A simulated night: sleep cycles, HRV that depends on the stage, apnea, ectopic beats and gaps."""

import numpy as np
from scipy import ndimage, signal

from hypnobeat.night import Beats, Events, Night
from hypnobeat.schema import EPOCH_S, Event, Scored

_RR_SIGNAL_HZ = 4
_BEAT_GRID_HZ = 250
# A night's AHI is drawn from one of these ranges: no apnea, mild to moderate, or severe.
_AHI_RANGES = ((0, 4), (6, 28), (32, 60))

# For each stage: relative RR; breathing, Mayer-wave and slow amplitudes in ms; irregularity of breathing.
_HRV = {
    Scored.W: (0.90, 12, 24, 40, 0.20),
    Scored.S1: (0.97, 18, 22, 28, 0.12),
    Scored.S2: (1.02, 25, 17, 18, 0.06),
    Scored.S3: (1.03, 31, 9, 8, 0.02),
    Scored.REM: (0.96, 14, 25, 36, 0.16),
}


def simulate_night(rng: np.random.Generator, hours: float = 8.0) -> Night:
    stages = _hypnogram(rng, max(1, round(hours * 3600 / EPOCH_S)))
    lowest_ahi, highest_ahi = _AHI_RANGES[rng.integers(len(_AHI_RANGES))]
    events = _apneas(rng, stages, ahi=rng.uniform(lowest_ahi, highest_ahi))
    time = _disturb(rng, _beat_times(_rr_signal(rng, stages, events)))
    sleep_hours = np.count_nonzero(stages != Scored.W) * EPOCH_S / 3600
    attributes: dict[str, float | str | None] = {
        "age": float(rng.integers(25, 76)),
        "sex": str(rng.choice(["female", "male"])),
        "ahi": round(float(events.onset.size / sleep_hours), 1) if sleep_hours else None,
        "simulated": 1,
        **_reports(rng.spawn(1)[0], stages),
    }
    beats = Beats(np.unique(np.rint(time * _BEAT_GRID_HZ)) / _BEAT_GRID_HZ, "simulation")
    return Night(beats, stages, events=events, duration=stages.size * EPOCH_S, attributes=attributes)


def _reports(rng: np.random.Generator, stages: np.ndarray) -> dict[str, float]:
    """What the sleeper tells: bed times around the sleep, and a PSQI that rises loosely with the time awake."""
    asleep = np.flatnonzero(stages != Scored.W) * EPOCH_S
    duration = stages.size * EPOCH_S
    first, last = (asleep[0], asleep[-1] + EPOCH_S) if asleep.size else (0, duration)
    # About 22 minutes pass awake at the ends of any night, and 6 % of the rest.
    unusual_wake = np.mean(stages == Scored.W) / min(1, 0.06 + 1320 / duration) - 1
    return {
        "bed_time": float(round(rng.uniform(0, 0.4) * first)),
        "rise_time": float(round(last + rng.uniform(0.5, 1) * (duration - last))),
        "psqi": float(np.clip(round(5 + 12 * unusual_wake + rng.normal(0, 1.8)), 0, 21)),
    }


def _hypnogram(rng: np.random.Generator, epochs: int) -> np.ndarray:
    """Cycles of about 90 minutes, in which deep sleep shortens and REM lengthens."""
    stages = [Scored.W] * int(rng.integers(10, 50))
    cycle = 0
    while len(stages) < epochs:
        minutes = [
            (Scored.S1, 5),
            (Scored.S2, 22),
            (Scored.S3, 32 * 0.6**cycle),
            (Scored.S2, 12 + 3 * cycle),
            (Scored.REM, 11 + 5 * min(cycle, 4)),
            (Scored.W, 4),
        ]
        for stage, mean in minutes:
            stages += [stage] * round(2 * mean * rng.gamma(8, 1 / 8))
            if rng.random() < 0.2:
                stages += [Scored.W] * int(rng.integers(1, 7)) + [Scored.S1] * 2
        cycle += 1
    night = np.array(stages[:epochs], np.int8)
    final_wake = min(int(rng.integers(5, 25)), epochs // 10)
    night[epochs - final_wake :] = Scored.W
    return night


def _apneas(rng: np.random.Generator, stages: np.ndarray, ahi: float) -> Events:
    """Trains of events about 50 s apart, outside wake and deep sleep."""
    slots = np.arange(0, stages.size * EPOCH_S - 60, rng.uniform(45, 55))
    slots = slots[np.isin(stages[(slots // EPOCH_S).astype(int)], [Scored.S1, Scored.S2, Scored.REM])]
    count = round(ahi * np.count_nonzero(stages != Scored.W) * EPOCH_S / 3600)
    proneness = ndimage.gaussian_filter1d(rng.standard_normal(slots.size), 5)
    onset = np.sort(slots[np.argsort(proneness)[:count]])
    onset = np.round(onset + rng.uniform(0, 6, onset.size), 1)
    kind = rng.choice([Event.OBSTRUCTIVE_APNEA, Event.HYPOPNEA], onset.size).astype(np.int8)
    return Events(onset, np.round(rng.uniform(15, 28, onset.size), 1), kind)


def _noise(rng: np.random.Generator, size: int, low_hz: float, high_hz: float) -> np.ndarray:
    band = signal.butter(2, (low_hz, high_hz), "bandpass", fs=_RR_SIGNAL_HZ, output="sos")
    noise = signal.sosfilt(band, rng.standard_normal(size))
    return noise / noise.std()


def _rr_signal(rng: np.random.Generator, stages: np.ndarray, events: Events) -> np.ndarray:
    by_epoch = np.array([_HRV[Scored(stage)] for stage in stages])
    in_steps = np.repeat(by_epoch, int(EPOCH_S * _RR_SIGNAL_HZ), axis=0)
    by_sample = ndimage.uniform_filter1d(in_steps, 20 * _RR_SIGNAL_HZ, axis=0)
    level, breathing, mayer, slow, irregularity = by_sample.T.copy()
    size = level.size
    rate = rng.uniform(0.21, 0.29) * (1 + irregularity * _noise(rng, size, 0.005, 0.05))
    swing = np.zeros(size)
    for onset, duration in zip(events.onset, events.duration, strict=True):
        # The heart slows while breathing stops, and races on the arousal that ends it.
        during = slice(int(onset * _RR_SIGNAL_HZ), int((onset + duration) * _RR_SIGNAL_HZ))
        breathing[during] *= 0.2
        swing[during] = np.linspace(0, 70, during.stop - during.start)
        swing[during.stop : during.stop + 10 * _RR_SIGNAL_HZ] = -110
    variation = (
        breathing * np.sqrt(2) * np.sin(2 * np.pi * np.cumsum(rate) / _RR_SIGNAL_HZ)
        + mayer * _noise(rng, size, 0.06, 0.13)
        + slow * _noise(rng, size, 0.004, 0.04)
        + 25 * _noise(rng, size, 0.0002, 0.002)
        + 6 * rng.standard_normal(size)
        + ndimage.gaussian_filter1d(swing, 2 * _RR_SIGNAL_HZ)
    )
    return np.clip(rng.uniform(800, 1100) * level + rng.uniform(0.6, 1.3) * variation, 400, 1800)


def _beat_times(rr: np.ndarray) -> np.ndarray:
    """A beat falls each time the integral of the heart rate reaches a whole number."""
    phase = np.cumsum(1000 / rr) / _RR_SIGNAL_HZ
    return np.interp(np.arange(1, int(phase[-1])), phase, np.arange(rr.size) / _RR_SIGNAL_HZ)


def _disturb(rng: np.random.Generator, time: np.ndarray) -> np.ndarray:
    """Bring some beats forward, as ectopic ones are, and lose a few stretches."""
    early = 1 + np.flatnonzero(rng.random(time.size - 1) < rng.uniform(0.0005, 0.004))
    time[early] -= 0.35 * (time[early] - time[early - 1])
    for start in rng.uniform(0, time[-1], rng.poisson(time[-1] / 10_000)):
        time = time[(time < start) | (time > start + rng.uniform(10, 120))]
    return time
