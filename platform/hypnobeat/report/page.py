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
    table = gathered.table
    nights = gathered.nights
    distinct = gathered.without_copies
    trusted = gathered.with_trusted_hrv
    with styled():
        hrv = findings.hrv_figure(gathered.hrv_by_stage[trusted.index], trusted["subject"])
        images = {
            "hrv": data_url(png(hrv)) if hrv else None,
            "quality": data_url(png(cohort.quality_figure(distinct))),
        }
    lost = origins.lost_records(table)
    side_by_side = stagers(results)
    return fill_in_parts(
        "report.html",
        name=name,
        digest=digest,
        data_digest=data.digest,
        credit=table.provenance["credit"],
        cleanings=origins.cleanings(table),
        cleaning_notice=origins.cleaning_notice(table),
        simulated=gathered.is_simulated,
        models=gathered.models,
        headline=cohort.headline(distinct),
        who=cohort.people_text(distinct),
        quality=cohort.quality_text(distinct, len(lost)),
        sleep=findings.sleep_table(distinct),
        apnea=findings.apnea_table(distinct),
        hrv_stages=" and ".join(sorted(set(trusted["stages"]) - {""}, reverse=True)),
        cautions=findings.cautions(nights),
        left_out=findings.left_out(distinct),
        doubts=by_reason(findings.doubts(nights)),
        images=images,
        people=table_cells(cohort.attribute_table(distinct)),
        stages=table_cells(cohort.stage_table(gathered.stage_counts)) if nights["n_staged"].any() else None,
        intervals=table_cells(cohort.interval_table(gathered.flag_counts)),
        exclusions=by_reason(lost),
        warnings=by_reason(origins.without_folders(reading_warnings(data.records), table)),
        groups=groups(results),
        stagers=table_cells(side_by_side) if len(side_by_side) > 1 else None,
        listed=table_cells(cohort.night_table(nights)),
        methods=_methods(gathered, data, len(lost)),
        packed=gathered.packed,
        scripts=_scripts_by_hash(),
    )


def _scripts_by_hash() -> dict[str, str]:
    """The page's content security policy lets only scripts with these hashes run."""
    scripts = {}
    for name in _SCRIPTS:
        script = files(__package__).joinpath("templates", name).read_text("utf-8")
        sha256 = hashlib.sha256(script.encode()).digest()
        scripts[base64.b64encode(sha256).decode()] = script
    return scripts


def _methods(gathered: Gathered, data: CohortData, lost: int) -> str:
    repeats = len(gathered.nights) - len(gathered.without_copies)
    # There is one reason for each night that is left out.
    reasons = ["its files failed or are missing"] * lost + [methods.REPEATED_NIGHT] * repeats
    doubted = findings.left_out(gathered.without_copies)
    return methods.paragraph(
        signals_and_cleaning(data.records),
        "Scored labels were used wherever a night had them.",
        *map(methods.stored_model, gathered.models.values()),
        methods.RHYTHM,
        methods.hrv() if gathered.nights["n_beats"].any() else "",
        methods.exclusions(reasons, len(gathered.nights) + lost),
        *(f"The cohort had {text}" for text in findings.lacking(gathered.without_copies)),
        f"For a doubt, the summaries also left out {doubted}." if doubted else "",
    )
