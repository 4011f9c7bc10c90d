"""The local time of someone who wore a device for months, as far as the export and the user tell it."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hypnobeat.night import UNIX_DAY, Moment
from hypnobeat.readers.clock.stamps import Stamps
from hypnobeat.readers.clock.zones import missed_a_change, offsets_at, to_unix
from hypnobeat.schema import DAY_S


@dataclass(frozen=True)
class WearersClock:
    """One axis for an export's stamps: Unix time, or the heart's own local time if no offset from UTC is known."""

    zone: datetime.tzinfo | None
    known_at: np.ndarray
    """Increasing Unix times at which the export gives the offset."""
    known_offsets: np.ndarray
    heart_is_local: bool

    @classmethod
    def of(cls, zone: datetime.tzinfo | None, known: Sequence[Stamps], heart_is_local: bool) -> Self:
        known = [stamps for stamps in known if stamps.has_offsets]
        at, first = np.unique(np.concatenate([[], *(stamps.unix for stamps in known)]), return_index=True)
        offsets = np.concatenate([[], *(np.broadcast_to(s.utc_offset, s.written.shape) for s in known)])
        return cls(zone, at, offsets[first], heart_is_local)

    @property
    def has_offsets(self) -> bool:
        return self.zone is not None or bool(self.known_at.size)

    @property
    def tells_local_time(self) -> bool:
        return self.has_offsets or self.heart_is_local

    def can_place(self, stamps: Stamps) -> bool:
        return self.has_offsets or stamps.has_offsets != self.heart_is_local

    def on_axis(self, stamps: Stamps) -> np.ndarray:
        """The stamps' places on the axis, with NaN for local times that came twice and cannot be told apart."""
        if stamps.has_offsets or not self.has_offsets:
            return stamps.unix
        # The export's own offsets follow the wearer's travels, which one zone cannot.
        if self.known_at.size:
            return stamps.written - self.known_offsets[nearest(self.known_at + self.known_offsets, stamps.written)]
        assert self.zone is not None
        if np.ptp(stamps.written) < 2 * DAY_S and missed_a_change(self.zone, stamps.written):
            first_offset = stamps.written[:1] - to_unix(self.zone, stamps.written[:1])
            return stamps.written - first_offset
        return to_unix(self.zone, stamps.written)

    def offsets(self, axis: np.ndarray) -> np.ndarray:
        """The seconds by which the wearer's clock is ahead of the axis. 0 where that is not known."""
        if self.zone is not None:
            return offsets_at(self.zone, axis)
        return self.known_offsets[nearest(self.known_at, axis)] if self.known_at.size else np.zeros(axis.size)

    def moment(self, time: float) -> Moment:
        if self.has_offsets:
            return Moment.of_unix(time).in_zone(float(self.offsets(np.array([time]))[0]))
        if self.heart_is_local:
            return Moment(time % DAY_S, (UNIX_DAY + int(time // DAY_S),))
        return Moment.of_unix(time)

    def time_of(self, local: float) -> float:
        """The place on the axis of a time that the wearer's clock showed."""
        near = local - self.offsets(np.array([local]))
        return float(local - self.offsets(near)[0])


def nearest(increasing: np.ndarray, times: np.ndarray) -> np.ndarray:
    """For each of `times`, the index of the nearest value in `increasing`."""
    return np.searchsorted((increasing[1:] + increasing[:-1]) / 2, times)
