"""Heart rate variability of a whole night, of each sleep stage and of each sleep cycle. docs/hrv.md has the method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hypnobeat.beats.correction import corrected
from hypnobeat.beats.ectopy import hrv_problem
from hypnobeat.beats.epoch_heart import EpochHeart
from hypnobeat.beats.intervals import epoch_of
from hypnobeat.beats.prematurity import timing_log_odds
from hypnobeat.beats.pulse import has_beats
from hypnobeat.hrv.bands import STANDARD_BANDS, Bands
from hypnobeat.hrv.declarations import Feature, declared_features
from hypnobeat.hrv.measuring import features_in, measured
from hypnobeat.hrv.windowed import Windowed
from hypnobeat.hrv.windows import Windows
from hypnobeat.schema import EPOCH_S, Flag, Rhythm, Values
from hypnobeat.sleep import checks
from hypnobeat.sleep.cycles import sleep_cycles
from hypnobeat.sleep.periods import SleepPeriods
from hypnobeat.sleep.search import SHORTEST_EPOCHS
from hypnobeat.sleep.stages import CLASS_NAMES, stage_classes

By = Literal["stage", "cycle"] | None
Columns = dict[str, np.ndarray]

WINDOW_EPOCHS = 10
_MIN_COVERAGE = 0.5
_MIN_WINDOWS_FOR_SDANN = 3
# Power changes manyfold between windows, so the mean of a few of them does not stand for the rest.
_MIN_SHARE_WITH_SPECTRUM = 1 / 3
# The flag misses about 1 in 16 epochs of fibrillation, so a smaller remainder than this may be nothing else.
_MIN_SHARE_OF_EPOCHS_LEFT = 0.1
SUPPORT = ("windows", "spectral_windows", "coverage")
"""The columns that say how much data a part's values rest on."""
_ACROSS_WINDOWS = (
    Feature("sdann", "ms", "standard deviation of the 5-minute windows' mean intervals"),
    Feature("sdnn_index", "ms", "mean of the 5-minute windows' SDNN"),
)
# The range of the intervals grows with their number, so this is comparable only between windows of one length.
_ONLY_IN_WINDOWS = {"stress_index"}
_FROM_PERIODOGRAM = {"tp", "vlf", "lf", "hf", "nlf", "nhf", "lf_hf", "vlf_peak", "lf_peak", "hf_peak"}


def night_measures(bands: Bands = STANDARD_BANDS) -> dict[str, Feature]:
    features = features_in(bands).values()
    leading = sorted(features, key=lambda feature: feature.name not in ("hr", "mrr", "sdnn", "rmssd"))
    return {feature.name: feature for feature in (*leading, *_ACROSS_WINDOWS)}


def stages_for_hrv(night: Values, predict: Callable[[], np.ndarray] | None) -> tuple[np.ndarray, str]:
    """The 4 classes by which a night's HRV is split, and whether they are "scored" or "predicted".

    `predict` is called only if the night was not scored. Without it, such a night has no stage and the source is "".
    """
    if night["n_staged"]:
        return stage_classes(night["stage"], 4), "scored"
    if predict is None:
        return np.full(night["n_epochs"], -1, np.int8), ""
    return predict(), "predicted"


@dataclass(frozen=True)
class _Parts:
    """The parts of a night that one table has rows for."""

    leading: Columns
    """The columns that say where the parts lie."""
    windows: Sequence[np.ndarray]
    """For each part, the first and the end epoch of its windows."""
    spans: np.ndarray | None = None
    """The same of the parts themselves, if each is one stretch. Measures that suit any length are taken over these."""


