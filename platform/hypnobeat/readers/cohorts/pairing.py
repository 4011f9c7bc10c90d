"""Telling what a user's files hold, from their content and their names, and which of them belong to one night."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from hypnobeat.readers.cohorts import bids
from hypnobeat.readers.devices.catalog import recognise, split_name
from hypnobeat.readers.formats import wfdb_files
from hypnobeat.readers.formats.scoring_tables import LEGEND_FILE
from hypnobeat.readers.roles import RECORDINGS, Role, Roles

_TABLE = r"\.(?:csv|tsv|txt|xlsx|xls)(?:\.csv|\.txt)?"
_SCORING = "hypnograms?|hypnogramm?e?|hypno|hyp|(?:sleep[._ -]?)?(?:stages?|staging|scoring|profile)|annotations?"


def _name_pattern(words: str, ending: str = _TABLE) -> str:
    """A pattern for a record's name, which may be missing, then one of these words, then the ending."""
    return rf"(?:(.*?)[._ -]+)?(?:{words}){ending}"


# The first pattern that matches gives the role, and its group is the record's name.
_NAMES = [
    (re.compile(pattern, re.I), role)
    for pattern, role in (
        (_name_pattern("beats|beat[_ -]?times|r[_-]?peaks"), Role.BEATS),
        (r"(.+)\.beats", Role.BEATS),
        (_name_pattern("(?:rr|rri|ibi|ppi)(?:[_ -]?intervals)?"), Role.INTERVALS),
        (r"(.+)\.(?:rr|ibi)", Role.INTERVALS),
        (_name_pattern("hr|heart[_ -]?rate"), Role.HEART_RATE),
        (_name_pattern("e[ck]g"), Role.ECG),
        (_name_pattern("acc|ppg|gyro|magn"), Role.OTHER),
        (_name_pattern(f"{_SCORING}|schlafprofil", rf"(?:{_TABLE}|\.[eb]df|\.xml)"), Role.SCORING),
        (r"(.+?)(?:\.edf|-nsrr|-profusion)?\.(?:xml|hyp|rml|e?annot)", Role.SCORING),
        (_name_pattern("(?:(?:resp|respiratory|apno?ea|flow)[_ -]?)?events"), Role.EVENTS),
        (_name_pattern("apno?ea(?:[_ -]?minutes)?"), Role.MINUTES),
        (r"(.+)\.apn", Role.MINUTES),
        (r"(.+)\.(?:edf|bdf|rec)", Role.EDF),
        (r"(.+)\.hea", Role.HEADER),
        (r"(.+)\.(?:atr|qrs|ecg|[gswx]qrs)", Role.ANNOTATIONS),
        (r"(.+)\.(?:st|arousal)", Role.NOTES),
        (rf"(.+?){_TABLE}", Role.TABLE),
    )
]
_BINARY = (Role.EDF, Role.HEADER, Role.ANNOTATIONS, Role.NOTES)
_SIGNAL_WORD = re.compile(_name_pattern("e[ck]g|psg|i?eeg", ""), re.I)
_SUBJECTS = re.compile(rf"(?:subjects?|participants){_TABLE}", re.I)
_DOTTED = re.compile(rf".+\.(?:beats|rr|hr|heart_rate|ecg|hypnogram|events|apnea){_TABLE}", re.I)
_LEGEND = re.compile(LEGEND_FILE + _TABLE, re.I)
_NOT_RECORDINGS = re.compile(
    r"(?:readme|licen[cs]e|sha256sums|changelog|changes|records|citation)(?:[-_][a-z]+)?(?:\.(?:txt|rst|cff))?"
    r"|questionnaire\.(?:csv|xlsx)"
    r"|.+\.(?:png|jpe?g|gif|svg|pdf|docx?|md|html?|toml|py|ipynb|r|m|sh|log)",
    re.I,
)
_UNREAD = {
    r".+\.(?:gz|zip|bz2|xz|7z|tar|rar)": "it is compressed: unpack it",
    r".+\.(?:dat|mat)": "no WFDB header beside it names it as a signal file",
    r".+\.(?:part|partial|crdownload)": "its download did not finish",
    r".*": "this format is not read: export EDF or CSV",
}


@dataclass
class Paired:
    nights: dict[str, Roles] = field(default_factory=dict)
    """Files are grouped by record, whether or not a recording is among its files."""
    subject_tables: list[Path] = field(default_factory=list)
    legends: list[Path] = field(default_factory=list)
    sidecars: list[Path] = field(default_factory=list)
    """The JSON files of a BIDS dataset."""
    irrelevant: dict[Path, str] = field(default_factory=dict)
    unread: dict[Path, str] = field(default_factory=dict)
    """Files that could be data and cannot be used, each with the reason."""


@dataclass(frozen=True)
class _Named:
    path: Path
    role: Role
    record: str
    has_fixed_name: bool
    """Whether its name is one that a program gives, which tells nothing of the night."""


def role_by_name(path: Path) -> tuple[Role | None, str]:
    """What a file's name says that it holds, and the record's name in it, which may be empty."""
    return _role_and_record(path.name)


# Finding a folder's nights asks about each name four times.
@lru_cache(2**16)
def _role_and_record(name: str) -> tuple[Role | None, str]:
    if split := split_name(name):
        return split
    for pattern, role in _NAMES:
        if match := pattern.fullmatch(name):
            return role, match[1] or ""
    return None, ""


def is_named_by_the_user(path: Path) -> bool:
    """Whether it is a lab's recording or is named as our documentation asks, which no wearable does."""
    is_ours = _SUBJECTS.fullmatch(path.name) or _LEGEND.fullmatch(path.name) or _DOTTED.fullmatch(path.name)
    return bool(is_ours) or role_by_name(path)[0] in _BINARY


