"""Windows of accepted RR intervals, one for each epoch or minute of a night."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from hypnobeat.beats.cleaning import Cleaning, flag_intervals, with_spikes_replaced
from hypnobeat.beats.correction import corrected
from hypnobeat.hrv.bands import STANDARD_BANDS, Bands
from hypnobeat.hrv.series import run_lengths
from hypnobeat.hrv.windowed import Windowed
from hypnobeat.schema import EPOCH_S, Flag, minutes_in
from hypnobeat.settings import Settings


class Windows(Settings):
    """How a night is cut into windows. An interval lies where its closing beat does."""

    length: int = Field(270, ge=2, le=7200)
    """The window's length, in `unit`."""
    unit: Literal["s", "beats"] = "s"
    """Seconds, or accepted intervals."""
    per: Literal["epoch", "minute"] = "epoch"
    """A window is centred on each 30 s epoch, or on each minute."""
    shift: float = 0.0
    """Seconds by which each window's centre is moved later."""
    min_coverage: float = Field(0.5, ge=0, le=1)
    """Features are missing where accepted intervals cover a smaller share of the window."""
    cleaning: Cleaning | None = None
    """Clean afresh with these settings, in place of the stored flags."""
    replace_spikes: bool = False
    """Use the median of five in place of a spike, and do not leave a break."""
    join: bool = False
    """Treat what is left after cleaning as one unbroken series, as some papers do."""
    fill_holes: bool = True
    """Keep holes from changing spectra. False, like `join`, bridges them with a line, which lowers the power."""
    bands: Bands = STANDARD_BANDS
    """The bands of the spectral features."""

    @model_serializer(mode="wrap")
    def _without_idle_settings(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        # Tables and predictions are known by a digest of the settings, and some were stored before there were these
        # two. So each is written only where it is not the default and has an effect.
        values = serialize(self)
        if self.fill_holes or self.join:
            values.pop("fill_holes", None)
        if self.bands == STANDARD_BANDS:
            values.pop("bands", None)
        return values

    @property
    def holes_are_filled(self) -> bool:
        return self.fill_holes and not self.join

    @model_validator(mode="after")
    def _long_enough(self) -> Self:
        if self.unit == "s" and self.length < 10:
            raise ValueError(f"a window of {self.length} s is too short; its length is in seconds, from 10")
        return self

    def accepted(self, time: np.ndarray, rr: np.ndarray, flag: np.ndarray) -> Windowed:
        """The intervals that are used, as yet without windows."""
        if self.cleaning is not None:
            flag = flag_intervals(rr, flag, self.cleaning)
        time, rr, flag = corrected(time, rr, flag)
        usable = flag == Flag.ACCEPTED
        if self.replace_spikes:
            rr = with_spikes_replaced(rr, flag)
            usable |= flag == Flag.SPIKE
        kept = np.flatnonzero(usable)
        run = run_lengths((np.diff(kept, prepend=-1) == 1) | self.join)
        no_windows = kept[:0]
        return Windowed(time[kept], rr[kept], run, no_windows, no_windows, self.holes_are_filled, self.bands.hz)

    def cut(self, time: np.ndarray, rr: np.ndarray, flag: np.ndarray, epochs: int) -> tuple[Windowed, np.ndarray]:
        """The night's windows, and the share of each that accepted intervals cover."""
        series = self.accepted(time, rr, flag)
        if self.per == "epoch":
            centres = (np.arange(epochs) + 0.5) * EPOCH_S + self.shift
        else:
            centres = (np.arange(minutes_in(epochs)) + 0.5) * 60.0 + self.shift
        if self.unit == "s":
            start, stop, span = self._by_time(series.t, centres)
        else:
            start, stop, span = self._by_count(series.t, series.x, centres)
        windows = series.within(start, stop)
        return windows, np.minimum(1, windows.covered_s / span)

    def _by_time(self, t: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        start = np.searchsorted(t, centres - self.length / 2)
        stop = np.searchsorted(t, centres + self.length / 2)
        return start, stop, np.full(centres.size, self.length)

    def _by_count(self, t: np.ndarray, x: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if t.size < self.length:
            return np.zeros(centres.size, np.int64), np.zeros(centres.size, np.int64), np.ones(centres.size)
        # At the night's ends the window slides inwards, so that it always holds the full count.
        start = np.clip(np.searchsorted(t, centres) - self.length // 2, 0, t.size - self.length)
        stop = start + self.length
        span = np.maximum(t[stop - 1], centres) - np.minimum(t[start] - x[start] / 1000, centres)
        return start, stop, span
