"""Band powers by the periodogram of Lomb (1976) and Scargle (1982), which needs no even sampling."""

import numpy as np

from hypnobeat.jit import kernel, vector_kernel

OVERSAMPLING = 2


@vector_kernel
def _next_power(y: np.ndarray, wave: np.ndarray, turn: np.ndarray) -> float:
    """Advance each beat's cosine and sine by one frequency, and give the power of the sine that fits `y` best."""
    cos, sin, cos_step, sin_step = wave[0], wave[1], turn[0], turn[1]
    yc, ys, cc, cs = 0.0, 0.0, 0.0, 0.0
    for i in range(y.size):
        c = cos[i] * cos_step[i] - sin[i] * sin_step[i]
        s = sin[i] * cos_step[i] + cos[i] * sin_step[i]
        cos[i], sin[i] = c, s
        yc += y[i] * c
        ys += y[i] * s
        cc += c * c
        cs += c * s
    ss = y.size - cc
    return (ss * yc * yc - 2 * cs * yc * ys + cc * ys * ys) / (2 * (cc * ss - cs * cs) + 1e-9)


@kernel
def band_powers(t: np.ndarray, x: np.ndarray, start: np.ndarray, stop: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Power in ms² from each of `edges` up to the next, a row for each band, after linear detrending."""
    powers = np.full((edges.size - 1, start.size), np.nan)
    for w in range(start.size):
        first = start[w]
        n = stop[w] - first
        if n < 4:
            continue
        mean_t = t[first : first + n].mean()
        mean_x = x[first : first + n].mean()
        moment, spread = 0.0, 0.0
        for i in range(first, first + n):
            moment += (t[i] - mean_t) * (x[i] - mean_x)
            spread += (t[i] - mean_t) ** 2
        step_hz = 1 / (OVERSAMPLING * (t[first + n - 1] - t[first]))
        y = np.empty(n)
        # Each has a cosine and a sine for each beat: of its phase, and of what the next frequency adds to that.
        wave, turn = np.zeros((2, n)), np.empty((2, n))
        for i in range(n):
            since = t[first + i] - mean_t
            y[i] = x[first + i] - mean_x - moment / spread * since
            wave[0, i] = 1
            turn[0, i] = np.cos(2 * np.pi * step_hz * since)
            turn[1, i] = np.sin(2 * np.pi * step_hz * since)
        k = 1
        # Band -1 only advances the waves through the frequencies under the first edge.
        for band in range(-1, edges.size - 1):
            total = 0.0
            while k * step_hz < edges[band + 1]:
                total += _next_power(y, wave, turn)
                k += 1
            if band >= 0:
                # With the mean interval as the time step, a long gap does not change the scale. Many short gaps
                # would still spread the slow waves' power over the faster bands.
                powers[band, w] = 2 * total * step_hz * mean_x / 1000
    return powers