def pair_files(folder: Path, paths: Sequence[Path], worn: Collection[Path]) -> Paired:
    """`worn` are the files that are known to be wearables' recordings."""
    paired = Paired()
    signals = {data for path in paths if path.suffix.lower() == ".hea" for data in wfdb_files.signal_files(path)}
    is_bids = any(bids.subject_of(path.stem) for path in paths)
    named = []
    for path in paths:
        if path in signals:
            continue
        if path in worn:
            named.append(_Named(path, Role.HEART_RATE, _record_of(path), has_fixed_name=False))
        elif _NOT_RECORDINGS.fullmatch(path.name) or (is_bids and bids.SIDECARS.fullmatch(path.name)):
            paired.irrelevant[path] = "it describes the data, and holds none"
        elif is_bids and path.relative_to(folder).parts[0] in ("sourcedata", "derivatives", "code"):
            paired.unread[path] = "it lies outside the BIDS dataset's raw data"
        elif is_bids and path.suffix.lower() == ".json":
            paired.sidecars.append(path)
        elif _SUBJECTS.fullmatch(path.name) or bids.SESSIONS.fullmatch(path.name):
            paired.subject_tables.append(path)
        elif _LEGEND.fullmatch(path.name):
            paired.legends.append(path)
        elif not (entry := _identify(path)):
            paired.unread[path] = _why_unread(path)
        elif entry.role is Role.OTHER:
            paired.irrelevant[path] = f"it holds {entry.role.value}"
        else:
            named.append(entry)
    groups = defaultdict(list)
    for entry, record in zip(named, _records(named), strict=True):
        groups[record.casefold()].append(replace(entry, record=record))
    for group in groups.values():
        _add_nights(paired.nights, folder, group)
    return paired


def _why_unread(path: Path) -> str:
    return next(reason for pattern, reason in _UNREAD.items() if re.fullmatch(pattern, path.name, re.I | re.S))


def _identify(path: Path) -> _Named | None:
    """A file's role, by its content if it is a known program's export, and else by its name."""
    role, record = role_by_name(path)
    has_fixed_name = not record
    if role not in _BINARY and (found := recognise(path)):
        export, role = found
        has_fixed_name = has_fixed_name or export.has_fixed_names
    if role is None:
        return None
    return _Named(path, role, _record_of(path), has_fixed_name)


def _record_of(path: Path) -> str:
    role, record = role_by_name(path)
    if not record:
        # A file called just rr.csv takes its folder's name.
        record = path.parent.name if role else path.stem
    # macOS stores the accents of a name as separate characters.
    return unicodedata.normalize("NFC", record)


def _records(named: list[_Named]) -> list[str]:
    """The record to which each file belongs."""
    companions = {entry.record.casefold() for entry in named if entry.role is not Role.EDF}
    records = [_without_signal_word(entry, companions) for entry in named]

    recorded = set()
    recordings_in: dict[Path, set[str]] = defaultdict(set)
    tables_in: dict[Path, set[str]] = defaultdict(set)
    for entry, record in zip(named, records, strict=True):
        if entry.role in RECORDINGS:
            recorded.add(record.casefold())
            recordings_in[entry.path.parent].add(record)
        elif entry.role is Role.TABLE:
            recorded.add(record.casefold())
            tables_in[entry.path.parent].add(record)

    for number, entry in enumerate(named):
        if entry.has_fixed_name and entry.role not in RECORDINGS and records[number].casefold() not in recorded:
            beside = recordings_in[entry.path.parent] or tables_in[entry.path.parent]
            owner = _owner(entry.path, beside)
            if owner is not None:
                records[number] = owner
    return records


def _without_signal_word(entry: _Named, companions: set[str]) -> str:
    """night1_ecg.edf belongs with night1_hypnogram.csv, and a file called just ecg.edf takes its folder's name."""
    if entry.role is not Role.EDF or entry.record.casefold() in companions:
        return entry.record
    match = _SIGNAL_WORD.fullmatch(entry.record)
    if not match:
        return entry.record
    shortened = match[1]
    if not shortened:
        return entry.path.parent.name
    return shortened if shortened.casefold() in companions else entry.record


def _owner(scoring: Path, records_beside: set[str]) -> str | None:
    """Scoring under a program's own name belongs to the one recording beside it, or to the one that it names."""
    owners = list(records_beside)
    if len(owners) > 1:
        words = re.split(r"[ _.-]+", scoring.stem.casefold())
        owners = [record for record in owners if record.casefold() in words]
    return owners[0] if len(owners) == 1 else None


def _add_nights(nights: dict[str, Roles], folder: Path, group: list[_Named]) -> None:
    """Files of one name are one night wherever they lie, unless several folders each hold a recording of a kind."""
    group = sorted(group, key=lambda entry: list(Role).index(entry.role))
    name = group[0].record
    folders_by_role = (
        {entry.path.parent for entry in group if entry.role is role} for role in (*RECORDINGS, Role.TABLE)
    )
    are_several_nights = any(len(folders) > 1 for folders in folders_by_role)
    for entry in group:
        record = name
        if are_several_nights:
            # p1/night.edf becomes p1_night, but p1/night/night.edf does not repeat the name.
            parts = list(entry.path.parent.relative_to(folder).parts)
            if not parts or parts[-1] != name:
                parts.append(name)
            record = "_".join(parts)
        nights.setdefault(record, {}).setdefault(entry.role, []).append(entry.path)
