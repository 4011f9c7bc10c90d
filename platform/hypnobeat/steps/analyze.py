"""Analysing one recording, with no workspace."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hypnobeat.beats.cleaning import NightCleaning
from hypnobeat.beats.night_values import night_values
from hypnobeat.beats.pulse import epoch_pulse, has_beats
from hypnobeat.errors import InputError
from hypnobeat.exports import replacing, write_columns
from hypnobeat.features.night_hrv import NightHrv
from hypnobeat.features.window_features import LINEAR, WindowFeatures
from hypnobeat.models.base import ROW_S, Model, Prediction, probability_names
from hypnobeat.models.builtin import builtin_model
from hypnobeat.night import Reading
from hypnobeat.readers.one_night import read_recording
from hypnobeat.report.night_page import Analysis, PeriodFindings, render_night
from hypnobeat.schema import Stage
from hypnobeat.sleep.apnea import SEVERITIES
from hypnobeat.sleep.periods import SleepPeriods
from hypnobeat.sleep.stages import CLASS_NAMES, stage_classes
from hypnobeat.sleep.stretches import with_bed_times

# The entropies are left to `night_hrv`, since compiling them would treble the time of a first run.
_HRV = ("hr", *LINEAR)


def analyze(path: Path, hypnogram: Path | None, reading: Reading, start: str | None, end: str | None) -> Analysis:
    record, found = read_recording(path, hypnogram, reading)
    try:
        night = with_bed_times(night_values(record, found, {}, NightCleaning()), start, end)
    except ValueError as error:
        raise InputError(path, str(error).rstrip("."), "Correct --start and --end") from None
    stager, detector, periods = builtin_model("staging"), builtin_model("apnea-minutes"), SleepPeriods.of(night)
    features = {of: of.compute(night) for of in {*stager.feature_sets, *detector.feature_sets}}
    stages, apnea = (
        model.predict_within(model.served(periods, night), [features[of] for of in model.feature_sets])
        for model in (stager, detector)
    )
    labels = stage_classes(night["stage"], 4) if night["n_staged"] else stages.labels
    findings = []
    for period, sleep, breathing in zip(
        periods.periods, stager.summaries_of(stages), detector.summaries_of(apnea), strict=True
    ):
        hrv = NightHrv(night, _HRV, SleepPeriods([period], periods.awake))
        findings.append(
            PeriodFindings(period, sleep, breathing, hrv.whole(), hrv.by_stage(labels), hrv.irregular_share)
        )
    return Analysis(path.name, night, stages, apnea, findings, periods.passed_over)


def write_analysis(analysis: Analysis, folder: Path) -> None:
    night = analysis.night
    bpm, coverage = epoch_pulse(night)
    hrv = WindowFeatures(features=_HRV).compute(night) if has_beats(night) else {"hr": bpm, "coverage": coverage}
    epochs = _rows(builtin_model("staging"), analysis.stages)
    epochs["prediction"] = np.array([*CLASS_NAMES[4], ""])[analysis.stages.labels]
    if night["n_staged"]:
        epochs["stage"] = np.array([*(stage.name for stage in Stage if stage >= 0), ""])[night["stage"]]
    quality = {name: night[name] for name in ("irregular", "signal_quality") if night[name] is not None}
    write_columns(epochs | hrv | quality, folder / "epochs.csv")
    write_columns(_rows(builtin_model("apnea-minutes"), analysis.apnea), folder / "minutes.csv")
    write_columns(_columns(night_rows(analysis)), folder / "nights.csv")
    write_columns(_columns(_hrv_rows(analysis)), folder / "hrv.csv")
    with replacing(folder / "report.html") as partial:
        partial.write_text(render_night(analysis), encoding="utf-8")


def night_rows(analysis: Analysis) -> list[dict[str, Any]]:
    """A row for each sleep period, in which None stands for what is not known."""
    rows = []
    for findings in analysis.findings:
        sleep, apnea = findings.sleep, findings.apnea
        row = {name: sleep[name] for name in ("period", "start_s", "end_s")} | {"bounds_from": findings.period.basis}
        row |= dict(sleep) | {name: value for name, value in apnea.items() if name.startswith("estimated_ahi")}
        row |= {"severity": (*SEVERITIES, None)[apnea["severity"]]}
        row |= {"irregular_share": findings.irregular_share, **analysis.agreement(findings.period)}
        row["not_judged"] = row.pop("not_judged") and (findings.period.problem or sleep["not_judged"])
        rows.append(
            {name: None if isinstance(cell, float) and math.isnan(cell) else cell for name, cell in row.items()}
        )
    return rows


def _hrv_rows(analysis: Analysis) -> list[dict[str, Any]]:
    source = "scored" if analysis.night["n_staged"] else "predicted"
    return [
        {"period": number, "stage": name, "stages": source} | {key: column[row] for key, column in table.items()}
        for number, findings in enumerate(analysis.findings, start=1)
        for table, names in ((findings.hrv, ["ALL"]), (findings.hrv_by_stage, CLASS_NAMES[4]))
        for row, name in enumerate(names)
    ]


def _rows(model: Model, prediction: Prediction) -> dict[str, Any]:
    onsets = np.arange(prediction.labels.size) * ROW_S[model.per]
    probabilities = dict(zip(probability_names(model), prediction.probabilities.T, strict=True))
    return {"onset_s": onsets, "prediction": prediction.labels, **probabilities, "period": prediction.period}


def _columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in rows[0]}
