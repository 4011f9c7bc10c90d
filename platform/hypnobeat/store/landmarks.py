"""A night's landmarks: the moments at which its heart is slowest for minutes around.

They stay where they are if a copy is cropped, loses a beat, or has its beats detected again.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from hypnobeat.schema import Flag

# A landmark is the longest interval within so many seconds on either side, which gives about 8 an hour.
_REACH_S = 200
_TICKS_PER_S = 10
# Nights are compared only if three gaps in a row between their landmarks are equal, once rounded to this.
_ROUNDING_S = 2.0
_TOLERANCE_S = 0.5
# Near copies have this many landmarks in common, and this share of those of the shorter one.
_FEWEST_SHARED = 5
_SMALLEST_SHARE = 0.3


def landmarks(series: Mapping[str, np.ndarray]) -> str:
    """The gaps between a night's landmarks in tenths of a second, as text. Other records have none."""
    if "hr_bpm" in series:
        time, slowness = series["hr_time"], -series["hr_bpm"]
    elif "rr_flag" in series:
        accepted = series["rr_flag"] == Flag.ACCEPTED
        time, slowness = series["beat_time"][accepted], series["rr"][accepted]
    else:
        return ""
    if not time.size:
        return ""
    # Rounding keeps a tie a tie, wherever the recording's clock starts.
    ticks = np.round(time[_peaks(time, slowness.round(3))] * _TICKS_PER_S).astype(int)
    return " ".join(map(str, np.diff(ticks)))


def _peaks(time: np.ndarray, values: np.ndarray) -> list[int]:
    """The positions of the values that are the greatest within reach. Of equal ones, the first counts."""
    # A peak is also the greatest of its own stretch, so only those need to be tried.
    edges = np.unique(np.searchsorted(time, np.arange(time[0], time[-1] + _REACH_S, _REACH_S)).clip(max=time.size))
    peaks = []
    for start, stretch in zip(edges, np.split(values, edges[1:]), strict=True):
        if stretch.size:
            candidate = start + stretch.argmax()
            first, last = np.searchsorted(time, [time[candidate] - _REACH_S, time[candidate] + _REACH_S])
            if first + values[first:last].argmax() == candidate:
                peaks.append(int(candidate))
    return peaks


def matching_pairs(nights: Sequence[str]) -> set[tuple[int, int]]:
    """The positions of each two nights whose landmarks lie alike."""
    gaps = [np.fromstring(text, np.int64, sep=" ") / _TICKS_PER_S for text in nights]
    pairs = set()
    for (one, its_landmark), (other, others_landmark) in _candidates(gaps):
        if one != other and (one, other) not in pairs:
            ours, theirs = (np.append(0.0, gaps[night].cumsum()) for night in (one, other))
            if _agree(ours - ours[its_landmark], theirs - theirs[others_landmark]):
                pairs.add((one, other))
    return pairs


def _candidates(gaps: Sequence[np.ndarray]) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """Pairs of a night and a landmark in it, after which the next three gaps are alike."""
    if not gaps:
        return
    rounded = np.round(np.concatenate(gaps) / _ROUNDING_S).astype(np.int64)
    sizes = np.array([own.size for own in gaps])
    night = np.repeat(np.arange(sizes.size), sizes)
    landmark = np.arange(night.size) - (sizes.cumsum() - sizes)[night]
    starts = np.flatnonzero(night[:-2] == night[2:])
    key = (rounded[starts] << 40) + (rounded[starts + 1] << 20) + rounded[starts + 2]
    night, landmark = night[starts], landmark[starts]
    _, group, counts = np.unique(key, return_inverse=True, return_counts=True)
    alike: dict[int, list[tuple[int, int]]] = {}
    for position in np.flatnonzero(counts[group] > 1).tolist():
        alike.setdefault(group[position], []).append((int(night[position]), int(landmark[position])))
    for members in alike.values():
        yield from combinations(members, 2)


def _agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
    shared = int((np.abs(ours[:, None] - theirs).min(axis=1) <= _TOLERANCE_S).sum())
    return shared >= max(_FEWEST_SHARED, _SMALLEST_SHARE * min(ours.size, theirs.size))
