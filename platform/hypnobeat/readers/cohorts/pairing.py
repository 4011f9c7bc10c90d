"""Telling what a user's files hold, from their content and their names, and which of them belong to one night."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from hypnobeat.readers.cohorts import bids
from hypnobeat.readers.devices.catalog import recognise, split_name
from hypnobeat.readers.formats import wfdb_files
from hypnobeat.readers.formats.scoring_tables import LEGEND_FILE
from hypnobeat.readers.roles import RECORDINGS, Role, Roles

_TABLE = r"\.(?:csv|tsv|txt|xlsx|xls)(?:\.csv|\.txt)?"
_SCORING = "hypnograms?|hypnogramm?e?|hypno|hyp|(?:sleep[._ -]?)?(?:stages?|staging|scoring|profile)|annotations?"


def _named(words: str, ending: str = _TABLE) -> str:
    return rf"(?:(.*?)[._ -]+)?(?:{words}){ending}"


# The first that matches holds, and its group is the record's name.
_NAMES = [
    (re.compile(pattern, re.I), role)
    for pattern, role in (
        (_named("beats|beat[_ -]?times|r[_-]?peaks"), Role.BEATS),
        (r"(.+)\.beats", Role.BEATS),
        (_named("(?:rr|rri|ibi|ppi)(?:[_ -]?intervals)?"), Role.INTERVALS),
        (r"(.+)\.(?:rr|ibi)", Role.INTERVALS),
        (_named("hr|heart[_ -]?rate"), Role.HEART_RATE),
        (_named("e[ck]g"), Role.ECG),
        (_named("acc|ppg|gyro|magn"), Role.OTHER),
        (_named(f"{_SCORING}|schlafprofil", rf"(?:{_TABLE}|\.[eb]df|\.xml)"), Role.SCORING),
        (r"(.+?)(?:\.edf|-nsrr|-profusion)?\.(?:xml|hyp|rml|e?annot)", Role.SCORING),
        (_named("(?:(?:resp|respiratory|apno?ea|flow)[_ -]?)?events"), Role.EVENTS),
        (_named("apno?ea(?:[_ -]?minutes)?"), Role.MINUTES),
        (r"(.+)\.apn", Role.MINUTES),
        (r"(.+)\.(?:edf|bdf|rec)", Role.EDF),
        (r"(.+)\.hea", Role.HEADER),
        (r"(.+)\.(?:atr|qrs|ecg|[gswx]qrs)", Role.ANNOTATIONS),
        (r"(.+)\.(?:st|arousal)", Role.NOTES),
        (rf"(.+?){_TABLE}", Role.TABLE),
    )
]
_BINARY = (Role.EDF, Role.HEADER, Role.ANNOTATIONS, Role.NOTES)
_SIGNAL_WORD = re.compile(_named("e[ck]g|psg|i?eeg", ""), re.I)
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
    return next(((role, match[1] or "") for pattern, role in _NAMES if (match := pattern.fullmatch(name))), (None, ""))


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
            paired.unread[path] = next(
                why for name, why in _UNREAD.items() if re.fullmatch(name, path.name, re.I | re.S)
            )
        elif entry.role is Role.OTHER:
            paired.irrelevant[path] = f"it holds {entry.role.value}"
        else:
            named.append(entry)
    groups = defaultdict(list)
    for entry, record in zip(named, _records(named), strict=True):
        groups[record.casefold()].append((record, entry.role, entry.path))
    for group in groups.values():
        _add_nights(paired.nights, folder, group)
    return paired


def _identify(path: Path) -> _Named | None:
    role, record = role_by_name(path)
    found = None if role in _BINARY else recognise(path)
    if not (role := found[1] if found else role):
        return None
    return _Named(path, role, _record_of(path), not record or bool(found and found[0].has_fixed_names))


def _record_of(path: Path) -> str:
    role, record = role_by_name(path)
    # A file called just rr.csv takes its folder's name. macOS stores the accents of a name as separate characters.
    return unicodedata.normalize("NFC", record or (path.parent.name if role else path.stem))


def _records(named: list[_Named]) -> list[str]:
    companions = {entry.record.casefold() for entry in named if entry.role is not Role.EDF}
    records = []
    for entry in named:
        # night1_ecg.edf belongs with night1_hypnogram.csv.
        is_lone = entry.role is Role.EDF and entry.record.casefold() not in companions
        short = _SIGNAL_WORD.fullmatch(entry.record) if is_lone else None
        is_shortened = short and (not short[1] or short[1].casefold() in companions)
        records.append((short[1] or entry.path.parent.name) if short and is_shortened else entry.record)
    recorded, in_folder = set(), defaultdict(set)
    for entry, record in zip(named, records, strict=True):
        if entry.role in (*RECORDINGS, Role.TABLE):
            recorded.add(record.casefold())
            in_folder[entry.path.parent, entry.role is Role.TABLE].add(record)
    for number, entry in enumerate(named):
        # Scoring under a program's own name belongs to the one recording beside it, or to the one that it names.
        if entry.has_fixed_name and entry.role not in RECORDINGS and records[number].casefold() not in recorded:
            beside = in_folder[entry.path.parent, False] or in_folder[entry.path.parent, True]
            words = re.split(r"[ _.-]+", entry.path.stem.casefold())
            if len(owners := [name for name in beside if len(beside) == 1 or name.casefold() in words]) == 1:
                records[number] = owners[0]
    return records


def _add_nights(nights: dict[str, Roles], folder: Path, group: list[tuple[str, Role, Path]]) -> None:
    """Files of one name are one night wherever they lie, unless several folders each hold a recording of a kind."""
    group = sorted(group, key=lambda entry: list(Role).index(entry[1]))
    homes = ({path.parent for _, role, path in group if role is kind} for kind in (*RECORDINGS, Role.TABLE))
    several = any(len(home) > 1 for home in homes)
    for _, role, path in group:
        record = group[0][0]
        if several:
            above = path.parent.relative_to(folder).parts
            record = "_".join(above if above[-1:] == (record,) else (*above, record))
        nights.setdefault(record, {}).setdefault(role, []).append(path)
