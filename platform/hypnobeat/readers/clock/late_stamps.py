"""Placing measured RR intervals by stamps that are coarse or late.

Inside a run the beats are spaced by their intervals, and the run as a whole is set where the stamps put it, so that
nothing is ever summed across a hole. Both functions give the time in s of the beat that ends each interval, and the
intervals in ms with NaN after each hole.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# How far beyond its own tick a logger's clock may stray from the intervals before a hole is assumed.
_JITTER_S = 1.0
# Of this many stamps in a row, at least one is taken to have come without delay.
_PROMPT_WITHIN = 30
_SHORTEST_HOLE_S = 0.55
# A stamp is taken to be late by no more than this.
_LONGEST_DELAY_S = 5.0
# Such a delay holds up about this many stamps, at a beat each second.
_MOST_DELAYED_STAMPS = 5
# A new run begins once the summed intervals have drifted this far from the stamps.
_MOST_DRIFT_S = 2.0


def place_intervals(rr: np.ndarray, clock: np.ndarray, tick: float) -> tuple[np.ndarray, np.ndarray]:
    """Place intervals by a `clock` that is right, but rounded down to `tick` seconds."""
    summed = np.cumsum(rr) / 1000
    lag = clock + tick / 2 - summed
    starts = _run_starts(lag, tick + min(tick, _JITTER_S) + 0.1)
    sizes = np.diff(starts, append=rr.size)
    offsets = np.add.reduceat(lag, starts) / sizes
    return _runs(rr, starts, offsets)


def place_by_arrival(rr: np.ndarray, stamps: np.ndarray, tick: float) -> tuple[np.ndarray, np.ndarray]:
    """Place intervals by a phone's stamps of arrival, which are never early, often late, and rounded down to `tick`.

    A late packet delays one stamp, but a hole shifts all later ones. So only a rise of the least lag is a hole.
    """
    lag = stamps - np.cumsum(rr) / 1000
    least = sliding_window_view(np.pad(lag, (0, _PROMPT_WITHIN - 1), "edge"), _PROMPT_WITHIN).min(axis=1)
    rises = np.diff(least, prepend=least[0])
    holes = np.flatnonzero(rises > _SHORTEST_HOLE_S + tick / 2)
    # The last few stamps before a hole or the end have no prompt one after them, so a small rise there is a delay.
    holes = holes[(np.diff(holes, append=rr.size) > _MOST_DELAYED_STAMPS) | (rises[holes] > _LONGEST_DELAY_S)]
    starts = []
    for first, end in zip([0, *holes], [*holes, rr.size], strict=True):
        # Holes too short to be seen add up, and must not pull the beats away from the clock.
        settled = least[first : max(first + 1, end - _PROMPT_WITHIN)]
        starts += list(first + _run_starts(np.maximum.accumulate(settled), _MOST_DRIFT_S))
    sizes = np.diff(starts, append=rr.size)
    prompt = np.array(
        [lag[first : first + min(size, 10 * _PROMPT_WITHIN)].min() for first, size in zip(starts, sizes, strict=True)]
    )
    offsets = prompt + tick * sizes / (sizes + 1)
    # The first beat may lie before the first stamp.
    lead = max(0.0, -offsets[0] - rr[0] / 1000)
    time, measured = _runs(rr, np.array(starts), offsets + lead)
    return time - lead, measured


def _runs(rr: np.ndarray, starts: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times and intervals of the runs that begin at `starts`, each shifted by its offset."""
    summed = np.cumsum(rr) / 1000
    sizes = np.diff(starts, append=rr.size)
    time = summed + np.repeat(offsets, sizes)
    # Two runs that the clock puts on top of each other must still follow one another.
    least = summed - np.repeat(np.cumsum(rr[starts] - np.minimum(rr[starts], 1)) / 1000, sizes)
    time = least + np.maximum.accumulate(np.maximum(time - least, -least[0]))
    measured = rr.astype(float)
    measured[starts] = np.nan
    return time, measured


def _run_starts(lag: np.ndarray, tolerance: float) -> np.ndarray:
    """A run lasts while the clock's lag behind the summed intervals stays within a band."""
    starts = [0]
    low = high = lag[0]
    for i, value in enumerate(lag.tolist()):
        if value < low:
            low = value
        elif value > high:
            high = value
        if high - low > tolerance:
            starts.append(i)
            low = high = value
    return np.array(starts)
