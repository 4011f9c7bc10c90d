"""The study's figures."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from hypnobeat.plotting import BLUE, GREY, ORANGE, PALETTE, SKY, VERMILION, panel_grid, panels
from hypnobeat.schema import Scored
from hypnobeat.studies.transitions.features import CleanedNight
from hypnobeat.studies.transitions.validation import Groups

_DASHES = ("-", "--", ":", "-.", (0, (5, 1)), (0, (1, 3)), (0, (3, 1, 1, 1, 1, 1)))
_HOURS_AROUND_BED = 1.5


def _boxes(panel: Axes, samples: Mapping[str, pd.Series], ylabel: str) -> None:
    labels = [f"{name}\n{sample.count():,}" for name, sample in samples.items()]
    values = [sample.dropna() for sample in samples.values()]
    panel.boxplot(values, tick_labels=labels, whis=(5, 95), showfliers=False, widths=0.55, medianprops={"color": BLUE})
    panel.set_ylabel(ylabel)


def segments_and_drops(segments: pd.DataFrame, stages: Sequence[Scored], drops: Mapping[str, Groups]) -> Figure:
    figure, axes = panels(1, 3, width_ratios=[2, 1, 1])
    _boxes(axes[0], {stage.name: segments.loc[segments["majority"] == stage, "sampen"] for stage in stages}, "SampEn")
    for panel, groups, label in zip(axes[1:], drops.values(), ("Drop in SampEn", "Drop in mean RR (ms)"), strict=True):
        panel.axhline(0, color=GREY, linewidth=0.5)
        _boxes(panel, {"Waking": groups.values[groups.marked], "Within sleep": groups.values[~groups.marked]}, label)
    return figure


def roc_curves(ways: Mapping[str, Mapping[str, Groups]]) -> Figure:
    figure, axes = panels(1, len(ways), height=3.4, sharey=True)
    for panel, (title, measures) in zip(axes, ways.items(), strict=True):
        panel.plot([0, 1], [0, 1], color=GREY, linewidth=0.5)
        for (name, groups), colour, dashes in zip(measures.items(), PALETTE, _DASHES, strict=True):
            false, true = [], []
            if groups.has_both:
                false, true, _ = roc_curve(groups.marked, groups.values)
            panel.plot(false, true, color=colour, ls=dashes, linewidth=2.2 if name == "SampEn" else 1.2, label=name)
        panel.set(title=title, xlabel="1 − specificity")
    axes[0].set_ylabel("Sensitivity")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(PALETTE))
    return figure


def episodes(examples: Mapping[str, tuple[CleanedNight, pd.Series]]) -> Figure:
    figure, axes = panel_grid(len(examples), 2, row_height=2.2)
    for panel, (title, (night, episode)) in zip(axes, examples.items(), strict=True):
        point, beats = int(np.searchsorted(night.t, episode["searched_s"])), night.segmenting.beats
        shown = slice(max(0, point - beats * 5 // 4), point + beats * 5 // 4)
        seconds = night.t - episode["scored_s"]
        panel.axvspan(seconds[point - beats], seconds[point], color=SKY, alpha=0.3, linewidth=0)
        panel.axvspan(seconds[point], seconds[point + beats - 1], color=ORANGE, alpha=0.12, linewidth=0)
        panel.plot(seconds[shown], night.x[shown], color="black", linewidth=0.6)
        panel.axvline(0, color=VERMILION, linestyle="--", linewidth=1)
        change = f"{episode['sampen_before_searched']:.2f} to {episode['sampen_after_searched']:.2f}"
        panel.set(title=f"{title}: SampEn {change}", xlabel="Seconds from waking", ylabel="RR (ms)")
    return figure


def traces(events: Mapping[str, pd.DataFrame]) -> Figure:
    figure, axes = panels(1, len(events), sharey=True)
    for panel, (title, trace) in zip(axes, events.items(), strict=True):
        panel.axvline(0, color=GREY, linewidth=0.8)
        panel.errorbar(trace.index, trace["mean"], trace["sem"], marker="o", ms=4, color=BLUE)
        panel.set(title=title, xlabel="Minutes from the reported time")
    axes[0].set_ylabel("SampEn")
    return figure


def one_night(segments: pd.DataFrame, night: pd.Series) -> Figure:
    figure, axes = panels(4, height=5.2, sharex=True)
    bed, rise = night["bed_time"] / 3600, night["rise_time"] / 3600
    hours = (segments["start_s"] + segments["end_s"]) / 7200
    shown = hours.between(bed - _HOURS_AROUND_BED, rise + _HOURS_AROUND_BED)
    series = {
        "Mean RR (ms)": segments["mrr"],
        "Heart rate (1/min)": 60_000 / segments["mrr"],
        "SampEn": segments["sampen"],
        "Drop to the next": -segments["sampen"].diff().shift(-1),
    }
    for panel, (label, values) in zip(axes, series.items(), strict=True):
        panel.axvspan(bed, rise, color=SKY, alpha=0.2, linewidth=0)
        panel.plot(hours[shown], values[shown], ".-", color=BLUE, linewidth=0.8, ms=3)
        panel.set_ylabel(label)
    axes[0].set_title(night["record"])
    axes[-1].set_xlabel("Hours from the recording's start")
    figure.align_ylabels()
    return figure
