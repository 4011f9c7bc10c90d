"""The coarse-grained series of multiscale entropy (Costa 2002)."""

import numpy as np

from hypnobeat.jit import kernel


@kernel
def coarse_grained(
    x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray, scale: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The means of `scale` values, window after window; whether each follows the last; and the windows' bounds.

    Blocks are laid from a window's start, and afresh after each break.
    """
    most = (stop - start).sum() // scale
    means = np.zeros(most)
    follows = np.zeros(most, np.bool_)
    bounds = np.zeros(start.size + 1, np.int64)
    count = 0
    for w in range(start.size):
        i = start[w]
        joined = False
        while i + scale <= stop[w]:
            if run[i] < scale:
                i += run[i]
                joined = False
                continue
            for k in range(scale):
                means[count] += x[i + k] / scale
            follows[count] = joined
            joined = run[i] > scale
            count += 1
            i += scale
        bounds[w + 1] = count
    return means[:count], follows[:count], bounds
