"""Cutting one person's export into dated nights, each with one source's heart signal and the device's own sleep."""

import datetime
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import Account, Beats, HeartRate, Night, checked_beat_times
from hypnobeat.readers.clock.dates import Dates
from hypnobeat.readers.clock.stamps import Stamps
from hypnobeat.readers.clock.wearers_clock import WearersClock
from hypnobeat.readers.clock.zones import CHANGE_WAS_ASSUMED, zone_of_change
from hypnobeat.readers.formats.heart_rates import check_rates, heart_rate, is_pulse
from hypnobeat.readers.formats.history import IN_BED, Doubt, LocalTimes, Part, Pulses, Rates, Spans, date_of
from hypnobeat.readers.scoring import on_grid
from hypnobeat.schema import DAY_S, DeviceStage

_HOUR_S = 3600
# An export of one day is left whole, though it may run from one midnight to the next.
_ONE_DAY_S = 26 * _HOUR_S
# A device that was put on for a night, or a sleep that it noted, is not cut at noon.
_LONGEST_WEAR_S = 16 * _HOUR_S
_LONGEST_SLEEP_S = 20 * _HOUR_S
# A longer gap in the samples means that the device was taken off.
_TAKEN_OFF_S = 3 * _HOUR_S
_SAME_SLEEP_WITHIN_S = 2 * _HOUR_S
_LONGEST_NAP_S = 3 * _HOUR_S
_SHORTEST_NIGHT_S = _HOUR_S
_FEWEST_SAMPLES = 5
# The small hours end at 06:00, and the heart is taken to be slowest at 03:30.
_SMALL_HOURS_S = 6 * _HOUR_S
_SLOWEST_HEART_AT_S = 3.5 * _HOUR_S
_LONGEST_INTERVAL_MS = 3000
# Sources are compared by the number of five-minute bins in which they have a sample.
_BIN_S = 300
# A source that has this share of the best one's bins covers the night about as well.
_NEARLY_AS_MUCH = 0.8
# The columns of a table of spans.
_BEGIN, _END, _CODE = 0, 1, 2


@dataclass(frozen=True)
class Excerpt:
    """A stretch of an export, from `first` up to `end` on the clock's axis."""

    day: int
    """The evening to which it belongs, in days from 1970."""
    first: float
    end: float

    @property
    def date(self) -> str:
        return date_of(self.day)


@dataclass(frozen=True)
class _Signal:
    """All of one source's samples, in order of time."""

    source: str
    time: np.ndarray
    values: np.ndarray
    row: np.ndarray
    """Each sample's place among the parts, laid end to end."""
    parts: Sequence[Rates | Pulses]

    @property
    def has_beats(self) -> bool:
        return isinstance(self.parts[0], Pulses)

    @cached_property
    def part_ends(self) -> np.ndarray:
        return np.cumsum([part.stamps.written.size for part in self.parts])

    def rows(self, first: float, end: float) -> slice:
        return slice(*np.searchsorted(self.time, [first, end]))


