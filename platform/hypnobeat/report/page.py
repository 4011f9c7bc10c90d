"""Filling the cohort report's template."""

import base64
import hashlib
import io
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image
from plotly.offline import get_plotlyjs

from hypnobeat.evaluation.scores import Estimate
from hypnobeat.evaluation.tables import table_cells
from hypnobeat.models.builtin import BUILTIN
from hypnobeat.plotting import png, styled
from hypnobeat.report import cohort, findings
from hypnobeat.report.html import fill
from hypnobeat.report.nights import NightWork, summarise
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.copies import copies
from hypnobeat.store.rows import reading_warnings
from hypnobeat.studies.data import StudyData
from hypnobeat.studies.predictions import current_predictions
from hypnobeat.studies.saved import COMPARISON, SavedResult

# These keep the report of any cohort small enough to mail.
_MAX_BEATS_DRAWN, _BEATS_LESS_FOR_A_NIGHT = 1_500_000, 600
_MAX_REASONS = 200
_MAX_NAMES = 30


@dataclass(frozen=True)
class ShownResult:
    folder: Path
    saved: SavedResult
    why_stale: str


def render(stored: Cohort, data: StudyData, results: Sequence[ShownResult], digest: str) -> str:
    table, records = stored.nights(), {record.name: record for record in data.records}
    tables = {model: stored.derived("predictions", model) for model in BUILTIN}
    predicted = {model: current_predictions(own, records) for model, own in tables.items()}
    work = [
        NightWork(record, predicted["staging"].get(name), predicted["apnea-minutes"].get(name), with_beats)
        for (name, record), with_beats in zip(records.items(), _with_beats(data.nights), strict=True)
    ]
    summaries = data.cluster.map_all(summarise, work, "Summarising nights")
    values, repeats = pd.DataFrame(summary.values for summary in summaries), copies(data.records)
    nights = data.nights.assign(**values, copy_of=[repeats.get(name, "") for name in records])
    once = nights[nights["copy_of"] == ""]
    regular = once[once["hrv_doubt"] == ""]
    flags = np.sum([summaries[night].flag_counts for night in once.index], axis=0)
    stages = np.sum([summaries[night].stage_counts for night in once.index], axis=0)
    with styled():
        by_stage = np.array([summary.hrv_by_stage for summary in summaries])[regular.index]
        hrv = findings.hrv_figure(by_stage, regular["subject"])
        images = {"hrv": hrv and _image(png(hrv)), "quality": _image(png(cohort.quality_figure(once)))}
    scripts = [get_plotlyjs(), files(__package__).joinpath("templates", "report.js").read_text("utf-8")]
    source = table.provenance["source"]
    return fill(
        "report.html",
        name=stored.name,
        digest=digest,
        data_digest=data.digest,
        credit=table.provenance["credit"],
        cleaning=table.provenance["settings"]["cleaning"],
        simulated=bool((nights["simulated"] == 1).any()),
        models={model: tables[model].provenance for model in BUILTIN if predicted[model]},
        headline=cohort.headline(once),
        who=cohort.who(once),
        quality=cohort.quality(once, len(table.absent | table.failures)),
        sleep=findings.sleep(once),
        apnea=findings.apnea(once),
        hrv_stages=" and ".join(sorted(set(regular["stages"]) - {""}, reverse=True)),
        cautions=findings.cautions(nights),
        left_out=findings.left_out(once),
        doubts=_by_reason(findings.doubts(nights)),
        images=images,
        people=table_cells(cohort.people(once)),
        stages=table_cells(cohort.stages(stages)) if nights["n_staged"].any() else None,
        intervals=table_cells(cohort.intervals(flags)),
        exclusions=_by_reason(table.absent | _without_folder(table.failures, source)),
        warnings=_by_reason(_without_folder(reading_warnings(data.records), source)),
        groups=_groups(results),
        stagers=table_cells(stagers) if len(stagers := _stagers([shown.saved for shown in results])) > 1 else None,
        listed=table_cells(cohort.night_table(nights)),
        packed=[summary.packed for summary in summaries],
        scripts={base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(): script for script in scripts},
    )


def _with_beats(nights: pd.DataFrame) -> np.ndarray:
    """Marks the nights whose single beats fit into the page. Those with the least coverage come first."""
    ordered = nights.sort_values("night_coverage", kind="stable")["n_beats"].astype(np.int64)
    room = _MAX_BEATS_DRAWN - _BEATS_LESS_FOR_A_NIGHT * len(nights)
    return (ordered.cumsum() <= room).sort_index().to_numpy()


def _image(content: bytes) -> str:
    # Figures have few colours, and a palette makes them a third of the size.
    buffer = io.BytesIO()
    Image.open(io.BytesIO(content)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(buffer, "png")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _without_folder(messages: Mapping[str, str], folder: str) -> dict[str, str]:
    """The report is for sending on, and the sender's paths are of no use to its reader."""
    return {record: message.replace(f"{folder}/", "") for record, message in messages.items()}


def _by_reason(reasons: Mapping[str, str]) -> dict[str, Any]:
    records = defaultdict(list)
    for record, reason in sorted(reasons.items()):
        records[reason].append(record)
    rows = [
        [
            ", ".join(names[:_MAX_NAMES]) + (f" and {len(names) - _MAX_NAMES:,} more" if names[_MAX_NAMES:] else ""),
            reason,
        ]
        for reason, names in records.items()
    ]
    if len(rows) > _MAX_REASONS:
        rows[_MAX_REASONS:] = [["…", f"{len(rows) - _MAX_REASONS:,} more reasons"]]
    return {"headings": ["Records", "Reason"], "rows": rows}


def _stagers(results: Sequence[SavedResult]) -> pd.DataFrame:
    """The studies that score 4 stages, side by side."""
    return pd.DataFrame(
        {
            "Study": saved.inputs.study,
            "Cohorts": " + ".join(saved.inputs.cohorts),
            "Nights": saved.nights,
            "Folds": saved.inputs.settings.get("folds"),
            "Seed": str(saved.inputs.settings["seed"]),
            "Kappa": Estimate.named(saved.metrics, "kappa_4").text(),
            "Accuracy": Estimate.named(saved.metrics, "accuracy_4").text(),
            "Majority class": f"{saved.metrics.get('majority_accuracy_4', np.nan):.2f}",
        }
        for saved in results
        if "kappa_4" in saved.metrics
    )


def _groups(results: Sequence[ShownResult]) -> dict[str, list[dict[str, Any]]]:
    groups: dict[str, list[dict[str, Any]]] = {"Comparisons": [], "Models": [], "Papers": []}
    for shown in sorted(results, key=lambda shown: shown.saved.inputs.study != "staging"):
        study = shown.saved.inputs.study
        groups["Comparisons" if study == COMPARISON else "Models" if study in BUILTIN else "Papers"].append(
            _study(shown)
        )
    return {title: studies for title, studies in groups.items() if studies}


def _study(shown: ShownResult) -> dict[str, Any]:
    saved = shown.saved
    pictures = (exhibit.file for exhibit in saved.exhibits if exhibit.file.endswith(".png"))
    verdict, *rest = re.split(r"(?<=\.)\s+(?=[A-Z0-9])", saved.summary, maxsplit=1)
    return {
        "result": saved,
        "verdict": verdict,
        "paragraphs": [paragraph for text in rest for paragraph in text.split("\n\n")],
        "images": {file: _image((shown.folder / file).read_bytes()) for file in pictures},
        "why_stale": shown.why_stale,
        "excluded": _by_reason(saved.excluded),
    }
