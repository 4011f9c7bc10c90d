"""One pass over an ECG, a piece at a time, so that nothing is copied whole."""

from dataclasses import dataclass, fields

import numpy as np

from hypnobeat.beats import shapes, traces
from hypnobeat.beats.arrays import marked_runs
from hypnobeat.beats.selection import select_beats

_LOWEST_WORKING_RATE = 100
_PIECE = 200_000
_CONVERTED_AT_ONCE = 2**17
_OVERLAP_S = 12.0
_SHORTEST_FLAT_S = 0.25
_LONGEST_BRIDGE_S = 0.025
# The probes are spaced by the golden ratio, which no periodic signal can fall in step with.
_PROBES = np.arange(512) * 0.6180339887498949 % 1


@dataclass(frozen=True)
class Scan:
    """The peaks that may be beats, with a row for each, and the spans without signal. Times are in seconds."""

    centre: np.ndarray
    """The time of the envelope's peak, which does not depend on polarity."""
    time: np.ndarray
    """The times of the peak and of the trough."""
    size: np.ndarray
    """The sizes of the peak and of the trough."""
    contrast: np.ndarray
    """The height of the envelope's peak over the floor around it."""
    likeness: np.ndarray
    """The cosine similarity to the most similar of the complexes around it."""
    jump: np.ndarray
    """Whether it is a jump between two levels."""
    drift: np.ndarray
    """The share of its range by which the signal fails to come back to its level."""
    flat: np.ndarray
    """The start and stop of each span of equal samples."""
    missing: np.ndarray
    """The start and stop of each span of samples that are not finite."""


def scan(ecg: np.ndarray, fs: float) -> Scan:
    scanner = _Scanner(ecg, fs)
    pieces = [scanner.piece(start) for start in range(0, scanner.size, _PIECE)]
    joined = {}
    for field in fields(Scan):
        joined[field.name] = np.concatenate([getattr(piece, field.name) for piece in pieces])
    return Scan(**joined)


class _Scanner:
    """Scans one piece at a time. Its positions and sizes count samples at the working rate."""

    def __init__(self, ecg: np.ndarray, fs: float) -> None:
        self.ecg = ecg
        self.factor = max(1, int(fs / _LOWEST_WORKING_RATE))
        self.rate = fs / self.factor
        self.size = ecg.size // self.factor
        self.offset, self.spread = _offset_and_spread(ecg)
        self.overlap = round(_OVERLAP_S * self.rate)
        self.margin = round(shapes.REACH_S * self.rate) + 2
        self.buffers = np.empty((3, min(self.size, _PIECE + 2 * self.overlap) + 2 * self.margin), np.float32)

    def piece(self, start: int) -> Scan:
        stop = min(start + _PIECE, self.size)
        first, last = max(0, start - self.overlap), min(stop + self.overlap, self.size)
        signal, shape, power = (buffer[: last - first + 2 * self.margin] for buffer in self.buffers)
        missing = self._load(first, last, signal)
        flat = traces.flat_runs(signal[self.margin : -self.margin], round(_SHORTEST_FLAT_S * self.rate))

        filters = traces.filters_for(self.rate)
        traces.convolve(signal, filters.qrs_band, shape)
        traces.square(shape)
        traces.convolve(shape, filters.integration, power)
        traces.convolve(signal, filters.shape, shape)

        beat, contrast = select_beats(power, shape, self.rate, self.margin)
        position, size = shapes.extremes(shape, beat, self.rate)
        main = np.rint(np.where(size[:, 0] > size[:, 1], position[:, 0], position[:, 1])).astype(np.int64)
        likeness = shapes.likeness(shape, main, self.rate)
        origin = first - self.margin
        inside = slice(*np.searchsorted(beat + origin, (start, stop)))
        jump, drift = shapes.edges(signal, beat[inside], self.rate)
        return Scan(
            centre=self._seconds(beat[inside] + origin),
            time=self._seconds(position[inside] + origin),
            size=size[inside],
            contrast=contrast[inside],
            likeness=likeness[inside],
            jump=jump,
            drift=drift,
            flat=self._spans_within(flat + first, start, stop),
            missing=self._spans_within(missing + first, start, stop),
        )

    def _load(self, first: int, last: int, signal: np.ndarray) -> np.ndarray:
        """Fill `signal`, with level margins and straight lines over holes. Returns the holes that could hide a beat."""
        inner = signal[self.margin : -self.margin]
        step = _CONVERTED_AT_ONCE // self.factor
        missing = 0
        for done in range(0, inner.size, step):
            raw = self.ecg[(first + done) * self.factor : min(first + done + step, last) * self.factor]
            raw = np.require(raw, np.float32 if raw.dtype == np.float32 else np.float64, ["C", "A", "W"])
            missing += traces.decimate(raw, self.factor, self.offset, 1 / self.spread, inner[done : done + step])
        holes = np.empty((0, 2), np.int64)
        if missing:
            lost = np.isnan(inner)
            known = np.flatnonzero(~lost)
            inner[lost] = np.interp(np.flatnonzero(lost), known, inner[known]) if known.size else 0
            holes = marked_runs(lost)
        signal[: self.margin] = inner[0]
        signal[-self.margin :] = inner[-1]
        return holes[holes[:, 1] - holes[:, 0] > _LONGEST_BRIDGE_S * self.rate]

    def _spans_within(self, spans: np.ndarray, start: int, stop: int) -> np.ndarray:
        return self._seconds(spans[(spans[:, 1] > start) & (spans[:, 0] < stop)].clip(start, stop))

    def _seconds(self, position: np.ndarray) -> np.ndarray:
        """A working sample is a mean of `factor` raw ones, so its time is that of their middle."""
        return (position + 0.5 - 0.5 / self.factor) / self.rate


def _offset_and_spread(ecg: np.ndarray) -> tuple[float, float]:
    """The median of a few samples, and a high quantile of their distances from it."""
    probes = ecg[(_PROBES * ecg.size).astype(np.int64)].astype(np.float64)
    probes = np.sort(probes[np.abs(probes) < np.finfo(np.float32).max / 4])
    if probes.size == 0:
        return 0.0, 1.0
    offset = (probes[probes.size // 2] + probes[(probes.size - 1) // 2]) / 2
    distances = np.sort(np.abs(probes[probes != offset] - offset))
    if distances.size == 0:
        return float(offset), 1.0
    return float(offset), float(distances[int(0.95 * distances.size)])
