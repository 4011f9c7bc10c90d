"""A user's table, with each column told by its heading or its cells, and an account of those that were used."""

import datetime
import re
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import Account, Moment
from hypnobeat.readers.clock.stamps import date_and_time, days_of
from hypnobeat.readers.formats.labels import event_named, is_like_apnea
from hypnobeat.readers.formats.tables.numerals import is_blank, is_number
from hypnobeat.readers.formats.tables.reader import InputTable
from hypnobeat.readers.formats.time_columns import clock_column, is_clock, stem_and_unit, unix_unit

_SAMPLED = 40
_FEWEST_ROWS_OF_A_PERSON = 10
_PERSON = re.compile(r"(subject|subj|patient|participant|user|person)(_?(id|name|code|no|number))?|p?id")
_SOMETHING_ELSE = re.compile(
    r"(ppg|bvp|pleth|eeg|emg|eog|eda|resp|respiration|breathing|flow|spo2|sao2|oxygen|acc|temp|temperature|battery"
    r"|steps|calories|stress|altitude|pressure|age|weight|height|hrv_(?!m?s$)\w+|rmssd|sdnn|qt|qtc"
    r"|(body_?)?position|posture|sex|gender|condition|group|snor\w+|motion|gyro?|rssi)\d*(_.*)?"
)
# Yet `ppg_time` is a time, and `resp_event` an event.
_OURS = re.compile(
    r"_(time\w*|date\w*|onset|start|end|duration|rr|ibi|ppi|interval|hr|bpm|pulse|stage|events?|type|label)(_|$)"
)
_TIME_OF_STORING = re.compile(r"creat(e|ion)|updat|modifi|sync|upload|export|import|insert")
_IRRELEVANT = re.compile(
    r"(body_?)?position|location|(linked_)?channels?|ch_names|instance|meta"
    r"|(subject|record|patient|participant|user|device|session)(_?(id|name))?|id|date|day|unit|scorer|manual"
    r"|hr|hrv|bpm|heart_?rate.*|hr_bpm|(beg|end)?sample|offset|(start|end)_epoch|p_\w+|confidence|index"
)


class Columns:
    def __init__(self, table: InputTable, zone: datetime.tzinfo | None = None) -> None:
        self.zone = zone
        self.table, self.path = _with_dates_joined(table), table.path
        self.places = {name: place for place, name in enumerate(table.columns)}
        self.used: dict[str, str] = {}
        self.warnings: list[str] = []
        self.kinds = {name: _kind(name, cells) for name, cells in self.table.columns.items()}
        self._numbers: dict[str, np.ndarray] = {}

    def of_kind(self, kind: str) -> list[str]:
        """The columns of `clock` times, `number`s, `text` or some `other` thing that are not yet used."""
        return [name for name, found in self.kinds.items() if found == kind and name not in self.used]

    def headed(self, stems: Collection[str]) -> list[str]:
        """The unused columns whose heading, less its unit, is one of `stems`, in the order of those."""
        found = {name: stem_and_unit(name)[0] or name for name in self.kinds if name not in self.used}
        return [name for stem in stems for name in found if found[name] == stem or name == stem]

    def peek(self, name: str) -> np.ndarray:
        """The numbers, with NaN for cells that are none."""
        if name not in self._numbers:
            self._numbers[name] = self.table.numbers_and_errors(name)[0]
        return self._numbers[name]

    def take(self, name: str, meaning: str) -> np.ndarray:
        """The numbers, which must all be sound or blank."""
        self.used[name] = meaning
        self.table.check_rows()
        return self.peek(name) if not np.isnan(self.peek(name)).any() else self.table.numbers(name)

    def take_filled(self, name: str, meaning: str) -> np.ndarray:
        if np.isnan(values := self.take(name, meaning)).any():
            raise self.table.cell_error(
                int(np.argmax(np.isnan(values))), name, "is blank", "Fill it, or remove the row"
            )
        return values

    def take_moments(self, name: str, meaning: str) -> tuple[np.ndarray, Moment]:
        """Seconds from the first row and its moment, from one of `absolute_times`."""
        if self.kinds[name] == "clock":
            self.used[name] = f"{meaning}, as times of day"
            seconds, first, warnings = clock_column(self.table, name, self.zone)
            self.warnings += [warning for warning in warnings if warning not in self.warnings]
            return seconds, first
        unit = unix_unit(self.peek(name)) or 1.0
        values = self.take_filled(name, f"{meaning}, as Unix times in {unit_name(unit)}")
        return (values - values[0]) * unit, Moment.of_unix(values[0] * unit)

    def counts_rows(self, name: str) -> bool:
        values = self.peek(name)
        return values.size > 1 and bool((np.diff(values) == 1).all()) and values[0] % 1 == 0

    def rises(self, name: str) -> bool:
        """Whether it grows down the table as a time does, though it may repeat itself or step back a little."""
        values = self.peek(name)[np.isfinite(self.peek(name))]
        steps = np.diff(values)
        return bool(steps.size and values[-1] - values[0] > 3 * -steps[steps < 0].sum() and np.mean(steps > 0) > 0.005)

    @cached_property
    def absolute_times(self) -> list[str]:
        """The columns of clock or Unix times. Those that say when a row was stored, perhaps days later, come last."""
        clocks = [name for name in self.of_kind("clock") if len({*self.table.columns[name]}) > 1 or len(self) == 1]
        unix = [name for name in self.of_kind("number") if unix_unit(self.peek(name)) and np.ptp(self.peek(name))]
        return sorted(clocks + unix, key=lambda name: bool(_TIME_OF_STORING.search(name)))

    def __len__(self) -> int:
        return len(self.table.lines)

    def account(self, taken_for: str, is_timed: bool) -> Account:
        """Name the columns that were passed over. One that looks like a time stops the night if no time was used."""
        unused = [name for name, kind in self.kinds.items() if name not in self.used and kind != "blank"]
        for name in unused if not is_timed else ():
            cells = self.table.columns[name]
            if self.kinds[name] == "text" and re.search(r"\d[:h]\s?\d\d", cells[0]) and len({*cells}) > 1:
                raise self.table.cell_error(0, name, "looks like a time and is of no known form", "Write HH:MM:SS")
        unknown = [name for name in unused if not _IRRELEVANT.fullmatch(name) and not self._is_harmless(name, is_timed)]
        if unknown:
            self.warnings.append(f"these columns were passed over: {', '.join(unknown)[:200]}")
        return Account(taken_for, self.used, unused, self.warnings)

    def _is_harmless(self, name: str, is_timed: bool) -> bool:
        if self.kinds[name] == "number" and self.counts_rows(name):
            return True
        return is_timed and (self.kinds[name] == "clock" or (self.kinds[name] == "number" and self.rises(name)))

    def people(self) -> str | None:
        """The column that names several people, if there is one. One that differs in every row only numbers them."""
        for name in filter(_PERSON.fullmatch, self.kinds):
            count = len({*self.table.columns[name]} - {""})
            if 1 < count <= len(self) / _FEWEST_ROWS_OF_A_PERSON:
                return name
        return None

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(self.path, cause, remedy)


