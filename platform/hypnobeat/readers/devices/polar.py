"""Polar's straps: the files of Polar Sensor Logger, the intervals of a session in Polar Flow, and `.hrm`."""

import re
from dataclasses import replace
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Heart
from hypnobeat.readers.clock.stamps import parse_moment
from hypnobeat.readers.devices.export import Export, Given
from hypnobeat.readers.formats.beat_tables import flagged_rows
from hypnobeat.readers.formats.heart_tables import heart_columns, read_heart_table
from hypnobeat.readers.formats.interval_tables import as_optical, read_intervals
from hypnobeat.readers.formats.sections import section_intervals, stated_values
from hypnobeat.readers.formats.tables.layout import top_headings
from hypnobeat.readers.formats.tables.text import read_text, read_top
from hypnobeat.readers.roles import Role

_HRM = re.compile(r"\[Params\]\nVersion=")
# In `.hrm`, this code stands where the seconds between two heart rates otherwise do.
_BEAT_TO_BEAT = "238"
_LOGGED = {"ecg_uv": Role.ECG, "rr_interval_ms": Role.INTERVALS, "pp_interval_ms": Role.INTERVALS}
_LOGGED |= {"hr_bpm": Role.HEART_RATE} | dict.fromkeys(("x_mg", "x_dps", "x_g", "channel_0"), Role.OTHER)


def _role(_path: Path, top: str) -> Role | None:
    headings = top_headings(top)
    if _HRM.match(top) or "blocker" in headings or {"duration", "offline"} <= headings:
        return Role.INTERVALS
    if "phone_timestamp" in headings:
        return next((role for heading, role in _LOGGED.items() if heading in headings), None)
    return None


def _read(path: Path, given: Given) -> Heart:
    top = read_top(path)
    if _HRM.match(top):
        return _read_hrm(path)
    if "offline" in top_headings(top):
        columns = heart_columns(path, given.zone)
        return read_intervals(columns, is_named=True, lost=flagged_rows(columns, "offline"))
    if "blocker" in top_headings(top):
        columns = heart_columns(path, given.zone)
        columns.used |= {name: "not needed" for name in columns.kinds if name.startswith(("contact", "error_est"))}
        return as_optical(read_intervals(columns, is_named=True, unusable=flagged_rows(columns, "blocker")))
    return read_heart_table(path, _role(path, top) or Role.TABLE, zone=given.zone)


def _read_hrm(path: Path) -> Heart:
    text = read_text(path)
    values = stated_values(text)
    if values.get("Interval") != _BEAT_TO_BEAT:
        cause = "it is Polar's .hrm with a heart rate every few seconds, and no intervals"
        raise InputError(path, cause, "Record in R-R mode")
    date = re.sub(r"(\d{4})(\d\d)(\d\d)", r"\1-\2-\3", values.get("Date", ""))
    return replace(section_intervals(path, text, "HRData"), start=parse_moment(f"{date} {values.get('StartTime', '')}"))


EXPORT = Export("Polar", _role, _read)
