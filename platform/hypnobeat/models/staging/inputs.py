"""From a night's stored features to the stager's inputs: normalised within the night, and set in context."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy import fft, ndimage

from hypnobeat.models.staging import features as stored
from hypnobeat.schema import Values, read_values

REACH_EPOCHS = 10
"""An epoch is staged if one with enough beats lies within this many."""
_MIN_USABLE_EPOCHS = 10

_MEASURES = [measure.name for measure in stored.MEASURES]
# Skewed measures enter as the logarithm of the value plus this floor.
_FLOORS = {
    **{measure.name: 0.05 for measure in stored.BANDS},
    **{f"{name}_kurtosis": 0.5 for name in ("slow", "slope", "step")},
    **{"rr_step": 0.2, "rr_spread": 0.05, "rr_fall": 1, "rr_rise": 1, "cycle_period": 0},
    **{"breath_depth": 0.03, "breath_shallowest": 0.03, "breath_change": 0.01, "breath_likeness": 0.01},
}
_CONTRASTS = (("octave_250", "octave_16"), ("octave_64", "octave_16"))
_LEVELS = [measure.name for measure in stored.LEVEL]
_SURGES = [measure.name for measure in stored.SURGES]
# The values of these measures in the epochs before and after are inputs too.
_WITH_NEIGHBOURS = [
    *_LEVELS,
    *("rr_spread", "rr_fall", "rr_rise", "rr_dip", "rr_crest"),
    *("octave_64", "octave_250", "breath_evenness_2"),
]
# How fast the heart beats, and how breathing shows in it, differ more between people and detectors than between
# stages. Their absolute values added nothing in cross-validation, and harmed transfer to another cohort.
_RELATIVE_ONLY = {*_LEVELS, *(measure.name for measure in stored.BREATHING), "rr_step", "octave_250", "octave_500"}

# An input's name is "view:measure:detail". A group holds the inputs with any of its views or measures.
GROUPS = {
    "breathing": {measure.name for measure in stored.BREATHING},
    "surges": set(_SURGES),
    "shape": {measure.name for measure in stored.SHAPE},
    "relative": {"relative", "before", "after", "local"},
    "absolute": {"absolute"},
    "clock": {"clock"},
}
# Inputs that measure the same kind of thing share a family's number.
_CLOCK_FAMILY = 0
_FAMILY = {"lost": 1} | {
    measure.name: number
    for number, family in enumerate((stored.LEVEL, stored.SURGES, stored.BANDS, stored.BREATHING, stored.SHAPE), 2)
    for measure in family
}


@dataclass(frozen=True)
class NightInputs:
    x: np.ndarray
    """A finite row for each epoch."""
    names: list[str]
    stageable: np.ndarray

    def without(self, group: str) -> np.ndarray:
        return self.x[:, self._kept_without(group)]

    def families(self, without: str) -> tuple[int, ...]:
        """For each input, a number for the kind of thing that it measures."""
        names = compress(self.names, self._kept_without(without))
        measures = [name.split(":")[1] for name in names]
        # Only the clock's inputs come from no stored measure.
        return tuple(_FAMILY.get(measure, _CLOCK_FAMILY) for measure in measures)

    def _kept_without(self, group: str) -> list[bool]:
        left_out = GROUPS.get(group, set())
        return [left_out.isdisjoint(name.split(":")) for name in self.names]


def stageable(features: Values) -> np.ndarray:
    usable = np.isfinite(features["rr_level"])
    return ndimage.maximum_filter1d(usable, 2 * REACH_EPOCHS + 1) & (usable.sum() >= _MIN_USABLE_EPOCHS)


def night_inputs(features: Values) -> NightInputs | None:
    """None if the night has too few beats to stage."""
    features = read_values(features, [*_MEASURES, stored.COVERAGE.name])
    coverage = np.nan_to_num(features[stored.COVERAGE.name])
    usable = np.flatnonzero(np.isfinite(features["rr_level"]))
    if usable.size < _MIN_USABLE_EPOCHS:
        return None
    measures = {name: np.interp(np.arange(coverage.size), usable, features[name][usable]) for name in _MEASURES}
    columns = dict(_columns(_prepared(measures), usable, coverage))
    x = np.array(list(columns.values()), np.float32).T.copy()
    return NightInputs(x, list(columns), stageable(features))


def _prepared(stored_values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The measures with their long tails drawn in, and a few that follow from them."""
    ceiling = stored_values["rr_ceiling"]
    long_ceiling = stored_values["rr_long_ceiling"]
    rate = stored_values["breath_rate"]
    measures = stored_values | {
        "rr_ceiling": ceiling - ndimage.median_filter(ceiling, 41, mode="mirror"),
        "rr_long_ceiling": long_ceiling - ndimage.median_filter(long_ceiling, 41, mode="mirror"),
        "rr_long_ceiling:dips": long_ceiling - ceiling,
        "rr_third_3:trend": stored_values["rr_third_3"] - stored_values["rr_third_1"],
    }
    measures |= {name: np.log(measures[name] + floor) for name, floor in _FLOORS.items()}
    excursions = [name for name in measures if name.partition(":")[0] in _SURGES and name not in _FLOORS]
    measures |= {name: np.arcsinh(measures[name] / 2) for name in excursions}
    variance = ndimage.uniform_filter1d(rate**2, 7) - ndimage.uniform_filter1d(rate, 7) ** 2
    return measures | {
        "breath_rate:departure": np.log(np.abs(rate - ndimage.median_filter(rate, 61, mode="mirror")) + 0.004),
        "breath_rate:spread": np.log(np.sqrt(np.maximum(0, variance)) + 0.002),
        **{f"{fast}:{slow}": measures[fast] - measures[slow] for fast, slow in _CONTRASTS},
    }


