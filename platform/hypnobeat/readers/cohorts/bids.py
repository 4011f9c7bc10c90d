"""What the Brain Imaging Data Structure says of a night beside its files' content: subject, stage codes and ECG."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.readers.formats.labels import legend_key, stage_named
from hypnobeat.readers.formats.tables.reader import read_table
from hypnobeat.readers.formats.tables.text import read_text
from hypnobeat.readers.scoring import Legend
from hypnobeat.schema import Scored

_NAME = re.compile(r"(sub-[A-Za-z0-9]+)(_[a-z]+-[A-Za-z0-9+]+)*(_[a-z]+)?")
SIDECARS = re.compile(r".*_(channels|electrodes|scans)\.tsv|dataset_description\.json", re.I)
SESSIONS = re.compile(r"(sub-[A-Za-z0-9]+)_sessions\.tsv")


def subject_of(record: str) -> str | None:
    return match[1] if (match := _NAME.fullmatch(record)) else None


def legend_files(table: Path, sidecars: Iterable[Path]) -> list[Path]:
    """The JSON files that describe a table: those in or above its folder whose name's parts it has, nearest last."""
    parts = set(table.stem.split("_"))
    fitting = [path for path in sidecars if path.parent in table.parents and set(path.stem.split("_")) <= parts]
    fitting = [path for path in fitting if path.stem.split("_")[-1] == table.stem.split("_")[-1]]
    return sorted(fitting, key=lambda path: (len(path.parts), len(path.name)))


def read_levels(path: Path) -> Legend:
    """The stage of each code, from the first column whose `Levels` name stages."""
    try:
        described = json.loads(read_text(path, 1))
        # A human's scoring, as in `stage_hum`, goes before a machine's.
        columns = sorted(described.items(), key=lambda column: "hum" not in column[0])
        every = [about["Levels"] for _, about in columns if isinstance(about, dict) and "Levels" in about]
        legends = [{legend_key(code): _stage(text) for code, text in levels.items()} for levels in every]
    except (ValueError, AttributeError, RecursionError) as error:
        raise InputError(path, f"it is not a JSON description of columns ({str(error)[:80]})", "Correct it") from None
    for legend in legends:
        known = {code: stage for code, stage in legend.items() if stage is not None}
        if any(stage > Scored.W for stage in known.values()):
            return known
    return {}


def _stage(level: object) -> Scored | None:
    text = str(level.get("Description", "") if isinstance(level, dict) else level)
    if re.search("disconnect|art[ie]fact|missing", text, re.I):
        return Scored.UNSCORED
    for part in (text, *re.split(r"[(),]", text)):
        if (stage := stage_named(part)) is not None:
            return stage
    return None


def ecg_channels(signals: Path) -> list[str]:
    """The channels that the table beside a recording calls ECG, whatever their labels."""
    path = signals.with_name(f"{signals.stem.rpartition('_')[0]}_channels.tsv")
    if not subject_of(signals.stem) or not path.is_file():
        return []
    columns = read_table(path, ["name", "type"]).columns
    channels = zip(columns.get("name", []), columns.get("type", []), strict=False)
    return [name for name, kind in channels if kind.upper() == "ECG"]
