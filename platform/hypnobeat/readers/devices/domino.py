"""SOMNOmedics' DOMINO: a file for each analysis, with `Key: value` lines above its rows."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import Account
from hypnobeat.readers.devices.export import Export, Given
from hypnobeat.readers.formats.annotations import EXPLAIN_STAGES, from_annotations, lights_among
from hypnobeat.readers.formats.labels import is_lights_off, stage_of
from hypnobeat.readers.formats.tables.reader import InputTable
from hypnobeat.readers.formats.tables.text import read_text
from hypnobeat.readers.formats.time_columns import clock_column
from hypnobeat.readers.roles import Role
from hypnobeat.readers.scoring import Marks

_ROW = re.compile(r"((?:[\d./]{6,10} )?\d\d?:\d\d:\d\d(?:[,.]\d+)?)(-[^;]+)?;(.*)")


def _role(_path: Path, top: str) -> Role | None:
    if not (signal := re.match(r"Signal ID:(.*)", top)):
        return None
    if re.search(r"profil\s*$", signal[1], re.I) and re.search(r"Events list:.*\b(N2|Sta\w+ ?2|S2)\b|; ?Wa[kc]", top):
        return Role.SCORING
    has_lights = any(is_lights_off(line.rpartition(";")[2]) for line in top.split("\n"))
    return Role.EVENTS if _is_flow(top) or has_lights else Role.OTHER


def _is_flow(top: str) -> bool:
    return bool(re.match(r"Signal ID:\s*flow", top, re.I)) and "Impuls" in top


def _read(path: Path, given: Given) -> Marks:
    text = read_text(path)
    rows = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if row := _ROW.fullmatch(line.strip()):
            rows[number] = (row[1], [cell.strip() for cell in row[3].split(";")])
        elif rows and line.strip():
            raise InputError(path, f"line {number} is not a time and a label", "Export it again")
    top = text[:4000].lstrip()
    if not rows:
        return from_annotations(path, [], given.legend, Account(), covers_breathing=_is_flow(top))
    stamps = [stamp for stamp, _ in rows.values()]
    cells = [row for _, row in rows.values()]
    table = InputTable(path, {"time": stamps, "seconds": [row[0] for row in cells]}, list(rows))
    onset, start, warnings = clock_column(table, "time", given.zone)
    account = Account(warnings=warnings)
    if _is_flow(top):
        kinds = [row[1] if len(row) > 1 else "" for row in cells]
        events = zip(onset.tolist(), table.numbers("seconds").tolist(), kinds, strict=True)
        return replace(from_annotations(path, events, given.legend, account, covers_breathing=True), start=start)
    if _role(path, top) is Role.EVENTS:
        markers = ((at, 0.0, row[-1]) for at, row in zip(onset.tolist(), cells, strict=True))
        return Marks(path, start=start, lights=lights_among(markers))
    step = float(np.median(np.diff(onset))) if onset.size > 1 else 30.0
    stages = []
    for number, at, (label, *_) in zip(rows, onset.tolist(), cells, strict=True):
        if (stage := stage_of(label or "?", given.legend)) is None:
            raise InputError(path, f"line {number} has the unknown stage '{label[:40]}'", EXPLAIN_STAGES)
        stages.append((at, step, stage))
    return Marks(path, stages, start=start, account=account)


EXPORT = Export("DOMINO", _role, _read, has_fixed_names=True)
