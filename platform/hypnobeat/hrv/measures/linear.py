"""The 17 time-domain, Poincaré and spectral features of Yan 2022."""

import numpy as np

from hypnobeat.hrv import spectrum, spline
from hypnobeat.hrv.declarations import Feature, FeatureGroup
from hypnobeat.hrv.windowed import Windowed


def where_long_enough(windows: Windowed, by_band: np.ndarray) -> np.ndarray:
    """Values for VLF, LF and HF, with NaN where a window is too short for the band."""
    t, start, stop = windows.t, windows.start, windows.stop
    span = t[np.maximum(stop - 1, 0)] - t[np.minimum(start, t.size - 1)]
    # A taper tells a band from the one beside it only over a few waves at their border: 100, 50 and 20 s by default.
    vlf, lf, hf = windows.bands
    shortest_spans = np.round([[4 / vlf[1]], [2 / lf[0]], [3 / hf[0]]], 6)
    without_traces = by_band * (by_band > spectrum.NEGLIGIBLE_POWER)
    return np.where(span >= shortest_spans, without_traces, np.nan)


def where_periodogram_holds(windows: Windowed, by_band: np.ndarray) -> np.ndarray:
    """Like `where_long_enough`, and NaN where a line across a long hole would have lowered the power."""
    return np.where(windows.has_long_hole, np.nan, where_long_enough(windows, by_band))


def power_features(bands: spectrum.BandsHz) -> tuple[Feature, ...]:
    vlf, lf, hf = (f"{low:g} to {high:g} Hz" for low, high in bands)
    return (
        Feature("tp", "ms²", f"total power, {bands[0][0]:g} to {bands[-1][1]:g} Hz"),
        Feature("vlf", "ms²", f"very low frequency power, {vlf}"),
        Feature("lf", "ms²", f"low frequency power, {lf}"),
        Feature("hf", "ms²", f"high frequency power, {hf}"),
    )


def _time_domain(windows: Windowed) -> list[np.ndarray]:
    measures = windows.time_domain
    of_intervals = [measures.mean, measures.sdnn]
    of_differences = [measures.rmssd, measures.sdsd, measures.pnn50, measures.pnn30]
    poincare = [measures.sd1, measures.sd2, measures.sd1_sd2, measures.ellipse_area]
    return of_intervals + of_differences + poincare


def _spectral(windows: Windowed) -> list[np.ndarray]:
    vlf, lf, hf = where_periodogram_holds(windows, spectrum.band_powers(*windows.for_periodograms, windows.bands))
    return [vlf + lf + hf, vlf, lf, hf, 100 * lf / (lf + hf), 100 * hf / (lf + hf), lf / hf]


GROUPS = (
    FeatureGroup(
        (
            Feature("mrr", "ms", "mean RR interval"),
            Feature("sdnn", "ms", "standard deviation of the intervals"),
            Feature("rmssd", "ms", "root mean square of successive differences"),
            Feature("sdsd", "ms", "standard deviation of successive differences"),
            Feature("pnn50", "%", "successive differences over 50 ms"),
            Feature("pnn30", "%", "successive differences over 30 ms"),
            Feature("sd1", "ms", "Poincaré spread across the line of identity"),
            Feature("sd2", "ms", "Poincaré spread along the line of identity"),
            Feature("sd1_sd2", "", "SD1 / SD2"),
            Feature("ellipse_area", "ms²", "area S of the Poincaré ellipse, π SD1 SD2"),
        ),
        _time_domain,
        method="variances divide by N - 1",
        any_length=True,
    ),
    FeatureGroup(
        (
            *power_features(spectrum.STANDARD_BANDS_HZ),
            Feature("nlf", "%", "LF / (LF + HF)"),
            Feature("nhf", "%", "HF / (LF + HF)"),
            Feature("lf_hf", "", "LF / HF"),
        ),
        _spectral,
        min_intervals=10,
        method=(
            f"cubic spline at {spectrum.RESAMPLING_HZ:g} Hz, straight across holes over "
            f"{spline.LONGEST_CURVED_STEP_S:g} s; linear detrending; Hann periodogram"
        ),
        spectral=True,
    ),
)
