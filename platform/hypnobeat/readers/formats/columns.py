"""A user's table, with the kind of each column and an account of the columns that were used."""

import datetime
import re
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Literal

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import Account, Moment
from hypnobeat.readers.clock.stamps import date_and_time, days_of
from hypnobeat.readers.formats.labels import is_about_breathing
from hypnobeat.readers.formats.tables.numerals import is_blank, is_number
from hypnobeat.readers.formats.tables.reader import InputTable
from hypnobeat.readers.formats.time_columns import clock_column, is_clock, stem_and_unit, unix_unit

Kind = Literal["clock", "number", "text", "blank", "other"]
"""What a column holds. It is `other` if its heading names something that is not read, such as SpO2 or a position."""

# A column's kind is judged from about this many of its cells.
_SAMPLED_CELLS = 40
# A column of times may step back, as long as its net rise is this many times the sum of those steps.
_LEAST_RISE_PER_FALL = 3
# A column of times may repeat itself, as long as this share of its rows step forward.
_LEAST_SHARE_OF_RISES = 0.005
_FEWEST_ROWS_OF_A_PERSON = 10
_PERSON_HEADING = re.compile(r"(subject|subj|patient|participant|user|person)(_?(id|name|code|no|number))?|p?id")
_OTHER_HEADING = re.compile(
    r"(ppg|bvp|pleth|eeg|emg|eog|eda|resp|respiration|breathing|flow|spo2|sao2|oxygen|acc|temp|temperature|battery"
    r"|steps|calories|stress|altitude|pressure|age|weight|height|hrv_(?!m?s$)\w+|rmssd|sdnn|qt|qtc"
    r"|(body_?)?position|posture|sex|gender|condition|group|snor\w+|motion|gyro?|rssi)\d*(_.*)?"
)
# A later word can make such a column wanted after all: `ppg_time` is a time, and `resp_event` an event.
_WANTED_WORD = re.compile(
    r"_(time\w*|date\w*|onset|start|end|duration|rr|ibi|ppi|interval|hr|bpm|pulse|stage|events?|type|label)(_|$)"
)
_TIME_OF_STORING = re.compile(r"creat(e|ion)|updat|modifi|sync|upload|export|import|insert")
# These columns are passed over without a warning.
_IRRELEVANT_HEADING = re.compile(
    r"(body_?)?position|location|(linked_)?channels?|ch_names|instance|meta"
    r"|(subject|record|patient|participant|user|device|session)(_?(id|name))?|id|date|day|unit|scorer|manual"
    r"|hr|hrv|bpm|heart_?rate.*|hr_bpm|(beg|end)?sample|offset|(start|end)_epoch|p_\w+|confidence|index"
)


class Columns:
    """Readers `peek` at a column to judge it and `take` it to use it. The `account` names those that were not taken."""

    def __init__(self, table: InputTable, zone: datetime.tzinfo | None = None) -> None:
        self.zone = zone
        self.table = _with_dates_joined(table)
        self.path = table.path
        self.places = {name: place for place, name in enumerate(table.columns)}
        self.used: dict[str, str] = {}
        self.warnings: list[str] = []
        self.kinds = {name: _kind(name, cells) for name, cells in self.table.columns.items()}
        self._numbers: dict[str, np.ndarray] = {}

    def of_kind(self, kind: Kind) -> list[str]:
        """The columns of this kind that are not yet used."""
        return [name for name, found in self.kinds.items() if found == kind and name not in self.used]

    def headed(self, stems: Collection[str]) -> list[str]:
        """The unused columns whose heading, with or without its unit, is one of `stems`, in the order of `stems`."""
        stem_of = {name: stem_and_unit(name)[0] or name for name in self.kinds if name not in self.used}
        return [name for stem in stems for name in stem_of if stem in (stem_of[name], name)]

    def peek(self, name: str) -> np.ndarray:
        """A column's numbers, with NaN for any other cell. The column does not count as used."""
        if name not in self._numbers:
            self._numbers[name] = self.table.numbers_and_errors(name)[0]
        return self._numbers[name]

    def take(self, name: str, meaning: str) -> np.ndarray:
        """Use a column of numbers. A blank gives NaN, and any other cell that is no number is an error."""
        self.used[name] = meaning
        self.table.check_rows()
        if np.isnan(self.peek(name)).any():
            return self.table.numbers(name)
        return self.peek(name)

    def take_filled(self, name: str, meaning: str) -> np.ndarray:
        """Use a column that must have a number in every row."""
        values = self.take(name, meaning)
        if np.isnan(values).any():
            row = int(np.argmax(np.isnan(values)))
            raise self.table.cell_error(row, name, "is blank", "Fill it, or remove the row")
        return values

    def take_moments(self, name: str, meaning: str) -> tuple[np.ndarray, Moment]:
        """Use one of `absolute_times`. Returns each row's seconds after the first row, and the first row's moment."""
        if self.kinds[name] == "clock":
            self.used[name] = f"{meaning}, as times of day"
            seconds, first, warnings = clock_column(self.table, name, self.zone)
            self.warnings += [warning for warning in warnings if warning not in self.warnings]
            return seconds, first
        unit = unix_unit(self.peek(name)) or 1.0
        values = self.take_filled(name, f"{meaning}, as Unix times in {unit_name(unit)}")
        return (values - values[0]) * unit, Moment.of_unix(values[0] * unit)

    def counts_rows(self, name: str) -> bool:
        """Whether a column counts up in ones, as row numbers do."""
        values = self.peek(name)
        return values.size > 1 and bool((np.diff(values) == 1).all()) and values[0] % 1 == 0

    def rises(self, name: str) -> bool:
        """Whether a column grows down the table as times do, though it may repeat itself or step back a little."""
        values = self.peek(name)[np.isfinite(self.peek(name))]
        steps = np.diff(values)
        if not steps.size:
            return False
        net_rise = values[-1] - values[0]
        total_fall = -steps[steps < 0].sum()
        return bool(net_rise > _LEAST_RISE_PER_FALL * total_fall and np.mean(steps > 0) > _LEAST_SHARE_OF_RISES)

    @cached_property
    def absolute_times(self) -> list[str]:
        """The columns of clock or Unix times. Those that say when a row was stored, perhaps days later, come last."""
        clocks = [name for name in self.of_kind("clock") if _varies(self.table.columns[name]) or len(self) == 1]
        unix = [name for name in self.of_kind("number") if unix_unit(self.peek(name)) and np.ptp(self.peek(name))]
        return sorted(clocks + unix, key=lambda name: bool(_TIME_OF_STORING.search(name)))

    def __len__(self) -> int:
        return len(self.table.lines)

    def account(self, taken_for: str, is_timed: bool) -> Account:
        """How the table was read, with a warning that names unused columns. `is_timed` says that times were used."""
        unused = [name for name, kind in self.kinds.items() if name not in self.used and kind != "blank"]
        if not is_timed:
            self._refuse_unreadable_times(unused)
        unknown = [name for name in unused if not self._is_harmless_to_skip(name, is_timed)]
        if unknown:
            self.warnings.append(f"these columns were passed over: {', '.join(unknown)[:200]}")
        return Account(taken_for, self.used, unused, self.warnings)

    def _refuse_unreadable_times(self, unused: list[str]) -> None:
        """Rows must not be laid end to end while a column may say when they happened."""
        for name in unused:
            cells = self.table.columns[name]
            if self.kinds[name] == "text" and re.search(r"\d[:h]\s?\d\d", cells[0]) and _varies(cells):
                raise self.table.cell_error(0, name, "looks like a time and is of no known form", "Write HH:MM:SS")

    def _is_harmless_to_skip(self, name: str, is_timed: bool) -> bool:
        """Whether a column is known to be irrelevant, numbers the rows, or is a second column of times."""
        if _IRRELEVANT_HEADING.fullmatch(name):
            return True
        if self.kinds[name] == "number":
            return self.counts_rows(name) or (is_timed and self.rises(name))
        return is_timed and self.kinds[name] == "clock"

    def person_column(self) -> str | None:
        """The column that names several people, if there is one. An id that differs in most rows only numbers them."""
        for name in filter(_PERSON_HEADING.fullmatch, self.kinds):
            people = set(self.table.columns[name]) - {""}
            if 1 < len(people) <= len(self) / _FEWEST_ROWS_OF_A_PERSON:
                return name
        return None

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(self.path, cause, remedy)


