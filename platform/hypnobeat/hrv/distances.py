"""Fuzzy and distribution entropy, from the Chebyshev distances between all pairs of patterns.

Both use the patterns of length m that have a next value, so one pass over the pairs serves both.
"""

import numpy as np

from hypnobeat.hrv.series import shannon
from hypnobeat.jit import kernel, vector_kernel

# Membership is 2 ** -((d / r) ** 2), taken as 0 beyond this many r, where it is under 1e-19.
_REACH = 8.0
# A batch is long enough that vector loops spend little on their remainders, and short enough to stay in cache.
_PAIRS_PER_BATCH = 1024


def _patterns(
    x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray, m: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unbroken patterns of m + 1 values, a row for each position, and each window's range of them."""
    starts = np.flatnonzero(run > m)
    values = x[starts + np.arange(m + 1)[:, None]]
    return values, np.searchsorted(starts, start), np.searchsorted(starts, stop - m)


@vector_kernel
def pattern_distances(values: np.ndarray, first: int, j: int, short: np.ndarray, long: np.ndarray) -> None:
    """Distances of patterns `first:j` from pattern `j`, over m values and over m + 1."""
    m = values.shape[0] - 1
    # numba widens integers to 64 bits, which would leave a quarter as many in a vector.
    narrow = values.dtype.type
    value, others = values[0, j], values[0, first:j]
    for i in range(others.size):
        short[i] = abs(narrow(others[i] - value))
    for k in range(1, m):
        value, others = values[k, j], values[k, first:j]
        for i in range(others.size):
            short[i] = max(short[i], narrow(abs(narrow(others[i] - value))))
    value, others = values[m, j], values[m, first:j]
    for i in range(others.size):
        long[i] = max(short[i], narrow(abs(narrow(others[i] - value))))


@vector_kernel
def _membership(ratio: float) -> float:
    # exp(z) is taken as exp(z / 128) ** 128: a short series and seven squarings, all of which vectorise.
    z = min(ratio * ratio, _REACH**2) * (-0.6931471805599453 / 128)
    y = 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720))))))
    for _ in range(7):
        y *= y
    return y if ratio <= _REACH else 0.0


@vector_kernel
def total_membership(distances: np.ndarray, scale: float) -> float:
    total = 0.0
    for i in range(distances.size):
        total += _membership(distances[i] * scale)
    return total


@vector_kernel
def _weighted_membership(counts: np.ndarray, scale: float) -> float:
    total = 0.0
    for distance in range(counts.size):
        total += counts[distance] * _membership(distance * scale)
    return total


@kernel
def _tally(distances: np.ndarray, counts: np.ndarray) -> None:
    for i in range(distances.size):
        counts[np.uint16(distances[i])] += 1


@kernel
def _binned_entropy(counts: np.ndarray, bins: int) -> float:
    """Normalised entropy of equal bins between the minimum and maximum distance counted."""
    minimum, maximum = 0, counts.size - 1
    while counts[minimum] == 0:
        minimum += 1
    while counts[maximum] == 0:
        maximum -= 1
    binned = np.zeros(bins, np.int64)
    span = maximum - minimum
    begin = minimum
    for k in range(bins):
        end = maximum + 1 if k == bins - 1 else minimum + ((k + 1) * span + bins - 1) // bins
        binned[k] = counts[begin:end].sum()
        begin = end
    return shannon(binned) / np.log(bins)


def distance_entropies_on_grid(
    level: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray, m: int, r: np.ndarray, bins: int
) -> tuple[np.ndarray, np.ndarray]:
    """FuzzyEn and DistEn of each window, exactly, from histograms of whole-number distances.

    `r` is in grid steps. Overlapping windows share most pairs, so each pair is counted once, into the
    histogram of the last window that holds its earlier pattern. A window sums the histograms of its patterns.
    """
    values, first, end = _patterns(level, run, start, stop, m)
    # A group is the patterns that leave at the same window; `edges` are the groups' bounds.
    edges = np.append(np.unique(first), values.shape[1])
    first_group, end_group = np.searchsorted(edges, first), np.searchsorted(edges, end)
    # The histograms form a ring, with a place for each group of one window and a row for each pattern length.
    ring = (end_group - first_group).max(initial=1)
    histograms = np.zeros((ring, 2, level.max() + 1), np.int64)
    return _entropies_of_sliding_windows(
        level, start, stop, values, first, end, edges, first_group, end_group, histograms, r, bins
    )


