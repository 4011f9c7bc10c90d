"""A cohort's report with nothing about any one person. docs/report.md has the rules.

It has a template of its own and is given only finished cells, so that nothing added to the full report can reach it.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hypnobeat.evaluation.tables import table_cells
from hypnobeat.report import cohort, findings
from hypnobeat.report.gathered import Gathered
from hypnobeat.report.html import fill_in_parts
from hypnobeat.report.nights import HRV
from hypnobeat.report.origins import cleaning_notice, cleanings
from hypnobeat.report.shown_results import ShownResult, stagers
from hypnobeat.report.small_groups import SMALLEST_GROUP, merged_counts, size_range
from hypnobeat.sleep.apnea import SEVERITIES, severity

_HEADINGS = ["Mean ± SD", "People"]


def render_aggregate(name: str, gathered: Gathered, person: pd.Series, results: Sequence[ShownResult]) -> Iterator[str]:
    """`person` names the person of each of `gathered.nights`."""
    nights = gathered.without_copies.assign(subject=person)
    people = nights.groupby("subject")
    attributes = people[list(cohort.ATTRIBUTES)].mean().drop(columns="ahi")
    tables = {
        "Who": _means(attributes.rename(columns=cohort.ATTRIBUTES)),
        "Sex": _classes(people["sex"].first(), ["female", "male"], "unknown"),
        "Recordings": _means(_quality(nights)),
        "Scored sleep": _means(findings.sleep_of_people(nights, "scored")),
        "Estimated sleep": _means(findings.sleep_of_people(nights, "predicted")),
        **_apnea(nights),
    }
    return fill_in_parts(
        "aggregate.html",
        name=name,
        credit=gathered.table.provenance["credit"],
        simulated=gathered.is_simulated,
        models=gathered.models,
        smallest=SMALLEST_GROUP,
        people=f"{people.ngroups:,}",
        tables={title: table for title, table in tables.items() if table},
        hrv=_hrv(gathered, person),
        stagers=table_cells(_stagers(results)),
        cleanings=sorted(cleanings(gathered.table)),
        cleaning_notice=cleaning_notice(gathered.table),
    )


def _quality(nights: pd.DataFrame) -> pd.DataFrame:
    measures = {
        "Length (h)": nights["duration"] / 3600,
        "Covered by usable data (%)": 100 * nights["night_coverage"],
        "Intervals rejected (%)": 100 * nights["rejected_share"],
    }
    return pd.DataFrame(measures).groupby(nights["subject"]).mean()


def _apnea(nights: pd.DataFrame) -> dict[str, dict[str, Any] | None]:
    scored, estimated = findings.scored_ahi_of_people(nights), findings.estimated_ahi_of_people(nights)
    names = [name.lower() for name in SEVERITIES]
    classes = pd.Series(np.array(names)[severity(scored["ahi"], scored["age"])], scored.index)
    ahi = pd.DataFrame({"Scored (1/h)": scored["ahi"], "Estimated (1/h)": estimated["estimated_ahi"]})
    return {
        "Apnea-hypopnea index": _means(ahi),
        "Severity by the scored AHI": _classes(classes.reindex(nights["subject"].unique()), names, "not scored"),
    }


def _hrv(gathered: Gathered, person: pd.Series) -> dict[str, Any] | None:
    trusted = gathered.with_trusted_hrv.index
    rows = []
    for measure, title in enumerate(HRV.values()):
        people = pd.DataFrame(gathered.hrv_by_stage[trusted, measure], trusted).groupby(person[trusted]).mean()
        cells = [_mean_cells(people[stage]) for stage in people]
        if any(cells):
            rows.append([title, *map(_in_one_cell, cells)])
    return {"headings": ["", *findings.STAGE_COLOURS], "rows": rows} if rows else None


def _in_one_cell(cells: tuple[str, str] | None) -> str:
    if cells is None:
        return "–"
    mean_and_sd, people = cells
    return f"{mean_and_sd} ({people})"


def _stagers(results: Sequence[ShownResult]) -> pd.DataFrame:
    """Only scores that are pooled over all subjects, since a result's text, tables and figures may tell of one."""
    pooled = [shown for shown in results if not shown.why_stale and len(shown.saved.subjects) >= SMALLEST_GROUP]
    return stagers(pooled).drop(columns="Nights", errors="ignore")


def _means(people: pd.DataFrame) -> dict[str, Any] | None:
    """`people` has a row for each person."""
    rows = []
    for title in people:
        if cells := _mean_cells(people[title]):
            rows.append([title, *cells])
    return {"headings": ["", *_HEADINGS], "rows": rows} if rows else None


def _mean_cells(values: pd.Series) -> tuple[str, str] | None:
    # A median or a quartile is often one person's own value, so only moments are given.
    if values.count() < SMALLEST_GROUP:
        return None
    return f"{values.mean():.1f} ± {values.std():.1f}", size_range(values.count())


def _classes(of_people: pd.Series, names: Sequence[str], other: str) -> dict[str, Any] | None:
    """Any value but one of `names` counts as `other`, so no text from a file is printed."""
    counts: dict[str, int] = {name: int((of_people == name).sum()) for name in names}
    if rest := len(of_people) - sum(counts.values()):
        counts[other] = rest
    rows = [[" or ".join(labels).capitalize(), f"{count:,}"] for labels, count in merged_counts(counts).items()]
    return {"headings": ["", "People"], "rows": rows} if rows else None
