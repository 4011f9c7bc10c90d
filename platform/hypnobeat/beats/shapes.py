"""Measurements of each beat's waveform."""

import numpy as np

from hypnobeat.jit import vector_kernel

# These kernels read up to this far from a beat's sample.
REACH_S = 0.25

_PEAK_S = 0.07
_COMPLEX_S = 0.12
_NEIGHBOURS = 3
_PLATEAU_S = 0.05
# A jump's steepest steps cover at least this share of the complex's range.
_MIN_JUMP_SHARE = 0.6
# Around a jump the signal sways by under this share of the rise, or by under the second share if its levels sag.
_LEVEL_SWAY = 0.1
_SAGGING_SWAY = 0.45
# A complex whose range is under this many of its finest steps is the flicker of a converter's last bit.
_FLICKER_STEPS = 2.5
# Two edges mirror each other if they differ by under this share of the rise, and lie within this time.
_MISMATCH = 0.12
_HALF_PERIOD_S = 2.6


def extremes(shape: np.ndarray, beat: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Position in samples, and size, of each beat's peak (column 0) and trough (column 1).

    The position is the vertex of a parabola through three samples.
    """
    position, size = np.empty((beat.size, 2)), np.empty((beat.size, 2))
    _find_extremes(shape, beat, round(_PEAK_S * rate), position, size)
    return position, size


@vector_kernel
def _find_extremes(shape: np.ndarray, beat: np.ndarray, reach: int, position: np.ndarray, size: np.ndarray) -> None:
    for b in range(beat.size):
        first = beat[b] - reach - 1
        near = shape[first : beat[b] + reach + 2]
        for side in range(2):
            sign = np.float32(1 - 2 * side)
            at = 0
            most = sign * near[1]
            for i in range(near.size - 2):
                value = sign * near[i + 1]
                at = i if value > most else at
                most = max(most, value)
            rise, fall = most - sign * near[at], most - sign * near[at + 2]
            shift = 0.5 * (rise - fall) / (rise + fall) if rise > 0 and fall >= 0 else 0.0
            position[b, side] = first + 1 + at + shift
            size[b, side] = max(np.float64(most), 1e-20)
        # The earlier wins a tie, so that no later choice between the two depends on polarity.
        earlier_side = 1 if position[b, 1] < position[b, 0] else 0
        size[b, earlier_side] *= 1 + 1e-9


def likeness(shape: np.ndarray, centre: np.ndarray, rate: float) -> np.ndarray:
    """Each complex's maximum cosine similarity to one of the three before it or the three after it."""
    best, norm = np.zeros((2, centre.size))
    _compare_complexes(shape, centre, round(_COMPLEX_S * rate), norm, best)
    return best


@vector_kernel
def _compare_complexes(shape: np.ndarray, centre: np.ndarray, reach: int, norm: np.ndarray, best: np.ndarray) -> None:
    for b in range(centre.size):
        waveform = shape[centre[b] - reach : centre[b] + reach]
        for back in range(min(b, _NEIGHBOURS) + 1):
            other = shape[centre[b - back] - reach :]
            product = np.float32(0)
            for i in range(waveform.size):
                product += waveform[i] * other[i]
            if back == 0:
                norm[b] = np.sqrt(product) + 1e-20
            else:
                cosine = product / (norm[b] * norm[b - back])
                best[b] = max(best[b], cosine)
                best[b - back] = max(best[b - back], cosine)


def edges(signal: np.ndarray, beat: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Whether each beat is a jump between levels, and the share of its range by which it fails to come back.

    A jump is a calibration wave's edge, an electrode's pop, or the flicker of a converter's last bit.
    """
    reach = round(_COMPLEX_S * rate)
    plateau = round(_PLATEAU_S * rate)
    half_period = round(_HALF_PERIOD_S * rate)
    at = np.empty(beat.size, np.int64)
    measures = np.empty((5, beat.size))
    _measure_steps(signal, beat, reach, plateau, at, measures)
    extent, drift, finest, rise, sway = measures
    is_steep = rise > _MIN_JUMP_SHARE * extent
    jump = (is_steep & (sway < _LEVEL_SWAY * rise)) | (extent < _FLICKER_STEPS * finest)
    # An amplifier makes a square wave sag, much as a paced beat does; but only the wave has a mirror image.
    sagging = np.flatnonzero(is_steep & ~jump & (sway < _SAGGING_SWAY * rise))
    if sagging.size:
        _mark_mirrored(signal, at, sagging, reach, half_period, plateau, jump)
    return jump, drift / (extent + 1e-20)


@vector_kernel
def _measure_steps(
    signal: np.ndarray, beat: np.ndarray, reach: int, plateau: int, steepest_at: np.ndarray, out: np.ndarray
) -> None:
    """Rows of `out`: each complex's range, the change between its ends, its finest step, the change over the three
    steps around its steepest, and how far it strays before and after them."""
    for b in range(beat.size):
        near = signal[beat[b] - reach : beat[b] + reach + 1]
        at = 0
        steepest, finest = np.float32(0), np.float32(1e30)
        low, high = near[0], near[0]
        for i in range(near.size - 1):
            step = abs(near[i + 1] - near[i])
            at = i if step > steepest else at
            steepest = max(steepest, step)
            finest = min(finest, step if step > 0 else np.float32(1e30))
            low, high = min(low, near[i + 1]), max(high, near[i + 1])
        at += beat[b] - reach
        before, after = signal[at - 1], signal[at + 2]
        sway_before, sway_after = np.float32(0), np.float32(0)
        for i in range(plateau):
            sway_before = max(sway_before, abs(signal[np.uint64(at - 2 - i)] - before))
            sway_after = max(sway_after, abs(signal[np.uint64(at + 3 + i)] - after))
        steepest_at[b] = at
        out[0, b] = high - low
        out[1, b] = abs(near[near.size - 1] - near[0])
        out[2, b] = finest
        out[3, b] = abs(after - before)
        out[4, b] = sway_before + sway_after


@vector_kernel
def _mark_mirrored(
    signal: np.ndarray,
    steepest_at: np.ndarray,
    beats: np.ndarray,
    reach: int,
    half_period: int,
    plateau: int,
    jump: np.ndarray,
) -> None:
    """Marks those of `beats` for which the levels around a nearby step mirror those around their steepest."""
    for k in range(beats.size):
        at = steepest_at[beats[k]]
        rise = signal[at + 2] - signal[at - 1]
        for other in range(max(at - half_period, reach), min(at + half_period, signal.size - reach)):
            if abs(signal[other + 2] - signal[other - 1] + rise) < _MISMATCH * abs(rise):
                origin = signal[at - 1] + signal[other - 1]
                most = np.float32(0)
                for i in range(plateau + 1):
                    most = max(most, abs(signal[at - 1 - i] + signal[other - 1 - i] - origin))
                    most = max(most, abs(signal[at + 2 + i] + signal[other + 2 + i] - origin))
                jump[beats[k]] |= most < _MISMATCH * abs(rise)
