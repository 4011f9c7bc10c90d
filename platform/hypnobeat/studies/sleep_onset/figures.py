"""The study's figures."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hypnobeat.plotting import BLUE, GREY, ORANGE, SKY, VERMILION, panels
from hypnobeat.studies.sleep_onset.features import SEGMENT_S, VOTERS, SegmentedNight
from hypnobeat.studies.sleep_onset.onsets import Searched
from hypnobeat.studies.sleep_onset.validation import OnsetMethod, Trend

_SEGMENT_H = SEGMENT_S / 3600
_MAX_MATRIX_ROWS = 800
_MINUTES_AROUND = 60


def distance_matrices(nights: Mapping[str, tuple[SegmentedNight, Searched]]) -> Figure:
    figure, axes = panels(1, len(nights), height=3.1)
    for panel, (record, (segmented, night)) in zip(axes, nights.items(), strict=True):
        step = math.ceil(segmented.count / _MAX_MATRIX_ROWS)
        matrix = segmented.distance_matrix(np.arange(0, segmented.count, step))
        hours, finite = segmented.count * _SEGMENT_H, matrix[np.isfinite(matrix)]
        top = np.percentile(finite, 95) if finite.size else 1
        image = panel.imshow(matrix, cmap="viridis", vmin=0, vmax=top, origin="lower", extent=(0, hours, 0, hours))
        asleep = np.flatnonzero(night.asleep == 1) * _SEGMENT_H
        panel.hlines(np.full(asleep.size, 1.03 * hours), asleep, asleep + _SEGMENT_H, color="black", linewidth=4)
        panel.set(title=record, xlabel="Segment (h)", xlim=(0, hours), ylim=(0, 1.06 * hours))
        figure.colorbar(image, ax=panel, shrink=0.6, extend="max").ax.set_title("ms", fontsize=8, pad=12)
    axes[0].set_ylabel("Shapelet (h)")
    return figure


def best_shapelets(nights: Mapping[str, Searched]) -> Figure:
    figure, axes = panels(len(nights), 3, height=0.5 + 1.7 * len(nights), width_ratios=[1, 3, 1.2])
    for row, (record, night) in enumerate(nights.items()):
        shape, trace, histogram = axes[3 * row : 3 * row + 3]
        shape.plot(night.shapelet, color=BLUE, linewidth=1)
        shape.set(title=f"{night.shapelet_length:.0f} s shapelet", ylabel="RR (ms)")
        edges = np.arange(night.mrr.size + 1) * _SEGMENT_H
        top = 1.05 * np.nanmax(night.distance)
        trace.stairs(top * (night.asleep == 1), edges, fill=True, color=SKY, alpha=0.25, linewidth=0)
        trace.stairs(night.distance, edges, baseline=None, color=BLUE, linewidth=0.8)
        trace.set(title=record, ylabel="Distance (ms)", xlim=(0, edges[-1]))
        for label, name, style in ((1, "asleep", {"color": SKY}), (0, "awake", {"color": "black", "histtype": "step"})):
            distances = night.distance[(night.asleep == label) & np.isfinite(night.distance)]
            histogram.hist(distances, 30, range=(0, top), orientation="horizontal", label=name, **style)  # type: ignore[arg-type]
        histogram.set(title=f"Gain {night.gain:.2f} bit", yticklabels=[])
        for panel in (trace, histogram):
            panel.axhline(night.threshold, color=VERMILION, linestyle="--", linewidth=1)
            panel.set_ylim(0, top)
    axes[2].legend(fontsize=8, loc="upper right")
    for panel, unit in zip(axes[-3:], ("Beat", "Hours", "Segments"), strict=True):
        panel.set_xlabel(unit)
    return figure


def vigilance(nights: Sequence[Searched], examples: Mapping[str, Searched]) -> Figure:
    """Vigilance around the onset, which must be known in all that are given."""
    figure, axes = panels(1, len(examples) + 1, height=2.8, sharey=True)
    reach = round(_MINUTES_AROUND * 60 / SEGMENT_S)
    minutes = (np.arange(-reach, reach) + 0.5) * SEGMENT_S / 60

    def around_onset(night: Searched, values: np.ndarray) -> np.ndarray:
        # The padding shifts each segment by `reach`, so the window around the onset begins at the onset's own number.
        padded = np.pad(values, (reach, reach + 1), constant_values=np.nan)
        first = round(night.onset / SEGMENT_S)
        return padded[first : first + 2 * reach]

    def draw(panel: Axes, title: str, chosen: Sequence[Searched]) -> None:
        by_votes = [around_onset(night, night.vigilance) for night in chosen]
        by_best = [around_onset(night, np.where(night.used, 1.0 - night.found_asleep, np.nan)) for night in chosen]
        for label, colour, style, series in (
            (f"{VOTERS} random shapelets", BLUE, "-", by_votes),
            ("best shapelet", ORANGE, ":", by_best),
        ):
            panel.plot(minutes, np.ma.masked_invalid(series).mean(axis=0), style, color=colour, label=label)
        panel.axvline(0, color=GREY, linewidth=0.8)
        panel.set(title=title, xlabel="Minutes from onset", xlim=(-_MINUTES_AROUND, _MINUTES_AROUND))

    draw(axes[0], f"Mean of {len(nights)} nights", nights)
    for panel, (record, night) in zip(axes[1:], examples.items(), strict=True):
        draw(panel, record, [night])
    axes[0].set(ylabel="Asleep (0) to awake (1)", ylim=(-0.05, 1.05))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def onsets(pairs: Mapping[str, tuple[OnsetMethod, OnsetMethod]]) -> Figure:
    figure, axes = panels(1, len(pairs), height=3.6, sharex=True, sharey=True)
    for panel, (title, methods) in zip(axes, pairs.items(), strict=True):
        for method, marker, colour in zip(methods, "ox", (BLUE, VERMILION), strict=True):
            reference = np.array([night.onset for night in method.nights]) / 3600
            panel.plot(reference, reference + method.errors_min / 60, marker, color=colour, ms=5, label=method.name)
        middle = np.nanmedian(reference)
        panel.axline((middle, middle), slope=1, color=GREY, linewidth=0.8)
        panel.set(title=title, xlabel="Scored or reported onset (h from the start)")
        panel.legend()
    axes[0].set_ylabel("Onset found (h)")
    return figure


def separation_by_age(found: Mapping[str, Trend]) -> Figure:
    by_sex = {name: trend for name, trend in found.items() if name != "all"}
    shown = by_sex if by_sex else found
    figure, axes = panels(1, len(shown), sharey=True)
    for panel, (name, trend) in zip(axes, shown.items(), strict=True):
        ends = trend.people["age"].agg(["min", "max"]).to_numpy()
        panel.plot(trend.people["age"], trend.people["separation"], "o", color=BLUE, ms=4)
        panel.plot(ends, trend.intercept + trend.slope * ends, color="black", linewidth=1)
        panel.set(title=f"{name.capitalize()}: R² {trend.r.value**2:.2f}, p {trend.p:.2g}", xlabel="Age (years)")
    axes[0].set_ylabel("Separation (ms)")
    return figure
