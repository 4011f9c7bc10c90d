"""The features of each minute from which apnea is detected."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from hypnobeat.beats.intervals import epoch_of
from hypnobeat.features.base import FeatureSet
from hypnobeat.models.apnea_minutes import cycles
from hypnobeat.models.apnea_minutes.minute_bands import LogRr
from hypnobeat.models.apnea_minutes.repair import sinus_intervals
from hypnobeat.schema import Values, Variable, is_measured, minutes_in

_MIN_KNOWN_SHARE = 0.25
_MIN_MINUTES = 5


def _declarations() -> Iterator[tuple[str, str, str]]:
    """The name, unit and meaning of each feature, in the order of a saved detector's weights."""
    bands = {"cycle": "0.01 to 0.04 Hz", "mayer": "0.06 to 0.11 Hz", "breath": "0.16 to 0.45 Hz"}
    for span in cycles.POWER_SPANS:
        for centre in cycles.BAND_CENTRES_HZ:
            yield f"share_{1000 * centre:.0f}mhz_{span}s", "", f"log share of the power around {centre:.3f} Hz"
        for name, band in ({"all": "0.005 to 0.45 Hz"} | bands).items():
            yield f"{name}_power_{span}s", "", f"log power of log RR in the bands centred on {band}"
        for over, under in cycles.POWER_RATIOS:
            yield f"{over}_over_{under}_{span}s", "", f"log ratio of {over} power to {under} power"
    for name, (centre, _, spans) in cycles.OSCILLATIONS.items():
        for span in spans:
            yield f"{name}_amplitude_{span}s", "", f"log Hilbert amplitude around {centre} Hz"
            yield f"{name}_amplitude_cv_{span}s", "", f"relative SD of the amplitude around {centre} Hz"
            yield f"{name}_frequency_{span}s", "Hz", f"mean instantaneous frequency around {centre} Hz"
            yield f"{name}_frequency_cv_{span}s", "", f"relative SD of the frequency around {centre} Hz"
    envelopes = {"rsa_depth": "sinus arrhythmia's depth", "rsa_rate": "sinus arrhythmia's rate", "jitter": "jitter"}
    for name, what in envelopes.items():
        for centre in cycles.MODULATION_CENTRES_HZ:
            yield f"{name}_{1000 * centre:.0f}mhz", "", f"log power of the modulation of {what} around {centre} Hz"
        for span in cycles.SHAPE_SPANS:
            yield f"{name}_swing_{span}s", "", f"log power of the modulation of {what} in the cycle's band"
            yield f"{name}_in_phase_{span}s", "", f"coherence of {what} with the cycle, in phase"
            yield f"{name}_quadrature_{span}s", "", f"coherence of {what} with the cycle, in quadrature"
            yield f"{name}_coherence_{span}s", "", f"coherence of {what} with the cycle"
    for (name, (centre, _)), span in product(cycles.SHAPE_BANDS.items(), cycles.SHAPE_SPANS):
        yield f"{name}_skewness_{span}s", "", f"skewness of the swings around {centre} Hz"
        yield f"{name}_asymmetry_{span}s", "", f"how much faster RR falls than rises, around {centre} Hz"
        yield f"{name}_kurtosis_{span}s", "", f"log kurtosis of the amplitude around {centre} Hz"
    for span, extreme in product(cycles.REPEAT_SPANS, ("peak", "trough")):
        yield f"repeat_{extreme}_{span}s", "", f"{extreme} of the slow swings' autocorrelation"
        yield f"repeat_{extreme}_lag_{span}s", "s", f"lag of the autocorrelation's {extreme}"
    for name, what in {"fall": "fall of log RR within 22 s", "dip": "fall of log RR that recovers"}.items():
        for span in cycles.DEPTH_SPANS:
            yield f"{name}_depth_{span}s", "", f"log of the deepest nearby {what}"
        yield f"{name}_depth_sd", "", f"SD of the log of the deepest nearby {what}"
    for step, moves in product(cycles.PATTERN_STEPS_S, product(("fall", "rise"), repeat=3)):
        yield f"{'_'.join(moves)}_{step}s", "", f"share of the time that RR takes these three steps of {step} s"
    yield "intact_share", "", "share of the minute in intervals that needed no repair"


@cache
def _variables() -> tuple[Variable, ...]:
    return tuple(Variable(name, "minute", "float32", unit, meaning) for name, unit, meaning in _declarations())


class ApneaCycles(FeatureSet):
    """Cyclic variation of heart rate around each minute. All are NaN in a minute with too few beats."""

    kind = "apnea-cycles"
    version = 1

    @property
    def variables(self) -> tuple[Variable, ...]:
        return _variables()

    def compute(self, night: Values) -> dict[str, Any]:
        minutes = minutes_in(night["n_epochs"])
        # The source's flags stand. Those of cleaning do not, since they reject the oscillations that are sought.
        rr = np.where(is_measured(night["rr_flag"]), night["rr"], np.nan)
        kept, parts = sinus_intervals(rr)
        time = night["beat_time"][kept]
        rr = rr[kept] / parts
        missing = {variable.name: np.full(minutes, np.nan) for variable in self.variables}
        if kept.size == 0:
            return missing
        log_rr = LogRr.of(time, rr, minutes)
        usable = log_rr.known.reshape(minutes, -1).mean(axis=1) >= _MIN_KNOWN_SHARE
        if usable.sum() < _MIN_MINUTES:
            return missing
        unrepaired_ms = np.where(parts == 1, rr, 0)
        intact = np.bincount(epoch_of(time) // 2, unrepaired_ms, minutes)[:minutes] / 60_000
        series = cycles.all_series(log_rr) | {"intact_share": np.minimum(intact, 1)}
        return {name: np.where(usable, series[name], np.nan) for name in missing}


FEATURES = ApneaCycles()
