"""The recordings that the networks learn from and are scored on, each in the fold of its subject."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import wfdb

from hypnobeat.beats.cleaning import NightCleaning
from hypnobeat.beats.night_values import night_values
from hypnobeat.night import Beats, Night, Reading
from hypnobeat.readers.cohorts.catalog import choose_adapter
from hypnobeat.schema import EPOCH_S, Values

FOLDS = 4
_COHORTS_WITH_ADAPTERS = ("mmash", "hugcdn", "apnea-ecg", "slpdb", "ucddb")
SINUS_COHORTS = ("nsrdb", *_COHORTS_WITH_ADAPTERS)
# These are WFDB's symbols for the kinds of beat.
SINUS, VENTRICULAR, ATRIAL = list("NLRB"), list("VEF"), list("AaJS")
_BEATS = list("NLRBAaJSVrFejnE/fQ?")
# This cleaning knows nothing of ectopic beats, and so needs no network.
_PLAIN = NightCleaning(spikes="adaptive")


@dataclass(frozen=True)
class Record:
    cohort: str
    name: str
    fold: int
    night: Values
    symbols: np.ndarray = field(default_factory=lambda: np.empty(0, str))
    """Each beat's label, in mitdb."""
    note_times: np.ndarray = field(default_factory=lambda: np.zeros(1))
    notes: np.ndarray = field(default_factory=lambda: np.array(["(N"]))
    """The rhythm that starts at each of `note_times`."""

    def rhythm_at(self, time: np.ndarray) -> np.ndarray:
        return self.notes[np.maximum(0, np.searchsorted(self.note_times, time) - 1)]

    def share_of(self, note: str) -> np.ndarray:
        """The share of each epoch that is in this rhythm."""
        seconds = np.arange(0.5, self.night["n_epochs"] * EPOCH_S)
        return (self.rhythm_at(seconds) == note).reshape(self.night["n_epochs"], -1).mean(axis=1)


def night_of(time: np.ndarray, cleaning: NightCleaning = _PLAIN) -> dict:
    return night_values("night", Night(Beats(time, "given")), {}, cleaning)


def read_records(data: Path) -> list[Record]:
    records = []
    for cohort in ("mitdb", "afdb", "nsrdb"):
        paths = sorted((data / cohort).glob("*.atr"))
        records += [_annotated(path.with_suffix(""), number % FOLDS) for number, path in enumerate(paths)]
    for cohort in _COHORTS_WITH_ADAPTERS:
        found = choose_adapter(cohort, data / cohort, None).find(data / cohort, Reading()).recordings
        nights = {own.record: night_values(own.record, own.read(), own.attributes, _PLAIN) for own in found}
        subjects = sorted({night["subject"] for night in nights.values()})
        for name, night in sorted(nights.items()):
            records.append(Record(cohort, name, subjects.index(night["subject"]) % FOLDS, night))
    return records


def read_lead(data: Path, record: Record, channel: int) -> np.ndarray:
    return wfdb.rdrecord(str(data / record.cohort / record.name), channels=[channel]).p_signal[:, 0]


def nearest_labels(record: Record, time: np.ndarray) -> np.ndarray:
    """The label of the reference beat within 150 ms of each detected beat, or "" for a false one."""
    reference = record.night["beat_time"]
    nearest = np.searchsorted((reference[1:] + reference[:-1]) / 2, time)
    return np.where(np.abs(reference[nearest] - time) <= 0.15, record.symbols[nearest], "")


def _annotated(path: Path, fold: int) -> Record:
    cohort = path.parent.name
    notes = wfdb.rdann(str(path), "atr")
    beats = wfdb.rdann(str(path), "qrs") if cohort == "afdb" else notes
    is_beat = np.isin(beats.symbol, _BEATS)
    samples, first = np.unique(beats.sample[is_beat], return_index=True)
    night = night_of(samples / notes.fs)
    symbols = np.array(beats.symbol)[is_beat][first]
    changes = np.char.startswith(notes.aux_note, "(")
    if not changes.any():
        return Record(cohort, path.name, fold, night, symbols)
    names = np.char.rstrip(np.array(notes.aux_note)[changes], "\0")
    return Record(cohort, path.name, fold, night, symbols, notes.sample[changes] / notes.fs, names)
