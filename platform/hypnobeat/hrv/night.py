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
from hypnobeat.hrv.measuring import features_in, measure_windows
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
# Accepted intervals must cover half of a window.
_MIN_COVERED_S = 0.5 * WINDOW_EPOCHS * EPOCH_S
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
_LISTED_FIRST = {"hr", "mrr", "sdnn", "rmssd"}
_FROM_PERIODOGRAM = {"tp", "vlf", "lf", "hf", "nlf", "nhf", "lf_hf", "vlf_peak", "lf_peak", "hf_peak"}


def night_measures(bands: Bands = STANDARD_BANDS) -> dict[str, Feature]:
    features = features_in(bands).values()
    leading = [feature for feature in features if feature.name in _LISTED_FIRST]
    others = [feature for feature in features if feature.name not in _LISTED_FIRST]
    return {feature.name: feature for feature in (*leading, *others, *_ACROSS_WINDOWS)}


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
    """Each part's first and end epoch, if each is one stretch. Measures that suit any length are taken over these."""


class NightHrv:
    """The intervals of a recording's sleep periods. Each method gives a row for each part, as columns."""

    def __init__(
        self, night: Values, names: Sequence[str], periods: SleepPeriods | None = None, bands: Bands = STANDARD_BANDS
    ) -> None:
        odds = timing_log_odds(night["rr"], night["rr_flag"])
        self._names = names
        self._periods = periods or SleepPeriods.scored_or_found(night, EpochHeart.of(night, odds))
        heart, inside = self._periods.heart, self._periods.inside
        self.irregular_share = heart[inside].irregular_share
        used = inside & ~without_hrv(heart.rhythm)
        self.doubts = _doubts(night, self._periods)
        if has_beats(night):
            problem = _rhythm_problem(heart[inside]) or hrv_problem(night, used, odds)
            if problem:
                used = np.zeros_like(used)
                self.doubts = [f"its HRV is withheld, because {problem}"]
        time, rr, flag = corrected(night["beat_time"], night["rr"], night["rr_flag"])
        epoch = epoch_of(time).clip(max=used.size - 1)
        self._series = Windows(bands=bands).accepted(time, rr, np.where(used[epoch], flag, Flag.NO_INTERVAL))
        self._bpm = None if has_beats(night) else np.where(used, heart.bpm, np.nan)

    @property
    def doubt(self) -> str:
        """Why the values may mislead or are withheld, or "" if there is no doubt."""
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
        first_to_last = slice(spans[0].start, spans[-1].stop)
        return _unbroken_parts([first_to_last], [_consecutive_windows(spans)])

    def _stages(self, labels: np.ndarray) -> _Parts:
        labels = np.where(self._periods.inside, labels, -1)
        edges = np.flatnonzero(np.diff(labels, prepend=-2, append=-2))
        counts, spare_epochs = np.divmod(np.diff(edges), WINDOW_EPOCHS)
        # The windows sit in the middle of their run, away from the changes of stage.
        firsts = edges[:-1] + spare_epochs // 2
        starts_by_run = [first + WINDOW_EPOCHS * np.arange(count) for first, count in zip(firsts, counts, strict=True)]
        starts = np.concatenate(starts_by_run)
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
        parts = _unbroken_parts(cycles, [_consecutive_windows([cycle]) for cycle in cycles])
        return replace(parts, leading={"start_s": starts} | parts.leading)

    def _tables(self, *wanted: _Parts) -> list[Columns]:
        over_spans = self._names_over_spans()
        in_windows = self._names
        if all(parts.spans is not None for parts in wanted):
            in_windows = [name for name in self._names if name not in over_spans]
        means = self._over_windows([windows for parts in wanted for windows in parts.windows], in_windows)
        tables = []
        first = 0
        for parts in wanted:
            count = len(parts.windows)
            columns = {name: column[first : first + count] for name, column in means.items()}
            if parts.spans is not None:
                spans, _ = self._cut(parts.spans)
                columns |= measure_windows(spans, over_spans, np.ones(count, bool))
            tables.append(parts.leading | {name: columns[name] for name in (*SUPPORT, *self._names)})
            first += count
        return tables

    def _names_over_spans(self) -> list[str]:
        """The measures that are taken over a whole unbroken part, and not averaged over its windows."""
        if self._bpm is not None:
            return []
        any_length = {name for name, (_, group) in declared_features().items() if group.any_length}
        return [name for name in self._names if name in any_length and name not in _ONLY_IN_WINDOWS]

    def _over_windows(self, groups: Sequence[np.ndarray], names: Sequence[str]) -> Columns:
        """Each measure's mean over each group of windows."""
        bounds = np.concatenate([np.empty((0, 2), np.int64), *groups])
        group = np.repeat(np.arange(len(groups)), [len(windows) for windows in groups])
        values = self._each_window(bounds, [name for name in (*names, "mrr", "sdnn") if name in declared_features()])
        series, enough = self._cut(bounds)
        has_spectrum = enough & ~series.has_long_hole
        covered_s = series.covered_s
        if self._bpm is not None:
            values["hr"], covered_s = _window_heart_rates(self._bpm, bounds)
            enough = covered_s >= _MIN_COVERED_S

        def mean(column: np.ndarray) -> np.ndarray:
            known = np.isfinite(column)
            count = np.bincount(group[known], minlength=len(groups))
            return np.bincount(group[known], column[known], len(groups)) / np.where(count > 0, count, np.nan)

        count = np.bincount(group[enough], minlength=len(groups))
        columns = {name: mean(column) for name, column in values.items()}
        bessel_correction = count / np.where(count >= _MIN_WINDOWS_FOR_SDANN, count - 1, np.nan)
        columns["sdann"] = np.sqrt(bessel_correction * mean((values["mrr"] - columns["mrr"][group]) ** 2))
        columns["sdnn_index"] = columns["sdnn"]

        spectral_count = np.bincount(group[has_spectrum], minlength=len(groups))
        for name in _FROM_PERIODOGRAM & columns.keys():
            columns[name][spectral_count < _MIN_SHARE_WITH_SPECTRUM * count] = np.nan
        coverage = np.minimum(1, mean(covered_s) / mean(np.diff(bounds)[:, 0] * EPOCH_S))
        support = {"windows": count, "spectral_windows": spectral_count, "coverage": coverage}
        return support | {name: columns[name] for name in names}

    def _each_window(self, bounds: np.ndarray, names: Sequence[str]) -> Columns:
        """The measures of each window.

        Kernels need bounds that never decrease, so windows that lie within others wait for a further round.
        """
        distinct, row = np.unique(bounds, axis=0, return_inverse=True)
        values = {name: np.empty(len(distinct)) for name in names}
        left = np.arange(len(distinct))
        while left.size:
            ends = distinct[left, 1]
            is_within = ends < np.maximum.accumulate(ends)
            now, left = left[~is_within], left[is_within]
            series, enough = self._cut(distinct[now])
            for name, column in measure_windows(series, names, enough).items():
                values[name][now] = column
        return {name: column[row.ravel()] for name, column in values.items()}

    def _cut(self, bounds: np.ndarray) -> tuple[Windowed, np.ndarray]:
        """The series with windows between these epochs, and which of them are covered well enough."""
        start, stop = (np.searchsorted(self._series.t, edge * EPOCH_S) for edge in bounds.T)
        windows = self._series.within(start, stop)
        return windows, windows.covered_s >= _MIN_COVERED_S


