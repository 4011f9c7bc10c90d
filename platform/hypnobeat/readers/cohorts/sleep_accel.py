"""PhysioNet's `sleep-accel`: a watch's heart rate, with stages from polysomnography."""

from functools import partial
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import Account, Listing, Night, Reading, Recording
from hypnobeat.readers.cohorts import folder as own_folder
from hypnobeat.readers.cohorts.adapter import Adapter, holds
from hypnobeat.readers.files import COPY_AGAIN, Files, present
from hypnobeat.readers.formats.heart_rates import heart_rate
from hypnobeat.readers.formats.tables.numerals import is_number
from hypnobeat.readers.formats.tables.reader import read_table
from hypnobeat.readers.scoring import on_grid
from hypnobeat.schema import EPOCH_S, Scored


def _find(folder: Path, reading: Reading) -> Listing:
    files = Files(folder)
    records = files.records(r"(\d+)_(?:heartrate|labeled_sleep)\.txt")
    if not records:
        # A copy that was rewritten as <record>.hr.csv and <record>.hypnogram.csv is read as any folder is.
        return own_folder.ADAPTER.find(folder, reading)
    recordings, absent = [], {}
    for record in sorted(records):
        rates, labels = (files.get(f"{record}_{kind}.txt") for kind in ("heartrate", "labeled_sleep"))
        if rates:
            recordings.append(Recording(record, present(rates, labels), partial(_read, rates, labels)))
        else:
            absent[record] = f"{record}_heartrate.txt is missing"
    return Listing(recordings, absent)


def _read(rates: Path, labels: Path | None) -> Night:
    """The watch also holds the days before the night, at negative times, and its rows repeat and are not in order."""
    stages = _read_stages(labels) if labels else None
    time, bpm = _two_columns(rates)
    kept = (time >= 0) & (time <= (np.inf if stages is None else stages.size * EPOCH_S))
    return Night(heart_rate(rates, time[kept], bpm[kept], None, Account()), stages)


def _read_stages(path: Path) -> np.ndarray:
    onset, codes = _two_columns(path)
    if not np.isin(codes, np.arange(Scored.UNSCORED, Scored.REM + 1)).all():
        raise InputError(path, "it has a stage code other than -1 to 5", COPY_AGAIN)
    return on_grid(path, ((start, EPOCH_S, code) for start, code in zip(onset, codes, strict=True)))


def _two_columns(path: Path) -> tuple[np.ndarray, np.ndarray]:
    table = read_table(path, (), lambda cells: len(cells) == 2 and all(map(is_number, cells)))
    return table.numbers("1"), table.numbers("2")


ADAPTER = Adapter(
    name="sleep-accel",
    version=1,
    credit="Motion and heart rate from a wrist-worn wearable and labeled sleep from polysomnography "
    "(Walch et al. 2019), from PhysioNet; ODC-By 1.0",
    expects="heart_rate/<id>_heartrate.txt, each with labels/<id>_labeled_sleep.txt",
    recognises=partial(holds, "*_labeled_sleep.txt"),
    find=_find,
)
