"""The tables that `analyze` writes, as columns."""

import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from itertools import chain
from typing import Any

import numpy as np
from scipy import ndimage

from hypnobeat.beats.heart_rate import Signal
from hypnobeat.beats.pulse import epoch_pulse, has_beats
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.hrv.night import WINDOW_EPOCHS, without_hrv
from hypnobeat.models.base import ROW_S, Model, Prediction, probability_names
from hypnobeat.models.builtin import builtin_model
from hypnobeat.models.staging.totals import ESTIMATES, staging_scores, told_measures
from hypnobeat.report.analysis import HRV_MEASURES, Analysis
from hypnobeat.report.wording import clock_text
from hypnobeat.schema import DeviceStage, Rhythm, Stage
from hypnobeat.sleep.apnea import SEVERITIES
from hypnobeat.sleep.architecture import ARCHITECTURE
from hypnobeat.sleep.stages import CLASS_NAMES

Table = dict[str, Any]


def tables_of(analysis: Analysis) -> dict[str, Table]:
    """Each table by the name of its file."""
    return {
        "epochs.csv": _epoch_columns(analysis),
        "minutes.csv": _prediction_columns(builtin_model("apnea-minutes"), analysis.apnea),
        "nights.csv": _as_columns(night_rows(analysis)),
        "hrv.csv": _as_columns(_hrv_rows(analysis)),
    }


def joined(tables: Sequence[Table]) -> Table:
    """Several nights' tables, one below the other. A column that a night lacks is blank there."""
    columns: Table = {name: [] for table in tables for name in table}
    for table in tables:
        first_column = next(iter(table.values()))
        blank = [None] * len(first_column)
        for name, column in columns.items():
            column.append(table.get(name, blank))
    return {name: chain.from_iterable(parts) for name, parts in columns.items()}


def night_rows(analysis: Analysis) -> list[dict[str, Any]]:
    """A row for each sleep period, in which None stands for what is not known."""
    rows = []
    for findings in analysis.findings:
        sleep, apnea, period = findings.sleep, findings.apnea, findings.period
        row = {name: sleep[name] for name in ("period", "start_s", "end_s", "bounds_from")}
        row |= {variable.name: sleep[variable.name] for variable in ARCHITECTURE}
        row |= {name: value for name, value in apnea.items() if name.startswith("estimated_ahi")}
        row["severity"] = _severity_name(apnea["severity"])
        row |= {"irregular_share": analysis.heart[period.epochs].irregular_share, **analysis.agreement(period)}
        row |= {"not_judged": sleep["not_judged"], "doubt": "; ".join(findings.doubts)}
        row |= {variable.name: sleep[variable.name] for variable in ESTIMATES}
        row |= {name: _severity_name(apnea[name]) for name in ("severity_low", "severity_high")}
        row |= {"missing_time": sleep["missing_time"], "step_s": sleep["step_s"], "hr": findings.hrv["hr"][0]}
        for name, elapsed in {"start_time": sleep["start_s"], "end_time": sleep["end_s"]}.items():
            local = analysis.time_of_day(elapsed)
            row[name] = clock_text(local) if math.isfinite(local) else None
        row |= _expectations(analysis.heart.signal, is_staged=not sleep["not_judged"])
        rows.append({name: None if _is_unknown(cell) else cell for name, cell in row.items()})
    return rows


def _severity_name(code: int) -> str | None:
    return SEVERITIES[code] if code >= 0 else None


def _is_unknown(cell: object) -> bool:
    return isinstance(cell, float) and not math.isfinite(cell)


def _expectations(signal: Signal, is_staged: bool) -> dict[str, Any]:
    if not is_staged:
        return {"expected_kappa": None, "told": None}
    return {"expected_kappa": staging_scores(signal).kappa, "told": " ".join(told_measures(signal))}


def _epoch_columns(analysis: Analysis) -> dict[str, Any]:
    night, rhythm = analysis.night, analysis.heart.rhythm
    columns = _prediction_columns(builtin_model("staging"), analysis.stages)
    columns["prediction"] = np.array([*CLASS_NAMES[4], ""])[analysis.stages.labels]
    if night["n_staged"]:
        columns["stage"] = _code_names(Stage, night["stage"])
    if has_beats(night):
        columns |= WindowFeatures(features=HRV_MEASURES).compute(night)
        # An epoch's window reaches 2.5 minutes to each side.
        is_spoilt = ndimage.maximum_filter1d(without_hrv(rhythm), WINDOW_EPOCHS + 1)
        columns |= {name: np.where(is_spoilt, np.nan, columns[name]) for name in HRV_MEASURES}
    else:
        columns["hr"], columns["coverage"] = epoch_pulse(night)
    columns |= {name: night[name] for name in ("irregular", "signal_quality") if night[name] is not None}
    columns["rhythm"] = _code_names(Rhythm, rhythm)
    if night["device_stage"] is not None:
        columns["device_stage"] = _code_names(DeviceStage, night["device_stage"])
    return columns


def _code_names(kind: type[IntEnum], codes: np.ndarray) -> np.ndarray:
    """Each code's name. The code -1 picks the blank at the end."""
    names = [member.name for member in kind if member >= 0]
    return np.array([*names, ""])[codes]


def _hrv_rows(analysis: Analysis) -> list[dict[str, Any]]:
    source = analysis.hrv_stages
    rows = []
    for number, findings in enumerate(analysis.findings, start=1):
        for table, names in ((findings.hrv, ["ALL"]), (findings.hrv_by_stage, CLASS_NAMES[4])):
            for row, name in enumerate(names):
                values = {key: column[row] for key, column in table.items()}
                rows.append({"period": number, "stage": name, "stages": source, **values, "doubt": findings.hrv_doubt})
    return rows


def _prediction_columns(model: Model, prediction: Prediction) -> dict[str, Any]:
    onsets = np.arange(prediction.labels.size) * ROW_S[model.per]
    probabilities = dict(zip(probability_names(model), prediction.probabilities.T, strict=True))
    return {"onset_s": onsets, "prediction": prediction.labels, **probabilities, "period": prediction.period}


def _as_columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in rows[0]}
