"""Fits the networks that find ectopic beats and fibrillation, and prints the tables of docs/beats.md.

    python scripts/fit_rhythm.py FOLDER [--save]

FOLDER holds mitdb, afdb, nsrdb, mmash, hugcdn, apnea-ecg, slpdb and ucddb. Every figure comes from networks that were
fitted without the record's subject. `--save` also fits them on all records, and writes the weights that ship.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from unittest.mock import patch

import pandas as pd
from rhythm import planting, scores, training
from rhythm.recordings import FOLDS, Record, read_records

from hypnobeat.beats.networks import Network, networks, save_networks


def fit_networks(data: Path, records: Sequence[Record]) -> dict[str, Network]:
    timing = (examples for record in records for examples in training.timing_examples(record))
    fitted = {"timing": training.fit(timing, hidden=(48, 24), penalty=0.01, passes=16)}
    # The shape network reads the timing network's log odds.
    with patch.dict(networks(), fitted):
        shape = (examples for record in records for examples in training.shape_examples(data, record))
        fitted["shape"] = training.fit(shape, hidden=(12,), penalty=0.1, passes=16)
    disorder = (examples for record in records for examples in training.fibrillation_examples(record))
    fitted["fibrillation"] = training.fit(disorder, hidden=(32,), penalty=0.1, passes=16)
    return fitted


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.round(2).to_string(index=False)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--save", action="store_true")
    given = parser.parse_args()
    records = read_records(given.data)
    folds = [fit_networks(given.data, [own for own in records if own.fold != fold]) for fold in range(FOLDS)]
    beats, ratios = scores.ectopy_tables(given.data, records, folds)
    show("Ectopic beats", beats)
    show("RMSSD over that of the labelled sinus beats; NaN is withheld", ratios)
    show("Fibrillation", scores.fibrillation_table(records, folds))
    show("Cohorts without a known arrhythmia", scores.ordinary_table(records, folds))
    planted = planting.planted_epochs(records, folds)
    show("Planted ectopy, by its load", planting.harm_by_load(planted))
    show("Planted ectopy, in the epochs that are kept", planting.harm_by_pattern(planted))
    if given.save:
        save_networks(fit_networks(given.data, records))


if __name__ == "__main__":
    main()
