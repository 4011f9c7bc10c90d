"""Plots of agreement: Bland-Altman plots, confusion matrices and reliability diagrams."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from hypnobeat.plotting import BLUE, GREY, VERMILION, panel_grid


def limits_of_agreement(scored: ArrayLike, estimated: ArrayLike) -> tuple[float, float, float]:
    """The mean of estimated minus scored, and that ∓ 1.96 SD. Pairs with a missing value are left out."""
    difference = np.asarray(estimated, float) - np.asarray(scored, float)
    difference = difference[np.isfinite(difference)]
    bias = float(difference.mean()) if difference.size else np.nan
    margin = 1.96 * float(difference.std(ddof=1)) if difference.size > 1 else np.nan
    return bias, bias - margin, bias + margin


def draw_bland_altman(axes: Axes, scored: ArrayLike, estimated: ArrayLike, title: str, unit: str) -> None:
    """A point for each pair, with the bias and the 95 % limits of agreement written in the right margin."""
    reference, ours = np.asarray(scored, float), np.asarray(estimated, float)
    axes.axhline(0, color=GREY, linewidth=0.5)
    size, alpha = (4, 0.75) if reference.size < 200 else (2, 0.35)
    axes.plot((reference + ours) / 2, ours - reference, "o", color=BLUE, markersize=size, alpha=alpha, mew=0)
    bias, low, high = limits_of_agreement(reference, ours)
    for level, style, side in ((bias, "-", "center"), (low, "--", "top"), (high, "--", "bottom")):
        if np.isfinite(level):
            axes.axhline(level, color=VERMILION, linestyle=style, linewidth=1)
            axes.text(1.01, level, f"{level:+.1f}", transform=axes.get_yaxis_transform(), va=side, fontsize=8)
    axes.margins(y=0.12)
    axes.set(title=title, xlabel=f"Mean of the two ({unit})", ylabel=f"Estimated − scored ({unit})")


def confusion_figure(matrices: Mapping[str, tuple[np.ndarray, Sequence[str]]]) -> Figure:
    """A panel for each title's counts and class names, shaded by the share of the scored class."""
    figure, axes = panel_grid(len(matrices), 3, row_height=3.0)
    for panel, (title, (counts, names)) in zip(axes, matrices.items(), strict=True):
        shares = counts / np.maximum(1, counts.sum(axis=1, keepdims=True))
        panel.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), share in np.ndenumerate(shares):
            colour = "white" if share > 0.55 else "black"
            label = f"{share:.0%}\n{counts[row, column]:,}"
            panel.text(column, row, label, ha="center", va="center", color=colour, fontsize=7.5)
        panel.set_xticks(range(len(names)), names)
        panel.set_yticks(range(len(names)), names)
        panel.set(title=title, xlabel="Predicted", ylabel="Scored")
        panel.spines[:].set_visible(False)
    return figure


def draw_reliability(axes: Axes, predicted: ArrayLike, observed: ArrayLike) -> None:
    """Each bin's mean probability against the share of its rows that are of the class."""
    axes.plot([0, 1], [0, 1], "--", color=GREY, linewidth=0.8)
    axes.plot(predicted, observed, "o-", color=BLUE, markersize=4)
    axes.set(xlabel="Predicted probability", xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
