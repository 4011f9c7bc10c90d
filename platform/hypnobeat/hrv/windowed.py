"""A series with its windows, and what several features of those windows share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hypnobeat.beats import grid
from hypnobeat.hrv import breathing_rate, distances, holes, matches, series, symbols
from hypnobeat.hrv.multiscale import coarse_grained
from hypnobeat.hrv.spectrum import STANDARD_BANDS_HZ, BandsHz, Resampled
from hypnobeat.hrv.time_domain import TimeDomain, time_domain

TOLERANCE_IN_SD = 0.2


@dataclass(frozen=True)
class Windowed:
    """Finite values `x` at times `t`, in the form that `hypnobeat.hrv.series` describes."""

    t: np.ndarray
    x: np.ndarray
    run: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    fill_holes: bool = False
    """Whether spectra allow for holes. `x` must then be intervals in ms, which end at the seconds `t`."""
    bands: BandsHz = STANDARD_BANDS_HZ
    cut_from: "Windowed | None" = None
    """The same series with other windows, which keeps what does not depend on the windows."""

    def within(self, start: np.ndarray, stop: np.ndarray) -> "Windowed":
        """The same series with these windows."""
        return replace(self, start=start, stop=stop, cut_from=self.cut_from or self)

    @cached_property
    def _grid(self) -> tuple[np.ndarray, float]:
        """Each value's level on the series' grid, and the grid's step, which is 0 if there is none."""
        if self.cut_from:
            return self.cut_from._grid
        step = grid.grid_step(self.x)
        level = grid.grid_levels(self.x, step) if step else np.empty(0, np.int16)
        return level, step

    @cached_property
    def sd(self) -> np.ndarray:
        _, variance = series.window_moments(self.x, self.start, self.stop)
        return np.sqrt(variance)

    @cached_property
    def time_domain(self) -> TimeDomain:
        return time_domain(self.x, self.run, self.start, self.stop)

    @property
    def covered_s(self) -> np.ndarray:
        """The time that each window's intervals take up."""
        elapsed = np.concatenate([[0], np.cumsum(self.x)]) / 1000
        return elapsed[self.stop] - elapsed[self.start]

    @cached_property
    def _with_holes(self) -> holes.HoledSeries:
        return self.cut_from._with_holes if self.cut_from else holes.HoledSeries(self.t, self.x, self.run)

    @cached_property
    def breathing_track(self) -> tuple[np.ndarray, np.ndarray]:
        return self.cut_from.breathing_track if self.cut_from else breathing_rate.breathing_track(self.t, self.x)

    @cached_property
    def _resampled(self) -> Resampled:
        if self.cut_from:
            return self.cut_from._resampled
        t, x, _, _ = self.for_spectra
        return Resampled(t, x)

    @property
    def for_periodograms(self) -> tuple[Resampled, np.ndarray, np.ndarray]:
        """Like `for_spectra`, with the series on an even grid."""
        _, _, start, stop = self.for_spectra
        return self._resampled, start, stop

    @cached_property
    def for_spectra(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """`t`, `x`, `start` and `stop`, with the short holes filled if that is asked for."""
        if not self.fill_holes:
            return self.t, self.x, self.start, self.stop
        return self._with_holes.filled(self.start, self.stop)

    @property
    def has_long_hole(self) -> np.ndarray:
        """Which windows have a hole that is too long to fill. None has, unless holes are filled."""
        if not self.fill_holes:
            return np.zeros(self.start.size, bool)
        return self._with_holes.has_long_hole(self.start, self.stop)

    def _tolerance(self, r: float | None) -> np.ndarray:
        if r is not None:
            return np.full(self.start.size, float(r))
        return np.where(self.sd > 0, TOLERANCE_IN_SD * self.sd, np.nan)

    def apen_and_sampen(self, m: int = 2, r: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        level, step = self._grid
        tolerance = self._tolerance(r)
        return matches.match_entropies(self.x, level, step, self.run, self.start, self.stop, m, tolerance)

    def multiscale_entropy(self, scales: int, m: int = 2) -> np.ndarray:
        """The mean of the sample entropies that are defined, if those of most scales are."""
        _, sampen = self.apen_and_sampen(m)
        entropies = [sampen]
        _, finest_step = self._grid
        tolerance = self._tolerance(None)
        for scale in range(2, scales + 1):
            means, follows, bounds = coarse_grained(self.x, self.run, self.start, self.stop, scale)
            level, step = grid.grid_of_means(means, finest_step, scale)
            run = series.run_lengths(follows)
            _, sampen = matches.match_entropies(means, level, step, run, bounds[:-1], bounds[1:], m, tolerance)
            entropies.append(sampen)
        defined = np.isfinite(entropies).sum(axis=0)
        return np.nansum(entropies, axis=0) / np.where(defined > scales / 2, defined, np.nan)

    def fuzzyen_and_disten(self, m: int = 2, r: float | None = None, bins: int = 64) -> tuple[np.ndarray, np.ndarray]:
        level, step = self._grid
        tolerance = self._tolerance(r)
        if step:
            return distances.distance_entropies_on_grid(
                level, self.run, self.start, self.stop, m, tolerance / step, bins
            )
        return distances.distance_entropies(self.x, self.run, self.start, self.stop, m, tolerance, bins)

    def conden(self, m: int = 2, levels: int = 6) -> np.ndarray:
        return symbols.conditional_entropies(self.x, self.run, self.start, self.stop, m, levels)

    def permen(self, m: int = 3) -> np.ndarray:
        return symbols.permutation_entropies(self.x, self.run, self.start, self.stop, m)
