"""Analysing one recording, or all nights of an export, with no workspace."""

import datetime
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from hypnobeat.beats.cleaning import NightCleaning
from hypnobeat.beats.night_values import night_values
from hypnobeat.console import progress
from hypnobeat.errors import HypnobeatError, InputError
from hypnobeat.features.base import FeatureSet
from hypnobeat.hrv.night import NightHrv, stages_for_hrv
from hypnobeat.models.base import Prediction
from hypnobeat.models.builtin import builtin_model
from hypnobeat.night import Ecg, Night
from hypnobeat.output import replacing, replacing_together, write_columns
from hypnobeat.report.account_page import ListedNight, render_account
from hypnobeat.report.analysis import HRV_MEASURES, Analysis, PeriodFindings
from hypnobeat.report.night_methods import AnalyzeMethods
from hypnobeat.report.night_page import render_night
from hypnobeat.report.night_tables import joined, night_rows, tables_of
from hypnobeat.schema import Values
from hypnobeat.sleep.periods import Period, SleepPeriods
from hypnobeat.steps.first_run import later_kernels_compiling

PAGE = "report.html"
_METHODS = "methods.txt"


@dataclass(frozen=True)
class AnalysedNights:
    nights: list[ListedNight]
    rows: list[dict[str, Any]]
    """Those of nights.csv."""
    failures: list[str]


def analyze_night(record: str, given: Night, zone: datetime.tzinfo | None) -> Analysis:
    with later_kernels_compiling() if isinstance(given.heart, Ecg) else nullcontext():
        night = night_values(record, given, {}, NightCleaning())
    found = SleepPeriods.of(night)
    features: dict[FeatureSet, Values] = {}
    stages = _apply("staging", night, found, features)
    apnea = _apply("apnea-minutes", night, found, features)
    labels, hrv_stages = stages_for_hrv(night, lambda: stages.prediction.labels)

    measured = found
    if night["n_staged"] and len(found.periods) == 1:
        measured = SleepPeriods.scored_or_found(night, found.heart)
    findings = []
    for number, period in enumerate(found.periods):
        hrv = NightHrv(night, HRV_MEASURES, SleepPeriods.single(measured.periods[number], found.heart))
        doubts = []
        # A declined period shows its problem, beside which doubts would add nothing.
        if not period.problem:
            doubts = [*stages.periods[number].doubts, *apnea.periods[number].doubts, *hrv.doubts]
        findings.append(
            PeriodFindings(
                period,
                sleep=stages.summaries[number],
                apnea=apnea.summaries[number],
                hrv=hrv.whole(),
                hrv_by_stage=hrv.by_stage(labels),
                hrv_doubt=hrv.doubt,
                doubts=list(dict.fromkeys(doubts)),
            )
        )
    return Analysis(
        record, night, zone, found.heart, stages.prediction, apnea.prediction, findings, found.passed_over, hrv_stages
    )


class _Applied(NamedTuple):
    periods: list[Period]
    """The sleep periods, with the model's own problems and doubts."""
    prediction: Prediction
    summaries: list[dict[str, Any]]


def _apply(name: str, night: Values, found: SleepPeriods, features: dict[FeatureSet, Values]) -> _Applied:
    """The features that the model needs are added to `features`, since both models use the stager's."""
    model = builtin_model(name)
    served = model.periods_to_judge(found, night)
    for feature_set in model.feature_sets:
        if served.any_judged and feature_set not in features:
            features[feature_set] = feature_set.compute(night)
    prediction = model.predict_within(served, [features.get(feature_set, {}) for feature_set in model.feature_sets])
    return _Applied(served.periods, prediction, model.summaries_of(prediction))


def write_analysis(name: str, analysis: Analysis, folder: Path, warnings: Sequence[str]) -> None:
    with replacing_together(folder) as staging:
        for file, table in tables_of(analysis).items():
            write_columns(table, staging / file)
        _write_text(render_night(name, analysis, warnings), staging / PAGE)
        _write_text(f"{AnalyzeMethods([analysis])}\n", staging / _METHODS)


def analyze_nights(
    name: str, nights: Sequence[tuple[str, Night]], zone: datetime.tzinfo | None, folder: Path, warnings: Sequence[str]
) -> AnalysedNights:
    """Writes a page on all nights with the `warnings` at its top, one on each night, and tables of them all."""
    with replacing_together(folder) as staging:
        return _write_nights(name, nights, zone, staging, warnings)


def _write_nights(
    name: str, nights: Sequence[tuple[str, Night]], zone: datetime.tzinfo | None, folder: Path, warnings: Sequence[str]
) -> AnalysedNights:
    done = AnalysedNights(nights=[], rows=[], failures=[])
    tables = defaultdict(list)
    methods = AnalyzeMethods()
    for number, (record, night) in enumerate(progress(nights, "Analysing nights", len(nights)), start=1):
        try:
            analysis = analyze_night(record, night, zone)
        except InputError as error:
            done.failures.append(f"{record} was left out: {error}")
            continue
        methods.add(analysis)
        date = analysis.night.get("night_date")
        # A record's name is the user's text, so only its plain letters go into a path.
        page = f"nights/{number:04d}-{re.sub(r'[^A-Za-z0-9-]+', '_', date or record)[:60]}.html"
        _write_text(render_night(f"{name}, {date or record}", analysis), folder / page)
        done.nights.append(ListedNight.of(analysis, page))
        identity = {"record": record, "night_date": date}
        done.rows.extend(identity | row for row in night_rows(analysis))
        for file, table in tables_of(analysis).items():
            length = len(next(iter(table.values())))
            tables[file].append({heading: [cell] * length for heading, cell in identity.items()} | table)
    if not done.nights:
        raise HypnobeatError(f"No night of {name} could be analysed. {done.failures[0]}")
    for file, parts in tables.items():
        write_columns(joined(parts), folder / file)
    _write_text(render_account(name, done.nights, [*warnings, *done.failures], str(methods)), folder / PAGE)
    _write_text(f"{methods}\n", folder / _METHODS)
    return done


def _write_text(text: str, path: Path) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")