def _columns(
    measures: dict[str, np.ndarray], usable: np.ndarray, coverage: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    absolute = np.stack(list(measures.values()))
    # Sorting first is quicker than leaving the selection to `np.percentile`.
    low, median, high = np.percentile(np.sort(absolute[:, usable]), [10, 50, 90], axis=1, keepdims=True)
    spread = (high - low) / 2.5 + 0.3 * absolute[:, usable].std(axis=1, keepdims=True) + 1e-3
    relative = np.arcsinh((absolute - median) / spread)
    local = _smooth(relative, 2) - _smooth_widely(relative, 40)
    smoothed = _smooth(absolute, 2)
    for row, name in enumerate(measures):
        yield f"relative:{name}", relative[row]
        yield f"local:{name}", local[row]
        if name.partition(":")[0] not in _RELATIVE_ONLY:
            yield f"absolute:{name}", smoothed[row]

    scaled = dict(zip(measures, relative, strict=True))
    # Loss is measured against the night's usual, so that a detector that often skips a beat does not mean wake.
    scaled["lost"] = np.sqrt(np.maximum(0, np.median(coverage[usable]) - coverage - 0.04))
    yield "now:lost", scaled["lost"]
    yield "nearby:lost", _smooth(scaled["lost"], 2)
    for name in [*_WITH_NEIGHBOURS, "lost"]:
        padded = np.pad(scaled[name], 1, mode="edge")
        yield f"before:{name}", padded[:-2]
        yield f"after:{name}", padded[2:]
    yield from _against_baselines(scaled)
    yield from _surge_distances(measures)
    yield from clock_inputs(coverage.size)


def _smooth(rows: np.ndarray, epochs: float) -> np.ndarray:
    return ndimage.gaussian_filter1d(rows, epochs, truncate=3)


def _smooth_widely(rows: np.ndarray, epochs: int) -> np.ndarray:
    """`_smooth` by way of the Fourier transform, which is several times as fast for a wide Gaussian."""
    reach = 3 * epochs
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / epochs) ** 2)
    padded = np.pad(rows, ((0, 0), (reach, reach)), mode="symmetric")
    length = fft.next_fast_len(padded.shape[1], real=True)
    spectra = fft.rfft(padded, length) * fft.rfft(bell / bell.sum(), length)
    return fft.irfft(spectra, length)[:, 2 * reach : padded.shape[1]]


def _against_baselines(relative: dict[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    level = relative["rr_level"]
    for span in (11, 41, 121):
        low, median, high = (ndimage.percentile_filter(level, share, span, mode="mirror") for share in (10, 50, 90))
        yield f"local:rr_level:{span}:low", level - low
        yield f"local:rr_level:{span}:high", level - high
        for name in _LEVELS:
            yield f"local:{name}:{span}", relative[name] - median


def _surge_distances(measures: dict[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    for name, size in (("rr_dip", -measures["rr_dip"]), ("rr_spread", measures["rr_spread"])):
        shares = (75, 90, 97)
        for share, least in zip(shares, np.percentile(size, shares), strict=True):
            surge = size >= least
            yield f"since:{name}:{share}", np.log1p(_epochs_since(surge))
            yield f"until:{name}:{share}", np.log1p(_epochs_since(surge[::-1])[::-1])


def _epochs_since(event: np.ndarray) -> np.ndarray:
    epoch = np.arange(event.size)
    latest_event = np.maximum.accumulate(np.where(event, epoch, 0))
    return epoch - latest_event


def clock_inputs(epochs: int) -> Iterator[tuple[str, np.ndarray]]:
    epoch = np.arange(epochs)
    yield "clock:elapsed", np.minimum(epoch / 900, 1)
    yield "clock:share", epoch / epochs
    yield "clock:first_minutes", np.exp(-epoch / 30)
    yield "clock:first_hour", np.exp(-epoch / 120)
    yield "clock:last_minutes", np.exp((epoch - epochs) / 20)
