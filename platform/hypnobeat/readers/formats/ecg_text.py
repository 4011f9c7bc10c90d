"""An ECG as text: a sample on each row, with a column of times or a stated rate.

A night has millions of rows, so the columns are chosen from the first rows, called `top`, and pandas reads just those.
"""

import re
from functools import partial

import numpy as np

from hypnobeat.night import Ecg
from hypnobeat.readers.files import read_start
from hypnobeat.readers.formats.channels import check_length
from hypnobeat.readers.formats.columns import Columns, unit_name
from hypnobeat.readers.formats.tables.layout import WHOLE_LINE
from hypnobeat.readers.formats.tables.text import wide_encoding
from hypnobeat.readers.formats.time_columns import stem_and_unit, unix_unit, unless_elapsed
from hypnobeat.schema import DAY_S

_HEADING = re.compile(r"(?:.*_)?e[ck]g\d*(?:_(?!hr|rate|rr|quality).*)?|(lead|ml)_?i{1,3}(_.v)?")
_STATED_RATE = re.compile(r"(?:sampl\w*[ _]?(?:rate|freq\w*)|abtastrate|\bfs\b)\D{0,12}?(\d+(?:[.,]\d+)?)", re.I)
_RATE_IN_NAME = re.compile(r"(?<![\d.])(\d{2,5}) ?hz", re.I)
_SIGNAL_HEADING = re.compile(r".?v|voltage.*|signal|value|adc")
# Times count as a sampled signal's if they step at 40 Hz to 10 kHz.
_SHORTEST_STEP_S, _LONGEST_STEP_S = 1e-4, 1 / 40
_MOST_DRIFT_S = 5


def holds_ecg(top: Columns, fs: float | None, is_named: bool, is_other: bool) -> bool:
    """`is_named` says that the file is named as an ECG, and `is_other` that it is named as something else."""
    signals = _signals(top)
    if any(_HEADING.fullmatch(name) and np.isfinite(top.peek(name)).mean() > 0.9 for name in signals):
        return True
    if is_named:
        return bool(signals) and not any(re.match("rr|ibi", name) for name in signals)
    if is_other or len(signals) != 1:
        return False
    # A lone signal without a telling heading is an ECG if something gives it a sampling rate.
    is_unlabelled = signals[0].isdecimal() or _SIGNAL_HEADING.fullmatch(signals[0])
    return bool(is_unlabelled and (fs or _stated_rate(top) or _time_column(top)))


def read_ecg(top: Columns, fs: float | None) -> Ecg:
    signals = _signals(top)
    leads = [name for name in signals if _HEADING.fullmatch(name)] or signals
    if len(leads) > 1 and not _HEADING.fullmatch(leads[0]):
        raise top.error(f"columns {', '.join(leads)} could each be the ECG", "Head the right one ecg")
    return _read_lead(top, fs, leads[0], leads[1:])


def _read_lead(top: Columns, fs: float | None, lead: str, others: list[str]) -> Ecg:
    timed = _time_column(top)
    start = None
    if top.absolute_times:
        start = top.take_moments(top.absolute_times[0], "times")[1]
    top.used[lead] = "the ECG"
    if timed:
        column, unit = timed
        top.used.setdefault(column, f"times, in {unit_name(unit)}")
        signal, seconds = _whole_columns(top, [lead, column])
        seconds *= unit
        # Times that count from the recording's start keep their offset, which the scoring shares.
        if start or not 0 <= seconds[0] < DAY_S:
            seconds = seconds - seconds[0]
        signal, fs = _on_a_grid(top, signal, seconds)
    elif fs := _stated_rate(top) or fs:
        (signal,) = _whole_columns(top, [lead])
    else:
        raise top.error("it is an ECG without times or a sampling rate", "Give the rate with --fs, or a column time_s")
    spares = {name: partial(_read_lead, top, fs, name, []) for name in others}
    account = top.account(f"an ECG at {fs:.5g} Hz", is_timed=bool(timed or start))
    return Ecg(signal.astype(np.float32, copy=False), fs, top.path, unless_elapsed(start), account, spares)


def _signals(top: Columns) -> list[str]:
    return [name for name in top.of_kind("number") if not top.rises(name) and name not in top.absolute_times]


