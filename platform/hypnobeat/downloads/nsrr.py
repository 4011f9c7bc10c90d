"""The National Sleep Research Resource's file API, in whose URLs the user's token travels."""

import json
import os
import re
from collections import defaultdict, deque
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from pydantic import BaseModel, TypeAdapter, ValidationError

from hypnobeat.downloads.downloads import Downloads
from hypnobeat.downloads.remote import RemoteCohort, RemoteFile, RemoteNight, check_names
from hypnobeat.downloads.web import Web, base_url
from hypnobeat.errors import HypnobeatError, InputError
from hypnobeat.readers.cohorts.nsrr.layouts import BEATS, LAYOUTS, SIGNAL, scoring_endings

COHORTS = tuple(LAYOUTS)
MAX_FOLDERS = 100

_GET_A_TOKEN = "Copy yours from https://sleepdata.org/token into NSRR_TOKEN"
_REDIRECTED = (
    "the NSRR redirected to a web page, as it does both without permission and for a missing file. "
    "Check on sleepdata.org that your request for this dataset is approved."
)
_CHECK_MIRROR = "Check any mirror, or try later"


class _Item(BaseModel):
    full_path: str
    is_file: bool
    file_size: int | None = None
    file_checksum_md5: str | None = None
    archived: bool | None = None


def remote_cohort(source: str, downloads: Downloads) -> RemoteCohort:
    layout = LAYOUTS[source]
    host = _Host(downloads.web, layout.slug)
    tables = {file.name.lower(): file for file in host.files(["datasets"], nested=False)}
    by_record: dict[str, dict[str, RemoteFile]] = defaultdict(dict)
    for file in host.files(layout.folders, nested=layout.has_xml):
        if named := layout.split(file.name):
            record, ending = named
            by_record[record].setdefault(ending, file)
    nights = {
        record: RemoteNight.of(record_files, scoring_endings(record_files), [BEATS], [SIGNAL])
        for record, record_files in by_record.items()
    }
    return RemoteCohort(tuple(tables[name] for name in layout.newest_tables(tables)), nights)


class _Host:
    def __init__(self, web: Web, slug: str) -> None:
        self._web, self._slug = web, slug
        self._root = base_url("HYPNOBEAT_NSRR_URL", "https://sleepdata.org")
        address = urlsplit(self._root)
        if address.scheme != "https" and address.hostname not in ("localhost", "127.0.0.1", "::1"):
            raise HypnobeatError("HYPNOBEAT_NSRR_URL would send your token unencrypted. Give an https address.")
        self._token = os.environ.get("NSRR_TOKEN", "").strip()
        # With these characters alone, a token looks the same in a URL and can be found in any text.
        if not re.fullmatch(r"[A-Za-z0-9_.~-]+", self._token):
            state = "holds characters that no token has" if self._token else "is not set"
            raise HypnobeatError(f"The NSRR's cohorts need a token, and NSRR_TOKEN {state}. {_GET_A_TOKEN}.")
        web.keep_secret(self._token)
        # The NSRR treats a wrong token as no token, which would show only later, as refused files.
        profile = self._ask("account/profile.json", {}, "The NSRR's token check")
        if not (isinstance(profile, dict) and profile.get("authenticated") is True):
            raise HypnobeatError(f"The NSRR does not know the token in NSRR_TOKEN. {_GET_A_TOKEN}.")

    def files(self, folders: Iterable[str], nested: bool) -> list[RemoteFile]:
        files = []
        waiting = deque(folders)
        listed = 0
        while waiting:
            listed += 1
            if listed > MAX_FOLDERS:
                raise InputError(f"The NSRR's {self._slug}", f"it has over {MAX_FOLDERS} folders", _CHECK_MIRROR)
            for item in self._list(waiting.popleft()):
                if item.is_file:
                    files.append(self._file(item))
                elif nested:
                    waiting.append(item.full_path)
        return files

    def _list(self, folder: str) -> list[_Item]:
        subject = f"The NSRR's listing of {self._slug}/{folder}"
        answer = self._ask(f"datasets/{self._slug}/files.json", {"path": folder}, subject)
        if answer is None:
            raise InputError(subject, "the dataset is unknown or hidden from you", "Check your access on sleepdata.org")
        try:
            items = TypeAdapter(list[_Item]).validate_python(answer)
        except ValidationError:
            items = None
        # What the host sent stays out of the errors, since it may echo the request.
        if items is None or any(self._token in item.full_path for item in items):
            raise InputError(subject, "it is not a list of files", _CHECK_MIRROR)
        check_names((item.full_path for item in items), subject)
        if any(item.full_path.rpartition("/")[0] != folder for item in items):
            raise InputError(subject, "it names a file outside that folder", _CHECK_MIRROR)
        return [item for item in items if not item.archived]

    def _file(self, item: _Item) -> RemoteFile:
        checksum = f"md5:{item.file_checksum_md5.lower()}" if item.file_checksum_md5 else None
        return RemoteFile(item.full_path, checksum, item.file_size, partial(self._complete, item))

    def _complete(self, item: _Item, target: Path) -> None:
        url = f"{self._root}/datasets/{self._slug}/files/a/{self._token}/m/hypnobeat/{quote(item.full_path)}"
        self._web.complete(url, item.file_size, target, redirect_means=_REDIRECTED)

    def _ask(self, path: str, query: dict[str, str], subject: str) -> Any:
        """The answer as JSON, or None if it is empty."""
        url = f"{self._root}/api/v1/{path}?{urlencode(query | {'auth_token': self._token})}"
        body = self._web.read(url, subject, redirect_means=_REDIRECTED)
        try:
            return json.loads(body) if body else None
        except (ValueError, RecursionError):
            pass
        raise InputError(subject, "the answer is not JSON", _CHECK_MIRROR)
