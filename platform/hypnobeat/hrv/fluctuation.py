"""Detrended fluctuation analysis (Peng 1995), with linear trends in boxes that do not overlap."""

import numpy as np

from hypnobeat.jit import kernel

SHORT_SCALES = (4, 5, 6, 8, 10, 13, 16)
LONG_SCALES = (16, 20, 25, 32, 40, 51, 64)
_SCALES = np.union1d(SHORT_SCALES, LONG_SCALES)
_MIN_BOXES = 2


@kernel
def _mean_squares(
    x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """F² for each scale and window. Boxes are laid from the window's start, and afresh after each break."""
    out = np.full((scales.size, start.size), np.nan)
    for w in range(start.size):
        for row in range(scales.size):
            n = scales[row]
            i = start[w]
            residual, boxes = 0.0, 0
            while i + n <= stop[w]:
                if run[i] < n:
                    i += run[i]
                    continue
                # Detrending cancels whatever constant is taken from x, so the box's first value serves as the mean.
                profile, total, moment, squares = 0.0, 0.0, 0.0, 0.0
                for k in range(n):
                    profile += x[i + k] - x[i]
                    total += profile
                    moment += (k - (n - 1) / 2) * profile
                    squares += profile * profile
                residual += squares - total * total / n - moment * moment * 12 / (n * (n * n - 1))
                boxes += 1
                i += n
            # Rounding leaves a trace in a constant series, whose logarithm would pass for a result.
            if boxes >= _MIN_BOXES and residual > 1e-9:
                out[row, w] = residual / (boxes * n)
    return out


def fluctuation_lines(x: np.ndarray, run: np.ndarray, start: np.ndarray, stop: np.ndarray) -> list[np.ndarray]:
    """Slope and offset of log10 F against log10 n over all scales, then the slopes at short and at long ones."""
    log_f = np.log10(_mean_squares(x, run, start, stop, _SCALES)) / 2

    def line(scales: np.ndarray | tuple[int, ...]) -> np.ndarray:
        return np.linalg.pinv(np.vander(np.log10(scales), 2)) @ log_f[np.isin(_SCALES, scales)]

    slope, offset = line(_SCALES)
    short_slope, _ = line(SHORT_SCALES)
    long_slope, _ = line(LONG_SCALES)
    return [slope, offset, short_slope, long_slope]