def _stated_rate(top: Columns) -> float | None:
    match = _STATED_RATE.search("\n".join(top.table.preamble)) or _RATE_IN_NAME.search(top.path.name)
    return float(match[1].replace(",", ".")) if match else None


def _time_column(top: Columns) -> tuple[str, float] | None:
    """The column whose steps are those of a sampled signal, and its unit. Of several, the most even is chosen."""
    ranks = {}
    for name, kind in top.kinds.items():
        if kind == "clock" and name in top.absolute_times:
            values, _ = top.take_moments(name, "times")
            units = [1.0]
        elif kind == "number" and top.rises(name):
            values = top.peek(name)
            units = _possible_units(top, name)
        else:
            continue
        step = np.ptp(values) / max(1, values.size - 1)
        fitting = [unit for unit in units if _SHORTEST_STEP_S <= step * unit <= _LONGEST_STEP_S]
        if fitting:
            unevenness = round(float(np.std(np.diff(values)) / step), 2)
            # Of two that are equally even, numbers go before times of day.
            ranks[name, fitting[0]] = (unevenness, kind == "clock")
    return min(ranks, key=lambda candidate: ranks[candidate], default=None)


def _possible_units(top: Columns, name: str) -> list[float]:
    if declared := unix_unit(top.peek(name)) or stem_and_unit(name)[1]:
        return [declared]
    if top.counts_rows(name):
        return []
    return [1.0, 1e-3, 1e-6, 1e-9]


def _whole_columns(top: Columns, names: list[str]) -> list[np.ndarray]:
    """All rows of the lead, and of the column of times if `names` has one after it."""
    import pandas as pd

    table = top.table
    places = [top.places[name] for name in names]
    dtypes = {top.places[name]: float if top.kinds[name] == "number" else str for name in names}
    if not table.separator:
        raise top.error("it is an ECG in a workbook, which cannot hold a night", "Save it as CSV")
    has_comma = any("," in cell for name in names if top.kinds[name] == "number" for cell in table.columns[name])
    try:
        frame = pd.read_csv(
            top.path,
            sep={" ": r"\s+", WHOLE_LINE: "\x1f"}.get(table.separator, table.separator),
            names=range(len(top.places)),
            usecols=places,
            index_col=False,
            dtype=dtypes,
            skiprows=table.lines[0] - 1,
            decimal="," if has_comma else ".",
            skipinitialspace=True,
            comment="#",
            encoding=wide_encoding(read_start(top.path, 2000)) or "utf-8-sig",
            encoding_errors="replace",
        ).dropna(subset=places[1:])
        series = [frame[place] for place in places]
        if len(names) > 1 and top.kinds[names[1]] == "clock":
            clock = series[1].str.extract(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)").replace(",", ".", regex=True)
            series[1] = np.unwrap(clock.astype(float).to_numpy() @ [3600, 60, 1], period=DAY_S)
    except ValueError as error:
        raise top.error(f"a row is no sample ({str(error)[:100]})", "Correct it, or export the file again") from None
    return [np.array(values, np.float64) for values in series]


def _on_a_grid(top: Columns, signal: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, float]:
    """The samples at an even rate from time 0, with NaN where the times leap."""
    steps = np.diff(seconds)
    usual = np.median(steps)
    if usual <= 0:
        # Most rows share a time with the one before, so only the mean step shows the rate.
        usual = np.ptp(seconds[:1000]) / (seconds[:1000].size - 1)
    leaps = steps > 1.8 * usual
    if leaps.mean() > 0.002 and np.mean(steps < 0.5 * usual) > 0.1:
        # The rows were stamped packet by packet, so only a second or more shows a hole.
        leaps = steps > 2 + np.percentile(steps[leaps], 50)
    period = steps[~leaps].mean()
    missing_samples = np.where(leaps, np.rint(steps / period) - 1, 0)
    index = np.arange(signal.size) + np.append(0, np.cumsum(missing_samples))
    index = (index + round(seconds[0] / period)).astype(np.int64)
    if not period > 0 or not np.abs(index * period - seconds).max() < _MOST_DRIFT_S:
        raise top.error("its times are out of order, or its rate is not even", "Export it again, at one rate")
    check_length(top.path, index[-1])
    even = np.full(index[-1] + 1, np.nan, np.float32)
    even[index] = signal
    return even, float(1 / period)
