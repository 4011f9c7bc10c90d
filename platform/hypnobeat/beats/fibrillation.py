"""Atrial fibrillation, from the intervals alone. docs/beats.md has the accuracy.

Sinus arrhythmia, the swings of apnea and ectopic beats all leave some order in the intervals. Fibrillation leaves none.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from hypnobeat.beats.networks import networks
from hypnobeat.schema import EPOCH_S

# An epoch is judged by a short run of intervals, which finds a bout's ends, and by a long one, which is more reliable.
_SHORT_RUN, _LONG_RUN = 32, 96
_MIN_INTERVALS = 8
_LAGS = 8
# Changes under this share of an interval are lost in the sampling grid, and must not count as order.
_JITTER = 0.005
# Each epoch's log odds are averaged with its neighbours'. The limit lets no single epoch overrule both of them.
_NEIGHBOUR_WEIGHTS = (1.0, 2.0, 3.0, 2.0, 1.0)
_MAX_LOG_ODDS = 4.0


def fibrillation_log_odds(time: np.ndarray, rr: np.ndarray, epochs: int) -> np.ndarray:
    """For each epoch, the log odds of fibrillation, or NaN if it has too few of these readable intervals."""
    odds = np.full(epochs, np.nan)
    judged, features = fibrillation_features(time, rr, epochs)
    if judged.size:
        evidence, weight = np.zeros(epochs), np.zeros(epochs)
        evidence[judged] = networks()["fibrillation"].log_odds(features).clip(-_MAX_LOG_ODDS, _MAX_LOG_ODDS)
        weight[judged] = 1
        evidence = ndimage.convolve1d(evidence, _NEIGHBOUR_WEIGHTS, mode="constant")
        weight = ndimage.convolve1d(weight, _NEIGHBOUR_WEIGHTS, mode="constant")
        odds[judged] = evidence[judged] / weight[judged]
    return odds


def fibrillation_features(time: np.ndarray, rr: np.ndarray, epochs: int) -> tuple[np.ndarray, np.ndarray]:
    """The epochs that can be judged, and a row for each."""
    bounds = np.searchsorted(time, np.arange(epochs + 1) * EPOCH_S)
    judged = np.flatnonzero(np.diff(bounds) >= _MIN_INTERVALS)
    if rr.size < _SHORT_RUN or judged.size == 0:
        return judged[:0], np.empty((0, 0))
    x = np.log(rr / 1000).astype(np.float32)
    middle = (bounds[judged] + bounds[judged + 1]) // 2
    sums = np.logaddexp(x[1:], x[:-1])
    columns = []
    for length in (_SHORT_RUN, min(_LONG_RUN, x.size)):
        first = (middle - length // 2).clip(0, x.size - length)
        columns += _disorder(sliding_window_view(x, length)[first], sliding_window_view(sums, length - 1)[first])
    return judged, np.column_stack(columns)


def _disorder(runs: np.ndarray, sums: np.ndarray) -> list[np.ndarray]:
    """Measures of each row of logarithmic intervals, scaled to the order of 1 for the network.

    `sums` are the logarithms of the sums of neighbouring intervals.
    """
    levels = _quantiles(runs, (0.05, 0.25, 0.5, 0.75, 0.95))
    _, lower_quartile, median, upper_quartile, _ = np.hsplit(levels, 5)
    spread = upper_quartile - lower_quartile + _JITTER
    changes = [_quantiles(np.abs(runs[:, lag:] - runs[:, :-lag]), (0.25, 0.5, 0.8)) for lag in range(1, _LAGS + 1)]
    # Between ectopic beats the sinus rhythm shows as three like intervals in a row, or as like sums of two.
    steps = np.abs(np.diff(runs))
    calm = _quantiles(np.maximum(steps[:, 1:], steps[:, :-1]), (0.1, 0.3))
    sum_changes = _quantiles(np.abs(sums[:, 2:] - sums[:, :-2]), (0.25, 0.5))
    bends = _quantiles(np.abs(np.diff(runs, 2)), (0.25, 0.5))
    # Sinus intervals crowd together, however many ectopic beats lie among them.
    ordered = np.sort(runs)
    third = runs.shape[1] // 3
    crowd = (ordered[:, third:] - ordered[:, :-third]).min(axis=1, keepdims=True)
    sizes = np.hstack([*changes[:3], np.min(changes[3:], axis=0), calm, sum_changes, bends, crowd, np.diff(levels)])

    centred = (runs - median).clip(-2 * spread, 2 * spread)
    centred -= centred.mean(axis=1, keepdims=True)
    power = (centred**2).sum(axis=1) + _JITTER**2
    correlation = np.column_stack(
        [(centred[:, lag:] * centred[:, :-lag]).sum(axis=1) / power for lag in range(1, _LAGS + 1)]
    )
    return [
        np.log((sizes + _JITTER) / 0.05),
        3 * correlation[:, :4],
        5 * np.abs(correlation[:, 2:]).max(axis=1),
        median,
    ]


def _quantiles(rows: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    return np.sort(rows)[:, [int(share * rows.shape[1]) for share in shares]]
