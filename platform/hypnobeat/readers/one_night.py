"""Reading one recording that a user names, with its scoring."""

from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Night, Reading
from hypnobeat.readers.cohorts import bids
from hypnobeat.readers.cohorts.folder import heart_source
from hypnobeat.readers.cohorts.folder_night import read_night
from hypnobeat.readers.cohorts.pairing import role_by_name
from hypnobeat.readers.files import read_start
from hypnobeat.readers.formats.scoring_tables import LEGEND_FILE, read_legend
from hypnobeat.readers.roles import RECORDINGS, Role, Roles


def read_recording(path: Path, hypnogram: Path | None, reading: Reading) -> tuple[str, Night]:
    """The record's name and its night. Of the files beside these, only those that explain them are read."""
    is_edf = read_start(path, 8) in (b"0       ", b"\xffBIOSEMI")
    role, record = role_by_name(path)
    roles: Roles
    if is_edf:
        roles = {Role.EDF: [path]}
    elif role in (Role.HEADER, Role.ANNOTATIONS) or (path.suffix == ".dat" and path.with_suffix(".hea").is_file()):
        roles = {Role.HEADER: [path.with_suffix(".hea")]} | ({role: [path]} if role is Role.ANNOTATIONS else {})
    elif role in (Role.SCORING, Role.EVENTS, Role.MINUTES, Role.NOTES):
        raise InputError(path, f"its name says that it holds {role.value}", "Give the recording, and this as hypnogram")
    else:
        roles = {role if role in RECORDINGS else Role.TABLE: [path]}
    legend: dict[str, int] = {}
    if hypnogram:
        named = role_by_name(hypnogram)[0]
        roles[named if named in (Role.NOTES, Role.EVENTS, Role.MINUTES) else Role.SCORING] = [hypnogram]
        if (codes := hypnogram.with_name(f"{LEGEND_FILE}.csv")).is_file():
            legend |= read_legend(codes)
        above = hypnogram.resolve().parents[:4] if bids.subject_of(hypnogram.stem) else ()
        for sidecar in bids.legend_files(
            hypnogram.resolve(), (file for folder in above for file in folder.glob("*.json"))
        ):
            legend |= bids.read_levels(sidecar)
    if not (source := heart_source(roles, reading)):
        raise InputError(
            path, "the signal file that it names is missing", "Put it beside the header, or give the beats"
        )
    return record or path.stem, read_night(source, roles, {}, legend, reading.zone)
