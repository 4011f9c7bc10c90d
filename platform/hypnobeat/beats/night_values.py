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
# If less than this share of an ECG is usable, its spare channels are tried. One must be this much better to be used.
_MIN_USABLE_SHARE = 0.5
_BETTER_LEAD_RATIO = 1.2
# Faint peaks count as beats only if they are fairly regular. The beats of fibrillation are irregular but not faint.
_FAINT_CONTRAST = 7.0
_LARGEST_CHANGE_IF_FAINT = 0.2

_VARIABLES = (*schema.NIGHT_SUMMARY, *schema.NIGHT_SERIES)
_RESERVED_NAMES = {
    *("record", "cohort", "complete", "night"),
    *(variable.name for variable in _VARIABLES),
    *(variable.dim for variable in _VARIABLES),
}


def night_values(record: str, night: Night, attributes: Attributes, cleaning: Cleaning) -> dict[str, Any]:
    """Values for `schema.NIGHT_VARIABLES`. `attributes` overrule the night's own, except its `start_clock`."""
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
        heart_values = _beat_values(heart, cleaning, duration, epochs)
    else:
        heart_values = _heart_rate_values(heart, duration, epochs)
    return {
        "subject": record,
        "simulated": 0,
        **_storable(night.attributes),
        **_storable(attributes),
        **_storable({"start_clock": night.attributes.get("start_clock")}),
        "reading_warning": _reading_warning(night),
        "duration": duration,
        "n_epochs": epochs,
        "n_staged": np.count_nonzero(stage >= 0),
        "n_apnea_scored": 0 if apnea is None else np.count_nonzero(apnea >= 0),
        "n_events": events.onset.size if events else -1,
        "night_quality": None if quality is None else float(np.nanmean(quality)),
        **heart_values,
        "irregular_share": irregular_share(heart_values["irregular"]),
        "stage": stage,
        "stage_rk": scored,
        "device_stage": None if night.device_stages is None else _to_length(night.device_stages, epochs, -1),
        "signal_quality": quality,
        "apnea": apnea,
        "event_onset": events.onset if events else None,
        "event_duration": events.duration if events else None,
        "event_kind": events.kind if events else None,
    }


def _beat_values(beats: Beats, cleaning: Cleaning, duration: float, epochs: int) -> dict[str, Any]:
    rr, flag = measured_intervals(beats)
    ectopic = premature_beats(rr, flag) if beats.ectopic is None else beats.ectopic
    flag = flag_intervals(rr, flag, cleaning, ectopic)
    series = {"beat_time": beats.time, "rr": rr, "rr_flag": flag}
    irregular = irregular_epochs(series | {"n_epochs": epochs})
    measured = flag != Flag.NO_INTERVAL
    accepted = flag == Flag.ACCEPTED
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


def _heart_rate_values(rate: HeartRate, duration: float, epochs: int) -> dict[str, Any]:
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
    """The night with beats in place of its ECG. A channel that is mostly unusable gives way to a better one."""
    # The detector loads numba, which nights without an ECG do not need.
    from hypnobeat.beats import detection

    remedy = "Check that the channel is an ECG, or name another with --channel"
    lead = ecg
    account = ecg.account
    try:
        found = detection.detect(ecg.signal, ecg.fs)
        for label, read in ecg.spares.items():
            if _usable_share(found) >= _MIN_USABLE_SHARE:
                break
            spare = read()
            found_in_spare = detection.detect(spare.signal, spare.fs)
            if _usable_share(found_in_spare) > _BETTER_LEAD_RATIO * _usable_share(found):
                lead = spare
                found = found_in_spare
                warning = f"its first ECG channel is mostly flat or noise, so '{label}' was used"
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
    if is_noise(steps):
        return 0.0
    is_faint = steps.size > 0 and np.median(found.contrast) < _FAINT_CONTRAST
    if is_faint and is_noise(steps, _LARGEST_CHANGE_IF_FAINT):
        return 0.0
    return float(steps.sum() / found.duration)


def _reading_warning(night: Night) -> str | None:
    texts = [f"{path.name}: {text}" for path, account in night.accounts.items() for text in account.warnings]
    return "; ".join([*texts, *night.heart.account.warnings]) or None


def _to_length(values: np.ndarray, length: int, fill: float) -> np.ndarray:
    return np.pad(values[:length], (0, max(0, length - values.size)), constant_values=fill)


def _storable(attributes: Attributes) -> dict[str, float | str]:
    """The known attributes, under names that are safe as paths and clash with no variable of ours."""
    declared = {variable.name: variable for variable in schema.ATTRIBUTES}
    storable: dict[str, float | str] = {}
    for given, value in attributes.items():
        is_nan = value != value
        if value is None or value == "" or is_nan:
            continue
        name = schema.attribute_name(given)
        if name in declared:
            value = str(value) if declared[name].dtype == "str" else float(value)
        if not name or name in _RESERVED_NAMES:
            name = f"source_{name}"
        storable[name] = value
    return storable
