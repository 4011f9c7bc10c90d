"""What the cohort report needs of one night, reduced on a worker."""

import base64
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from hypnobeat.beats.heart_rate import Signal, measuring_step
from hypnobeat.beats.pulse import epoch_pulse, has_beats
from hypnobeat.hrv.night import Columns, NightHrv, stages_for_hrv
from hypnobeat.report.totals import sleep_totals
from hypnobeat.schema import Flag, Stage, Values
from hypnobeat.sleep.apnea import minute_labels
from hypnobeat.sleep.stages import CLASS_NAMES, stage_classes
from hypnobeat.store.rows import StoredRecord

HRV = {"hr": "Heart rate (1/min)", "rmssd": "RMSSD (ms)", "sdnn": "SDNN (ms)", "lf_hf": "LF/HF"}
# Pydantic writes a night's beats five times as fast as `json`.
_SERIES = TypeAdapter(dict[str, list[int]])
# The next level takes over twice as long, and saves 6 %.
_DEFLATE_LEVEL = 5


@dataclass(frozen=True)
class NightWork:
    night: StoredRecord
    stages: StoredRecord | None
    apnea: StoredRecord | None
    """Its current predictions, if it has any."""
    hrv: StoredRecord | None
    """Its current HRV, if that is stored."""
    with_view: bool
    with_beats: bool
    """Whether its view shows single beats."""


@dataclass(frozen=True)
class NightSummary:
    values: dict[str, Any]
    hrv_by_stage: np.ndarray
    """A row for each of `HRV`, and a column for each of the 4 classes."""
    flag_counts: np.ndarray
    stage_counts: np.ndarray
    packed: str
    """The series of the night view, as deflated JSON in base 64."""


def summarise(work: NightWork) -> NightSummary:
    night = work.night.loaded()
    stages, apnea = work.stages, work.apnea
    parts, doubt = _hrv(night, work)
    values = sleep_totals(work.night, stages) | _apnea_values(apnea)
    values |= {"hr": float(parts["hr"][0]), "rmssd": float(parts["rmssd"][0]), "hrv_doubt": doubt}
    values["signal"] = Signal.of_step(measuring_step(night))
    # Releases from before the checks stored no doubt with a prediction.
    values["is_unchecked"] = any("doubt" not in prediction.row.scalars for prediction in (stages, apnea) if prediction)
    stage_rows = slice(1, 1 + len(CLASS_NAMES[4]))
    return NightSummary(
        values,
        np.array([parts[name][stage_rows] for name in HRV]),
        np.bincount(night["rr_flag"], minlength=max(Flag) + 1),
        np.bincount(night["stage"] + 1, minlength=len(Stage)),
        _packed(_series(night, work)) if work.with_view else "",
    )


def _hrv(night: Values, work: NightWork) -> tuple[Columns, str]:
    """Each measure for the whole night and then for each stage, and the doubt on them."""
    if work.hrv:
        return work.hrv.read(HRV), work.hrv["doubt"]
    # A report only reads, so what is not stored is computed and not kept.
    stages = work.stages
    labels, _ = stages_for_hrv(night, (lambda: stages["prediction"]) if stages else None)
    hrv = NightHrv(night, list(HRV))
    whole, by_stage = hrv.whole(), hrv.by_stage(labels)
    return {name: np.append(whole[name], by_stage[name]) for name in HRV}, hrv.doubt


def _packed(series: dict[str, list[int]]) -> str:
    return base64.b64encode(zlib.compress(_SERIES.dump_json(series), _DEFLATE_LEVEL)).decode()


def _apnea_values(apnea: StoredRecord | None) -> dict[str, Any]:
    stored = apnea.row.scalars if apnea else {}
    numbers = ("estimated_ahi", "estimated_ahi_low", "estimated_ahi_high")
    values = {name: apnea[name] if apnea and name in stored else np.nan for name in numbers}
    return values | {"apnea_doubt": stored.get("doubt") or ""}


def _series(night: Values, work: NightWork) -> dict[str, list[int]]:
    """Whole numbers in coarse steps, which pack well. -1 is unknown."""
    bpm, coverage = epoch_pulse(night)
    # An interval is 60,000 / bpm ms long, which is 12,000 / bpm steps of 5 ms.
    series = {"rr_5ms": 12_000 / bpm} if has_beats(night) else {"bpm": bpm}
    series |= {"scored": stage_classes(night["stage"], 4), "scored_apnea": minute_labels(night)}
    series |= {"covered_tenths": 10 * np.minimum(coverage, 1), "ecg_tenths": 10 * night["signal_quality"]}
    if work.stages:
        series["predicted"] = work.stages["prediction"]
    if work.apnea:
        series["apnea_tenths"] = 10 * work.apnea["p_1"]
    whole = {name: np.nan_to_num(values, nan=-1).round().astype(np.int64) for name, values in series.items()}
    packed = {name: values.tolist() for name, values in whole.items() if (values >= 0).any()}
    if work.with_beats and has_beats(night):
        step = np.diff(np.round(1000 * night["beat_time"]), prepend=0)
        beats = {"step_ms": step, "rr_less_step": np.nan_to_num(night["rr"].round()) - step, "flag": night["rr_flag"]}
        packed |= {name: values.astype(np.int64).tolist() for name, values in beats.items()}
    return packed
