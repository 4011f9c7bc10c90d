"""Ectopic beats planted in a sinus rhythm, to fit and to test what finds them."""

import numpy as np
from scipy import ndimage


def with_ectopy(
    rr: np.ndarray,
    ectopic: np.ndarray,
    rng: np.random.Generator,
    *,
    coupling: float = 0.65,
    scatter: float = 0.03,
    atrial: bool = False,
) -> np.ndarray:
    """The intervals in ms, with the marked beats brought forward to `coupling` of the usual interval.

    A lone ventricular beat leaves the sinus node alone, so its pause makes up for it. An atrial beat or a run resets
    the node, which then takes a little longer than usual.
    """
    usual = ndimage.median_filter(rr, 15, mode="mirror")
    early = np.minimum(usual * rng.normal(coupling, scatter, rr.size), 0.93 * rr)
    planted = np.where(ectopic, np.maximum(early, 260), rr)
    pause = 1 + np.flatnonzero(ectopic[:-1] & ~ectopic[1:])
    reset = rr[pause] * (rng.uniform(1.0, 1.25) + rng.normal(0, scatter, pause.size))
    compensated = rr[pause] + rr[pause - 1] - planted[pause - 1]
    ends_a_run = ectopic[np.maximum(pause - 2, 0)]
    planted[pause] = np.where(atrial | ends_a_run, reset, compensated)
    return planted


def isolated_beats(size: int, share: float, rng: np.random.Generator) -> np.ndarray:
    """Marks about `share` of the beats at random, up to half, and no two in a row."""
    return np.isin(np.arange(size), np.cumsum(1 + rng.geometric(share / (1 - share), size)))


def bouts(size: int, length: float, gap: float, rng: np.random.Generator) -> np.ndarray:
    """Marks runs of beats. The runs and the gaps between them have these mean lengths."""
    lengths = rng.geometric([1 / gap, 1 / length], (size, 2)).ravel()
    return np.searchsorted(np.cumsum(lengths), np.arange(size), side="right") % 2 == 1
