"""The examples that each network learns from, and the fit."""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from rhythm.recordings import ATRIAL, SINUS, VENTRICULAR, Record, nearest_labels, read_lead
from scipy import ndimage, signal
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from hypnobeat.beats.detection import detect
from hypnobeat.beats.fibrillation import fibrillation_features
from hypnobeat.beats.morphology import shape_features
from hypnobeat.beats.networks import Network
from hypnobeat.beats.prematurity import readable_intervals, timing_features
from hypnobeat.schema import EPOCH_S, Flag
from hypnobeat.simulator.ectopy import bouts, isolated_beats, with_ectopy

Examples = tuple[np.ndarray, np.ndarray]
"""Rows of features, and whether each is a case."""

MITDB_FS = 360
_NOISY_FS = 128
# UCDDB has too many false beats to stand for a sinus rhythm. Each of the others gives this many pieces of each record.
_PIECES = {"nsrdb": 30, "mmash": 30, "hugcdn": 10, "apnea-ecg": 8, "slpdb": 8}
_PIECE = 700
# In the other cohorts a beat that cleaning rejects may well be ectopic, so it teaches nothing.
_AUDITED = ("nsrdb", "hugcdn")
_MIN_KNOWN_SHARE = 0.9
NO_SINUS_NODE = ["(AFIB", "(AFL", "(P", "(VFL"]


