"""The records of PhysioNet's cohorts that are in WFDB's format."""

from pathlib import Path

from hypnobeat.night import Reading
from hypnobeat.readers.cohorts.adapter import listed_records
from hypnobeat.readers.files import Files
from hypnobeat.readers.formats import wfdb_files
from hypnobeat.readers.formats.beat_source import BeatSource, missing_heart


def wfdb_records(
    files: Files, pattern: str, signal: str, annotator: str | None, reading: Reading
) -> tuple[list[tuple[str, Path, BeatSource]], dict[str, str]]:
    """Each record with its header and its beats, and what the others lack. `signal` and `annotator` are endings."""
    found, absent = [], {}
    for record in sorted(files.records(pattern + r"[.-].*") | listed_records(files, pattern)):
        if not (header := files.get(f"{record}.hea")):
            absent[record] = f"{record}.hea is missing"
        elif heart := wfdb_files.find_heart(files, header, annotator, reading):
            found.append((record, header, heart))
        else:
            annotations = f"{record}.{annotator}" if annotator else None
            absent[record] = missing_heart(reading, f"{record}.{signal}", annotations)
    return found, absent
