"""From a `Night` to the values that the store holds for it."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hypnobeat import schema
from hypnobeat.beats.cleaning import Cleaning, flag_intervals
from hypnobeat.beats.ectopy import ectopic_share
from hypnobeat.beats.grid import grid_step
from hypnobeat.beats.intervals import measured_intervals
from hypnobeat.beats.morphology import ectopic_beats
from hypnobeat.beats.prematurity import premature_beats
from hypnobeat.beats.rhythm import irregular_epochs, irregular_share
from hypnobeat.errors import InputError
from hypnobeat.night import Account, Attributes, Beats, Ecg, HeartRate, Night
from hypnobeat.readers.formats.waveforms import is_noise
from hypnobeat.schema import EPOCH_S, Flag

if TYPE_CHECKING:
    from hypnobeat.beats.detection import Detection

# Raised when a change in this module would store the same Night differently.
VERSION = 1
_DEAD_BELOW = 0.5
_FAINT_CONTRAST = 7.0

_OURS = (*schema.NIGHT_SUMMARY, *schema.NIGHT_SERIES)
_RESERVED = {"record", "cohort", "complete", "night", *(v.name for v in _OURS), *(v.dim for v in _OURS)}


def night_values(record: str, night: Night, attributes: Attributes, cleaning: Cleaning) -> dict[str, Any]:
    """Values for `schema.NIGHT_VARIABLES`. `attributes` go before the night's own, apart from its start."""
    if isinstance(night.heart, Ecg):
        night = with_beats_detected(night, night.heart)
    heart, events = night.heart, night.events
    assert not isinstance(heart, Ecg)
    scored = np.empty(0, np.int8) if night.stages is None else night.stages
    duration = max(night.duration or 0.0, float(heart.time[-1]), scored.size * EPOCH_S)
    epochs = math.ceil(duration / EPOCH_S)
    scored = _to_length(scored, epochs, schema.Scored.UNSCORED)
    stage = schema.aasm_stages(scored)
    apnea = None if night.apnea is None else _to_length(night.apnea, math.ceil(duration / 60), -1)
    quality = None if night.signal_quality is None else _to_length(night.signal_quality, epochs, np.nan)
    if isinstance(heart, Beats):
        of_heart = _of_beats(heart, cleaning, duration, epochs)
    else:
        of_heart = _of_heart_rate(heart, duration, epochs)
    return {
        "subject": record,
        "simulated": 0,
        **_storable(night.attributes),
        **_storable(attributes),
        **_storable({"start_clock": night.attributes.get("start_clock")}),
        "reading_warning": _warning(night),
        "duration": duration,
        "n_epochs": epochs,
        "n_staged": np.count_nonzero(stage >= 0),
        "n_apnea_scored": 0 if apnea is None else np.count_nonzero(apnea >= 0),
        "n_events": events.onset.size if events else -1,
        "night_quality": None if quality is None else float(np.nanmean(quality)),
        **of_heart,
        "irregular_share": irregular_share(of_heart["irregular"]),
        "stage": stage,
        "stage_rk": scored,
        "device_stage": None if night.device_stages is None else _to_length(night.device_stages, epochs, -1),
        "signal_quality": quality,
        "apnea": apnea,
        "event_onset": events and events.onset,
        "event_duration": events and events.duration,
        "event_kind": events and events.kind,
    }


def _of_beats(beats: Beats, cleaning: Cleaning, duration: float, epochs: int) -> dict[str, Any]:
    rr, flag = measured_intervals(beats)
    ectopic = premature_beats(rr, flag) if beats.ectopic is None else beats.ectopic
    flag = flag_intervals(rr, flag, cleaning, ectopic)
    series = {"beat_time": beats.time, "rr": rr, "rr_flag": flag}
    irregular = irregular_epochs(series | {"n_epochs": epochs})
    measured, accepted = flag != Flag.NO_INTERVAL, flag == Flag.ACCEPTED
    return {
        "n_beats": beats.time.size,
        "rejected_share": 1 - accepted.sum() / measured.sum() if measured.any() else None,
        "night_coverage": min(1.0, rr[accepted].sum() / 1000 / duration),
        "ectopic_share": ectopic_share(beats.time, ectopic, irregular),
        "optical": int(beats.is_optical),
        "beat_source": beats.source,
        "beat_resolution": round(grid_step(rr[accepted]), 6) if beats.resolution is None else beats.resolution,
        "irregular": irregular,
        **series,
    }