def unit_name(unit: float) -> str:
    return {1e-9: "ns", 1e-6: "µs", 1e-3: "ms", 1: "s", 30: "epochs", 60: "min", 3600: "h", 86_400: "days"}[unit]


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a time of day or a date."""
    return is_number(cell) or is_clock(cell) or any(days_of(cell))


def _varies(cells: list[str]) -> bool:
    return len(set(cells)) > 1


def _kind(heading: str, cells: list[str]) -> Kind:
    """The kind of most of a column's cells, unless its heading names another signal or fact."""
    sample = _filled_sample(cells)
    if not sample:
        return "blank"
    names_another_thing = _OTHER_HEADING.fullmatch(heading) and not _WANTED_WORD.search(heading)
    if names_another_thing or _PERSON_HEADING.fullmatch(heading):
        # An apnea is never passed over, whatever its column is called.
        return "text" if _names_an_apnea(cells) else "other"
    if sum(map(is_clock, sample)) > len(sample) / 2:
        return "clock"
    if sum(map(is_number, sample)) > len(sample) / 2:
        return "number"
    return "text"


def _filled_sample(cells: list[str]) -> list[str]:
    """Filled cells from all over a column, or its first filled cells if it is nearly empty."""
    odd_step = max(1, len(cells) // _SAMPLED_CELLS) | 1
    if sample := [cell for cell in cells[::odd_step] if not is_blank(cell)]:
        return sample
    return list(islice((cell for cell in cells if not is_blank(cell)), _SAMPLED_CELLS))


def _names_an_apnea(cells: list[str]) -> bool:
    """Single letters do not count, since in such a column they stand for a position or a sex."""
    words = [cell for cell in set(cells) if len(cell) > 1 and cell[0].isalpha()]
    return any(map(is_about_breathing, words))


def _with_dates_joined(table: InputTable) -> InputTable:
    """The table with its column of dates merged into the first column of times of day."""
    dates, clocks = [], []
    for name, cells in table.columns.items():
        if not cells or date_and_time(cells[0])[0]:
            # The column is empty, or has a date and a time in each cell already.
            continue
        # A cell such as 01.03.24 could be a date or a time, so there the heading decides.
        if any(days_of(cells[0])) and (not is_clock(cells[0]) or re.match("dat[eu]", name)):
            dates.append(name)
        elif is_clock(cells[0]):
            clocks.append(name)
    if not dates or not clocks:
        return table
    date, clock = dates[0], clocks[0]
    columns = {name: cells for name, cells in table.columns.items() if name != date}
    # A date that never changes is that of the recording's start, and not of each row.
    if _varies(table.columns[date]):
        columns[clock] = list(map(" ".join, zip(table.columns[date], columns[clock], strict=True)))
    return replace(table, columns=columns)
