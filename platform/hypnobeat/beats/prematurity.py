"""Ectopic beats by their timing alone. docs/beats.md has the accuracy."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from hypnobeat.beats.networks import networks
from hypnobeat.schema import Flag

# Log odds are clipped to this size, and a beat that is not early gets the lowest value.
_MAX_LOG_ODDS = 8.0
_PLAUSIBLE_MS = (200, 3000)
_MIN_INTERVALS = 12
# A beat is considered only if its interval is this much shorter than a neighbour or than the usual one.
_LEAST_PREMATURITY = 0.07
_NEIGHBOURS = 6
_LONGEST_RUN = 32
_NEAR_SPAN, _USUAL_SPAN, _FAR_SPAN = 11, 61, 301
# Steps under this share of an interval are lost in the sampling grid and a detector's jitter.
_JITTER = 0.005


def readable_intervals(rr: np.ndarray, flag: np.ndarray) -> np.ndarray:
    """The positions of the intervals that tell of the rhythm, whatever cleaning or a source's labels made of them."""
    return np.flatnonzero((flag != Flag.UNUSABLE_SIGNAL) & (rr > _PLAUSIBLE_MS[0]) & (rr < _PLAUSIBLE_MS[1]))


def premature_beats(rr: np.ndarray, flag: np.ndarray) -> np.ndarray:
    """Marks the beats that their timing shows to be ectopic."""
    return timing_log_odds(rr, flag) > 0


def timing_log_odds(rr: np.ndarray, flag: np.ndarray) -> np.ndarray:
    """For each beat, the log odds that it is ectopic, from the intervals around it."""
    odds = np.full(rr.size, -_MAX_LOG_ODDS)
    beats, features = timing_features(rr, flag)
    if beats.size:
        odds[beats] = networks()["timing"].log_odds(features).clip(-_MAX_LOG_ODDS, _MAX_LOG_ODDS)
    return odds


def timing_features(rr: np.ndarray, flag: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The beats that are early enough to be considered, and a row for each."""
    kept = readable_intervals(rr, flag)
    if kept.size < _MIN_INTERVALS:
        return kept[:0], np.empty((0, 0))
    x = np.log(rr[kept] / 1000)
    padded = np.pad(x, _NEIGHBOURS, mode="reflect")
    around = sliding_window_view(padded, 2 * _NEIGHBOURS + 1)
    before, after = around[:, _NEIGHBOURS - 1], around[:, _NEIGHBOURS + 1]
    # A premature beat and its pause average to about one sinus interval, so this level holds in bigeminy too.
    pairs = np.logaddexp(x, after) - np.log(2)
    usual = _moving_percentile(pairs, 60, _USUAL_SPAN)
    is_early = x < np.maximum(np.maximum(before, after), usual) - _LEAST_PREMATURITY
    next_is_readable = np.diff(kept, append=-1) == 1
    early = np.flatnonzero(is_early & next_is_readable)
    near = _percentiles_at(early, pairs, (50,), _NEAR_SPAN)

    # The network is told the rhythm's usual steps, so that it does not take a deep sinus arrhythmia for ectopy.
    step = np.abs(x - before)
    second_step = np.abs(x - around[:, _NEIGHBOURS - 2])
    usual_steps = _JITTER + np.column_stack(
        [
            _percentiles_at(early, step, (25, 50, 80), _USUAL_SPAN),
            _moving_percentile(second_step, 50, _USUAL_SPAN)[early],
            _moving_percentile(step, 25, _FAR_SPAN)[early],
            _moving_percentile(step, 90, _FAR_SPAN)[early],
        ]
    )
    steps = np.diff(around[early, _NEIGHBOURS - 3 : _NEIGHBOURS + 4])
    levels = np.column_stack([around[early], usual[early], _moving_percentile(pairs, 50, _FAR_SPAN)[early]])
    # The divisors bring each feature to the order of 1, and arcsinh keeps small changes apart beside large ones.
    features = [
        np.arcsinh((levels - near) / 0.1),
        np.arcsinh(steps / 0.05) / 2,
        np.arcsinh(steps / usual_steps[:, :1] / 3) / 2,
        np.log(usual_steps / 0.03),
        3 * near,
        _edge_of_run(x, early, -1),
        _edge_of_run(x, early, 1),
    ]
    return kept[early], np.hstack(features)


def _edge_of_run(x: np.ndarray, beats: np.ndarray, direction: int) -> np.ndarray:
    """The sharpest step up out of the short intervals before or after each beat, and how far away it is.

    A run of ectopic beats starts and stops within a beat, whereas an arousal speeds the heart up over several.
    """
    own = x[beats]
    following = x.take(beats + direction, mode="clip")
    longest = own
    highest_step = np.full(beats.size, -np.inf)
    # The best step so far is the one of which most lasts. Its base is the longest interval before it.
    best_distance = np.zeros(beats.size, np.int64)
    best_base = own.copy()
    best_lasting = np.full(beats.size, -np.inf)
    for distance in range(_LONGEST_RUN):
        beyond = x.take(beats + direction * (distance + 2), mode="clip")
        highest_step = np.maximum(highest_step, following - longest)
        # The interval of a missed beat is a step too, but the next one is short again.
        lasting = np.minimum(following, beyond) - longest
        better = np.flatnonzero(lasting > best_lasting)
        best_distance[better] = distance
        best_base[better] = longest[better]
        best_lasting[better] = lasting[better]
        longest = np.maximum(longest, following)
        following = beyond
    best_step = x.take(beats + direction * (best_distance + 1), mode="clip") - best_base
    heights = np.column_stack([highest_step, best_step, best_lasting, best_base - own])
    return np.column_stack([np.arcsinh(heights / 0.1), np.log1p(best_distance) / 2])


def _percentiles_at(beats: np.ndarray, x: np.ndarray, percents: tuple[int, ...], span: int) -> np.ndarray:
    """A column of `_moving_percentile` for each percent. One sort around these beats alone serves them all."""
    span = min(span, x.size)
    rows = sliding_window_view(np.pad(x, span // 2, mode="reflect"), span)[beats]
    rows.sort()
    return rows[:, [span * percent // 100 for percent in percents]]


def _moving_percentile(x: np.ndarray, percent: int, span: int) -> np.ndarray:
    return ndimage.percentile_filter(x, percent, size=min(span, x.size), mode="mirror")
