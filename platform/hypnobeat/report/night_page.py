"""The page on one recording."""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hypnobeat.beats.heart_rate import Signal
from hypnobeat.beats.pulse import epoch_pulse, has_beats
from hypnobeat.hrv.night import Columns
from hypnobeat.models.expectations import Expectations
from hypnobeat.models.staging.totals import expected_staging, told_measures
from hypnobeat.report.analysis import Analysis, PeriodFindings
from hypnobeat.report.html import fill
from hypnobeat.report.night_charts import minutes_of, overview_chart, period_chart
from hypnobeat.report.night_methods import AnalyzeMethods
from hypnobeat.report.wording import (
    MEASURE_NAMES,
    clock_text,
    duration_text,
    number_text,
    range_text,
    search_text,
    severity_text,
    value_text,
)
from hypnobeat.schema import DAY_S, EPOCH_S, Flag, Values
from hypnobeat.sleep.architecture import sleep_architecture
from hypnobeat.sleep.periods import Basis
from hypnobeat.sleep.stages import stage_classes
from hypnobeat.sleep.stretches import attribute

STAGE_NAMES = ("Wake", "Light", "Deep", "REM")
_HRV = {
    "hr": "Heart rate (1/min)",
    "rmssd": "RMSSD (ms)",
    "sdnn": "SDNN (ms)",
    "lf": "LF (ms²)",
    "hf": "HF (ms²)",
    "lf_hf": "LF/HF",
}
_TILES = {"total_sleep_time": "asleep", "deep_time": "deep sleep", "rem_time": "REM sleep"}


def render_night(name: str, analysis: Analysis, warnings: Sequence[str] = ()) -> str:
    """`warnings` are sentences to show before the night's own."""
    night, signal = analysis.night, analysis.heart.signal
    whole = slice(0, night["n_epochs"])
    is_staged = any(not findings.sleep["not_judged"] for findings in analysis.findings)
    return fill(
        "night.html",
        name=name,
        length=duration_text(night["duration"] / 60),
        has_beats=has_beats(night),
        beat_source=night["beat_source"],
        span=_span_text(analysis, whole),
        warnings=[*warnings, *(f"{warning}." for warning in analysis.warnings)],
        simulated=night["simulated"] == 1,
        passed_over=analysis.passed_over,
        expected=expected_staging(signal) if is_staged else "",
        overview=None if analysis.findings[0].period.epochs == whole else overview_chart(analysis),
        periods=[_period(analysis, findings) for findings in analysis.findings],
        search=search_text(signal),
        methods=str(AnalyzeMethods([analysis])),
        ahi_scores=Expectations.builtin().ahi,
    )


def _period(analysis: Analysis, findings: PeriodFindings) -> dict[str, Any]:
    night = analysis.night
    period, sleep, apnea = findings.period, findings.sleep, findings.apnea
    epochs = period.epochs
    matrix = analysis.confusion(period)
    told = [name for name in told_measures(analysis.heart.signal) if math.isfinite(sleep[f"{name}_estimate"])]
    scored = stage_classes(night["stage"][epochs], 4)
    scored_totals = sleep_architecture(scored) if (scored >= 0).any() else None
    architecture_headings = ["", "Estimate", "80 % range"]
    if scored_totals:
        architecture_headings.append("Scored")
    return {
        "span": _span_text(analysis, epochs),
        "is_given": period.basis == Basis.GIVEN,
        "is_found": period.basis != Basis.GIVEN and not period.problem,
        "problem": sleep["not_judged"],
        "tiles": list(_tiles(findings, told)),
        "chart": period_chart(analysis, epochs) if epochs.stop > epochs.start else None,
        "architecture_headings": architecture_headings,
        "architecture": list(_architecture(sleep, told, scored_totals)),
        "untold": [label for name, label in MEASURE_NAMES.items() if name not in told],
        "in_bed": duration_text(period.minutes),
        "missing": duration_text(sleep["missing_time"]) if sleep["missing_time"] >= 1 else "",
        "apnea": apnea,
        "severity": severity_text(apnea),
        "apnea_minutes": int((analysis.apnea.labels[minutes_of(epochs)] == 1).sum()),
        "hrv": _hrv_table(night, findings),
        "hrv_stages": analysis.hrv_stages,
        "hrv_doubt": findings.hrv_doubt,
        "quality": list(_quality(analysis, epochs)),
        "agreement": analysis.agreement(period) | {"epochs": int(matrix.sum())} if matrix.any() else None,
        "confusion": list(zip(STAGE_NAMES, matrix.tolist(), strict=True)),
    }


