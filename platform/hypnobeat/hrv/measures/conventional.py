"""The other measures that papers on heart rate variability report."""

import numpy as np

from hypnobeat.hrv import geometry, lomb, spectrum, turns
from hypnobeat.hrv.declarations import Feature, FeatureGroup
from hypnobeat.hrv.measures.linear import where_long_enough, where_periodogram_holds
from hypnobeat.hrv.windowed import Windowed

_MIN_INTERVALS = 20
_SCALES = 5


def _ratios(windows: Windowed) -> list[np.ndarray]:
    measures = windows.time_domain
    cvnn = measures.sdnn / measures.mean
    csi = measures.sd2 / measures.sd1
    cvi = np.log10(16 * measures.sd1 * measures.sd2)
    return [measures.pnn20, cvnn, csi, cvi]


def _peaks(windows: Windowed) -> np.ndarray:
    return where_periodogram_holds(windows, spectrum.band_peaks(*windows.for_periodograms, windows.bands))


def _lomb(windows: Windowed) -> list[np.ndarray]:
    # Every second row is the stretch between two bands, which is empty if they touch.
    powers = lomb.band_powers(*windows.for_spectra, np.ravel(windows.bands))[::2]
    vlf, lf, hf = where_long_enough(windows, powers)
    return [vlf, lf, hf, lf / hf]


GROUPS = (
    FeatureGroup(
        (
            Feature("pnn20", "%", "successive differences over 20 ms"),
            Feature("cvnn", "", "SDNN / mean RR"),
            Feature("csi", "", "cardiac sympathetic index, SD2 / SD1 (Toichi 1997)"),
            Feature("cvi", "log10 ms²", "cardiac vagal index, log10(16 SD1 SD2)"),
        ),
        _ratios,
        any_length=True,
    ),
    FeatureGroup(
        (
            Feature("triangular_index", "", "number of intervals over the height of their histogram"),
            Feature("tinn", "ms", "base of the triangle that fits the histogram by least squares"),
            Feature("stress_index", "%/s²", "Baevsky's index, AMo / (2 Mo MxDMn); Kubios gives its root"),
        ),
        lambda windows: geometry.histogram_measures(windows.x, windows.start, windows.stop),
        min_intervals=_MIN_INTERVALS,
        method=f"bins of 1/128 s from 0, and of {geometry.BAEVSKY_BIN_MS:g} ms for the stress index; no detrending",
        any_length=True,
    ),
    FeatureGroup(
        tuple(
            Feature(f"{band}_peak", "Hz", f"frequency of the most power in {band.upper()}")
            for band in ("vlf", "lf", "hf")
        ),
        _peaks,
        min_intervals=10,
        method="in the periodogram that gives the band powers",
        spectral=True,
    ),
    FeatureGroup(
        (
            *(Feature(f"lomb_{band}", "ms²", f"{band.upper()} power by Lomb-Scargle") for band in ("vlf", "lf", "hf")),
            Feature("lomb_lf_hf", "", "LF / HF by Lomb-Scargle"),
        ),
        _lomb,
        min_intervals=10,
        method=f"linear detrending, no taper and no interpolation; {lomb.OVERSAMPLING} times oversampled",
        spectral=True,
    ),
    FeatureGroup(
        (
            Feature("dc", "ms", "deceleration capacity (Bauer 2006)"),
            Feature("ac", "ms", "acceleration capacity, which is negative"),
        ),
        lambda windows: turns.capacities(windows.x, windows.run, windows.start, windows.stop),
        min_intervals=_MIN_INTERVALS,
        method=f"anchors differ from the interval before by up to {100 * turns.LARGEST_ANCHOR_CHANGE:g} %",
        any_length=True,
    ),
    FeatureGroup(
        (
            Feature("pip", "%", "fragmentation (Costa 2017): intervals at which the differences change sign"),
            Feature("ials", "", "inverse of the mean length of the rising and falling segments"),
            Feature("pss", "%", "rises and falls that lie in segments of under three"),
            Feature("pas", "%", "differences that lie in an alternation of at least four"),
        ),
        lambda windows: turns.fragmentation(windows.x, windows.run, windows.start, windows.stop),
        min_intervals=_MIN_INTERVALS,
        method="a difference of 0 has a sign of its own, and ends a segment",
        any_length=True,
    ),
    FeatureGroup(
        (Feature("mse", "nat", f"multiscale entropy (Costa 2002): mean sample entropy at scales 1 to {_SCALES}"),),
        lambda windows: [windows.multiscale_entropy(_SCALES)],
        min_intervals=100,
        method="m 2, and r 0.2 SD of the intervals at every scale",
    ),
)
