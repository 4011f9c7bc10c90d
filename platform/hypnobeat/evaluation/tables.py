"""The table of scores that all studies use. docs/reference/metrics.md says what each score means."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hypnobeat.evaluation import scores

SCORES = {
    "Kappa": scores.kappa,
    "Accuracy": scores.accuracy,
    "Balanced accuracy": scores.balanced_accuracy,
    "Macro F1": scores.macro_f1,
    "Sensitivity": scores.sensitivity,
    "Specificity": scores.specificity,
    "Youden's index": lambda counts: scores.sensitivity(counts) + scores.specificity(counts) - 1,
}

Counts = scores.Agreement | np.ndarray
"""An agreement, whose scores get intervals, or a published confusion matrix, whose scores get none."""


def score_cells(given: Counts, names: Sequence[str], unit: str, form: str = ".2f") -> dict[str, object]:
    """A table's row: how many of `unit` were scored, the named scores, and the majority class's accuracy."""
    if isinstance(given, np.ndarray):
        counts = given
        cells = {name: f"{SCORES[name](given):{form}}" for name in names}
    else:
        counts = given.pooled
        cells = {name: given.estimate(SCORES[name]).text(form) for name in names}
    return {unit: int(counts.sum()), **cells, "Majority class": f"{scores.majority_accuracy(counts):{form}}"}


def score_table(heading: str, rows: Mapping[str, Counts], names: Sequence[str], unit: str) -> pd.DataFrame:
    return pd.DataFrame({heading: label} | score_cells(given, names, unit) for label, given in rows.items())


def mean_and_sd(mean: float, sd: float, digits: int = 2) -> str:
    return " ± ".join(f"{value:.{digits}f}" for value in (mean, sd) if np.isfinite(value))


def table_cells(frame: pd.DataFrame) -> dict[str, Any]:
    rows = [[cell_text(cell) for cell in row] for row in frame.itertuples(index=False)]
    return {"headings": [str(name) for name in frame.columns], "rows": rows}


def cell_text(cell: Any) -> str:
    """A table cell for reading: three significant digits, and a dash for what is missing."""
    if pd.isna(cell) or cell == "":
        return "–"
    if pd.api.types.is_integer(cell) or (pd.api.types.is_float(cell) and abs(cell) >= 1000):
        return f"{cell:,.0f}"
    return f"{cell:.3g}" if pd.api.types.is_float(cell) else str(cell)