def _tiles(findings: PeriodFindings, told: list[str]) -> Iterator[dict[str, str]]:
    """What was measured comes first. An estimate never stands without its range."""
    sleep, apnea = findings.sleep, findings.apnea
    if not findings.period.problem:
        for name, label in {"hr": "beats a minute", "rmssd": "ms of RMSSD"}.items():
            value = findings.hrv[name][0]
            if math.isfinite(value):
                yield {"kind": "measured", "label": label, "value": f"{value:.0f}", "note": "measured"}
    for name, label in _TILES.items():
        if name in told:
            value = duration_text(sleep[f"{name}_estimate"])
            yield {"kind": "estimate", "label": label, "value": value, "note": f"estimate: {range_text(name, sleep)}"}
    if not apnea["not_judged"]:
        span = f"estimate: {apnea['estimated_ahi_low']:.0f} to {apnea['estimated_ahi_high']:.0f}"
        yield {"kind": "estimate", "label": "AHI, per hour", "value": f"{apnea['estimated_ahi']:.0f}", "note": span}


def _architecture(sleep: Mapping[str, Any], told: list[str], scored: Mapping[str, float] | None) -> Iterator[list[str]]:
    for name, label in MEASURE_NAMES.items():
        row = [label, "–", "–"]
        if name in told:
            row = [label, value_text(name, sleep[f"{name}_estimate"]), range_text(name, sleep)]
        if scored:
            yield [*row, value_text(name, scored[name])]
        elif name in told:
            yield row


def _hrv_table(night: Values, findings: PeriodFindings) -> dict[str, list[Any]]:
    measures = _HRV if has_beats(night) else {"hr": _HRV["hr"]}

    def column(table: Columns, row: int) -> list[str]:
        return [*(number_text(table[name][row]) for name in measures), f"{table['windows'][row]}"]

    columns = {"": [*measures.values(), "Windows"], "All": column(findings.hrv, 0)}
    if findings.hrv_by_stage["windows"].any():
        for row, stage in enumerate(STAGE_NAMES):
            columns[stage] = column(findings.hrv_by_stage, row)
    rows = [[cells[row] for cells in columns.values()] for row in range(len(measures) + 1)]
    return {"headings": list(columns), "rows": rows}


def _quality(analysis: Analysis, epochs: slice) -> Iterator[tuple[str, str]]:
    night, heart = analysis.night, analysis.heart[epochs]
    if epochs.stop == epochs.start:
        return
    yield "Time with a signal", f"{100 * epoch_pulse(night).coverage[epochs].mean():.0f} %"
    yield "Time left out for its rhythm", f"{100 * heart.masked.mean():.0f} %"
    if heart.signal != Signal.BEATS:
        yield "Usual time between measurements", f"{heart.step_s:.0f} s"
        return
    first, end = np.searchsorted(night["beat_time"], [epochs.start * EPOCH_S, epochs.stop * EPOCH_S])
    flags = night["rr_flag"][first:end]
    is_artifact = (flags > Flag.NO_INTERVAL) & (flags < Flag.ECTOPIC)
    yield "Beats", f"{flags.size:,}"
    yield "Ectopic beats", f"{100 * np.count_nonzero(flags == Flag.ECTOPIC) / max(1, flags.size):.1f} %"
    yield "Intervals rejected as artifacts", f"{100 * is_artifact.sum() / max(1, flags.size):.1f} %"
    if night["signal_quality"] is not None:
        yield "ECG quality, from 0 to 1", f"{np.nanmean(night['signal_quality'][epochs]):.2f}"


def _span_text(analysis: Analysis, epochs: slice) -> str:
    night = analysis.night
    start = epochs.start * EPOCH_S
    end = min(epochs.stop * EPOCH_S, night["duration"])
    clock = attribute(night, "start_clock")
    if math.isnan(clock):
        is_part = end - start < night["duration"]
        return f"{start / 3600:.1f} to {end / 3600:.1f} h from the start" if is_part else ""
    days = (clock + start) // DAY_S
    day = ""
    if date := night.get("start_date"):
        day = f"{datetime.date.fromisoformat(date) + datetime.timedelta(days=days)}, "
    elif night["duration"] > 1.5 * DAY_S:
        day = f"day {1 + days:.0f}, "
    return f"{day}{clock_text(analysis.time_of_day(start))} to {clock_text(analysis.time_of_day(end))}"
