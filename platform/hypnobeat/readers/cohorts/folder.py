"""A user's own recordings, with their scoring and a table of subjects. docs/own-recordings.md describes them."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Attributes, Ecg, Listing, Night, Reading, Recording
from hypnobeat.readers.clock.dates import Dates
from hypnobeat.readers.cohorts import bids
from hypnobeat.readers.cohorts.adapter import Adapter
from hypnobeat.readers.cohorts.folder_night import read_night
from hypnobeat.readers.cohorts.pairing import Paired, pair_files, role_by_name
from hypnobeat.readers.cohorts.subject_rows import subject_rows
from hypnobeat.readers.cohorts.worn_nights import Worn, WornNight, read_worn
from hypnobeat.readers.devices.catalog import read_heart
from hypnobeat.readers.files import Files, present
from hypnobeat.readers.formats import edf, wfdb_files
from hypnobeat.readers.formats.beat_source import BeatSource
from hypnobeat.readers.formats.heart_tables import heart_role
from hypnobeat.readers.formats.scoring_tables import holds_scoring, read_legend
from hypnobeat.readers.roles import RECORDINGS, Role, Roles
from hypnobeat.readers.scoring import Legend

_UNKNOWN_TABLE = "neither its name nor its cells say what it holds: end it in .rr.csv, .hypnogram.csv or the like"
_TABLES_OF_HEARTS = (Role.BEATS, Role.INTERVALS, Role.HEART_RATE, Role.ECG)
_MOST_NAMED = 20


@dataclass
class _Hearts:
    """Where each record's beats come from, and what is left over."""

    sources: dict[str, BeatSource] = field(default_factory=dict)
    absent: dict[str, str] = field(default_factory=dict)
    """Records that have a recording and no heart signal, each with the reason."""
    unread: dict[Path, str] = field(default_factory=dict)
    """Files that could not be given to a night, each with the reason."""
    spare: dict[Path, str] = field(default_factory=dict)
    """Heart signals that are not used because their night has a better one."""


def find_nights(top: Path, reading: Reading, dates: Dates | None = None) -> Listing:
    """`top` is a folder, or one file such as a zip. `dates` choose among the nights of wearables' exports."""
    if top.is_dir():
        folder, paths = top, Files(top).paths
    else:
        folder, paths = top.parent, [top]
    worn = read_worn(top, paths, reading, dates)
    other_paths = [path for path in paths if path not in worn.taken and path not in worn.unread]
    paired = pair_files(folder, other_paths, worn.recordings)
    if len(paired.legends) > 1:
        raise InputError(paired.legends[0], f"{paired.legends[1]} explains stage codes too", "Keep one of them")
    legend = read_legend(paired.legends[0]) if paired.legends else {}
    hearts = _find_hearts(paired, worn, legend, reading)

    # A lab's recording keeps its name, and a wearable that was worn beside it is another night.
    worn_nights = {
        f"{record}_wearable" if record in hearts.sources else record: night for record, night in worn.nights.items()
    }
    people = {record: bids.subject_of(record) for record in (*hearts.sources, *hearts.absent)}
    people |= {record: night.person for record, night in worn_nights.items()}
    known, unmatched_rows = subject_rows(folder, paired.subject_tables, people) if top == folder else ({}, {})
    sources: dict[str, BeatSource | WornNight] = {**hearts.sources, **worn_nights}
    recordings = [
        _recording(record, heart, people[record], paired, known.get(record, {}), legend, reading)
        for record, heart in sources.items()
    ]

    notes = list(worn.notes)
    unlisted = sorted(record for record in hearts.sources if record not in known and not people[record])
    if paired.subject_tables and unlisted:
        notes.append(_note_on_unlisted(unlisted))
    refused = {path: _cause_and_remedy(error) for path, error in worn.unread.items()}
    unread = paired.unread | refused | hearts.unread
    return Listing(
        recordings,
        absent=hearts.absent | unmatched_rows | _relative_to(folder, unread),
        unused=_relative_to(folder, unread | hearts.spare),
        irrelevant=_relative_to(folder, _irrelevant_files(paired, worn, worn_nights)),
        notes=notes,
        refusals=list(dict.fromkeys(worn.unread.values())),
    )


def _find_hearts(paired: Paired, worn: Worn, legend: Legend, reading: Reading) -> _Hearts:
    hearts = _Hearts()
    for record, roles in paired.nights.items():
        hearts.unread |= dict.fromkeys(_sort_out_tables(roles, legend, reading), _UNKNOWN_TABLE)
        if heart := heart_source(roles, reading):
            hearts.sources[record] = heart
            spare = (path for role in _TABLES_OF_HEARTS for path in roles.get(role, []) if path not in heart.files)
            hearts.spare |= dict.fromkeys(spare, f"the beats of '{record}' come from {heart.files[-1].name}")
        elif record in worn.nights:
            # These files are the scoring of a wearable's night.
            continue
        elif Role.HEADER in roles:
            hearts.absent[record] = "its header's signal file is missing"
        elif any(role in roles for role in RECORDINGS):
            hearts.absent[record] = "it has no ECG to detect beats in"
        else:
            for role, paths in roles.items():
                hearts.unread |= dict.fromkeys(paths, f"it holds {role.value} for '{record}', which has no recording")
    return hearts


