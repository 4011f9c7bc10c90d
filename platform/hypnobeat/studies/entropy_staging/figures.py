"""The study's figures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hypnobeat.evaluation.plots import confusion_figure
from hypnobeat.plotting import BLUE, ORANGE, PALETTE, panels
from hypnobeat.sleep.stages import CLASS_NAMES
from hypnobeat.studies.entropy_staging import published as paper
from hypnobeat.studies.entropy_staging.validation import STAGES, Cell, Setting

_HATCHES = ("", "////", "", "....", "")


def entropy_by_stage(means: Mapping[int, pd.DataFrame]) -> Figure:
    figure, axes = panels(2, 3, height=4.8)
    positions = np.arange(len(STAGES))
    for panel, (entropy, name) in zip(axes, paper.ENTROPY_NAMES.items(), strict=True):
        for (length, of_length), offset, marker, colour in zip(
            means.items(), (-0.08, 0.08), "os", (BLUE, ORANGE), strict=True
        ):
            summary = of_length.groupby("stage")[entropy].agg(["mean", "sem"]).reindex(positions)
            panel.errorbar(
                positions + offset,
                summary["mean"],
                summary["sem"],
                marker=marker,
                ms=4,
                color=colour,
                label=f"{length} s",
            )
        panel.set_xticks(positions, STAGES)
        panel.set_title(name)
    axes[0].legend()
    return figure


def _with_all_features(cells: Mapping[Setting, Cell]) -> dict[str, tuple[Cell, tuple[str, ...]]]:
    return {
        f"{length} s, {classes} classes": (cell, CLASS_NAMES[classes])
        for (length, classes, with_entropies), cell in cells.items()
        if with_entropies
    }


def confusions(cells: Mapping[Setting, Cell]) -> Figure:
    chosen = _with_all_features(cells)
    return confusion_figure({title: (cell.agreement.pooled, names) for title, (cell, names) in chosen.items()})


def shap_by_class(cells: Mapping[Setting, Cell]) -> Figure:
    chosen = _with_all_features(cells)
    figure, axes = panels(len(chosen) // 3, 3, height=1.35 * len(chosen))
    for panel, (title, (cell, names)) in zip(axes, chosen.items(), strict=True):
        assert cell.shap is not None
        shap = cell.shap.loc[cell.shap.sum(axis=1).sort_values().index]
        left = np.zeros(len(shap))
        for column, name in enumerate(names):
            style = {"color": PALETTE[column], "hatch": _HATCHES[column], "edgecolor": "white", "linewidth": 0}
            panel.barh(shap.index, shap[column], left=left, label=name, **style)  # type: ignore[arg-type]
            left += shap[column].to_numpy()
        for label in panel.get_yticklabels():
            label.set(fontsize=8, fontweight="bold" if label.get_text() in paper.ENTROPY_NAMES else "normal")
        panel.set(title=title, xlabel="Mean |SHAP|", ylim=(-0.7, len(shap) - 0.3))
        panel.legend(loc="lower right", fontsize=8)
    return figure
