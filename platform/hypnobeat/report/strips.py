"""A night's series as strips of SVG that stretch to any width, with their labels left to HTML.

A plotting library would take longer to import than the analysis takes, and its text would shrink on a phone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hypnobeat.beats.arrays import marked_runs
from hypnobeat.sleep.stages import CLASS_NAMES

_LEVELS = {"W": "Wake", "REM": "REM", "LIGHT": "Light", "DEEP": "Deep"}
# Each of a hypnogram's levels is this high, and holds its bars with a margin above and below.
_LEVEL_HEIGHT = 25
_BAR_MARGIN = 3
_BAR_HEIGHT = _LEVEL_HEIGHT - 2 * _BAR_MARGIN
# A strip's highest and lowest values are labelled at these distances from its top.
_TOP_LABEL, _BOTTOM_LABEL = 12, 88


@dataclass(frozen=True)
class Strip:
    """Paths in a box that is `width` wide and 100 high, by their CSS class."""

    title: str
    width: int
    paths: dict[str, str]
    labels: Sequence[tuple[float, str]] = field(default_factory=list)
    """Each label's distance from the top, in percent."""
    tall: bool = False


def hypnogram(title: str, labels: np.ndarray) -> Strip:
    level_of_class = [list(_LEVELS).index(name) for name in CLASS_NAMES[4]]
    # The label -1 picks the NaN at the end, which leaves a gap.
    level = np.array([*level_of_class, np.nan])[labels]
    # Each epoch has a point at its start and one at its end.
    y = np.repeat(_LEVEL_HEIGHT * (level + 0.5), 2)
    x = np.repeat(np.arange(labels.size + 1), 2)[1:-1]
    paths = {"steps": _line(y, x)}
    for number, name in enumerate(CLASS_NAMES[4]):
        top = _LEVEL_HEIGHT * level_of_class[number] + _BAR_MARGIN
        runs = marked_runs(labels == number).tolist()
        paths[name] = "".join(f"M{first} {top}H{end}v{_BAR_HEIGHT}H{first}z" for first, end in runs)
    level_names = [(_LEVEL_HEIGHT * (row + 0.5), name) for row, name in enumerate(_LEVELS.values())]
    return Strip(title, labels.size, paths, level_names, tall=True)


def shares(title: str, by_class: dict[str, np.ndarray]) -> Strip:
    """Values from 0 to 1 as columns. NaN leaves a gap."""
    paths = {}
    for name, values in by_class.items():
        heights = np.rint(100 - 100 * np.nan_to_num(values)).astype(int).tolist()
        outlines = []
        for first, end in marked_runs(np.isfinite(values)):
            tops = "".join(f"V{height}h1" for height in heights[first:end])
            outlines.append(f"M{first} 100{tops}V100z")
        paths[name] = "".join(outlines)
    return Strip(title, len(heights), paths, [(_TOP_LABEL, "100 %"), (_BOTTOM_LABEL, "0")])


def curve(title: str, values: np.ndarray) -> Strip:
    known = values[np.isfinite(values)]
    least, most = np.percentile(known, [0, 99.7]) if known.size else (40, 100)
    # The scale runs between whole tens.
    low = 10 * np.floor(least / 10)
    high = 10 * np.floor(most / 10 + 1)
    path = _line(100 * (high - np.minimum(values, high)) / (high - low), np.arange(values.size) + 0.5)
    return Strip(title, values.size, {"curve": path}, [(_TOP_LABEL, f"{high:.0f}"), (_BOTTOM_LABEL, f"{low:.0f}")])


def by_night(
    title: str,
    width: int,
    column: np.ndarray,
    doubted: np.ndarray,
    values: np.ndarray,
    label: Callable[[float], str] = "{:.0f}".format,
    downwards: bool = False,
) -> Strip:
    """For each night, a bar between the first two rows of `values` and a dot at the third, at its `column`."""
    least, most = np.floor(np.nanmin(values) - 0.5), np.ceil(np.nanmax(values) + 0.5)

    def depth(value: np.ndarray) -> np.ndarray:
        share = 100 * (value - least) / (most - least)
        return share if downwards else 100 - share

    low, high, dot = depth(values)
    paths = {}
    for bar_class, dot_class, chosen in (("span", "dot", ~doubted), ("span doubted", "dot doubted", doubted)):
        bars = np.flatnonzero(chosen & np.isfinite(low))
        dots = np.flatnonzero(chosen & np.isfinite(dot))
        paths[bar_class] = "".join(f"M{column[n] + 0.1} {low[n]:.1f}h.8V{high[n]:.1f}h-.8z" for n in bars)
        paths[dot_class] = "".join(f"M{column[n] + 0.5} {dot[n]:.1f}h0" for n in dots)
    marks = np.unique(np.rint(np.linspace(least, most, 7)[1::2]))
    return Strip(title, width, paths, [(float(depth(mark)), label(mark)) for mark in marks], tall=True)


def _line(y: np.ndarray, x: np.ndarray) -> str:
    points = [f"{across:g} {down:.1f}" for across, down in zip(x.tolist(), y.tolist(), strict=True)]
    return "".join(f"M{' '.join(points[first:end])}" for first, end in marked_runs(np.isfinite(y)))
