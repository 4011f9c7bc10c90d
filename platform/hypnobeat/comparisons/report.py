"""What a comparison found, in words, as a forest plot and as a table."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hypnobeat.comparisons.design import Design
from hypnobeat.comparisons.settings import SLEEP_MEASURES, Comparison
from hypnobeat.comparisons.statistics import FALSE_DISCOVERY_RATE
from hypnobeat.plotting import BLUE, GREY, panels
from hypnobeat.results.result import Exhibit, Result

_STAGES = {"ALL": "Whole night", "W": "Wake", "LIGHT": "Light sleep", "DEEP": "Deep sleep", "REM": "REM sleep"}
_LEVELS_SHOWN = 12


def result(
    table: pd.DataFrame, design: Design, settings: Comparison, predicted: int, left_out: Mapping[int, str]
) -> Result:
    """`predicted` is the number of nights whose stages were not scored."""
    size = "standard deviations of the measure for one of the attribute" if design.is_slope else "Cohen's d"
    caption = (
        f"Effect sizes ({size}) with 95 % intervals. "
        f"Filled points hold at a false discovery rate of {FALSE_DISCOVERY_RATE:.0%}."
    )
    exhibits = []
    for number, (term, rows) in enumerate(table.groupby("term", sort=False)):
        name = f"forest_{number}" if number else "forest"
        exhibits.append(Exhibit(name, str(term), _forest_plot(rows), caption))
    meaning = f"the change for one unit of {settings.by}" if design.is_slope else "the difference between the groups"
    shown = table.drop(columns=["nights", "effect_size_low", "effect_size_high", "significant"])
    has_content = (shown.notna() & (shown != "")).any()
    shown = shown.loc[:, has_content]
    exhibits.append(Exhibit("design", "Design", design.table(), f"Effects are estimated {design.method}."))
    exhibits.append(Exhibit("effects", "All tests", shown, f"The estimate is {meaning}. ALL is the whole night."))
    metrics = {"tests": table["p"].count(), "discoveries": table["significant"].sum(), "least_q": table["q"].min()}
    summary = f"{_verdict(table, design)}\n\n{_basis(table, design, predicted)}{left_out_text(left_out)}"
    return Result(summary, metrics, exhibits, excluded=left_out)


def design_text(design: Design) -> str:
    lines = [f"Design: effects are estimated {design.method}."]
    for name, rows in design.table().groupby("attribute", sort=False):
        role = "covariate" if name != design.by.name else "compared"
        if rows["type"].iloc[0] == "number":
            lines.append(f"  {name} ({role}): a number, from {rows['level'].iloc[0]}")
            continue
        lines.append(f"  {name} ({role}): categories")
        for row in rows.head(_LEVELS_SHOWN).itertuples():
            mark = " (reference)" if row.role == "reference" else ""
            lines.append(f"    {row.level}{mark}: n = {row.subjects:,}, nights = {row.nights:,}")
        if len(rows) > _LEVELS_SHOWN:
            lines.append(f"    and {len(rows) - _LEVELS_SHOWN:,} more")
    return "\n".join(lines)


def left_out_text(left_out: Mapping[int, str]) -> str:
    return "".join(f" Left out, since {reason}: {count:,}." for reason, count in Counter(left_out.values()).items())


def _verdict(table: pd.DataFrame, design: Design) -> str:
    """A sentence on how many tests are significant, and on the largest effect among them."""
    significant = table[table["significant"]]
    tests = table["p"].count()
    rate = f"a false discovery rate of {FALSE_DISCOVERY_RATE:.0%}"
    if significant.empty:
        return f"None of {tests} tests holds at {rate}."
    holds = "hold" if len(significant) > 1 else "holds"
    largest = significant.loc[significant["effect_size"].abs().idxmax()]
    estimate = f"{largest['estimate']:+.3g} ({largest['ci_low']:+.3g} to {largest['ci_high']:+.3g})"
    unit = f" {largest['unit']}".rstrip()
    term = f"each unit of {largest['term']}" if design.is_slope else largest["term"]
    return (
        f"{len(significant)} of {tests} tests {holds} at {rate}, and the largest effect is on "
        f"{_measure_text(largest['feature'], largest['stage'])}: {estimate}{unit} for {term}."
    )


def _measure_text(feature: str, stage: str) -> str:
    if feature in SLEEP_MEASURES:
        return feature
    if stage == "ALL":
        return f"{feature} in the whole night"
    if stage == "REM":
        return f"{feature} in REM sleep"
    return f"{feature} in {_STAGES[stage].lower()}"


def _basis(table: pd.DataFrame, design: Design, predicted: int) -> str:
    """A paragraph on the nights and the method behind the verdict."""
    basis = f"It rests on {len(design.person):,} nights of {design.person.nunique():,} subjects."
    basis += f" Effects are estimated {design.method}."
    if predicted:
        basis += f" The stages of {predicted:,} nights are predicted from the same heartbeats, "
        basis += "which can make or mask a difference within a stage."
        if table["feature"].isin(list(SLEEP_MEASURES)).any():
            basis += " Their totals are estimates, drawn towards the usual night, so differences come out too small."
    for reason, count in Counter(table["not_tested"][table["not_tested"] != ""]).items():
        basis += f" Not tested, since {reason}: {count:,}."
    return basis


def _forest_plot(rows: pd.DataFrame) -> Figure:
    features = list(dict.fromkeys(rows["feature"]))
    stages = {stage: title for stage, title in _STAGES.items() if (rows["stage"] == stage).any()}
    figure, axes = panels(1, len(stages), height=0.9 + 0.24 * len(features), sharex=True, sharey=True)
    for panel, (stage, title) in zip(axes, stages.items(), strict=True):
        shown = rows[rows["stage"] == stage]
        y = shown["feature"].map(features.index)
        colours = np.where(shown["significant"], BLUE, GREY).tolist()
        panel.axvline(0, color="black", linewidth=0.6)
        panel.hlines(y, shown["effect_size_low"], shown["effect_size_high"], colours)
        faces = np.where(shown["significant"], BLUE, "white")
        panel.scatter(shown["effect_size"], y, s=22, c=faces, edgecolors=colours, zorder=3)
        panel.set(title=title, xlabel="Effect size")
    axes[0].set_yticks(range(len(features)), features)
    axes[0].set_ylim(len(features) - 0.5, -0.5)
    return figure
