"""A night as another heart or another device would have given it. Its stages stay true, so it can be trained on."""

from typing import Any

import numpy as np
from scipy import ndimage

from hypnobeat.beats.pulse import has_beats, rate_each_second
from hypnobeat.models.staging import tachogram
from hypnobeat.models.staging.features import sinus_beats
from hypnobeat.schema import EPOCH_S, Flag, Values

Night = dict[str, Any]
_MIN_BEATS = 100


def imitations_of(night: Values, count: float, rng: np.random.Generator) -> list[Night]:
    """About `count` imitations, half of them as a watch. A night of heart rate alone gives only that half."""
    kinds = (as_a_watch, as_another_heart, as_a_watch, as_a_strap)
    first = rng.integers(len(kinds))
    # The count is rounded up or down at random, so that its mean is kept.
    whole_count = int(count + rng.random())
    chosen = [kinds[(first + turn) % len(kinds)] for turn in range(whole_count)]
    if not chosen or _intervals(night)[0].size < _MIN_BEATS:
        return []
    return [imitate(night, rng) for imitate in chosen if has_beats(night) or imitate is as_a_watch]


def as_a_watch(night: Values, rng: np.random.Generator) -> Night:
    """Heart rate in whole numbers, smoothed, late, and now and then as rare as once a minute."""
    time, rr = _intervals(night)
    seconds = np.arange(0.5, night["n_epochs"] * EPOCH_S)
    bpm = np.interp(seconds, time, 60_000 / rr)
    if has_beats(night):
        smoothing, lag = rng.uniform(1.5, 5), rng.uniform(0, 25)
    else:
        # A watch's own heart rate is smooth and late already.
        smoothing, lag = rng.uniform(0.5, 3), rng.uniform(-10, 10)
    bpm = ndimage.gaussian_filter1d(bpm, smoothing) + rng.uniform(0, 0.8) * rng.standard_normal(bpm.size)
    bpm = np.median(bpm) * np.exp(rng.normal(0, 0.08)) * (bpm / np.median(bpm)) ** rng.uniform(0.75, 1.3)
    sampled = slice(None, None, rng.choice([1, 5, 5, 5, 5, 10, 30, 60]))
    return {
        "n_beats": 0,
        "n_epochs": night["n_epochs"],
        "hr_time": seconds[sampled] + lag,
        "hr_bpm": bpm[sampled].round(),
    }


def as_another_heart(night: Values, rng: np.random.Generator) -> Night:
    """The beats again at another rate, with a deeper or shallower sinus arrhythmia, and a detector's jitter."""
    time, rr = _intervals(night)
    level = tachogram.evenly_sampled(time, np.log(rr), night["n_epochs"]).astype(np.float64)
    slow = ndimage.gaussian_filter1d(level, 1.5 * tachogram.HZ)
    usual = np.median(level)
    arrhythmia_gain = np.exp(rng.normal(0, 0.4))
    shift = rng.normal(0, 0.1)
    slow_gain = np.exp(rng.normal(0, 0.2))
    level = usual + shift + slow_gain * (slow - usual) + arrhythmia_gain * (level - slow)
    grid = np.arange(level.size) / tachogram.HZ
    # The phase counts heartbeats, so a beat falls wherever it passes a whole number.
    phase = np.cumsum(1000 / np.exp(level)) / tachogram.HZ
    beats = np.interp(np.arange(np.ceil(phase[0]), phase[-1]), phase, grid)
    jitter_ms = rng.normal(0, rng.uniform(0, 6), beats.size + 1)
    # An interval is read off where it ends, since taking differences would smooth it once more.
    intervals = np.exp(np.interp(beats, grid, level)) + np.diff(jitter_ms)
    following = np.searchsorted(time, beats).clip(1, time.size - 1)
    known = time[following] - time[following - 1] < 1.5 * rr[following] / 1000
    return _with_beats(night, beats, np.where(known, intervals, np.nan))


def as_a_strap(night: Values, rng: np.random.Generator) -> Night:
    """Another heart, with holes: short ones as a logger that cannot keep up leaves them, and some long ones."""
    other = as_another_heart(night, rng)
    time = other["beat_time"]
    short_run_s, short_hole_s = rng.uniform(15, 90), rng.uniform(3, 9)
    long_run_s = rng.uniform(120, 1500)
    lost = _in_random_holes(time, short_run_s, short_hole_s, spread=0.2, rng=rng)
    lost |= _in_random_holes(time, long_run_s, hole_s=15, spread=1, rng=rng)
    follows_hole = np.roll(lost, 1)
    rr = np.where(follows_hole, np.nan, other["rr"])
    return _with_beats(night, time[~lost], rr[~lost])


def _in_random_holes(
    time: np.ndarray, run_s: float, hole_s: float, spread: float, rng: np.random.Generator
) -> np.ndarray:
    """Marks the times that fall into holes, where runs and holes alternate with log-normal lengths."""
    pairs = round(2 * time[-1] / run_s) + 2
    lengths = np.array([run_s, hole_s]) * rng.lognormal(0, spread, (pairs, 2))
    return np.searchsorted(np.cumsum(lengths), time) % 2 == 1


def _intervals(night: Values) -> tuple[np.ndarray, np.ndarray]:
    if not has_beats(night):
        return rate_each_second(night)
    time, rr = night["beat_time"], night["rr"]
    kept = sinus_beats(time, rr, night["rr_flag"], night["n_epochs"])
    return time[kept], rr[kept]


def _with_beats(night: Values, time: np.ndarray, rr: np.ndarray) -> Night:
    flag = np.where(np.isnan(rr), Flag.NO_INTERVAL, Flag.ACCEPTED).astype(np.int8)
    return {"n_beats": time.size, "n_epochs": night["n_epochs"], "beat_time": time, "rr": rr, "rr_flag": flag}
