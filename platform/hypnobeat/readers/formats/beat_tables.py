"""Tables of beat times, and the labels and flags that a row of beats or intervals can carry."""

import re

import numpy as np

from hypnobeat.night import Beats, Moment, checked_beat_times
from hypnobeat.readers.formats.columns import Columns, unit_name
from hypnobeat.readers.formats.time_columns import stem_and_unit
from hypnobeat.readers.formats.waveforms import MADE_FROM_A_RATE, is_made_from_a_rate

TIMES = (
    *("time", "beat_time", "beat_times", "r_time", "r_peak", "r_peaks", "rpeak", "rpeaks", "t", "timestamp"),
    *("elapsed", "seconds", "sec", "datetime", "date_time", "clock", "zeit", "temps"),
)
# WFDB's symbols for sinus beats, for other beats, and for marks that are no beats.
NORMAL_BEATS = "NLRB"
ABNORMAL_BEATS = "AaJSVrFejnE/fQ?"
_NO_BEATS = '+~|"x![]()ptu^sT*D=@'
_ABNORMAL_WORDS = re.compile(r"[pv]vc|pac|[pa]pc|s?ve[bs]?|ectop.*|art[ie]fa[ck]t|abnormal|paced|noise|unknown|[xuz]")
_LABEL_HEADING = re.compile(r"(.*_)?(labels?|types?|typ|class|code|kind|flag|symbols?|sym|ann|annot\w*|beat|qrs)")
_TRUE = {"1", "1.0", "true", "yes", "y", "wahr", "vrai"}
_FALSE = {"0", "0.0", "false", "no", "n", "falsch", "faux", ""}


def read_beat_times(columns: Columns) -> Beats:
    """Read a table with a row for each beat."""
    column, time, start = _times(columns)
    is_beat, abnormal = beat_labels(columns)
    rows = np.flatnonzero(is_beat)
    is_out_of_order = np.diff(time[rows]) <= 0
    if is_out_of_order.any():
        row = int(rows[np.argmax(is_out_of_order) + 1])
        remedy = "Give increasing beat times, not intervals, and check that the file is not cut short"
        raise columns.table.cell_error(row, column, "does not come after the beat before it", remedy)
    if time.size > 100 and columns.kinds[column] == "number" and columns.counts_rows(column):
        raise columns.error(f"column {column} counts up in ones, as row numbers do", "Give beat times in seconds")
    rows = rows[rows_from_time_zero(columns, time[rows])]
    abnormal |= bad_rows(columns)
    if is_made_from_a_rate(1000 * np.diff(time[rows])):
        raise columns.error(*MADE_FROM_A_RATE)
    return Beats(
        checked_beat_times(time[rows], columns.path),
        "beat file",
        abnormal=abnormal[rows],
        start=start,
        account=columns.account("beat times", is_timed=True),
        is_optical=names_an_optical_sensor(column) or names_an_optical_sensor(columns.path.name),
    )


def _times(columns: Columns) -> tuple[str, np.ndarray, Moment | None]:
    """The column of beat times, its values in seconds, and the start if they are clock times."""
    headed = [name for name in columns.headed(TIMES) if name not in columns.absolute_times]
    if columns.absolute_times and not headed:
        column = columns.absolute_times[0]
        time, start = columns.take_moments(column, "times of the beats")
        if not (time % 1).any():
            cause = f"it has no heart rates or intervals, and column {column} has whole seconds, too coarse for beats"
            raise columns.error(cause, "Add a column rr_ms or hr_bpm")
        return column, time, start
    rising = [name for name in columns.of_kind("number") if columns.rises(name) and name not in columns.absolute_times]
    # Columns with a unit come first, and row numbers last.
    rising.sort(key=lambda name: (stem_and_unit(name)[1] is None, columns.counts_rows(name)))
    candidates = headed or rising or list(columns.kinds)
    column = candidates[0]
    unit = stem_and_unit(column)[1] or 1.0
    return column, columns.take_filled(column, f"times of the beats, in {unit_name(unit)}") * unit, None


def names_an_optical_sensor(name: str) -> bool:
    """Whether a heading or a file's name says that the beats are an optical sensor's."""
    return bool(re.search(r"(?<![a-z])(ppi|ppg|bvp|pulses?|systolic)(?![a-z])", name.lower()))


def rows_from_time_zero(columns: Columns, time: np.ndarray) -> np.ndarray:
    """Mark the rows from time 0 on, and warn if more than one lies before it."""
    early = np.count_nonzero(time < 0)
    if early > 1:
        columns.warnings.append(f"its {early:,} rows before time 0 were left out")
    return time >= 0


def beat_labels(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are beats, and which of them are not sinus beats, by a column of labels such as N and V."""
    for name in columns.of_kind("text"):
        cells = np.array(columns.table.columns[name])
        if _holds_labels(name, cells):
            columns.used[name] = "labels of the beats"
            normal = np.isin(cells, list(NORMAL_BEATS)) | _says_normal(cells)
            _warn_about_unknown_labels(columns, cells[~normal])
            return ~np.isin(cells, list(_NO_BEATS)), ~normal
    return np.ones(len(columns), bool), np.zeros(len(columns), bool)


def _warn_about_unknown_labels(columns: Columns, labels: np.ndarray) -> None:
    symbols = {*ABNORMAL_BEATS, *_NO_BEATS}
    unknown = []
    for label in map(str, np.unique(labels)):
        if label not in symbols and not _ABNORMAL_WORDS.fullmatch(label.lower()):
            unknown.append(label or "blank")
    if unknown:
        columns.warnings.append(f"beats with these unknown labels count as abnormal: {', '.join(unknown)[:200]}")


def _holds_labels(heading: str, cells: np.ndarray) -> bool:
    """Whether a column labels beats. Letters alone do not show that: L, S and R are also positions, and F a sex."""
    if heading.isdecimal():
        # The table has no header.
        return bool(_says_normal(cells).mean() > 0.5)
    if not _LABEL_HEADING.fullmatch(heading) or re.search("stage|sleep|posit|apno?ea|event", heading):
        return False
    # A heart with a bundle branch block or a pacemaker has no beat that is labelled N.
    is_of_beats = (
        re.search("beat|qrs|sym|ann", heading) and np.isin(cells, [*NORMAL_BEATS, *ABNORMAL_BEATS]).mean() > 0.9
    )
    return bool(is_of_beats or _says_normal(cells).mean() > 0.2)


def _says_normal(cells: np.ndarray) -> np.ndarray:
    return (cells == "N") | np.isin(np.char.lower(cells), ["normal", "sinus"])


def bad_rows(columns: Columns) -> np.ndarray:
    """The rows that a column marks as an artifact, or as not valid."""
    marked_as_bad = flagged_rows(columns, "art[ie]fa[ck]ts?|ectopic|invalid|bad")
    marked_as_not_good = flagged_rows(columns, "valid|normal", means_bad=False)
    return marked_as_bad | marked_as_not_good


def flagged_rows(columns: Columns, headings: str, means_bad: bool = True) -> np.ndarray:
    """The rows that a column of true and false, with one of these headings, marks as bad."""
    bad = np.zeros(len(columns), bool)
    for name in [name for name in columns.kinds if re.fullmatch(f"(is_)?({headings})", name)]:
        cells = [cell.lower() for cell in columns.table.columns[name]]
        if (_TRUE | _FALSE).issuperset(cells):
            columns.used[name] = "marks of bad rows"
            is_true = np.array([cell in _TRUE for cell in cells], bool)
            bad |= is_true if means_bad else ~is_true
    return bad