def fit(examples: Iterable[Examples], hidden: tuple[int, ...], penalty: float, passes: int) -> Network:
    rows, cases = [], []
    for features, is_case in examples:
        if is_case.size:
            rows.append(features)
            cases.append(is_case)
    model = MLPClassifier(hidden, alpha=penalty, batch_size=512, learning_rate_init=0.003, random_state=0)
    features, labels = np.vstack(rows).astype(np.float32), np.concatenate(cases)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.set_params(max_iter=passes).fit(features, labels)
        # Smaller steps at the end settle the weights.
        model.set_params(warm_start=True, learning_rate_init=0.0003, max_iter=max(2, passes // 4)).fit(features, labels)
    return Network(tuple(np.vstack(layer) for layer in zip(model.coefs_, model.intercepts_, strict=True)))


def timing_examples(record: Record) -> Iterator[Examples]:
    rng = _generator(record)
    if record.cohort == "mitdb":
        known = np.isin(record.symbols, SINUS + VENTRICULAR + ATRIAL)
        known &= ~np.isin(record.rhythm_at(record.night["beat_time"]), NO_SINUS_NODE)
        for speed in (0.85, 1.0, 1.15, 1.3):
            yield _timing_rows(speed * record.night["rr"], ~np.isin(record.symbols, SINUS), known)
    for rr, known in _sinus_pieces(record, rng):
        yield _timing_rows(rr, np.zeros(rr.size, bool), known)
        rr = _another_heart(rr, rng)
        yield _timing_rows(*_with_faults(rr, np.zeros(rr.size, bool), known, rng))
        yield _timing_rows(*_with_faults(*_with_any_ectopy(rr, rng), known, rng))


def shape_examples(data: Path, record: Record) -> Iterator[Examples]:
    """Both leads, each as recorded, and again at 128 Hz with bursts of noise."""
    if record.cohort != "mitdb":
        return
    rng = _generator(record)
    for channel in (0, 1):
        lead = read_lead(data, record, channel)
        noisy = _noisy(signal.resample_poly(lead, _NOISY_FS, MITDB_FS), _NOISY_FS, rng)
        for ecg, fs in ((lead, MITDB_FS), (noisy, _NOISY_FS)):
            found = detect(ecg, fs)
            labels = nearest_labels(record, found.time)
            known = np.isin(labels, SINUS + VENTRICULAR + ATRIAL)
            known &= ~np.isin(record.rhythm_at(found.time), NO_SINUS_NODE)
            yield shape_features(ecg, fs, found.time, found.unusable)[known], ~np.isin(labels[known], SINUS)


def fibrillation_examples(record: Record) -> Iterator[Examples]:
    rng = _generator(record)
    if record.cohort in ("afdb", "mitdb"):
        kept = readable_intervals(record.night["rr"], record.night["rr_flag"])
        time, rr = record.night["beat_time"][kept], record.night["rr"][kept]
        fibrillation, flutter = record.share_of("(AFIB"), record.share_of("(AFL")
        # Copies with other rates and depths stand for other patients, and for the slower rates of the night.
        for copy in range(6):
            other = _rescaled(rr, rng.uniform(0.9, 1.6), rng.uniform(0.7, 1.2)) if copy else rr
            judged, features = fibrillation_features(time, other, record.night["n_epochs"])
            known = flutter[judged] == 0
            yield features[known], fibrillation[judged][known] > 0.5
    for rr, known in _sinus_pieces(record, rng):
        other = _another_heart(rr, rng)
        planted = _with_faults(*_with_any_ectopy(other, rng), known, rng)[0]
        is_detected = ~bouts(other.size, 20, 40, rng) | (rng.random(other.size) < rng.uniform(0.4, 0.8))
        with_dropouts = np.diff(np.cumsum(other)[is_detected])
        for own in (rr, other, planted, with_dropouts[with_dropouts < 3000]):
            time = np.cumsum(own) / 1000
            features = fibrillation_features(time, own, int(time[-1] // EPOCH_S))[1][::2]
            yield features, np.zeros(len(features), bool)


def _generator(record: Record) -> np.random.Generator:
    return np.random.default_rng(list(record.name.encode()))


def _timing_rows(rr: np.ndarray, ectopic: np.ndarray, known: np.ndarray) -> Examples:
    beats, features = timing_features(rr, np.zeros(rr.size, np.int8))
    return features[known[beats]], ectopic[beats][known[beats]]


def _sinus_pieces(record: Record, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Runs of intervals, and which of their beats are known to be sinus beats."""
    kept = readable_intervals(record.night["rr"], record.night["rr_flag"])
    rr, accepted = record.night["rr"][kept], record.night["rr_flag"][kept] == Flag.ACCEPTED
    known = (accepted & np.roll(accepted, -1)) | (record.cohort in _AUDITED)
    for first in rng.integers(0, max(1, rr.size - _PIECE), _PIECES.get(record.cohort, 0)):
        piece = slice(first, first + _PIECE)
        if known[piece].mean() >= _MIN_KNOWN_SHARE:
            yield rr[piece], known[piece]


def _rescaled(rr: np.ndarray, slowing: float, depth: float) -> np.ndarray:
    level = ndimage.median_filter(rr, 61, mode="mirror")
    return slowing * level * (rr / level) ** depth


def _another_heart(rr: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From the flat rhythm of a failing heart to a deeper sinus arrhythmia, with a sensor's jitter."""
    rr = _rescaled(rr, rng.uniform(0.75, 1.2), rng.choice([0.3, 0.6, 1.0, 1.3, 1.6]))
    if rng.random() < 0.15:
        rr = _with_deep_breathing(rr, rng)
    return rr.clip(300, 2400) + np.diff(rng.normal(0, rng.choice([1, 3, 6, 12]), rr.size + 1))


def _with_deep_breathing(rr: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The sinus arrhythmia of the young: a few beats to a breath, and a sharp slowing as each is let out."""

    def wander(spread: float, beats: float) -> np.ndarray:
        noise = ndimage.gaussian_filter1d(rng.standard_normal(rr.size), beats)
        return np.exp(spread * noise / noise.std())

    phase = 2 * np.pi * np.cumsum(wander(rng.uniform(0.03, 0.12), 4) / rng.uniform(2.8, 5.5))
    # The heart slows at once, and speeds up again more gradually.
    breath = (1 + np.cos(phase + rng.uniform(0, 0.6) * np.cos(phase))) / 2
    depth = rng.uniform(0.1, 0.6) * wander(rng.uniform(0.15, 0.35), 2)
    return 0.85 * rr * (1 + depth * breath ** rng.uniform(1, 2.5))


def _with_any_ectopy(rr: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Isolated beats, with or without bigeminy or its like, couplets or runs."""
    size = rr.size
    pattern = rng.choice(["isolated", "periodic", "couplets", "runs"], p=[0.4, 0.3, 0.15, 0.15])
    ectopic = isolated_beats(size, np.exp(rng.uniform(np.log(0.003), np.log(0.3))), rng)
    coupling = rng.uniform(0.5, 0.88)
    if pattern == "periodic":
        periodic = np.arange(size) % rng.choice([2, 2, 2, 3, 3, 4]) == 0
        ectopic = np.where(bouts(size, rng.choice([10, 40, 400]), 100, rng), periodic, ectopic)
        coupling = min(coupling, 0.82)
    elif pattern == "couplets":
        ectopic |= np.roll(ectopic & (rng.random(size) < 0.4), 1)
    elif pattern == "runs":
        ectopic |= bouts(size, rng.choice([3, 6, 12, 20]), rng.choice([50, 150]), rng)
        coupling = rng.uniform(0.45, 0.78)
    scatter = rng.choice([0.01, 0.03, 0.05, 0.09])
    atrial = rng.random() < 0.5
    return with_ectopy(rr, ectopic, rng, coupling=coupling, scatter=scatter, atrial=atrial), ectopic


def _with_faults(
    rr: np.ndarray, ectopic: np.ndarray, known: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A detector's missed and false beats, which are no ectopy."""
    missed, false = rng.choice([0, 0, 0, 0.003, 0.02, 0.06], 2)
    time = np.cumsum(rr)
    kept = rng.random(rr.size) >= missed
    split = np.flatnonzero((rng.random(rr.size) < false) & (rr > 600))
    time = np.append(time[kept], time[split] - rng.uniform(0.3, 0.7, split.size) * rr[split])
    order = np.argsort(time)
    ectopic = np.append(ectopic[kept], np.zeros(split.size, bool))
    known = np.append(known[kept], np.ones(split.size, bool))
    return np.diff(time[order], prepend=0).clip(210, 2990), ectopic[order], known[order]


def _noisy(ecg: np.ndarray, fs: int, rng: np.random.Generator) -> np.ndarray:
    noise = signal.sosfilt(signal.butter(1, [0.5, 15], "band", fs=fs, output="sos"), rng.standard_normal(ecg.size))
    block = 2 * fs
    blocks = ecg[: ecg.size // block * block].reshape(-1, block)
    height = np.median(np.ptp(blocks, axis=1))
    strength = np.where(bouts(ecg.size // fs + 1, 5, 20, rng), 0.12, 0.02).repeat(fs)[: ecg.size]
    return ecg + noise / noise.std() * height * strength
