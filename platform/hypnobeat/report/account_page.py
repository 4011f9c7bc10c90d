"""The page on many nights, such as those of a wearable's account."""

import datetime
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hypnobeat.beats.heart_rate import Signal
from hypnobeat.models.staging.totals import expected_staging, told_measures
from hypnobeat.report import strips
from hypnobeat.report.analysis import Analysis
from hypnobeat.report.html import fill
from hypnobeat.report.wording import clock_text, duration_text, number_text, range_text, search_text, value_text
from hypnobeat.schema import DAY_S, EPOCH_S
from hypnobeat.sleep.periods import Basis

_NOON_S = DAY_S / 2
_MOST_TICKS = 6


@dataclass(frozen=True)
class ListedNight:
    """The longest sleep period of one night. A value that is not known is NaN."""

    name: str
    date: datetime.date | None
    page: str
    signal: Signal
    is_found: bool
    """Whether the heart set its bounds."""
    bed_s: float
    rise_s: float
    """Local times of day."""
    in_bed: float
    sleep: Mapping[str, float]
    """The estimate of the time asleep, and its range."""
    hr: float
    rmssd: float
    problem: str
    doubt: str

    @classmethod
    def of(cls, analysis: Analysis, page: str) -> Self:
        # A period that could be judged goes before a longer one that could not.
        main = max(analysis.findings, key=lambda findings: (not findings.period.problem, findings.period.minutes))
        date = analysis.night.get("night_date")
        if main.period.problem:
            bed_s = rise_s = in_bed = hr = rmssd = math.nan
        else:
            bed_s = analysis.time_of_day(main.period.epochs.start * EPOCH_S)
            rise_s = analysis.time_of_day(main.period.epochs.stop * EPOCH_S)
            in_bed = main.period.minutes
            hr = main.hrv["hr"][0]
            rmssd = main.hrv["rmssd"][0]
        asleep = {f"total_sleep_time_{part}": math.nan for part in ("estimate", "low", "high")}
        if "total_sleep_time" in told_measures(analysis.heart.signal):
            asleep = {name: main.sleep[name] for name in asleep}
        return cls(
            name=date or analysis.record,
            date=datetime.date.fromisoformat(date) if date else None,
            page=page,
            signal=analysis.heart.signal,
            is_found=main.period.basis != Basis.GIVEN,
            bed_s=bed_s,
            rise_s=rise_s,
            in_bed=in_bed,
            sleep=asleep,
            hr=hr,
            rmssd=rmssd,
            problem=main.sleep["not_judged"],
            doubt="; ".join(analysis.warnings),
        )

    @property
    def has_period(self) -> bool:
        return math.isfinite(self.in_bed)


def account_summary(nights: Sequence[ListedNight]) -> str:
    with_period = sum(night.has_period for night in nights)
    staged = sum(not night.problem for night in nights)
    return f"Of {len(nights):,} nights, {with_period:,} have a sleep period, and {staged:,} were staged."


def commonest_problem(nights: Sequence[ListedNight]) -> str:
    """The reason for which most of the nights that have no stages lack them, or "" if all have them."""
    problems = Counter(night.problem for night in nights if night.problem)
    return problems.most_common(1)[0][0] if problems else ""


def render_account(name: str, nights: Sequence[ListedNight], warnings: Sequence[str], methods: str) -> str:
    trusted = [night for night in nights if night.has_period and not night.doubt]
    found_from = {night.signal for night in nights if night.has_period and night.is_found}
    unstaged = [night for night in nights if night.has_period and night.problem]
    staged_from = {night.signal for night in nights if not night.problem}
    headings, rows = _table(nights)
    return fill(
        "account.html",
        name=name,
        summary=account_summary(nights),
        warnings=warnings,
        doubted=sum(bool(night.doubt) for night in nights if night.has_period),
        unstaged=len(unstaged),
        why_unstaged=commonest_problem(unstaged),
        tiles=list(_tiles(trusted)),
        trusted=len(trusted),
        expected=[expected_staging(signal) for signal in sorted(staged_from)],
        search=search_text(max(found_from)) if found_from else "",
        chart=_chart(nights),
        headings=headings,
        rows=rows,
        methods=methods,
    )


