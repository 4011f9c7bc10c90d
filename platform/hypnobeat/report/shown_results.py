"""The results of studies and comparisons, as the cohort report shows them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hypnobeat.evaluation.scores import Estimate
from hypnobeat.models.builtin import BUILTIN_MODELS
from hypnobeat.report.images import data_url
from hypnobeat.report.reasons import by_reason
from hypnobeat.results.saved import SavedResult


@dataclass(frozen=True)
class ShownResult:
    folder: Path
    saved: SavedResult
    why_stale: str
    is_withheld: bool
    """Whether its nights have changed. It may then tell of one that was removed, so only its title is shown."""


def stagers(results: Sequence[ShownResult]) -> pd.DataFrame:
    """The studies that score 4 stages, side by side."""
    shown = [result.saved for result in results if not result.is_withheld]
    return pd.DataFrame(
        {
            "Study": f"{saved.inputs.study} (simulated)" if saved.simulated else saved.inputs.study,
            "Cohorts": " + ".join(saved.inputs.cohorts),
            "Nights": saved.nights,
            "Folds": saved.inputs.settings.get("folds"),
            "Seed": str(saved.inputs.settings["seed"]),
            "Kappa": Estimate.named(saved.metrics, "kappa_4").text(),
            "Accuracy": Estimate.named(saved.metrics, "accuracy_4").text(),
            "Majority class": f"{saved.metrics.get('majority_accuracy_4', np.nan):.2f}",
        }
        for saved in shown
        if "kappa_4" in saved.metrics
    )


def groups(results: Sequence[ShownResult]) -> dict[str, list[dict[str, Any]]]:
    grouped: dict[str, list[dict[str, Any]]] = {"Comparisons": [], "Models": [], "Papers": []}
    staging_first = sorted(results, key=lambda shown: shown.saved.inputs.study != "staging")
    for shown in staging_first:
        if shown.saved.inputs.is_comparison:
            title = "Comparisons"
        elif shown.saved.inputs.study in BUILTIN_MODELS:
            title = "Models"
        else:
            title = "Papers"
        grouped[title].append(_study(shown))
    return {title: studies for title, studies in grouped.items() if studies}


def _study(shown: ShownResult) -> dict[str, Any]:
    saved = shown.saved
    title = saved.title
    if len(saved.inputs.cohorts) > 1:
        title += f", on {' + '.join(saved.inputs.cohorts)}"
    if shown.is_withheld:
        return {"title": title, "result": None}
    pictures = (exhibit.file for exhibit in saved.exhibits if exhibit.file.endswith(".png"))
    # The summary's first sentence is its verdict.
    verdict, *rest = re.split(r"(?<=\.)\s+(?=[A-Z0-9])", saved.summary, maxsplit=1)
    return {
        "title": title,
        "result": saved,
        "verdict": verdict,
        "paragraphs": [paragraph for text in rest for paragraph in text.split("\n\n")],
        "images": {file: data_url((shown.folder / file).read_bytes()) for file in pictures},
        "why_stale": shown.why_stale,
        "excluded": by_reason(saved.excluded),
    }
