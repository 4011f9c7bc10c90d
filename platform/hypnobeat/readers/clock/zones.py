"""Local time against UTC. Clocks skip or repeat an hour only where and when a zone says that they do."""

import datetime
from collections.abc import Callable
from zoneinfo import ZoneInfo

import numpy as np

from hypnobeat.night import Moment

CHANGE_WAS_ASSUMED = (
    "its clock leaps by an hour just when that of {} does, which was taken for the change of summer time; "
    "give the time zone to be sure"
)

# One zone for each rule of summer time by which many people live.
_RULES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago", "Asia/Jerusalem", "Africa/Cairo"),
)
_HOUR_S = 3600
# Every zone changes its clocks on a quarter of an hour.
QUARTER_S = 900
LARGEST_OFFSET_S = 14 * _HOUR_S
# A leap of an hour does not stand out among rows that are further apart.
_LONGEST_STEP_S = 600
_YEAR_1970 = datetime.datetime(1970, 1, 1)


def offsets_at(zone: datetime.tzinfo, unix: np.ndarray) -> np.ndarray:
    """The seconds by which the zone is ahead of UTC at each of these times."""
    return _by_quarter(unix, lambda time: time.replace(tzinfo=datetime.UTC).astimezone(zone))


def to_unix(zone: datetime.tzinfo, local: np.ndarray) -> np.ndarray:
    """Unix times for local ones, in the order of a file's rows. NaN where an hour came twice and its rows are mixed."""
    before, after = _offsets_of_local(zone, local)
    unix = local - before
    twice = np.flatnonzero(before > after)
    days = local[twice] // (24 * _HOUR_S)
    for day in np.unique(days):
        rows = twice[days == day]
        unix[rows] += (before - after)[rows] * _second_pass(local, rows)
    return unix


def in_zone(moment: Moment, zone: datetime.tzinfo | None) -> Moment:
    """The same moment on the zone's clock. One without an offset is taken to be on that clock already."""
    if zone is None:
        return moment
    if not moment.days:
        fixed = zone.utcoffset(None)
        return moment if fixed is None else moment.in_zone(fixed.total_seconds())
    if moment.utc_offset is None:
        offsets, _ = _offsets_of_local(zone, np.array([moment.written]))
        return moment.in_zone(float(offsets[0]))
    return moment.in_zone(float(offsets_at(zone, np.array([moment.written - moment.utc_offset]))[0]))


def missed_a_change(zone: datetime.tzinfo, local: np.ndarray) -> bool:
    """Whether the zone changed its clocks during these local times, and their own clock did not follow."""
    before, after = _offsets_of_local(zone, local)
    if (before < after).any():
        return True
    twice = np.flatnonzero(before > after)
    is_within = twice.size > 1 and local.min() < local[twice].min() and local[twice].max() < local.max()
    if not is_within or _usual_step(local) > _LONGEST_STEP_S / 10:
        return False
    return not _second_pass(local, twice).any()


def zone_of_change(local: np.ndarray) -> datetime.tzinfo | None:
    """A zone that changes its clocks just where these local times skip or repeat an hour, if there is one."""
    if local.size < 10 or (usual := _usual_step(local)) > _LONGEST_STEP_S:
        return None
    forward = local if np.median(np.diff(local)) >= 0 else local[::-1]
    steps = np.diff(forward)
    is_leap = np.abs(np.abs(steps - usual) - _HOUR_S) <= usual + 3
    middle = forward[:-1] + steps / 2
    skipped, stepped_back = middle[is_leap & (steps > 0)], middle[is_leap & (steps < 0)]
    times, counts = np.unique(local, return_counts=True)
    repeated = times[counts > 1]
    if not (skipped.size or stepped_back.size or repeated.size > 2):
        return None
    for zone in map(ZoneInfo, _RULES):
        springs_forward = _is_skipped(zone, skipped).any()
        falls_back = _comes_twice(zone, stepped_back).any()
        # Sorting hides the step back, and leaves each time of that hour twice.
        falls_back_sorted = repeated.size > 2 and _comes_twice(zone, repeated).mean() > 0.8
        if (springs_forward or falls_back or falls_back_sorted) and not _is_skipped(zone, times).any():
            return zone
    return None


def _is_skipped(zone: datetime.tzinfo, local: np.ndarray) -> np.ndarray:
    before, after = _offsets_of_local(zone, local)
    return before < after


def _comes_twice(zone: datetime.tzinfo, local: np.ndarray) -> np.ndarray:
    before, after = _offsets_of_local(zone, local)
    return before > after


def _usual_step(local: np.ndarray) -> float:
    steps = np.diff(np.unique(local))
    return float(np.median(steps)) if steps.size else np.inf


def _second_pass(local: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For the rows in an hour that came twice: 0 for its first pass, 1 for its second, and NaN if they are mixed."""
    times = local[rows]
    steps = np.diff(times)
    back, ahead = np.flatnonzero(steps < -60), np.flatnonzero(steps > 60)
    is_newest_first = local[-1] < local[0]
    if not is_newest_first and back.size == 1:
        return (np.arange(times.size) > back[0]).astype(float)
    if is_newest_first and ahead.size == 1:
        return (np.arange(times.size) <= ahead[0]).astype(float)
    # No step shows the change. If the hour has no more rows than its neighbours, it was recorded only once.
    hour_before = np.count_nonzero((local < times.min()) & (local >= times.min() - _HOUR_S))
    hour_after = np.count_nonzero((local > times.max()) & (local <= times.max() + _HOUR_S))
    if times.size <= 1.5 * max(int(hour_before), int(hour_after), 2):
        return np.zeros(times.size)
    # The rows were sorted, so the passes can be told apart only if the times come in pairs.
    _, first, counts = np.unique(times, return_index=True, return_counts=True)
    if np.mean(counts == 2) < 0.8:
        return np.full(times.size, np.nan)
    is_first = np.isin(np.arange(times.size), first)
    return (is_first == is_newest_first).astype(float)


def _offsets_of_local(zone: datetime.tzinfo, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets before and after a change. They differ only for times that it skips or repeats."""
    before = _by_quarter(local, lambda time: time.replace(tzinfo=zone))
    return before, _by_quarter(local, lambda time: time.replace(tzinfo=zone, fold=1))


def _by_quarter(seconds: np.ndarray, zoned: Callable[[datetime.datetime], datetime.datetime]) -> np.ndarray:
    """Each time's offset from UTC. The zone is asked once for each quarter of an hour, and not for each row."""
    quarters, rows = np.unique(seconds // QUARTER_S, return_inverse=True)
    times = (_YEAR_1970 + datetime.timedelta(seconds=quarter * QUARTER_S) for quarter in quarters.tolist())
    return np.array([(zoned(time).utcoffset() or datetime.timedelta()).total_seconds() for time in times])[rows]
