"""Beat detection on the MIT-BIH Arrhythmia Database against SleepECG: speed, and with --accuracy, accuracy."""

from common import Comparison, cpu_seconds, print_table, real_data  # isort: skip

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sleepecg
import wfdb
from scipy import signal
from wfdb.processing import compare_annotations

from hypnobeat.beats.detection import detect_beats
from hypnobeat.simulator.ecg import synthetic_ecg

FS = 360
TOLERANCE_S = 0.15
BEATS = list("NLRBAaJSVrFejnE/fQ?")
DEVELOPMENT = [100, 104, 108, 113, 117, 122, 201, 207, 212, 217, 222, 231]
CHECK = [102, 106, 111, 115, 119, 124, 203, 209, 214, 220, 228, 233]

Detector = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Lead:
    record: int
    ecg: np.ndarray
    fs: int
    beats: np.ndarray
    normal: np.ndarray
    flutter: np.ndarray
    """The start and stop of each episode of ventricular flutter, whose waves are not annotated as beats."""


def read_leads(channel: int) -> list[Lead]:
    leads = []
    for record in DEVELOPMENT + CHECK:
        path = str(real_data() / "mitdb" / str(record))
        notes = wfdb.rdann(path, "atr")
        time, symbol = notes.sample / FS, np.array(notes.symbol)
        is_beat, flutter = np.isin(symbol, BEATS), time[np.isin(symbol, ["[", "]"])].reshape(-1, 2)
        ecg = wfdb.rdrecord(path, channels=[channel]).p_signal[:, 0]
        leads.append(Lead(record, ecg, FS, time[is_beat], symbol[is_beat] == "N", flutter))
    return leads


def resampled(leads: list[Lead], fs: int) -> list[Lead]:
    return [replace(lead, ecg=signal.resample_poly(lead.ecg, fs, FS, padtype="line"), fs=fs) for lead in leads]


def with_noise(lead: Lead, share: float) -> Lead:
    """Noise of 2 to 25 Hz throughout, with a standard deviation of `share` of the usual QRS's height."""
    band = signal.butter(1, [2, 25], "band", fs=FS, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(lead.record).standard_normal(lead.ecg.size))
    height = np.median(np.ptp(lead.ecg[: 1800 * FS].reshape(-1, 2 * FS), axis=1))
    return replace(lead, ecg=lead.ecg + noise * share * height / noise.std())


def peer(ecg: np.ndarray, fs: float) -> np.ndarray:
    return sleepecg.detect_heartbeats(ecg, fs, backend="c") / fs


def match(beats: np.ndarray, found: np.ndarray) -> np.ndarray:
    """For each reference beat, the first unused detection within the tolerance, or NaN."""
    matched, times, j = np.full(beats.size, np.nan), found.tolist(), 0
    for i, beat in enumerate(beats.tolist()):
        while j < len(times) and times[j] < beat - TOLERANCE_S:
            j += 1
        if j < len(times) and times[j] <= beat + TOLERANCE_S:
            matched[i], j = times[j], j + 1
    return matched


def counts(beats: np.ndarray, found: np.ndarray) -> tuple[int, int, int]:
    """Hits, misses and false beats."""
    hits = np.count_nonzero(~np.isnan(match(beats, found)))
    return hits, beats.size - hits, found.size - hits


def wfdb_counts(beats: np.ndarray, found: np.ndarray) -> tuple[int, int, int]:
    microseconds = (np.rint(1e6 * time).astype(np.int64) for time in (beats, found))
    compared = compare_annotations(*microseconds, round(1e6 * TOLERANCE_S) + 1)
    return compared.tp, compared.fn, compared.fp


def outside(time: np.ndarray, spans: np.ndarray) -> np.ndarray:
    return time[np.searchsorted(spans.ravel(), time) % 2 == 0]


def gross(each: list[tuple[int, int, int]]) -> str:
    hits, missed, false = np.sum(each, axis=0)
    return f"{2 * hits / (2 * hits + missed + false):.4f} ({missed:,} missed, {false:,} false)"


def scores(leads: list[Lead], detector: Detector) -> list[tuple[int, int, int]]:
    return [counts(lead.beats, detector(lead.ecg, lead.fs)) for lead in leads]


def interval_errors(leads: list[Lead], detector: Detector) -> str:
    errors = []
    for lead in leads:
        error = np.diff(match(lead.beats, detector(lead.ecg, lead.fs)) - lead.beats)
        errors.append(1000 * np.abs(error[lead.normal[1:] & lead.normal[:-1] & ~np.isnan(error)]))
    median, high = np.quantile(np.concatenate(errors), [0.5, 0.95])
    return f"{median:.2f}, {high:.2f}"


def simulated(fs: int) -> list[Lead]:
    rng = np.random.default_rng(0)
    beats = np.cumsum(rng.normal(0.9, 0.05, 2000))
    return [Lead(0, synthetic_ecg(beats, fs, beats[-1] + 1, rng), fs, beats, beats > 0, np.empty((0, 2)))]


def print_accuracy() -> None:
    def row(name: str, cell: Callable[[Detector], str]) -> None:
        print(f"| {name} | {cell(detect_beats)} | {cell(peer)} |", flush=True)

    def f1_row(name: str, leads: list[Lead]) -> None:
        row(name, lambda detector: gross(scores(leads, detector)))

    first, half = read_leads(0), len(DEVELOPMENT)
    print(f"| Gross F1, {sum(lead.beats.size for lead in first):,} beats | Hypnobeat | SleepECG |\n|---|---|---|")
    f1_row("First lead, nothing excluded", first)
    f1_row("The development half", first[:half])
    f1_row("The check half", first[half:])
    row(
        "First lead, without ventricular flutter",
        lambda find: gross([counts(outside(x.beats, x.flutter), outside(find(x.ecg, FS), x.flutter)) for x in first]),
    )
    row("First lead, scored by wfdb", lambda find: gross([wfdb_counts(x.beats, find(x.ecg, FS)) for x in first]))
    f1_row("Second lead", read_leads(1))
    for fs in (100, 128, 1000):
        f1_row(f"First lead at {fs} Hz", resampled(first, fs))
    print(f"| First lead at 50 Hz | {gross(scores(resampled(first, 50), detect_beats))} | |")
    for share in (0.05, 0.1):
        f1_row(f"First lead with noise of {share:.0%} of the QRS", [with_noise(lead, share) for lead in first])

    print("\n| RR error in ms: median, 95th percentile | Hypnobeat | SleepECG |\n|---|---|---|")
    for fs in (100, 125):
        row(f"Simulated, {fs} Hz", partial(interval_errors, simulated(fs)))
    for fs in (100, 125, FS):
        row(f"First lead, {fs} Hz", partial(interval_errors, resampled(first, fs)))

    print("\n| Record | Missed | False |\n|---|---:|---:|")
    for lead, (_, missed, false) in zip(first, scores(first, detect_beats), strict=True):
        print(f"| {lead.record} | {missed} | {false} |")


def over(leads: list[Lead], detector: Detector) -> Callable[[], object]:
    return lambda: [detector(lead.ecg, lead.fs) for lead in leads]


def compare() -> list[Comparison]:
    first, comparisons = read_leads(0), []
    for fs in (FS, 100):
        leads = resampled(first, fs)
        seconds = (cpu_seconds(over(leads, detector), 3) for detector in (detect_beats, peer))
        comparisons.append(Comparison(f"Beat detection, {len(leads) / 2:g} h at {fs} Hz", "SleepECG", *seconds))
    return comparisons


if __name__ == "__main__":
    print_accuracy() if "--accuracy" in sys.argv else print_table(compare())
