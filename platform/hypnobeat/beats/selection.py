"""Which peaks of the QRS envelope are beats.

Each peak gains by how far it rises above a threshold, and each interval costs by how odd it is. The beats are the
chain of peaks with the best total, which does the work of Pan and Tompkins's T-wave rule and search-back at once.
"""

import numpy as np
from scipy import ndimage

from hypnobeat.beats.traces import running_median
from hypnobeat.jit import vector_kernel

_BLOCK_S = 0.5
_LANES = 64
_LEVEL_SPAN_S = 13
# An envelope under this share of the signal's spread is rounding error.
_SILENCE = 1e-5

# The threshold joins a share of the level of the surrounding beats with a multiple of the floor between them.
_LEVEL_SHARE = 0.25
_FLOOR_MULTIPLE = 2.3
# A peak under this share of the level is not considered at all.
_LOWEST_SHARE = 0.08
_GREATEST_GAIN = 2.0
# A peak is clearly a beat if it has this gain and this share of the level.
_CLEAR_GAIN = 0.5
_CLEAR_SHARE = 0.6
_SHARPNESS_REACH_S = 0.05

# Costs are in the unit of gains, the natural logarithm of height over threshold.
_REFRACTORY_S = 0.2
# An interval has a cost if it is shorter than both this and the expected interval.
_HURRIED_S = 0.3
_HURRIED_COST = 2.0
# A peak may be a T wave if it comes this soon after a beat, with under this share of that beat's sharpness.
_T_WAVE_S = 0.46
_T_WAVE_SHARPNESS = 0.65
_T_WAVE_COST = 4.0
# These three are multiples of the expected interval. An interval between the first two is on time.
_EARLY = 0.8
_LATE = 1.2
_SEARCH_BACK = 2.0
_GAP_COST = 0.7
_SHORTEST_RR_S, _USUAL_RR_S, _LONGEST_RR_S = 0.25, 0.6, 2.0
_RHYTHM_SPAN = 9


