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
NORMAL_BEATS, ABNORMAL_BEATS = "NLRB", "AaJSVrFejnE/fQ?"
_NO_BEATS = '+~|"x![]()ptu^sT*D=@'
_ABNORMAL_WORDS = re.compile(r"[pv]vc|pac|[pa]pc|s?ve[bs]?|ectop.*|art[ie]fa[ck]t|abnormal|paced|noise|unknown|[xuz]")
_LABEL_HEADING = re.compile(r"(.*_)?(labels?|types?|typ|class|code|kind|flag|symbols?|sym|ann|annot\w*|beat|qrs)")
_TRUE, _FALSE = {"1", "1.0", "true", "yes", "y", "wahr", "vrai"}, {"0", "0.0", "false", "no", "n", "falsch", "faux", ""}


def read_beat_times(columns: Columns) -> Beats:
    """Without a heading that gives their unit, they must be in seconds."""
    start: Moment | None = None
    rising = [name for name in columns.of_kind("number") if columns.rises(name) and name not in columns.absolute_times]
    rising.sort(key=lambda name: (stem_and_unit(name)[1] is None, columns.counts_rows(name)))
    headed = [name for name in columns.headed(TIMES) if name not in columns.absolute_times]
    if columns.absolute_times and not headed:
        time, start = columns.take_moments(column := columns.absolute_times[0], "times of the beats")
        if not (time % 1).any():
            cause = f"it has no heart rates or intervals, and column {column} has whole seconds, too coarse for beats"
            raise columns.error(cause, "Add a column rr_ms or hr_bpm")
    else:
        column = next(iter(headed or rising or columns.kinds))
        unit = stem_and_unit(column)[1] or 1.0
        time = columns.take_filled(column, f"times of the beats, in {unit_name(unit)}") * unit
    is_beat, abnormal = beat_labels(columns)
    rows = np.flatnonzero(is_beat)
    if (backwards := np.flatnonzero(np.diff(time[rows]) <= 0)).size:
        remedy = "Give increasing beat times, not intervals, and check that the file is not cut short"
        raise columns.table.cell_error(
            int(rows[backwards[0] + 1]), column, "does not come after the beat before it", remedy
        )
    if time.size > 100 and columns.kinds[column] == "number" and columns.counts_rows(column):
        raise columns.error(f"column {column} counts up in ones, as row numbers do", "Give beat times in seconds")
    rows = rows[from_the_start(columns, time[rows])]
    abnormal |= bad_rows(columns)
    if is_made_from_a_rate(1000 * np.diff(time[rows])):
        raise columns.error(*MADE_FROM_A_RATE)
    return Beats(
        checked_beat_times(time[rows], columns.path),
        "beat file",
        abnormal=abnormal[rows],
        start=start,
        account=columns.account("beat times", is_timed=True),
        is_optical=names_pulses(column) or names_pulses(columns.path.name),
    )


def names_pulses(name: str) -> bool:
    """Whether a heading or a file's name says that the beats are an optical sensor's."""
    return bool(re.search(r"(?<![a-z])(ppi|ppg|bvp|pulses?|systolic)(?![a-z])", name.lower()))


def from_the_start(columns: Columns, time: np.ndarray) -> np.ndarray:
    """Marks the rows that are not before time 0."""
    if (early := np.count_nonzero(time < 0)) > 1:
        columns.warnings.append(f"its {early:,} rows before time 0 were left out")
    return time >= 0


def beat_labels(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are beats, and which of them are not sinus beats, by a column of labels such as N and V."""
    for name in columns.of_kind("text"):
        cells = np.array(columns.table.columns[name])
        if _holds_labels(name, cells):
            columns.used[name] = "labels of the beats"
            normal = np.isin(cells, list(NORMAL_BEATS)) | _says_normal(cells)
            known = (*ABNORMAL_BEATS, *_NO_BEATS)
            odd = [cell for cell in map(str, np.unique(cells[~normal])) if cell not in known]
            if unknown := [cell or "blank" for cell in odd if not _ABNORMAL_WORDS.fullmatch(cell.lower())]:
                columns.warnings.append(
                    f"beats with these unknown labels count as abnormal: {', '.join(unknown)[:200]}"
                )
            return ~np.isin(cells, list(_NO_BEATS)), ~normal
    return np.ones(len(columns), bool), np.zeros(len(columns), bool)


def _holds_labels(heading: str, cells: np.ndarray) -> bool:
    """Letters alone do not tell: L, S and R are also positions, and F is also a sex."""
    if heading.isdecimal():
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
    return flagged(columns, "art[ie]fa[ck]ts?|ectopic|invalid|bad") | flagged(columns, "valid|normal", means_bad=False)


def flagged(columns: Columns, headings: str, means_bad: bool = True) -> np.ndarray:
    """The rows that a column of true and false, with one of these headings, marks as bad."""
    bad = np.zeros(len(columns), bool)
    for name in [name for name in columns.kinds if re.fullmatch(f"(is_)?({headings})", name)]:
        cells = [cell.lower() for cell in columns.table.columns[name]]
        if (_TRUE | _FALSE).issuperset(cells):
            columns.used[name] = "marks of bad rows"
            bad |= np.array([cell in _TRUE for cell in cells], bool) == means_bad
    return bad