def _of_heart_rate(rate: HeartRate, duration: float, epochs: int) -> dict[str, Any]:
    """No beats are invented, so no beat-to-beat measure can be taken of such a night."""
    steps = np.diff(rate.time)
    return {
        "n_beats": 0,
        "night_coverage": steps[steps <= schema.MAX_HR_STEP_S].sum() / duration,
        "optical": 0,
        "beat_source": "heart rate",
        "irregular": np.full(epochs, -1, np.int8),
        "beat_time": np.empty(0),
        "rr": np.empty(0),
        "rr_flag": np.empty(0, np.int8),
        "hr_time": rate.time,
        "hr_bpm": rate.bpm.astype(np.float32),
    }


def with_beats_detected(night: Night, ecg: Ecg) -> Night:
    """A channel that is dead for most of the night gives way to a better one."""
    from hypnobeat.beats import detection  # which loads numba, and other nights need none

    remedy = "Check that the channel is an ECG, or name another with --channel"
    try:
        lead, found, account = ecg, detection.detect(ecg.signal, ecg.fs), ecg.account
        for label, read in ecg.spares.items():
            if _usable_share(found) < _DEAD_BELOW:
                spare = read()
                if _usable_share(other := detection.detect(spare.signal, spare.fs)) > 1.2 * _usable_share(found):
                    warning = f"its first ECG channel is mostly flat or noise, so '{label}' was used"
                    lead, found = spare, other
                    account = ecg.account.joined(Account(used={label: "the ECG"}, warnings=[warning]))
    except ValueError as error:
        raise InputError(ecg.path, str(error), remedy) from None
    if not _usable_share(found):
        raise InputError(ecg.path, "the ECG has no usable heartbeats: it is flat, missing or noise throughout", remedy)
    accounts = {**night.accounts, ecg.path: night.accounts.get(ecg.path, Account()).joined(account)}
    ectopic = ectopic_beats(np.asarray(lead.signal).reshape(-1), lead.fs, found.time, found.unusable)
    return replace(
        night,
        heart=Beats(
            found.time_on_grid, "detected", detection.STEP_MS, unusable=found.unusable, start=ecg.start, ectopic=ectopic
        ),
        signal_quality=found.epoch_quality(),
        duration=max(night.duration or 0.0, found.duration),
        accounts=accounts,
    )


def _usable_share(found: "Detection") -> float:
    steps = np.diff(found.time)[~found.unusable[1:]]
    # Peaks that hardly stand out must keep time to count as beats. Fibrillation's stand out well.
    is_faint = steps.size and np.median(found.contrast) < _FAINT_CONTRAST
    return 0.0 if is_noise(steps) or (is_faint and is_noise(steps, 0.2)) else float(steps.sum() / found.duration)


def _warning(night: Night) -> str | None:
    texts = [f"{path.name}: {text}" for path, account in night.accounts.items() for text in account.warnings]
    return "; ".join([*texts, *night.heart.account.warnings]) or None


def _to_length(values: np.ndarray, length: int, fill: float) -> np.ndarray:
    return np.pad(values[:length], (0, max(0, length - values.size)), constant_values=fill)


def _storable(attributes: Attributes) -> dict[str, float | str]:
    """The known attributes, under names that are safe as paths and clash with no variable of ours."""
    declared = {variable.name: variable for variable in schema.ATTRIBUTES}
    storable: dict[str, float | str] = {}
    for given, value in attributes.items():
        if value is None or value == "" or value != value:
            continue
        name = schema.attribute_name(given)
        if name in declared:
            value = str(value) if declared[name].dtype == "str" else float(value)
        storable[f"source_{name}" if not name or name in _RESERVED else name] = value
    return storable