class NightHrv:
    """The intervals of a recording's sleep periods. Each method gives a row for each part, as columns."""

    def __init__(
        self, night: Values, names: Sequence[str], periods: SleepPeriods | None = None, bands: Bands = STANDARD_BANDS
    ) -> None:
        odds = timing_log_odds(night["rr"], night["rr_flag"])
        self._names, self._periods = names, periods or SleepPeriods.scored_or_found(night, EpochHeart.of(night, odds))
        heart, inside = self._periods.heart, self._periods.inside
        self.irregular_share = heart[inside].irregular_share
        used = inside & ~without_hrv(heart.rhythm)
        self.doubts = _doubts(night, self._periods)
        if has_beats(night) and (problem := _too_little_left(heart[inside]) or hrv_problem(night, used, odds)):
            used, self.doubts = np.zeros_like(used), [f"its HRV is withheld, because {problem}"]
        time, rr, flag = corrected(night["beat_time"], night["rr"], night["rr_flag"])
        epoch = epoch_of(time).clip(max=used.size - 1)
        self._series = Windows(bands=bands).accepted(time, rr, np.where(used[epoch], flag, Flag.NO_INTERVAL))
        self._bpm = None if has_beats(night) else np.where(used, heart.bpm, np.nan)

    @property
    def doubt(self) -> str:
        """Why the values may mislead or are withheld, or "" if nothing is amiss."""
        return "; ".join(self.doubts)

    def whole(self) -> Columns:
        return self._tables(self._whole())[0]

    def by_stage(self, labels: np.ndarray) -> Columns:
        """A row for each of the 4 classes, from the windows that lie within one run of it."""
        return self._tables(self._stages(labels))[0]

    def by_cycle(self, labels: np.ndarray) -> Columns:
        return self._tables(self._cycles(labels))[0]

    def all_tables(self, labels: np.ndarray) -> list[Columns]:
        """`whole`, `by_stage` and `by_cycle` at once. That is quicker, since windows that overlap share work."""
        return self._tables(self._whole(), self._stages(labels), self._cycles(labels))

    def _whole(self) -> _Parts:
        spans = [period.epochs for period in self._periods.periods]
        return _stretches([slice(spans[0].start, spans[-1].stop)], [_tiles(spans)])

    def _stages(self, labels: np.ndarray) -> _Parts:
        labels = np.where(self._periods.inside, labels, -1)
        edges = np.flatnonzero(np.diff(labels, prepend=-2, append=-2))
        count = np.diff(edges) // WINDOW_EPOCHS
        # The windows sit in the middle of their run, away from the changes of stage.
        first = edges[:-1] + np.diff(edges) % WINDOW_EPOCHS // 2
        starts = np.concatenate([at + WINDOW_EPOCHS * np.arange(n) for at, n in zip(first, count, strict=True)])
        groups = [starts[labels[starts] == number] for number in range(len(CLASS_NAMES[4]))]
        windows = [np.column_stack([group, group + WINDOW_EPOCHS]) for group in groups]
        minutes = np.bincount(labels + 1, minlength=len(groups) + 1)[1:] * EPOCH_S / 60
        return _Parts({"minutes": minutes}, windows)

    def _cycles(self, labels: np.ndarray) -> _Parts:
        cycles = [
            slice(period.epochs.start + cycle.start, period.epochs.start + cycle.stop)
            for period in self._periods.periods
            for cycle in sleep_cycles(labels[period.epochs])
        ]
        starts = np.array([cycle.start for cycle in cycles]) * EPOCH_S
        parts = _stretches(cycles, [_tiles([cycle]) for cycle in cycles])
        return replace(parts, leading={"start_s": starts} | parts.leading)

    def _tables(self, *wanted: _Parts) -> list[Columns]:
        declared = declared_features()
        direct = [name for name in self._names if name in declared and declared[name][1].any_length]
        direct = [name for name in direct if name not in _ONLY_IN_WINDOWS and self._bpm is None]
        all_have_spans = all(parts.spans is not None for parts in wanted)
        in_windows = [name for name in self._names if name not in direct] if all_have_spans else self._names
        means = self._over_windows([tiles for parts in wanted for tiles in parts.windows], in_windows)
        tables, first = [], 0
        for parts in wanted:
            count = len(parts.windows)
            columns = {name: column[first : first + count] for name, column in means.items()}
            if parts.spans is not None:
                columns |= measured(self._cut(parts.spans)[0], direct, np.ones(count, bool))
            tables.append(parts.leading | {name: columns[name] for name in (*SUPPORT, *self._names)})
            first += count
        return tables

    def _over_windows(self, groups: Sequence[np.ndarray], names: Sequence[str]) -> Columns:
        """Each measure's mean over each group of windows."""
        bounds = np.concatenate([np.empty((0, 2), np.int64), *groups])
        group = np.repeat(np.arange(len(groups)), [len(tiles) for tiles in groups])
        values = self._each_window(bounds, [name for name in (*names, "mrr", "sdnn") if name in declared_features()])
        series, enough = self._cut(bounds)
        has_spectrum, covered_s = enough & ~series.has_long_hole, series.covered_s
        if self._bpm is not None:
            rates = [self._bpm[first:end] for first, end in bounds]
            covered_s = np.array([np.isfinite(bpm).sum() for bpm in rates]) * EPOCH_S
            enough = covered_s >= _MIN_COVERAGE * WINDOW_EPOCHS * EPOCH_S
            values["hr"] = np.array([np.nanmean(bpm) if ok else np.nan for bpm, ok in zip(rates, enough, strict=True)])

        def mean(column: np.ndarray) -> np.ndarray:
            known = np.isfinite(column)
            count = np.bincount(group[known], minlength=len(groups))
            return np.bincount(group[known], column[known], len(groups)) / np.where(count > 0, count, np.nan)

        count = np.bincount(group[enough], minlength=len(groups))
        columns = {name: mean(column) for name, column in values.items()}
        unbiased = count / np.where(count >= _MIN_WINDOWS_FOR_SDANN, count - 1, np.nan)
        columns["sdann"] = np.sqrt(unbiased * mean((values["mrr"] - columns["mrr"][group]) ** 2))
        columns["sdnn_index"] = columns["sdnn"]

        spectral_count = np.bincount(group[has_spectrum], minlength=len(groups))
        for name in _FROM_PERIODOGRAM & columns.keys():
            columns[name][spectral_count < _MIN_SHARE_WITH_SPECTRUM * count] = np.nan
        coverage = np.minimum(1, mean(covered_s) / mean(np.diff(bounds)[:, 0] * EPOCH_S))
        support = {"windows": count, "spectral_windows": spectral_count, "coverage": coverage}
        return support | {name: columns[name] for name in names}

    def _each_window(self, bounds: np.ndarray, names: Sequence[str]) -> Columns:
        """Kernels need bounds that never decrease, so windows that lie within others wait for a further round."""
        distinct, row = np.unique(bounds, axis=0, return_inverse=True)
        values, left = {name: np.empty(len(distinct)) for name in names}, np.arange(len(distinct))
        while left.size:
            ends = distinct[left, 1]
            is_within = ends < np.maximum.accumulate(ends)
            now, left = left[~is_within], left[is_within]
            series, enough = self._cut(distinct[now])
            for name, column in measured(series, names, enough).items():
                values[name][now] = column
        return {name: column[row.ravel()] for name, column in values.items()}

    def _cut(self, bounds: np.ndarray) -> tuple[Windowed, np.ndarray]:
        """The series with windows between these epochs, and which of them hold half of 5 minutes."""
        start, stop = (np.searchsorted(self._series.t, edge * EPOCH_S) for edge in bounds.T)
        windows = self._series.within(start, stop)
        return windows, windows.covered_s >= _MIN_COVERAGE * WINDOW_EPOCHS * EPOCH_S