def unit_name(unit: float) -> str:
    return {1e-9: "ns", 1e-6: "µs", 1e-3: "ms", 1: "s", 30: "epochs", 60: "min", 3600: "h", 86_400: "days"}[unit]


def is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell) or any(days_of(cell))


def _kind(name: str, cells: list[str]) -> str:
    """Cells never overrule a heading that names another signal or fact."""
    step = max(1, len(cells) // _SAMPLED) | 1
    sample = [cell for cell in cells[::step] if not is_blank(cell)]
    if not (sample := sample or list(islice((cell for cell in cells if not is_blank(cell)), _SAMPLED))):
        return "blank"
    if (_SOMETHING_ELSE.fullmatch(name) and not _OURS.search(name)) or _PERSON.fullmatch(name):
        # An apnea is never passed over, whatever its column is called.
        return (
            "text" if any(is_like_apnea(cell) or event_named(cell) is not None for cell in _words(cells)) else "other"
        )
    for kind, test in (("clock", is_clock), ("number", is_number)):
        if sum(map(test, sample)) > len(sample) / 2:
            return kind
    return "text"


def _words(cells: list[str]) -> list[str]:
    """A single letter is a position or a sex, and no event."""
    return [cell for cell in set(cells) if len(cell) > 1 and cell[0].isalpha()]


def _with_dates_joined(table: InputTable) -> InputTable:
    """A column of dates becomes part of the first column of times of day."""
    firsts = {name: cells[0] for name, cells in table.columns.items() if cells}
    dates = [name for name, cell in firsts.items() if any(days_of(cell)) and not date_and_time(cell)[0]]
    dates = [name for name in dates if not is_clock(firsts[name]) or re.match("dat[eu]", name)]
    clocks = [
        name for name, cell in firsts.items() if is_clock(cell) and not date_and_time(cell)[0] and name not in dates
    ]
    if not dates or not clocks:
        return table
    columns = {name: cells for name, cells in table.columns.items() if name != dates[0]}
    # A date that never changes is that of the recording's start, and not of each row.
    if len({*table.columns[dates[0]]}) > 1:
        columns[clocks[0]] = list(map(" ".join, zip(table.columns[dates[0]], columns[clocks[0]], strict=True)))
    return replace(table, columns=columns)
