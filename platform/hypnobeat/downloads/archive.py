"""The members of a downloaded ZIP archive, as files to fetch."""

import shutil
import zipfile
import zlib
from functools import partial
from pathlib import Path

from hypnobeat.downloads.remote import RemoteFile, check_names
from hypnobeat.errors import InputError, describe

LARGEST_UNPACKED_MB = 4000

_REMEDY = "Check where it comes from"


def members(archive: Path) -> list[RemoteFile]:
    try:
        with zipfile.ZipFile(archive) as opened:
            listed = opened.infolist()
    except zipfile.BadZipFile as error:
        raise InputError(archive, f"it is not a whole ZIP archive ({error})", _REMEDY) from None
    check_names((member.filename for member in listed), archive)
    # zipfile gives no more of a member than its declared size, so this bounds what is written.
    if sum(member.file_size for member in listed) > LARGEST_UNPACKED_MB * 10**6:
        raise InputError(archive, f"it unpacks to more than the limit of {LARGEST_UNPACKED_MB:,} MB", _REMEDY)
    return [
        RemoteFile(member.filename, f"crc32:{member.CRC:08x}", member.file_size, partial(_unpack, archive, member))
        for member in listed
    ]


def _unpack(archive: Path, member: zipfile.ZipInfo, target: Path) -> None:
    try:
        with zipfile.ZipFile(archive) as opened, opened.open(member) as packed, target.open("wb") as file:
            shutil.copyfileobj(packed, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(archive, f"{member.filename} cannot be unpacked ({describe(error)})", _REMEDY) from None