def select_beats(power: np.ndarray, shape: np.ndarray, rate: float, margin: int) -> tuple[np.ndarray, np.ndarray]:
    """The beats' samples, `margin` or more from the ends, and their contrast: height over the floor around them."""
    block = round(_BLOCK_S * rate)
    top, floor = _tops_and_floors(power, block)
    level = _level(top)
    floor = ndimage.uniform_filter1d(floor, 3) + _SILENCE
    peak = _peaks(power, np.maximum(_LOWEST_SHARE * level, _SILENCE) ** 2, block, margin)
    if peak.size == 0:
        return peak, np.empty(0)
    time = peak / rate
    height = np.sqrt(power[peak])
    block_of_peak = np.minimum(peak // block, top.size - 1)
    level, floor = level[block_of_peak], floor[block_of_peak]
    threshold = np.sqrt((_LEVEL_SHARE * level) ** 2 + (_FLOOR_MULTIPLE * floor) ** 2)
    gain = np.minimum(np.log(height / threshold), _GREATEST_GAIN)
    sharpness = _sharpness(shape, peak, round(_SHARPNESS_REACH_S * rate)) / height
    # In a clean signal an early peak is an early beat; the more noise, the more the rhythm counts.
    early_cost = np.minimum(0.7 + 11 * floor / level, 4.0)

    # A first chain, which trusts only the clearest peaks to show a racing heart, gives the rhythm for the second.
    is_clear = (gain > _CLEAR_GAIN) & (height > _CLEAR_SHARE * level)
    rr = _expected_rr(time, time[is_clear], _USUAL_RR_S)
    draft = time[_best_chain(time, gain, sharpness, rr, 1.75 * early_cost, 0.0)]
    early_cost /= 1 + 8 * _irregularity(time, draft)
    chain = _best_chain(time, gain, sharpness, _expected_rr(time, draft, _LONGEST_RR_S), early_cost, _GAP_COST)
    return peak[chain], height[chain] / floor[chain]


def _expected_rr(time: np.ndarray, beats: np.ndarray, longest: float) -> np.ndarray:
    """The usual interval at each time. It is taken over pairs, so that a short and a long one count as their mean."""
    intervals = (beats[2:] - beats[:-2]) / 2
    if intervals.size <= _RHYTHM_SPAN // 2:
        return np.full(time.size, _USUAL_RR_S)
    typical = running_median(intervals, _RHYTHM_SPAN)
    return np.interp(time, beats[1:-1], typical.clip(_SHORTEST_RR_S, longest))


def _irregularity(time: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """The mean relative change from one interval to the next. In fibrillation the rhythm says little."""
    if beats.size < 3:
        return np.zeros(time.size)
    intervals = beats[1:] - beats[:-1]
    change = 2 * np.abs(intervals[1:] - intervals[:-1]) / (intervals[1:] + intervals[:-1])
    return np.interp(time, beats[1:-1], ndimage.uniform_filter1d(np.minimum(change, 0.3), 31))


def _level(top: np.ndarray) -> np.ndarray:
    """The height of the beats around each block. A median follows a jump at once, and ignores a burst."""
    # Each second gets the top of the two seconds around its start, which hold a beat even at 30 a minute.
    each_second = top[::2].copy()
    each_second[: top.size // 2] = np.maximum(top[:-1:2], top[1::2])
    each_second[1:] = np.maximum(each_second[1:], each_second[:-1])
    live = each_second > _SILENCE
    if live.sum() > _LEVEL_SPAN_S // 2:
        each_second[live] = running_median(each_second[live], _LEVEL_SPAN_S)
    return np.repeat(np.maximum(each_second, _SILENCE), 2)[: top.size]


def _tops_and_floors(power: np.ndarray, block: int) -> tuple[np.ndarray, np.ndarray]:
    """The envelope's maximum value in each block, and the mean of about its lowest third."""
    count = power.size // block
    top = np.zeros(count, np.float32)
    floor = np.full(count, 1e30, np.float32)
    tile = np.empty((block, _LANES), np.float32)
    total, below = np.zeros((2, _LANES), np.float32)
    _measure_blocks(power[: count * block].reshape(count, block), tile, total, below, top, floor)
    return top.astype(np.float64), floor.astype(np.float64)


@vector_kernel
def _measure_blocks(
    blocks: np.ndarray, tile: np.ndarray, total: np.ndarray, count: np.ndarray, top: np.ndarray, floor: np.ndarray
) -> None:
    """Raises `top` and lowers `floor`. `tile` is room to work in, as are `total` and `count`, which start at 0."""
    for first in range(0, top.size, _LANES):
        highest, limit = top[first:], floor[first:]
        width = min(_LANES, top.size - first)
        # Rows are samples and columns are blocks, so that each step below serves a vector of blocks.
        for b in range(width):
            for i in range(len(tile)):
                tile[i, b] = blocks[first + b, i]
        for i in range(len(tile)):
            for b in range(width):
                tile[i, b] = np.sqrt(tile[i, b])
                highest[b] = max(highest[b], tile[i, b])
        # Each round lowers the limit to the mean of the values under it.
        for _ in range(3):
            for i in range(len(tile)):
                for b in range(width):
                    below = np.float32(tile[i, b] <= limit[b])
                    total[b] += below * tile[i, b]
                    count[b] += below
            for b in range(width):
                # The factor keeps rounding from putting the mean of equal values under them all.
                limit[b] = np.float32(1.0001) * total[b] / count[b]
                total[b] = count[b] = 0


def _peaks(power: np.ndarray, lowest: np.ndarray, block: int, margin: int) -> np.ndarray:
    """Local maxima above their block's `lowest`."""
    before, level, after = (power[margin + shift : power.size - margin + shift] for shift in (-1, 0, 1))
    peak = np.flatnonzero((level > before) & (level >= after)) + margin
    return peak.compress(power[peak] > lowest.take(peak // block, mode="clip"))


def _sharpness(shape: np.ndarray, peak: np.ndarray, reach: int) -> np.ndarray:
    """The tightest bend near each peak. A T wave may be taller than its R wave, but is blunter for its height."""
    sharpness = np.empty(peak.size)
    _measure_bends(shape, peak, reach, sharpness)
    return sharpness


@vector_kernel
def _measure_bends(shape: np.ndarray, peak: np.ndarray, reach: int, sharpness: np.ndarray) -> None:
    for p in range(peak.size):
        near = shape[peak[p] - reach - 1 : peak[p] + reach + 2]
        most = np.float32(1e-20)
        for i in range(near.size - 2):
            most = max(most, abs(near[i] - near[i + 1] - near[i + 1] + near[i + 2]))
        sharpness[p] = most


def _best_chain(
    time: np.ndarray, gain: np.ndarray, sharpness: np.ndarray, rr: np.ndarray, early_cost: np.ndarray, gap_cost: float
) -> np.ndarray:
    """The peaks with the best total of gains less costs, by dynamic programming.

    Beyond `_SEARCH_BACK` times the expected `rr`, all gaps cost the same, so the work for each peak is bounded.
    """
    total = np.empty(time.size)
    previous, chain = np.empty((2, time.size), np.int64)
    first = _link_peaks(time, gain, sharpness, rr, early_cost, gap_cost, total, previous, chain)
    return chain[first:]


@vector_kernel
def _link_peaks(
    time: np.ndarray,
    gain: np.ndarray,
    sharpness: np.ndarray,
    rr: np.ndarray,
    early_cost: np.ndarray,
    gap_cost: float,
    total: np.ndarray,
    previous: np.ndarray,
    chain: np.ndarray,
) -> int:
    """Finds each peak's best `total` and `previous` peak. The best chain fills `chain` from the returned place on."""
    # The peaks before `near` lie beyond the search-back, so only the best of them is kept.
    near = 0
    best_far, far_total = -1, 0.0
    last, last_total = -1, -gap_cost
    for j in range(time.size):
        while time[j] - time[near] > _SEARCH_BACK * rr[j]:
            if total[near] > far_total:
                best_far, far_total = near, total[near]
            near += 1
        best, best_total = best_far, far_total - gap_cost
        for i in range(near, j):
            interval = time[j] - time[i]
            if interval < _REFRACTORY_S:
                break
            ratio = interval / rr[j]
            cost = early_cost[j] * max(0.0, 1 - ratio * (1 / _EARLY))
            cost += gap_cost * max(0.0, ratio - _LATE) * (1 / (_SEARCH_BACK - _LATE))
            cost += _HURRIED_COST * max(0.0, 1 - max(interval * (1 / _HURRIED_S), ratio))
            bluntness = max(0.0, 1 - sharpness[j] / (_T_WAVE_SHARPNESS * sharpness[i]))
            cost += _T_WAVE_COST * bluntness * min(1.0, max(0.0, 10 * (_T_WAVE_S - interval)))
            if total[i] - cost > best_total:
                best, best_total = i, total[i] - cost
        total[j] = best_total + gain[j]
        previous[j] = best
        if total[j] > last_total:
            last, last_total = j, total[j]

    first = time.size
    while last >= 0:
        first -= 1
        chain[first] = last
        last = previous[last]
    return first
