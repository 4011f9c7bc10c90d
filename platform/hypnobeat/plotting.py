"""The look that all figures share. The palette is Okabe and Ito's, which colour-blind readers can tell apart."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from hypnobeat.schema import EPOCH_S, Flag, Values
from hypnobeat.turns import SharedContext

BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, GREY = PALETTE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
    "#6B7280",
)
WIDTH_INCHES = 9.0
STYLE: Any = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    # Labels can hold users' names, and a dollar sign must not start a formula.
    "text.parse_math": False,
}


def panels(rows: int = 1, columns: int = 1, height: float = 3.0, **options: Any) -> tuple[Figure, list[Axes]]:
    """A page-wide figure and its axes, row by row. Draw it within `styled()`."""
    figure = Figure(figsize=(WIDTH_INCHES, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def panel_grid(count: int, columns: int, row_height: float) -> tuple[Figure, list[Axes]]:
    """A figure with just `count` panels, in rows of at most `columns`."""
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH_INCHES, rows * row_height), layout="constrained")
    return figure, [figure.add_subplot(rows, min(columns, count), number + 1) for number in range(count)]


@SharedContext
def styled() -> Any:
    return mpl.rc_context(STYLE)


def png(figure: Figure, dpi: int = 130) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def draw_hypnogram(axes: Axes, stage: np.ndarray, names: Sequence[str] = ("W", "N1", "N2", "N3", "REM")) -> None:
    """Positions in `names`, which run from wake to REM, against hours. Wake is on top and REM is drawn heavy."""
    rem = len(names) - 1
    order = [*range(rem - 1, 0, -1), rem, 0]
    height = np.array([*map(order.index, range(len(names))), np.nan])[stage]
    hours = np.arange(stage.size + 1) * EPOCH_S / 3600
    axes.stairs(height, hours, baseline=None, color=BLUE, linewidth=0.8)
    heavy = np.flatnonzero(stage == rem)
    axes.hlines(height[heavy], hours[heavy], hours[heavy + 1], color=VERMILION, linewidth=3)
    axes.set_yticks(range(len(order)), [names[number] for number in order])
    axes.set(xlim=(0, hours[-1]), ylim=(-0.5, len(order) - 0.5))


def night_figure(night: Values | None, predicted: np.ndarray | None) -> Figure:
    """The scored and the predicted hypnogram, where there is one, over the RR intervals or the heart rate."""
    hypnograms: dict[str, tuple] = {}
    if night is not None and night["n_staged"]:
        hypnograms["Scored"] = (night["stage"],)
    if predicted is not None and (night is None or (predicted >= 0).any()):
        hypnograms["Predicted"] = (predicted, ("W", "LIGHT", "DEEP", "REM"))
    ratios = [2] * len(hypnograms)
    if night is not None:
        ratios.append(3)
    figure, axes = panels(len(ratios), height=0.6 + 0.4 * sum(ratios), sharex=True, height_ratios=ratios)
    for panel, (label, arguments) in zip(axes, hypnograms.items(), strict=False):
        draw_hypnogram(panel, *arguments)
        panel.set_ylabel(label)
    if night is not None:
        _draw_heart(axes[-1], night)
    axes[-1].set_xlabel("Hours")
    return figure


def _draw_heart(axes: Axes, night: Values) -> None:
    axes.set_xlim(0, night["n_epochs"] * EPOCH_S / 3600)
    if not night["n_beats"]:
        axes.plot(night["hr_time"] / 3600, night["hr_bpm"], ".", color="#374151", markersize=1.5)
        axes.set_ylabel("Heart rate (1/min)")
        return
    rr, hours = night["rr"], night["beat_time"] / 3600
    accepted = night["rr_flag"] == Flag.ACCEPTED
    # Rejected intervals are drawn at the edge of the accepted ones' range, so that they do not set the scale.
    low, high = 0, 2000
    if accepted.any():
        low, high = np.percentile(rr[accepted], [0.1, 99.9]) + np.array([-150, 150])
    axes.plot(hours[accepted], rr[accepted], ",", color="#374151", alpha=0.6)
    axes.plot(hours[~accepted], np.clip(rr[~accepted], low, high), "x", color=ORANGE, markersize=2.5, mew=0.6)
    axes.set_ylabel("RR (ms)")
