"""The heart rate stream of the app Movesense Showcase. The only clock is in the file's name."""

import re
from dataclasses import replace
from pathlib import Path

from hypnobeat.night import Heart
from hypnobeat.readers.clock.stamps import parse_moment
from hypnobeat.readers.devices.export import Export, Given
from hypnobeat.readers.formats.archives import on_disk
from hypnobeat.readers.formats.columns import Columns
from hypnobeat.readers.formats.interval_tables import read_intervals
from hypnobeat.readers.formats.tables.reader import InputTable
from hypnobeat.readers.roles import Role

_START = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z")


def _role(_path: Path, top: str) -> Role | None:
    return Role.INTERVALS if top.startswith(("{", "[")) and '"rrData"' in top else None


def _read(path: Path, _given: Given) -> Heart:
    cells = [str(interval) for packet in on_disk(path).objects("rrData") for interval in packet["rrData"] or ()]
    heart = read_intervals(Columns(InputTable(path, {"rr_ms": cells}, range(1, len(cells) + 1))), is_named=True)
    named = _START.search(path.name)
    return replace(heart, start=parse_moment(named.expand(r"\1-\2-\3T\4:\5:\6Z")) if named else None)


EXPORT = Export("Movesense", _role, _read)
