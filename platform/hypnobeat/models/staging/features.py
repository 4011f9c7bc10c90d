"""What the `staging` study measures in and around each epoch. Context is derived later, and not stored."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import ndimage

from hypnobeat.beats.intervals import epoch_of
from hypnobeat.beats.pulse import has_beats, rate_each_second
from hypnobeat.features.base import FeatureSet
from hypnobeat.models.staging import tachogram
from hypnobeat.models.staging.tachogram import HZ, PER_EPOCH, around_epochs, epoch_means
from hypnobeat.schema import EPOCH_S, Flag, Values, Variable

_MIN_COVERAGE = 0.35
_MIN_INTERVALS = 100
_PLAUSIBLE_MS = (300, 2200)
_OCTAVES_MHZ = (8, 16, 32, 64, 125, 250, 500)
_ASYMMETRY_LAGS_S = (0.5, 2, 4, 8, 16, 32)


def _series(name: str, unit: str, meaning: str) -> Variable:
    return Variable(name, "epoch", "float32", unit, meaning)


LEVEL = (
    _series("rr_level", "%", "mean of the tachogram, which is 100 ln(RR / 1 s)"),
    _series("rr_lowest", "%", "least of the tachogram"),
    _series("rr_highest", "%", "greatest of the tachogram"),
)
SURGES = (
    _series("rr_spread", "%", "standard deviation of the tachogram"),
    _series("rr_fall", "%", "greatest fall of the smoothed tachogram in 8 s"),
    _series("rr_rise", "%", "greatest rise of the smoothed tachogram in 8 s"),
    _series("rr_dip", "%", "least of the smoothed tachogram, from the median of 5 min"),
    _series("rr_crest", "%", "greatest of the smoothed tachogram, from the median of 5 min"),
    *(
        _series(f"rr_third_{n}", "%", f"mean of the epoch's third {n} of 3, from the median of 5 min")
        for n in (1, 2, 3)
    ),
    _series("rr_ceiling", "%", "mean of the smoothed tachogram with its dips under 30 s filled"),
    _series("rr_long_ceiling", "%", "the same with its dips under 70 s filled"),
    _series("rr_short_dips", "%", "mean depth of the dips under 30 s"),
    _series("rr_short_crests", "%", "mean height of the crests under 30 s"),
)
BANDS = (
    _series("rr_step", "%", "mean absolute successive difference"),
    *(_series(f"octave_{mhz}", "%", f"amplitude in the octave around {mhz} mHz") for mhz in _OCTAVES_MHZ),
)
BREATHING = (
    _series("breath_rate", "Hz", "peak of respiratory sinus arrhythmia in 64 s"),
    _series("breath_peak", "", "share of its power at that peak"),
    _series("breath_depth", "%", "median of its amplitude"),
    _series("breath_shallowest", "%", "15th percentile of its amplitude"),
    *(_series(f"breath_evenness_{s}", "", f"how evenly its phase advances in {s} s, from 0 to 1") for s in (2, 8)),
    *(_series(f"breath_entropy_{s}", "nat", f"entropy of its spectrum in {s} s") for s in (32, 128)),
    _series("breath_change", "", "change of its spectrum to the epochs on either side"),
    _series("breath_likeness", "", "likeness of its spectrum to that of the surrounding half hour"),
)
SHAPE = (
    _series("cycle_strength", "", "rebound of the autocorrelation in 5 min, as in repeated apneas"),
    _series("cycle_period", "s", "lag of that rebound"),
    _series("correlation_6", "", "autocorrelation in 5 min at a lag of 6 s"),
    _series("correlation_14", "", "autocorrelation in 5 min at a lag of 14 s"),
    _series("slow_skewness", "", "skewness of the slow waves in 150 s"),
    _series("slow_kurtosis", "", "kurtosis of the slow waves in 150 s"),
    _series("slope_skewness", "", "skewness of their slope in 150 s"),
    _series("slope_kurtosis", "", "kurtosis of their slope in 150 s"),
    _series("step_skewness", "", "skewness of the tachogram's differences in 90 s"),
    _series("step_kurtosis", "", "kurtosis of the tachogram's differences in 90 s"),
    _series("step_correlation", "", "correlation of one successive difference with the next"),
    *(
        _series(f"asymmetry_{round(1000 * lag)}", "", f"rises against falls in {lag} s, from -1 to 1")
        for lag in _ASYMMETRY_LAGS_S
    ),
    *(
        _series(f"{name}_{mhz}", "", f"{part} part of the biphase at {mhz} mHz: {meaning}")
        for mhz in _OCTAVES_MHZ[1:-1]
        for name, part, meaning in (("peaked", "real", "sharp peaks"), ("leaning", "imaginary", "steep rises"))
    ),
)
MEASURES = (*LEVEL, *SURGES, *BANDS, *BREATHING, *SHAPE)
COVERAGE = _series("sinus_coverage", "", "share of the epoch that sinus intervals cover")


class StagingFeatures(FeatureSet):
    """Heart rate, its surges and rhythms, and the breathing that shows in it."""

    kind = "staging"
    version = 2
    needs_beats = False

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (*MEASURES, COVERAGE)

    def compute(self, night: Values) -> dict[str, Any]:
        if has_beats(night):
            return self.of_intervals(night["beat_time"], night["rr"], night["rr_flag"], night["n_epochs"])
        time, rr = rate_each_second(night)
        follows = np.diff(time) == 1
        covered_ms = np.full(time.size, 1000.0)
        return _measures(time, rr, follows, covered_ms, night["n_epochs"])

    def of_intervals(self, time: np.ndarray, rr: np.ndarray, flag: np.ndarray, epochs: int) -> dict[str, np.ndarray]:
        kept = sinus_beats(time, rr, flag, epochs)
        return _measures(time[kept], rr[kept], follows=np.diff(kept) == 1, covered_ms=rr[kept], epochs=epochs)


def sinus_beats(time: np.ndarray, rr: np.ndarray, flag: np.ndarray, epochs: int) -> np.ndarray:
    """The positions of the sinus intervals.

    Cleaning starts afresh, so that a model does not depend on a cohort's settings or beat labels.
    """
    measured = (flag != Flag.NO_INTERVAL) & (flag != Flag.UNUSABLE_SIGNAL) & (time < epochs * EPOCH_S)
    kept = np.flatnonzero(measured & (rr > _PLAUSIBLE_MS[0]) & (rr < _PLAUSIBLE_MS[1]))
    if kept.size < _MIN_INTERVALS:
        return kept
    return kept[tachogram.is_sinus(100 * np.log(rr[kept] / 1000))]


def _measures(
    time: np.ndarray, rr: np.ndarray, follows: np.ndarray, covered_ms: np.ndarray, epochs: int
) -> dict[str, np.ndarray]:
    epoch = epoch_of(time)
    coverage = np.minimum(1, np.bincount(epoch, covered_ms, epochs) / (1000 * EPOCH_S))
    values = {measure.name: np.full(epochs, np.nan) for measure in MEASURES}
    if time.size >= _MIN_INTERVALS:
        x = 100 * np.log(rr / 1000)
        series = tachogram.evenly_sampled(time, x, epochs)
        smooth = ndimage.gaussian_filter1d(series, 1.5 * HZ)
        values = _levels(series, smooth) | _envelopes(smooth) | _rhythms(series) | _shapes(series, smooth)
        values |= _steps(x, follows, epoch, epochs)
    is_covered = coverage >= _MIN_COVERAGE
    values = {name: np.where(is_covered, column, np.nan) for name, column in values.items()}
    values[COVERAGE.name] = coverage
    return {name: column.astype(np.float32) for name, column in values.items()}


def _levels(series: np.ndarray, smooth: np.ndarray) -> dict[str, np.ndarray]:
    rows = series.reshape(-1, PER_EPOCH)
    change = np.pad(smooth[8 * HZ :] - smooth[: -8 * HZ], 4 * HZ).reshape(rows.shape)
    # The baseline is the median over 5 minutes of the means over 5 seconds.
    short_means = series.reshape(-1, 5 * HZ).mean(axis=1)
    baseline = ndimage.median_filter(short_means, 61, mode="mirror").repeat(5 * HZ)
    thirds = (series - baseline).reshape(len(rows), 3, -1).mean(axis=2)
    excursion = (smooth - baseline).reshape(rows.shape)
    return {
        "rr_level": rows.mean(axis=1),
        "rr_lowest": rows.min(axis=1),
        "rr_highest": rows.max(axis=1),
        "rr_spread": rows.std(axis=1),
        "rr_fall": np.maximum(0, -change.min(axis=1)),
        "rr_rise": np.maximum(0, change.max(axis=1)),
        "rr_dip": excursion.min(axis=1),
        "rr_crest": excursion.max(axis=1),
        **{f"rr_third_{n + 1}": thirds[:, n] for n in range(3)},
    }


def _envelopes(smooth: np.ndarray) -> dict[str, np.ndarray]:
    """An arousal is a short dip below the ceiling, whereas wake lowers the ceiling itself."""
    ceiling = ndimage.grey_closing(smooth, 30 * HZ)
    return {
        "rr_ceiling": epoch_means(ceiling),
        "rr_long_ceiling": epoch_means(ndimage.grey_closing(smooth, 70 * HZ)),
        "rr_short_dips": epoch_means(ceiling - smooth),
        "rr_short_crests": epoch_means(smooth - ndimage.grey_opening(smooth, 30 * HZ)),
    }


def _steps(x: np.ndarray, follows: np.ndarray, epoch: np.ndarray, epochs: int) -> dict[str, np.ndarray]:
    step = np.diff(x) * follows

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(epoch[-values.size :], values, epochs)

    return {
        "rr_step": total(np.abs(step)) / np.maximum(1, total(follows)),
        "step_correlation": total(step[1:] * step[:-1]) / (1 + total(step**2)),
    }


def _rhythms(series: np.ndarray) -> dict[str, np.ndarray]:
    bank = tachogram.Octaves(series)
    octaves = {mhz: bank.octave(mhz / 1000) for mhz in _OCTAVES_MHZ}
    values = {f"octave_{mhz}": tachogram.epoch_amplitude(analytic) for mhz, analytic in octaves.items()}
    for mhz, double in pairwise(_OCTAVES_MHZ[1:]):
        shape = tachogram.biphase(octaves[mhz], octaves[double])
        values |= {f"peaked_{mhz}": shape.real, f"leaning_{mhz}": shape.imag}
    return values | _breathing(series, bank.breathing())


def _breathing(series: np.ndarray, analytic: np.ndarray) -> dict[str, np.ndarray]:
    spectra = {seconds: tachogram.BreathingSpectra(series, seconds) for seconds in (32, 64, 128)}
    depths = np.sort(np.abs(analytic).reshape(-1, PER_EPOCH))
    return {
        "breath_rate": spectra[64].rate(),
        "breath_peak": spectra[64].peak_share(),
        "breath_depth": depths[:, PER_EPOCH // 2],
        "breath_shallowest": depths[:, PER_EPOCH * 15 // 100],
        **{f"breath_evenness_{seconds}": tachogram.phase_evenness(analytic, seconds) for seconds in (2, 8)},
        **{f"breath_entropy_{seconds}": spectra[seconds].entropy() for seconds in (32, 128)},
        "breath_change": spectra[32].change(),
        "breath_likeness": spectra[32].likeness(),
    }


def _shapes(series: np.ndarray, smooth: np.ndarray) -> dict[str, np.ndarray]:
    # The coarse series has a sample every 2 s, so columns 3 and 7 of its autocorrelation are the lags of 6 and 14 s.
    coarse = smooth[:: 2 * HZ]
    slow = coarse - ndimage.gaussian_filter1d(coarse, 20)
    autocorrelation = tachogram.slow_autocorrelation(slow)
    values = {"correlation_6": autocorrelation[:, 3], "correlation_14": autocorrelation[:, 7]}
    values["cycle_strength"], values["cycle_period"] = tachogram.cycles(autocorrelation)
    for name, rows in (
        ("slow", around_epochs(slow, 75, per_epoch=15)),
        ("slope", around_epochs(np.gradient(smooth), 150 * HZ)),
        ("step", around_epochs(np.diff(series, prepend=series[0]), 90 * HZ)),
    ):
        values[f"{name}_skewness"], values[f"{name}_kurtosis"] = tachogram.skewness_and_kurtosis(rows)
    for lag in _ASYMMETRY_LAGS_S:
        values[f"asymmetry_{round(1000 * lag)}"] = tachogram.asymmetry(series, round(lag * HZ))
    return values
