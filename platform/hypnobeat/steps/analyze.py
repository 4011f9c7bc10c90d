"""Analysing one recording, or all nights of an export, with no workspace."""

import datetime
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hypnobeat.beats.cleaning import NightCleaning
from hypnobeat.beats.night_values import night_values
from hypnobeat.console import progress
from hypnobeat.errors import HypnobeatError, InputError
from hypnobeat.features.night_hrv import NightHrv, stages_for_hrv
from hypnobeat.models.builtin import builtin_model
from hypnobeat.night import Ecg, Night
from hypnobeat.output import replacing, replacing_together, write_columns
from hypnobeat.report.account_page import ListedNight, render_account
from hypnobeat.report.analysis import HRV_MEASURES, Analysis, PeriodFindings
from hypnobeat.report.night_page import render_night
from hypnobeat.report.night_tables import joined, night_rows, tables_of
from hypnobeat.sleep.periods import SleepPeriods
from hypnobeat.steps.first_run import later_kernels_compiling

PAGE = "report.html"


@dataclass(frozen=True)
class AnalysedNights:
    nights: list[ListedNight]
    rows: list[dict[str, Any]]
    """Those of nights.csv."""
    failures: list[str]


def analyze_night(record: str, given: Night, zone: datetime.tzinfo | None) -> Analysis:
    with later_kernels_compiling() if isinstance(given.heart, Ecg) else nullcontext():
        night = night_values(record, given, {}, NightCleaning())
    stager, detector, found = builtin_model("staging"), builtin_model("apnea-minutes"), SleepPeriods.of(night)
    for_stages, for_apnea = stager.served(found, night), detector.served(found, night)
    needed = {
        of
        for model, own in ((stager, for_stages), (detector, for_apnea))
        if own.any_judged
        for of in model.feature_sets
    }
    features = {of: of.compute(night) for of in needed}
    stages = stager.predict_within(for_stages, [features.get(of, {}) for of in stager.feature_sets])
    apnea = detector.predict_within(for_apnea, [features.get(of, {}) for of in detector.feature_sets])
    sleep_rows, apnea_rows = stager.summaries_of(stages), detector.summaries_of(apnea)
    labels, hrv_stages = stages_for_hrv(night, lambda: stages.labels)
    is_scored_whole = night["n_staged"] and len(found.periods) == 1
    measured = SleepPeriods.scored_or_found(night, found.heart) if is_scored_whole else found
    findings = []
    for n, period in enumerate(found.periods):
        hrv = NightHrv(night, HRV_MEASURES, SleepPeriods.single(measured.periods[n], found.heart))
        # That a declined period's HRV is in doubt goes without saying, beside its problem.
        doubts = [] if period.problem else [*for_stages.periods[n].doubts, *for_apnea.periods[n].doubts, *hrv.doubts]
        tables = hrv.whole(), hrv.by_stage(labels)
        findings.append(
            PeriodFindings(period, sleep_rows[n], apnea_rows[n], *tables, hrv.doubt, list(dict.fromkeys(doubts)))
        )
    return Analysis(record, night, zone, found.heart, stages, apnea, findings, found.passed_over, hrv_stages)


def write_analysis(name: str, analysis: Analysis, folder: Path, warnings: Sequence[str]) -> None:
    with replacing_together(folder) as staging:
        for file, table in tables_of(analysis).items():
            write_columns(table, staging / file)
        _write_page(render_night(name, analysis, warnings), staging / PAGE)


def analyze_nights(
    name: str, nights: Sequence[tuple[str, Night]], zone: datetime.tzinfo | None, folder: Path, warnings: Sequence[str]
) -> AnalysedNights:
    """Writes a page on all nights with the `warnings` at its top, one on each night, and tables of them all."""
    with replacing_together(folder) as staging:
        return _write_nights(name, nights, zone, staging, warnings)


def _write_nights(
    name: str, nights: Sequence[tuple[str, Night]], zone: datetime.tzinfo | None, folder: Path, warnings: Sequence[str]
) -> AnalysedNights:
    done, tables = AnalysedNights([], [], []), defaultdict(list)
    for number, (record, night) in enumerate(progress(nights, "Analysing nights", len(nights)), start=1):
        try:
            analysis = analyze_night(record, night, zone)
        except InputError as error:
            done.failures.append(f"{record} was left out: {error}")
            continue
        date = analysis.night.get("night_date")
        # A record's name is the user's text, so only its plain letters go into a path.
        page = f"nights/{number:04d}-{re.sub(r'[^A-Za-z0-9-]+', '_', date or record)[:60]}.html"
        _write_page(render_night(f"{name}, {date or record}", analysis), folder / page)
        done.nights.append(ListedNight.of(analysis, page))
        which = {"record": record, "night_date": date}
        done.rows.extend(which | row for row in night_rows(analysis))
        for file, table in tables_of(analysis).items():
            length = len(next(iter(table.values())))
            tables[file].append({heading: [cell] * length for heading, cell in which.items()} | table)
    if not done.nights:
        raise HypnobeatError(f"No night of {name} could be analysed. {done.failures[0]}")
    for file, parts in tables.items():
        write_columns(joined(parts), folder / file)
    _write_page(render_account(name, done.nights, [*warnings, *done.failures]), folder / PAGE)
    return done


def _write_page(html: str, path: Path) -> None:
    with replacing(path) as partial:
        partial.write_text(html, encoding="utf-8")
