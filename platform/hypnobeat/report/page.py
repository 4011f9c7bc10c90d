"""Filling the cohort report's template."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from importlib.resources import files

from hypnobeat.evaluation.tables import table_cells
from hypnobeat.plotting import png, styled
from hypnobeat.report import cohort, findings, origins
from hypnobeat.report.gathered import Gathered
from hypnobeat.report.html import fill_in_parts
from hypnobeat.report.images import data_url
from hypnobeat.report.reasons import by_reason
from hypnobeat.report.shown_results import ShownResult, groups, stagers
from hypnobeat.results import methods
from hypnobeat.results.data import CohortData
from hypnobeat.results.stored_methods import signals_and_cleaning
from hypnobeat.store.rows import reading_warnings

_SCRIPTS = ("night_view.js", "report.js")


def render(
    name: str, gathered: Gathered, data: CohortData, results: Sequence[ShownResult], digest: str
) -> Iterator[str]:
    table, nights, once, regular = gathered.table, gathered.nights, gathered.once, gathered.regular
    with styled():
        hrv = findings.hrv_figure(gathered.hrv_by_stage[regular.index], regular["subject"])
        images = {"hrv": hrv and data_url(png(hrv)), "quality": data_url(png(cohort.quality_figure(once)))}
    scripts = [files(__package__).joinpath("templates", script).read_text("utf-8") for script in _SCRIPTS]
    lost, cleanings, side_by_side = origins.lost_records(table), origins.cleanings(table), stagers(results)
    return fill_in_parts(
        "report.html",
        name=name,
        digest=digest,
        data_digest=data.digest,
        credit=table.provenance["credit"],
        cleanings=cleanings,
        cleaning_notice=origins.cleaning_notice(cleanings),
        simulated=gathered.is_simulated,
        models=gathered.models,
        headline=cohort.headline(once),
        who=cohort.who(once),
        quality=cohort.quality(once, len(lost)),
        sleep=findings.sleep(once),
        apnea=findings.apnea(once),
        hrv_stages=" and ".join(sorted(set(regular["stages"]) - {""}, reverse=True)),
        cautions=findings.cautions(nights),
        left_out=findings.left_out(once),
        doubts=by_reason(findings.doubts(nights)),
        images=images,
        people=table_cells(cohort.people(once)),
        stages=table_cells(cohort.stages(gathered.stage_counts)) if nights["n_staged"].any() else None,
        intervals=table_cells(cohort.intervals(gathered.flag_counts)),
        exclusions=by_reason(lost),
        warnings=by_reason(origins.without_folders(reading_warnings(data.records), table)),
        groups=groups(results),
        stagers=table_cells(side_by_side) if len(side_by_side) > 1 else None,
        listed=table_cells(cohort.night_table(nights)),
        methods=_methods(gathered, data, len(lost)),
        packed=gathered.packed,
        scripts={base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(): script for script in scripts},
    )


def _methods(gathered: Gathered, data: CohortData, lost: int) -> str:
    repeats = len(gathered.nights) - len(gathered.once)
    reasons = [*(["its files failed or are missing"] * lost), *(["it repeats another night"] * repeats)]
    doubted = findings.left_out(gathered.once)
    return methods.paragraph(
        signals_and_cleaning(data.records),
        "Scored labels were used wherever a night had them.",
        *map(methods.stored_model, gathered.models.values()),
        methods.RHYTHM,
        methods.hrv() if gathered.nights["n_beats"].any() else "",
        methods.exclusions(reasons, len(gathered.nights) + lost),
        f"For a doubt, the summaries also left out {doubted}." if doubted else "",
    )