def _irrelevant_files(paired: Paired, worn: Worn, worn_nights: dict[str, WornNight]) -> dict[Path, str]:
    reasons = dict(paired.irrelevant)
    reasons |= dict.fromkeys(paired.subject_tables, "it is the table of subjects")
    reasons |= dict.fromkeys([*paired.legends, *paired.sidecars], "it explains codes or columns")
    used = {path for night in worn_nights.values() for path in night.files}
    for path, device in worn.taken.items():
        if path not in used and path not in worn.unread:
            reasons[path] = f"it is part of an export of {device}"
    return reasons


def _note_on_unlisted(records: list[str]) -> str:
    names = ", ".join(records[:_MOST_NAMED])
    if len(records) > _MOST_NAMED:
        names += " and more"
    return f"The table of subjects does not list these nights, so each counts as its own person: {names}"


def _cause_and_remedy(error: InputError) -> str:
    _, cause, remedy = error.args
    return f"{cause}. {remedy}"


def _relative_to(folder: Path, reasons: dict[Path, str]) -> dict[str, str]:
    return {path.relative_to(folder).as_posix(): reason for path, reason in reasons.items()}


def _sort_out_tables(roles: Roles, legend: Legend, reading: Reading) -> list[Path]:
    """Give a role to the tables that are named only after their record, by what they hold. Returns the rest."""
    rest = []
    for path in roles.pop(Role.TABLE, []):
        has_recording = any(role in roles for role in RECORDINGS)
        if not has_recording and (role := heart_role(path, reading.fs)):
            roles[role] = [path]
        elif Role.SCORING not in roles and holds_scoring(path, legend):
            roles[Role.SCORING] = [path]
        else:
            rest.append(path)
    return rest


def heart_source(roles: Roles, reading: Reading) -> BeatSource | None:
    """Beats go before the ECG, unless detection is forced, and both go before a heart rate."""
    first = {role: paths[0] for role, paths in roles.items()}
    found = {
        # The role may have come from the cells, and only what the name says may overrule doubts about them.
        role: BeatSource((path,), partial(read_heart, path, role_by_name(path)[0] or Role.TABLE, reading))
        for role, path in first.items()
    }
    ecg = found.get(Role.ECG)
    if header := first.get(Role.HEADER):
        ecg = wfdb_files.ecg_heart(header, reading)
    if signals := first.get(Role.EDF):
        ecg = BeatSource((signals,), partial(_read_edf, signals, reading.channel))
    if reading.detect:
        return ecg
    annotated = None
    if header and Role.ANNOTATIONS in roles:
        annotated = wfdb_files.annotated_heart(header, wfdb_files.first_with_beats(roles[Role.ANNOTATIONS]))
    given = found.get(Role.BEATS) or found.get(Role.INTERVALS) or found.get(Role.TABLE) or annotated
    if not given and signals and Role.HEART_RATE in found and not edf.has_ecg(signals, reading.channel):
        # An EDF without an ECG does not displace the heart rate beside it.
        return found.get(Role.ECG) or found[Role.HEART_RATE]
    return given or ecg or found.get(Role.HEART_RATE)


def _read_edf(path: Path, channel: str | None) -> Ecg:
    return edf.read_ecg(path, channel, bids.ecg_channels(path))


def _recording(
    record: str,
    heart: BeatSource | WornNight,
    person: str | None,
    paired: Paired,
    known: Attributes | InputError,
    legend: Legend,
    reading: Reading,
) -> Recording:
    roles = paired.nights.get(record, {})
    scorings = [*roles.get(Role.SCORING, []), *roles.get(Role.EVENTS, [])]
    sidecars = [sidecar for path in scorings for sidecar in bids.legend_files(path, paired.sidecars)]
    files = present(*heart.files, *(path for paths in roles.values() for path in paths), *paired.legends, *sidecars)
    for role in (*RECORDINGS, Role.MINUTES):
        if len(paths := roles.get(role, [])) > 1:
            known = InputError(paths[0], f"{paths[1].name} holds {role.value} for this record too", "Keep one of them")
    if isinstance(known, InputError):
        # The problem counts as an attribute so that a night that was stored before is tried again.
        return Recording(record, files, partial(_refuse, known), {"problem": str(known)})
    if person:
        known = {"subject": person, **known}
    read = partial(_read, heart, roles, known, legend, sidecars, reading)
    if isinstance(heart, WornNight):
        return Recording(record, files, read, known, names_matter=True, shared_files=heart.files, excerpt=heart.digest)
    return Recording(record, files, read, known, names_matter=True)


def _read(
    heart: BeatSource | WornNight,
    roles: Roles,
    known: Attributes,
    legend: Legend,
    sidecars: list[Path],
    reading: Reading,
) -> Night:
    levels = {code: stage for sidecar in sidecars for code, stage in bids.read_levels(sidecar).items()}
    if isinstance(heart, WornNight):
        return heart.read(roles, known, {**levels, **legend}, reading)
    return read_night(heart, roles, known, {**levels, **legend}, reading.zone)


def _refuse(error: InputError) -> Night:
    raise error


ADAPTER = Adapter(
    name="folder",
    version=5,
    credit="",
    expects="EDF or WFDB recordings, a wearable's export, or tables of beats, heart rate or an ECG",
    recognises=lambda folder: True,
    find=find_nights,
)