def _tiles(nights: Sequence[ListedNight]) -> Iterator[dict[str, str]]:
    in_bed_kind = "estimate" if any(night.is_found for night in nights) else "measured"
    asleep = [night.sleep["total_sleep_time_estimate"] for night in nights]
    for label, kind, values, as_text in (
        ("beats a minute", "measured", [night.hr for night in nights], number_text),
        ("ms of RMSSD", "measured", [night.rmssd for night in nights], number_text),
        ("in bed", in_bed_kind, [night.in_bed for night in nights], duration_text),
        ("asleep", "estimate", asleep, duration_text),
    ):
        if np.isfinite(values).any():
            yield {"kind": kind, "label": label, "value": as_text(float(np.nanmedian(values))), "note": kind}


def _table(nights: Sequence[ListedNight]) -> tuple[list[str], list[dict[str, Any]]]:
    def times(night: ListedNight) -> str:
        return f"{clock_text(night.bed_s)}\xa0to\xa0{clock_text(night.rise_s)}" if math.isfinite(night.bed_s) else "–"

    columns = {
        "In bed": [times(night) for night in nights],
        "For": [value_text("time_in_bed", night.in_bed) for night in nights],
        "Asleep": [value_text("total_sleep_time", night.sleep["total_sleep_time_estimate"]) for night in nights],
        "80 % range": [range_text("total_sleep_time", night.sleep) for night in nights],
        "Heart rate": [number_text(night.hr) for night in nights],
        "RMSSD": [number_text(night.rmssd) for night in nights],
    }
    columns = {heading: cells for heading, cells in columns.items() if set(cells) != {"–"}}
    rows = []
    for row, night in enumerate(nights):
        note = night.doubt if night.has_period else night.problem
        cells = [column[row] for column in columns.values()]
        rows.append({"name": night.name, "page": night.page, "cells": cells, "note": note})
    return list(columns), rows[::-1]


def _chart(nights: Sequence[ListedNight]) -> dict[str, Any]:
    """Nights lie at their dates, so that gaps show. If any lacks a date, they lie in their order."""
    dates = [night.date for night in nights if night.date]
    is_dated = len(dates) == len(nights)
    column = np.array([(date - min(dates)).days for date in dates]) if is_dated else np.arange(len(nights))
    width = int(column.max()) + 1
    doubted = np.array([bool(night.doubt) for night in nights])

    def draw(title: str, low: list[float], high: list[float], value: list[float], **style: Any) -> strips.Strip | None:
        if not np.isfinite([*low, *value]).any():
            return None
        return strips.by_night(title, width, column, doubted, np.array([low, high, value]), **style)

    def hours_asleep(part: str) -> list[float]:
        return [night.sleep[f"total_sleep_time_{part}"] / 60 for night in nights]

    nothing = [math.nan] * len(nights)
    # Hours count from noon, so that a night does not wrap around at midnight.
    bed_h = [(night.bed_s - _NOON_S) % DAY_S / 3600 for night in nights]
    rise_h = [bed + night.in_bed / 60 for bed, night in zip(bed_h, nights, strict=True)]
    asleep = [hours_asleep("low"), hours_asleep("high"), hours_asleep("estimate")]
    drawn = [
        draw("In bed", bed_h, rise_h, nothing, label=lambda h: clock_text(_NOON_S + 3600 * h), downwards=True),
        draw("Hours asleep, estimated, with the 80 % range", *asleep),
        draw("Heart rate in bed (1/min)", nothing, nothing, [night.hr for night in nights]),
        draw("RMSSD (ms)", nothing, nothing, [night.rmssd for night in nights]),
    ]
    step = math.ceil(width / _MOST_TICKS)
    ticks = []
    for at in range(step // 2, width, step):
        label = (min(dates) + datetime.timedelta(days=at)).isoformat() if is_dated else f"night {at + 1}"
        ticks.append((100 * (at + 0.5) / width, label))
    return {"strips": [strip for strip in drawn if strip], "ticks": ticks}