@kernel
def _entropies_of_sliding_windows(
    level: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    values: np.ndarray,
    first: np.ndarray,
    end: np.ndarray,
    edges: np.ndarray,
    first_group: np.ndarray,
    end_group: np.ndarray,
    histograms: np.ndarray,
    r: np.ndarray,
    bins: int,
) -> tuple[np.ndarray, np.ndarray]:
    windows, ring = start.size, len(histograms)
    fuzzyen, disten = np.full(windows, np.nan), np.full(windows, np.nan)
    used = np.zeros(ring, np.int64)
    total = np.empty((2, histograms.shape[2]), np.int64)
    short, long = np.empty(level.size, level.dtype), np.empty(level.size, level.dtype)
    counted, cleared = 0, 0
    for w in range(windows):
        if end[w] - first[w] < 2:
            continue
        for group in range(cleared, first_group[w]):
            histograms[group % ring, :, : used[group % ring]] = 0
            used[group % ring] = 0
        cleared = first_group[w]
        window = level[start[w] : stop[w]]
        span = window.max() - window.min() + 1
        for j in range(max(counted, first[w] + 1), end[w]):
            pattern_distances(values, first[w], j, short, long)
            for group in range(first_group[w], end_group[w]):
                a, b = edges[group] - first[w], min(edges[group + 1], j) - first[w]
                _tally(short[a:b], histograms[group % ring, 0])
                _tally(long[a:b], histograms[group % ring, 1])
        counted = end[w]

        total[:, :span] = 0
        for group in range(first_group[w], end_group[w]):
            used[group % ring] = max(used[group % ring], span)
            for length in range(2):
                sums, counts = total[length], histograms[group % ring, length]
                for distance in range(span):
                    sums[distance] += counts[distance]
        disten[w] = _binned_entropy(total[0, :span], bins)
        if r[w] > 0:
            near = int(min(span, _REACH * r[w] + 1))
            similar = _weighted_membership(total[1, :near], 1 / r[w])
            if similar > 0:
                fuzzyen[w] = np.log(_weighted_membership(total[0, :near], 1 / r[w]) / similar)
    return fuzzyen, disten


@kernel
def _distance_range(values: np.ndarray) -> tuple[float, float]:
    """The minimum and maximum distance between the patterns, without visiting every pair."""
    maximum = 0.0
    for row in values:
        maximum = max(maximum, row.max() - row.min())
    order = np.argsort(values[0])
    minimum = maximum
    for position in range(order.size):
        for other in order[position + 1 :]:
            distance = values[0, other] - values[0, order[position]]
            if distance >= minimum:
                break
            for k in range(1, values.shape[0]):
                distance = max(distance, abs(values[k, other] - values[k, order[position]]))
            minimum = min(minimum, distance)
    return minimum, maximum


@vector_kernel
def _bin_numbers(distances: np.ndarray, minimum: float, scale: float, out: np.ndarray) -> None:
    for i in range(distances.size):
        # The allowance puts a distance on a bin's edge into the upper bin, whatever its rounding.
        out[i] = np.int32((distances[i] - minimum) * scale + 1e-9)


def distance_entropies(
    x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray, m: int, r: np.ndarray, bins: int
) -> tuple[np.ndarray, np.ndarray]:
    """FuzzyEn and DistEn of each window, for values on no grid."""
    return _entropies_of_each_window(*_patterns(x, run, start, stop, m), r, bins)


@kernel
def _entropies_of_each_window(
    values: np.ndarray, first: np.ndarray, end: np.ndarray, r: np.ndarray, bins: int
) -> tuple[np.ndarray, np.ndarray]:
    m = len(values) - 1
    buffer_size = values.shape[1] + _PAIRS_PER_BATCH
    fuzzyen, disten = np.full(first.size, np.nan), np.full(first.size, np.nan)
    short, long = np.empty(buffer_size), np.empty(buffer_size)
    numbers = np.empty(buffer_size, np.int32)
    for w in range(first.size):
        if end[w] - first[w] < 2:
            continue
        minimum, maximum = _distance_range(values[:m, first[w] : end[w]])
        scale = bins / (maximum - minimum) if maximum > minimum else 0.0
        binned = np.zeros(bins + 1, np.int64)
        similar_short, similar_long = 0.0, 0.0
        pairs = 0
        for j in range(first[w] + 1, end[w]):
            pattern_distances(values, first[w], j, short[pairs:], long[pairs:])
            pairs += j - first[w]
            if pairs < _PAIRS_PER_BATCH and j + 1 < end[w]:
                continue
            _bin_numbers(short[:pairs], minimum, scale, numbers)
            _tally(numbers[:pairs], binned)
            if r[w] > 0:
                similar_short += total_membership(short[:pairs], 1 / r[w])
                similar_long += total_membership(long[:pairs], 1 / r[w])
            pairs = 0
        if similar_long > 0:
            fuzzyen[w] = np.log(similar_short / similar_long)
        # The last bin includes its upper edge.
        binned[bins - 1] += binned[bins]
        disten[w] = shannon(binned[:bins]) / np.log(bins)
    return fuzzyen, disten
