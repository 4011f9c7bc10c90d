"""Resampling an uneven series. It needs no kernel, so that staging a night compiles nothing."""

import numpy as np
from scipy.linalg import lapack

# A cubic overshoots across a hole, so holes longer than this are bridged by a straight line.
LONGEST_CURVED_STEP_S = 3.0


def resample(t: np.ndarray, x: np.ndarray, hz: float) -> np.ndarray:
    """`x` at times `k / hz` from 0 to the last of `t`. Before the first of `t` it is `x[0]`."""
    last = (t * hz).astype(np.int64)
    out = np.full(last[-1] + 1, x[0], np.float64)
    width = np.diff(t)
    slope = np.diff(x) / width
    # Each piece is a cubic in the time since its start, which is evaluated by Horner's rule.
    quadratic = _curvatures(width, slope) / 2
    cubic = np.diff(quadratic) / (3 * width)
    linear = slope - width * (2 * quadratic[:-1] + quadratic[1:]) / 3
    piece = np.repeat(np.arange(width.size), np.diff(last))
    since = np.arange(last[0] + 1, out.size) / hz - t.take(piece)
    value = cubic.take(piece)
    for coefficient in (quadratic, linear, x):
        value *= since
        value += coefficient.take(piece)
    out[last[0] + 1 :] = value
    return out


def _curvatures(width: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Second derivatives of the natural cubic splines through the stretches between holes."""
    curved = np.zeros(width.size + 1, bool)
    curved[1:-1] = np.maximum(width[:-1], width[1:]) <= LONGEST_CURVED_STEP_S
    if not curved.any():
        return np.zeros(curved.size)
    diagonal = 2 * (np.append(0, width) + np.append(width, 0))
    bend = 6 * np.diff(slope, prepend=0, append=0) * curved
    off_diagonal = width * (curved[:-1] & curved[1:])
    _, _, curvatures, _ = lapack.dptsv(diagonal, off_diagonal, bend)
    return curvatures