class Wear:
    """One person's parts of an export, on one axis. `path` names the export in messages."""

    def __init__(
        self, path: Path, device: str, parts: Sequence[Part], zone: datetime.tzinfo | None, source: str | None = None
    ) -> None:
        self.path = path
        self.device = device
        doubts = [part for part in parts if isinstance(part, Doubt)]
        if zone:
            doubts = [doubt for doubt in doubts if not doubt.is_settled_by_a_zone]
        self.doubts = list(dict.fromkeys(doubt.text for doubt in doubts))
        hearts = [part for part in parts if isinstance(part, Rates | Pulses) and part.stamps.written.size]
        known = [part.stamps for part in parts if isinstance(part, LocalTimes)]
        self.clock = WearersClock.of(zone, known, heart_is_local=not any(part.stamps.has_offsets for part in hearts))
        self._signals = self._of_source(self._by_source(hearts), source)
        self._spans, self._span_sources = self._placed([part for part in parts if isinstance(part, Spans)])
        self._nights_by_source: dict[str, int] = defaultdict(int)

    @property
    def is_empty(self) -> bool:
        return not self._signals

    def whole(self) -> Excerpt:
        """The export as one night, which is dated by its minute that is nearest to 03:30."""
        from_slowest = (self._local + DAY_S / 2 - _SLOWEST_HEART_AT_S) % DAY_S - DAY_S / 2
        deepest_night = self._local[np.argmin(np.abs(from_slowest))]
        return Excerpt(int(_evening(deepest_night)), self._minutes[0], self._minutes[-1] + 60)

    def excerpts(self) -> list[Excerpt]:
        """Days from noon to noon, in order. Those with hardly a sample are left out, and counted among the doubts."""
        minutes = self._minutes
        if np.ptp(minutes) <= _ONE_DAY_S:
            return [self.whole()]
        days, firsts = np.unique(self._day_of_each_minute(), return_index=True)
        ends = np.append(firsts[1:], minutes.size)
        found = [
            Excerpt(int(day), minutes[first], minutes[end - 1] + 60)
            for day, first, end in zip(days, firsts, ends, strict=True)
            if end - first >= _FEWEST_SAMPLES and minutes[end - 1] - minutes[first] >= _SHORTEST_NIGHT_S
        ]
        if not found:
            cause = f"it is an export of {self.device}, whose heart rates span an hour on no day, as in daily summaries"
            raise InputError(self.path, cause, "Export the single samples, of a night in which the device was worn")
        if left_out := days.size - len(found):
            self.doubts.append(f"days whose samples span under an hour were left out: {left_out:,}")
        return found

    def _day_of_each_minute(self) -> np.ndarray:
        """Days change at noon, but a noted sleep or a stretch of wear belongs wholly to the day of its middle."""
        minutes = self._minutes
        days = _evening(self._local)
        worn = _joined(minutes, minutes + 60, _TAKEN_OFF_S)
        sleeps = _joined(self._spans[:, _BEGIN], self._spans[:, _END], _SAME_SLEEP_WITHIN_S)
        for stretches, longest in ((sleeps, _LONGEST_SLEEP_S), (worn, _LONGEST_WEAR_S)):
            kept_whole = stretches[stretches[:, _END] - stretches[:, _BEGIN] <= longest]
            for first, end in np.searchsorted(minutes + 59, kept_whole).tolist():
                if first < end:
                    days[first:end] = _evening((self._local[first] + self._local[end - 1]) / 2)
        return np.maximum.accumulate(days)

    def chosen(self, nights: Sequence[Excerpt], dates: Dates) -> list[Excerpt]:
        """Bed times choose the night that holds most of them, which is widened to hold them all."""
        if not dates.are_bed_times:
            return [night for night in nights if dates.hold_the_night_of(night.day)]
        first, end = self.clock.time_of(dates.first), self.clock.time_of(dates.end)
        night = max(nights, key=lambda night: min(end, night.end) - max(first, night.first))
        if min(end, night.end) <= max(first, night.first):
            return []
        return [replace(night, first=min(first, night.first), end=max(end, night.end))]

    def choice_of_sources(self) -> list[str]:
        """A note on how many nights came from each source, if there are several."""
        if len(self._signals) < 2 or not self._nights_by_source:
            return []
        counts = (f"{s.source or self.device} {self._nights_by_source[s.source]:,}" for s in self._signals)
        return [f"each night is from one source, and --channel names another. Nights: {', '.join(counts)[:300]}"]

    def night(self, excerpt: Excerpt) -> tuple[Night, list[Path]]:
        """The night, and the files that its heart signal came from."""
        near = (self._spans[:, _END] > excerpt.first) & (self._spans[:, _BEGIN] < excerpt.end)
        spans, span_sources = self._spans[near], self._span_sources[near]
        signal, others = self._best_signal(excerpt, _main_sleep(spans))
        self._nights_by_source[signal.source] += 1
        # The bed times come from the heart's own source if it notes any, and else from all sources together.
        own_spans = spans[span_sources == signal.source]
        sleep = _main_sleep(own_spans) if IN_BED in own_spans[:, _CODE] else None
        if sleep is None:
            sleep = _main_sleep(spans)
        rows = signal.rows(excerpt.first, excerpt.end)
        zero = float(signal.time[rows.start])
        device = f"{self.device}: {signal.source}" if signal.source else self.device
        account = Account(f"{'beats' if signal.has_beats else 'heart rate'} from {device}", passed_over=others)
        if not sleep and self._lacks_the_night(signal.time[rows]):
            warning = "it has no sample from 00:00 to 06:00, and the device noted no sleep, so it may hold none"
            account = replace(account, warnings=[warning])
        attributes: dict[str, float | str] = {"night_date": excerpt.date, "device": device}
        if sleep:
            attributes |= {"bed_time": sleep[_BEGIN] - zero, "rise_time": sleep[_END] - zero}
        heart = self._heart(signal, rows, account)
        stages = self._stages(spans - [zero, zero, 0], span_sources, signal.source)
        parts = np.unique(np.searchsorted(signal.part_ends, signal.row[rows], side="right"))
        return Night(heart, attributes=attributes, device_stages=stages), [signal.parts[part].path for part in parts]

    def _by_source(self, hearts: Sequence[Rates | Pulses]) -> list[_Signal]:
        groups: dict[tuple[str, type], list[Rates | Pulses]] = defaultdict(list)
        for part in hearts:
            groups[part.source, type(part)].append(part)
        signals = []
        for (source, kind), parts in groups.items():
            if not all(self.clock.can_place(part.stamps) for part in parts):
                self.doubts.append(f"the local times of {parts[0].path.name} need --timezone, and were not used")
                continue
            values = np.concatenate([part.bpm if isinstance(part, Rates) else part.rr for part in parts])
            time = self._on_axis([part.stamps for part in parts])
            if kind is Rates:
                check_rates(parts[0].path, values)
                time[~is_pulse(values)] = np.nan
            # NaN sorts last, so this also drops the samples that have no time.
            row = np.argsort(time, kind="stable")[: np.count_nonzero(np.isfinite(time))].astype(np.int32)
            if row.size > 1:
                signals.append(_Signal(source, time[row], values[row], row, parts))
        return signals

    def _on_axis(self, parts: Sequence[Stamps]) -> np.ndarray:
        if any(stamps.has_offsets for stamps in parts):
            return np.concatenate([self.clock.on_axis(stamps) for stamps in parts])
        local = Stamps(np.concatenate([stamps.written for stamps in parts]))
        if not self.clock.has_offsets and (zone := zone_of_change(local.written)):
            return self._across_a_change(local.written, zone)
        time = self.clock.on_axis(local)
        if mixed := np.count_nonzero(np.isnan(time)):
            self.doubts.append(f"{mixed:,} samples of hours that came twice cannot be told apart, and were left out")
        return time

    def _across_a_change(self, local: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
        """The zone is only a guess, so it mends the night of the change, and the axis stays the local clock."""
        self.doubts.append(CHANGE_WAS_ASSUMED.format(zone))
        guess = replace(self.clock, zone=zone)
        noons, rows = np.unique(_evening(local) * DAY_S + DAY_S / 2, return_inverse=True)
        return guess.on_axis(Stamps(local)) + guess.offsets(noons)[rows]

    def _of_source(self, signals: list[_Signal], source: str | None) -> list[_Signal]:
        if not source or len(signals) < 2:
            return signals
        names = [(signal.source or self.device).casefold() for signal in signals]
        exact = [signal for signal, name in zip(signals, names, strict=True) if source.casefold() == name]
        chosen = exact or [signal for signal, name in zip(signals, names, strict=True) if source.casefold() in name]
        if not chosen:
            known = ", ".join(signal.source or self.device for signal in signals)[:150]
            raise InputError(self.path, f"none of its sources is called '{source[:40]}'", f"Give one of: {known}")
        return chosen

    def _placed(self, parts: Sequence[Spans]) -> tuple[np.ndarray, np.ndarray]:
        """A row of begin, end and code for each span, and its source."""
        parts = [part for part in parts if part.codes.size]
        placeable = [part for part in parts if self.clock.can_place(part.begin)]
        if len(placeable) < len(parts):
            self.doubts.append("its sleeps and its heart rates are on different clocks; --timezone lets them be joined")
        tables = [np.empty((0, 3))]
        for part in placeable:
            begin = self.clock.on_axis(part.begin)
            tables.append(np.column_stack([begin, begin + part.seconds, part.codes]))
        table = np.concatenate(tables)
        sources = np.repeat([part.source for part in placeable], [part.codes.size for part in placeable]).astype(str)
        begin, end = table[:, _BEGIN], table[:, _END]
        is_sound = (begin < end) & (end - begin <= _LONGEST_SLEEP_S)
        return table[is_sound], sources[is_sound]

    @cached_property
    def _minutes(self) -> np.ndarray:
        """The start of each minute in which some source has a sample."""
        floors = (signal.time // 60 for signal in self._signals)
        return 60 * np.unique(np.concatenate([floor[np.diff(floor, prepend=-1) > 0] for floor in floors]))

    @cached_property
    def _local(self) -> np.ndarray:
        """`_minutes` on the wearer's clock. If that is not known, the heart's daily low tells the night."""
        if self.clock.tells_local_time:
            return self._minutes + self.clock.offsets(self._minutes)
        signal = max(self._signals, key=lambda signal: signal.time.size)
        hours = (signal.time % DAY_S // _HOUR_S).astype(int)
        rates = np.full(hours.size, 60.0) if signal.has_beats else signal.values
        counts = np.bincount(hours, minlength=24)
        means = np.bincount(hours, rates, 24) / counts.clip(1)
        # Hours in which the device is hardly worn count as day.
        means[counts <= 0.2 * counts.max()] = means.max() + 10
        # The low is the middle of the seven hours in a row that have the slowest heart.
        low_hour = np.argmin([np.roll(means, 3 - hour)[:7].sum() for hour in range(24)]) + 0.5
        # The offset that this gives is wrapped to lie between -11 h and +13 h.
        return self._minutes + (_SLOWEST_HEART_AT_S - low_hour * _HOUR_S + 11 * _HOUR_S) % DAY_S - 11 * _HOUR_S

    def _best_signal(self, excerpt: Excerpt, sleep: tuple[float, float] | None) -> tuple[_Signal, list[str]]:
        """Of the sources that cover the sleep about as well as any, that with beats, or else with the most minutes."""
        if not sleep:
            midnight = excerpt.day * DAY_S + DAY_S - (self._local - self._minutes)[self._minute_at(excerpt.first)]
            sleep = (midnight, midnight + _SMALL_HOURS_S)
        present = [signal for signal in self._signals if signal.time[signal.rows(excerpt.first, excerpt.end)].size]
        for stretch in (sleep, (excerpt.first, excerpt.end)):
            times = [signal.time[signal.rows(*stretch)] for signal in present]
            covered = [np.unique(time // _BIN_S).size for time in times]
            if any(covered):
                break
        merits = [
            (bins >= _NEARLY_AS_MUCH * max(covered), signal.has_beats, np.unique(time // 60).size)
            for signal, time, bins in zip(present, times, covered, strict=True)
        ]
        best = present[merits.index(max(merits))]
        return best, [signal.source or self.device for signal in present if signal is not best]

    def _minute_at(self, time: float) -> int:
        return min(int(np.searchsorted(self._minutes, time)), self._minutes.size - 1)

    def _lacks_the_night(self, time: np.ndarray) -> bool:
        return self.clock.tells_local_time and bool(((time + self.clock.offsets(time)) % DAY_S >= _SMALL_HOURS_S).all())

    def _heart(self, signal: _Signal, rows: slice, account: Account) -> Beats | HeartRate:
        zero = float(signal.time[rows.start])
        time, start = np.round(signal.time[rows] - zero, 6), self.clock.moment(zero)
        first = signal.parts[0]
        if not isinstance(first, Pulses):
            # Repeats are judged in the order of the files.
            order = np.argsort(signal.row[rows])
            return heart_rate(self.path, time[order], signal.values[rows][order], start, account)
        time, kept = np.unique(time, return_index=True)
        rr = signal.values[rows][kept]
        steps = 1000 * np.diff(time, prepend=np.nan)
        # An interval of 0 is to be taken from the stamps, unless the step is so long that it is a hole.
        from_stamps = np.where(steps <= _LONGEST_INTERVAL_MS, steps, np.nan)
        rr = np.where(rr == 0, from_stamps, rr)
        rr[0] = np.nan
        time = checked_beat_times(time, self.path)
        return Beats(time, self.device, rr=rr, start=start, account=account, is_optical=first.is_optical)

    def _stages(self, spans: np.ndarray, sources: np.ndarray, own: str) -> np.ndarray | None:
        """The device's stages: those of the heart's `own` source, or else of the source that has the most."""
        is_stage = spans[:, _CODE] >= 0
        if not is_stage.any():
            return None
        names, counts = np.unique(sources[is_stage], return_counts=True)
        source = own if own in names else names[counts.argmax()]
        chosen = spans[is_stage & (sources == source)]
        # Plain "asleep" goes first, so that the finer stages lie on top of it.
        chosen = chosen[np.argsort(chosen[:, _CODE] != DeviceStage.ASLEEP, kind="stable")]
        return on_grid(self.path, [(begin, end - begin, code) for begin, end, code in chosen.tolist()])


def _evening(local: np.ndarray) -> np.ndarray:
    """The day, counted from 1970, whose noon last came before each local time."""
    return (local - DAY_S / 2) // DAY_S


def _joined(begin: np.ndarray, end: np.ndarray, within: float) -> np.ndarray:
    """A row of begin and end for each run of spans that lie no further apart than this."""
    order = np.argsort(begin)
    begin, reach = begin[order], np.maximum.accumulate(end[order])
    breaks = np.flatnonzero(begin[1:] - reach[:-1] > within)
    run_begins = np.append(begin[:1], begin[breaks + 1])
    run_ends = np.append(reach[breaks], reach[-1:])
    return np.column_stack([run_begins, run_ends])


def _main_sleep(spans: np.ndarray) -> tuple[float, float] | None:
    """The begin and end of the longest sleep that is more than a nap."""
    sleeps = _joined(spans[:, _BEGIN], spans[:, _END], _SAME_SLEEP_WITHIN_S).tolist()
    long = [(begin, end) for begin, end in sleeps if _LONGEST_NAP_S <= end - begin <= _LONGEST_SLEEP_S]
    return max(long, key=lambda sleep: sleep[_END] - sleep[_BEGIN], default=None)