def without_hrv(rhythm: np.ndarray) -> np.ndarray:
    """Marks the epochs that have no sinus beats. Those with frequent ectopic beats still have some."""
    return (rhythm > Rhythm.SINUS) & (rhythm != Rhythm.ECTOPY)


def _window_heart_rates(bpm: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each epoch's heart rate: each window's mean, or NaN if too little of it is covered, and its covered time."""
    means = np.full(len(bounds), np.nan)
    covered_s = np.empty(len(bounds))
    for window, (first, end) in enumerate(bounds):
        covered_s[window] = np.isfinite(bpm[first:end]).sum() * EPOCH_S
        if covered_s[window] >= _MIN_COVERED_S:
            means[window] = np.nanmean(bpm[first:end])
    return means, covered_s


def _rhythm_problem(heart: EpochHeart) -> str:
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


def _unbroken_parts(spans: Sequence[slice], windows: Sequence[np.ndarray]) -> _Parts:
    minutes = np.array([np.diff(of_part).sum() for of_part in windows]) * EPOCH_S / 60
    bounds = np.array([(span.start, span.stop) for span in spans], np.int64).reshape(-1, 2)
    return _Parts({"minutes": minutes}, windows, bounds)


def _consecutive_windows(spans: Sequence[slice]) -> np.ndarray:
    """The first and the end epoch of consecutive windows over each span."""
    bounds = []
    for span in spans:
        for start in range(span.start, span.stop, WINDOW_EPOCHS):
            bounds.append((start, min(start + WINDOW_EPOCHS, span.stop)))
    return np.array(bounds, np.int64).reshape(-1, 2)
