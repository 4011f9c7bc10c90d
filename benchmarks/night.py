"""One night from an EDF to the features of each stager, against the same job glued from the peers.

The public recordings at hand hold no overnight ECG, so the night is 16 half-hour leads of the MIT-BIH Arrhythmia
Database, joined and resampled to 256 Hz. The peers get our windows, and work out only the features that they offer.
"""

from common import Comparison, cpu_seconds, print_table  # isort: skip

import tempfile
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import antropy
import edfio
import neurokit2 as nk
import numpy as np
import sleepecg

from beats import read_leads, resampled
from entropies import PEERS, windows_of
from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.beats.night_values import night_values
from hypnobeat.features.base import FeatureSet
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.models.staging.tachogram import BREATHING_HZ, HZ, around_epochs
from hypnobeat.night import Night
from hypnobeat.readers.formats.edf import read_ecg
from hypnobeat.studies.staging.validation import FEATURES
from linear import SHARED, peer_features

FS = 256
OCTAVES_HZ = (0.008, 0.016, 0.032, 0.064, 0.115, 0.25, 0.5)
# None of the three offers conditional entropy.
ENTROPIES = {"apen": "AntroPy", "sampen": "AntroPy", "permen": "AntroPy", "fuzzyen": "NeuroKit2", "disten": "NeuroKit2"}


def write_night(path: Path, hours: float) -> None:
    leads = resampled(sorted(read_leads(0), key=lambda lead: lead.record)[:16], FS)
    ecg = np.concatenate([lead.ecg for lead in leads])[: round(hours * 3600 * FS)]
    edfio.Edf([edfio.EdfSignal(ecg, FS, label="ECG", physical_dimension="mV")]).write(path)


def ours(path: Path, feature_sets: Sequence[FeatureSet]) -> object:
    values = night_values("night", Night(read_ecg(path)), {}, Cleaning())
    return [feature_set.compute(values) for feature_set in feature_sets]


def peer_beats(path: Path) -> np.ndarray:
    return sleepecg.detect_heartbeats(edfio.read_edf(path).get_signal("ECG").data, FS, backend="c") / FS


def glued_staging(path: Path) -> object:
    """Level and spread, octave bands, breathing, spectral entropies and autocorrelation; not surges or wave shapes."""
    time = peer_beats(path)
    rr = sleepecg.preprocess_rri(np.diff(time), min_rri=0.3, max_rri=2.2)
    kept, grid = ~np.isnan(rr), np.arange(time[-1] // 30 * 30 * HZ) / HZ
    series = nk.signal_interpolate(time[1:][kept], 100 * np.log(rr[kept]), grid, method="cubic")
    band = partial(nk.signal_filter, series, HZ)
    breathing, steps = band(*BREATHING_HZ), np.diff(series, prepend=series[0])
    return [
        peer_features(time, ["meanNN", "minNN", "maxNN", "SDNN", "RMSSD"], 30),
        [around_epochs(band(hz / 2**0.5, hz * 2**0.5), 30 * HZ).std(axis=1) for hz in OCTAVES_HZ],
        around_epochs(nk.rsp_rate(breathing, sampling_rate=HZ), 30 * HZ).mean(axis=1),
        [antropy.spectral_entropy(around_epochs(steps, seconds * HZ), HZ) for seconds in (32, 64, 128)],
        [nk.signal_autocor(row, method="fft")[0] for row in around_epochs(series[:: 2 * HZ], 151, per_epoch=15)],
    ]


def glued_entropy_staging(path: Path) -> object:
    time = peer_beats(path)
    windows = windows_of(time)
    entropies = [[PEERS[name][peer](window) for window in windows] for name, peer in ENTROPIES.items()]
    return peer_features(time, SHARED, 270), entropies


def compare(hours: float = 8) -> list[Comparison]:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "night.edf"
        write_night(path, hours)
        return [
            Comparison(
                f"{hours:g} h from EDF to the features of `{study}`",
                "SleepECG, AntroPy and NeuroKit2",
                cpu_seconds(partial(ours, path, feature_sets)),
                cpu_seconds(partial(glued, path), repeats),
            )
            for study, feature_sets, glued, repeats in (
                ("staging", FEATURES, glued_staging, 3),
                ("entropy-staging", [WindowFeatures()], glued_entropy_staging, 1),
            )
        ]


if __name__ == "__main__":
    print_table(compare())
