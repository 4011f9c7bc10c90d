"""The tables of docs/beats.md. Each record is judged by networks that never saw its subject."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from rhythm.recordings import ATRIAL, SINUS, SINUS_COHORTS, Record, nearest_labels, read_lead
from rhythm.training import MITDB_FS, NO_SINUS_NODE

import hypnobeat
from hypnobeat.beats.cleaning import NightCleaning, flag_intervals
from hypnobeat.beats.ectopy import hrv_problem
from hypnobeat.beats.networks import Network, networks
from hypnobeat.beats.rhythm import epoch_rhythm
from hypnobeat.schema import Flag, Rhythm, Values

Folds = Sequence[Mapping[str, Network]]
"""For each fold, the networks that were fitted without it."""

_CLASSES = {"V": list("VE"), "A": ATRIAL}
_JUDGED = [Rhythm.SINUS, Rhythm.UNKNOWN]
_TOO_STEADY = [Rhythm.PACED, Rhythm.FROZEN, Rhythm.FILLED_IN]


def held_out(records: Sequence[Record], folds: Folds, *cohorts: str) -> Iterator[Record]:
    """These cohorts' records, each with its fold's networks in place of the shipped ones."""
    for record in records:
        if record.cohort in cohorts:
            with patch.dict(networks(), folds[record.fold]):
                yield record


def ectopy_tables(data: Path, records: Sequence[Record], folds: Folds) -> tuple[pd.DataFrame, pd.DataFrame]:
    """How many V and A beats of mitdb are found, and the RMSSD that is left."""
    counts: dict[str, Counter[str]] = {}
    ratios = []
    for record in held_out(records, folds, "mitdb"):
        if np.isin(record.rhythm_at(record.night["beat_time"]), NO_SINUS_NODE).mean() > 0.5:
            continue
        nights = {
            "ECG": hypnobeat.make_night(ecg=read_lead(data, record, 0), fs=MITDB_FS),
            "ECG, second lead": hypnobeat.make_night(ecg=read_lead(data, record, 1), fs=MITDB_FS),
            "Intervals": hypnobeat.make_night(beat_times=record.night["beat_time"]),
        }
        for source, night in nights.items():
            marked = night.beat_time.values[night.rr_flag.values == Flag.ECTOPIC]
            counts.setdefault(source, Counter()).update(_beat_counts(record, marked))
        is_sinus = np.isin(record.symbols, SINUS)
        if is_sinus.mean() > 0.5 and "(AFIB" not in record.notes:
            truth = _rmssd(record.night["rr"], is_sinus & np.roll(is_sinus, 1))
            before = _rmssd(record.night["rr"], record.night["rr_flag"] == Flag.ACCEPTED)
            row = {"record": record.name, "ectopic %": 100 * (1 - is_sinus.mean()), "RMSSD": truth}
            row |= {"adaptive": before / truth, "burden %": 100 * float(nights["ECG"].ectopic_share)}
            ratios.append(row | {source: _given_rmssd(night) / truth for source, night in nights.items()})
    rows = [_class_scores(source, name, counts[source]) for source in counts for name in _CLASSES]
    return pd.DataFrame(rows), pd.DataFrame(ratios)


def _class_scores(source: str, name: str, counts: Counter[str]) -> dict[str, object]:
    found = counts[f"found {name}"]
    return {
        "from": source,
        "class": name,
        "beats": counts[name],
        "sensitivity %": 100 * found / counts[name],
        "precision %": 100 * found / (found + counts["false"]),
        "constant's precision %": 100 * counts[name] / (counts[name] + counts["sinus"]),
        "sinus beats marked %": 100 * counts["false"] / counts["sinus"],
    }


def fibrillation_table(records: Sequence[Record], folds: Folds) -> pd.DataFrame:
    """An epoch belongs to the rhythm that fills most of it, and epochs of flutter count on neither side."""
    rows = []
    for record in held_out(records, folds, "afdb", "mitdb"):
        rhythm = epoch_rhythm(record.night)
        flagged = rhythm == Rhythm.FIBRILLATION
        staged = np.isin(rhythm, _JUDGED)
        share = record.share_of("(AFIB")
        flutter = record.share_of("(AFL") > 0.5
        other = (share <= 0.5) & ~flutter
        counts = {"fibrillation": share > 0.5, "found": flagged[share > 0.5], "other": other, "false": flagged[other]}
        counts |= {"time": share, "time staged": share[staged], "flutter": flutter}
        counts |= {"flutter flagged": flagged[flutter], "flutter staged": staged[flutter]}
        rows.append({"cohort": record.cohort, "record": record.name} | {key: own.sum() for key, own in counts.items()})
    each = pd.DataFrame(rows).set_index("record")
    table = pd.concat([each[each.cohort == "afdb"].drop(columns="cohort"), each.groupby("cohort").sum()])
    table["sensitivity %"] = 100 * table["found"] / table["fibrillation"]
    table["specificity %"] = 100 - 100 * table["false"] / table["other"]
    table["staged %"] = 100 * table["time staged"] / table["time"]
    return table.drop(columns=["found", "false", "time", "time staged"]).reset_index(names="record")


def ordinary_table(records: Sequence[Record], folds: Folds) -> pd.DataFrame:
    """What cohorts without a known arrhythmia lose. A night is clean if `adaptive` rejects under 1 % of it."""
    rows = []
    for record in held_out(records, folds, *SINUS_COHORTS):
        rr, plain = record.night["rr"], record.night["rr_flag"]
        flag = flag_intervals(rr, plain, NightCleaning())
        rhythm = epoch_rhythm(record.night)
        change = 100 * abs(_rmssd(rr, flag == Flag.ACCEPTED) / _rmssd(rr, plain == Flag.ACCEPTED) - 1)
        rows.append(
            {
                "cohort": record.cohort,
                "record": record.name,
                "fibrillation": 100 * np.mean(rhythm == Rhythm.FIBRILLATION),
                "ectopy": 100 * np.mean(rhythm == Rhythm.ECTOPY),
                "steady": 100 * np.mean(np.isin(rhythm, _TOO_STEADY)),
                "lost": np.mean(rhythm == Rhythm.SINUS) < 0.5 * np.mean(rhythm != Rhythm.UNKNOWN),
                "withheld": bool(hrv_problem({**record.night, "rr_flag": flag}, _measured_epochs(rhythm))),
                "change": change if record.night["rejected_share"] < 0.01 else np.nan,
            }
        )
    columns = {
        "nights": ("record", "size"),
        "fibrillation %": ("fibrillation", "mean"),
        "ectopy %": ("ectopy", "mean"),
        "paced, frozen or filled in %": ("steady", "mean"),
        "nights over half lost": ("lost", "sum"),
        "HRV withheld": ("withheld", "sum"),
        "clean nights": ("change", "count"),
        "their median change of RMSSD %": ("change", "median"),
        "changed by 2 % or more": ("change", lambda change: (change >= 2).sum()),
    }
    return pd.DataFrame(rows).groupby("cohort").agg(**columns).reset_index()


def _beat_counts(record: Record, marked: np.ndarray) -> dict[str, int]:
    """Outside fibrillation and flutter. A mark on a sinus beat or on no beat at all is false."""
    labels = nearest_labels(record, marked[~np.isin(record.rhythm_at(marked), NO_SINUS_NODE)])
    symbols = record.symbols[~np.isin(record.rhythm_at(record.night["beat_time"]), NO_SINUS_NODE)]
    counts = {"sinus": np.isin(symbols, SINUS).sum(), "false": np.isin(labels, [*SINUS, ""]).sum()}
    for name, members in _CLASSES.items():
        counts |= {name: np.isin(symbols, members).sum(), f"found {name}": np.isin(labels, members).sum()}
    return counts


def _given_rmssd(night: Values) -> float:
    """NaN if it is withheld."""
    values = {name: np.asarray(night[name]) for name in ("beat_time", "rr", "rr_flag", "n_epochs")}
    if hrv_problem(values, _measured_epochs(epoch_rhythm(values))):
        return np.nan
    with warnings.catch_warnings(action="ignore"):
        return float(hypnobeat.night_hrv(night)["rmssd"].iloc[0])


def _measured_epochs(rhythm: np.ndarray) -> np.ndarray:
    return np.isin(rhythm, [*_JUDGED, Rhythm.ECTOPY])


def _rmssd(rr: np.ndarray, kept: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(np.diff(rr)[kept[1:] & kept[:-1]] ** 2)))