def without_hrv(rhythm: np.ndarray) -> np.ndarray:
    """Marks the epochs that have no sinus beats. Those with frequent ectopic beats still have some."""
    return (rhythm > Rhythm.SINUS) & (rhythm != Rhythm.ECTOPY)


def _too_little_left(heart: EpochHeart) -> str:
    is_left_out = without_hrv(heart.rhythm)
    is_left = np.isfinite(heart.bpm) & ~is_left_out
    if is_left.sum() < _MIN_SHARE_OF_EPOCHS_LEFT * (is_left | is_left_out).sum():
        return f"nearly all of it has {heart.masked_cause}"
    return ""


def _doubts(night: Values, found: SleepPeriods) -> list[str]:
    doubts = [doubt for period in found.periods for doubt in period.doubts]
    # Nobody takes the values of a short recording for those of a night.
    is_long = found.inside.sum() >= SHORTEST_EPOCHS
    problems = [period.problem for period in found.periods if period.problem]
    if problems and is_long:
        doubts.append(f"the values may not be those of sleep, because {problems[0]}")
    else:
        doubts += checks.masking_doubts(found.heart[found.inside])
    if is_long and not night["n_staged"]:
        doubts += checks.age_doubts(night)
    return list(dict.fromkeys(doubts))


def _stretches(spans: Sequence[slice], windows: Sequence[np.ndarray]) -> _Parts:
    minutes = np.array([np.diff(tiles).sum() for tiles in windows]) * EPOCH_S / 60
    bounds = np.array([(span.start, span.stop) for span in spans], np.int64).reshape(-1, 2)
    return _Parts({"minutes": minutes}, windows, bounds)


def _tiles(spans: Sequence[slice]) -> np.ndarray:
    """The first and the end epoch of consecutive windows over each span."""
    starts = [(start, span.stop) for span in spans for start in range(span.start, span.stop, WINDOW_EPOCHS)]
    return np.array([(start, min(start + WINDOW_EPOCHS, end)) for start, end in starts], np.int64).reshape(-1, 2)
