"""PhysioNet's open projects. Each has a SHA256SUMS.txt, which doubles as the list of its files."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from urllib.parse import quote

from hypnobeat.downloads.archive import members
from hypnobeat.downloads.downloads import Downloads
from hypnobeat.downloads.remote import RemoteCohort, RemoteFile, RemoteNight, check_names
from hypnobeat.downloads.web import Web, base_url
from hypnobeat.errors import InputError

_LISTING = "SHA256SUMS.txt"


@dataclass(frozen=True)
class Project:
    """A night's path is `record`, whose group is the record's name, and then one of the endings."""

    path: str
    record: str
    labels: tuple[str, ...]
    beats: tuple[str, ...] = ()
    signals: tuple[str, ...] = ()
    tables: tuple[str, ...] = ("RECORDS",)
    archive: str | None = None
    """The file that holds all others."""


PROJECTS = {
    "slpdb": Project("slpdb/1.0.0", r"(slp\d\d[a-z]?)", (".hea", ".st"), (".ecg",), (".dat",)),
    "apnea-ecg": Project(
        "apnea-ecg/1.0.0",
        r"([abcx]\d\d)",
        (".hea", ".apn"),
        (".qrs",),
        (".dat",),
        tables=("RECORDS", "additional-information.txt", "event-2-answers"),
    ),
    "ucddb": Project(
        "ucddb/1.0.0",
        r"(ucddb\d{3})",
        ("_stage.txt", "_respevt.txt"),
        signals=(".rec",),
        tables=("RECORDS", "SubjectDetails.xls"),
    ),
    "mmash": Project(
        "mmash/1.0.0",
        r"(?:\w+/){0,2}(user_\d{1,4})/",
        ("sleep.csv", "questionnaire.csv", "user_info.csv"),
        ("RR.csv",),
        archive="MMASH.zip",
    ),
    "challenge-2018": Project(
        "challenge-2018/1.0.0",
        r"training/tr\d\d-\d{4}/(tr\d\d-\d{4})",
        (".hea", ".arousal"),
        signals=(".mat",),
        tables=("training/RECORDS", "age-sex.csv"),
    ),
    "capslpdb": Project(
        "capslpdb/1.0.0", r"([a-z]{1,8}\d{1,3})", (".txt",), signals=(".edf",), tables=("RECORDS", "gender-age.xlsx")
    ),
    "sleep-accel": Project(
        "sleep-accel/1.0.0", r"\w+/(\d{1,9})", ("_labeled_sleep.txt",), ("_heartrate.txt",), tables=()
    ),
    "hmc": Project("hmc-sleep-staging/1.1", r"recordings/(SN\d{3})", ("_sleepscoring.edf",), signals=(".edf",)),
}


def remote_cohort(source: str, downloads: Downloads) -> RemoteCohort:
    project = PROJECTS[source]
    files = _listed_files(downloads.web, project)
    if archives := [file for file in files if file.path == project.archive]:
        downloads.require(archives)
        files = members(downloads.folder / archives[0].path)
    by_record: dict[str, dict[str, RemoteFile]] = defaultdict(dict)
    for file in files:
        if match := re.match(project.record, file.path):
            record, ending = match[1], file.path[match.end() :]
            by_record[record][ending] = file
    nights = {
        record: RemoteNight.of(record_files, project.labels, project.beats, project.signals)
        for record, record_files in by_record.items()
    }
    return RemoteCohort(tuple(file for file in files if file.path in project.tables), nights)


def _listed_files(web: Web, project: Project) -> list[RemoteFile]:
    root = f"{base_url('HYPNOBEAT_PHYSIONET_URL', 'https://physionet.org/files')}/{project.path}"
    subject = f"PhysioNet's {project.path}/{_LISTING}"
    lines = web.read(f"{root}/{_LISTING}", subject).decode(errors="replace").splitlines()
    checksums = {}
    for number, line in enumerate(lines, start=1):
        # PhysioNet writes one space, and sha256sum on a mirror two, or a star.
        if match := re.fullmatch(r"([0-9a-fA-F]{64}) [ *]?(?:\./)?(.+)", line):
            checksums[match[2]] = f"sha256:{match[1].lower()}"
        elif line.strip():
            raise InputError(subject, f"line {number} is not a checksum and a name", "Check any mirror, or try later")
    check_names(checksums, subject)
    return [
        RemoteFile(path, checksum, None, partial(web.complete, f"{root}/{quote(path)}", None))
        for path, checksum in checksums.items()
    ]
