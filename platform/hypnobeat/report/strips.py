"""A night's series as strips of SVG that stretch to any width, with their labels left to HTML.

A plotting library would take longer to import than the analysis takes, and its text would shrink on a phone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hypnobeat.sleep.stages import CLASS_NAMES

_LEVELS = {"W": "Wake", "REM": "REM", "LIGHT": "Light", "DEEP": "Deep"}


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
    level = np.array([*(list(_LEVELS).index(name) for name in CLASS_NAMES[4]), np.nan])[labels]
    paths = {"steps": _line(np.repeat(25 * level + 12.5, 2), np.repeat(np.arange(labels.size + 1), 2)[1:-1])}
    for number, name in enumerate(CLASS_NAMES[4]):
        top = 25 * list(_LEVELS).index(name) + 3
        paths[name] = "".join(f"M{first} {top}H{end}v19H{first}z" for first, end in _runs(labels == number))
    return Strip(
        title, labels.size, paths, [(25 * row + 12.5, name) for row, name in enumerate(_LEVELS.values())], True
    )


def shares(title: str, by_class: dict[str, np.ndarray]) -> Strip:
    """Values from 0 to 1 as columns. NaN leaves a gap."""
    paths = {}
    for name, values in by_class.items():
        heights = np.rint(100 - 100 * np.nan_to_num(values)).astype(int).tolist()
        paths[name] = "".join(
            f"M{first} 100{''.join(f'V{height}h1' for height in heights[first:end])}V100z"
            for first, end in _runs(np.isfinite(values))
        )
    return Strip(title, len(heights), paths, [(12, "100 %"), (88, "0")])


def curve(title: str, values: np.ndarray) -> Strip:
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, [0, 99.7]) / 10 if known.size else (4, 10)
    low, high = 10 * np.floor(low), 10 * np.floor(high + 1)
    path = _line(100 * (high - np.minimum(values, high)) / (high - low), np.arange(values.size) + 0.5)
    return Strip(title, values.size, {"curve": path}, [(12, f"{high:.0f}"), (88, f"{low:.0f}")])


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
        bars, dots = np.flatnonzero(chosen & np.isfinite(low)), np.flatnonzero(chosen & np.isfinite(dot))
        paths[bar_class] = "".join(f"M{column[n] + 0.1} {low[n]:.1f}h.8V{high[n]:.1f}h-.8z" for n in bars)
        paths[dot_class] = "".join(f"M{column[n] + 0.5} {dot[n]:.1f}h0" for n in dots)
    marks = np.unique(np.rint(np.linspace(least, most, 7)[1::2]))
    return Strip(title, width, paths, [(float(depth(mark)), label(mark)) for mark in marks], True)


def _line(y: np.ndarray, x: np.ndarray) -> str:
    points = [f"{across:g} {down:.1f}" for across, down in zip(x.tolist(), y.tolist(), strict=True)]
    return "".join(f"M{' '.join(points[first:end])}" for first, end in _runs(np.isfinite(y)))


def _runs(marked: np.ndarray) -> list[list[int]]:
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).tolist()
