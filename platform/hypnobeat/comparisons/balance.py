"""Warnings that what is compared goes with how the nights were measured, which can pass for an effect."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hypnobeat.comparisons.design import Design, is_number

# These mark a difference that a methods section should state. Smaller ones arise among any few nights.
_COVERAGE_GAP = 0.05
_RESOLUTION_GAP_MS = 1.0
_SHARE_GAP = 0.2
# More whole numbers than these are more likely a count or a scale than codes.
_MOST_CODES = 6


def design_warnings(design: Design, nights: pd.DataFrame, stages: pd.Series) -> list[str]:
    """`stages` says of each night whether they are scored or predicted."""
    return [*_possible_codes(design), *_imbalances(design, nights.loc[design.by.index], stages[design.by.index])]


def _possible_codes(design: Design) -> Iterator[str]:
    for name, values in design.attributes.items():
        if is_number(values) and 2 < values.nunique() <= _MOST_CODES and (values % 1 == 0).all():
            codes = ", ".join(f"{value:g}" for value in sorted(set(values)))
            yield f"{name} is taken for a number, with one slope. If {codes} are categories, add: --factor {name}"


def _imbalances(design: Design, nights: pd.DataFrame, stages: pd.Series) -> Iterator[str]:
    group = design.by
    if design.is_slope:
        above = group > group.mean()
        group = pd.Series(np.where(above, f"higher {group.name}", f"lower {group.name}"), group.index)
    for column, what, gap, form, harm in (
        ("night_coverage", "coverage", _COVERAGE_GAP, "{:.0%}", "What is lost is seldom a random part of the night"),
        ("beat_resolution", "beat resolution", _RESOLUTION_GAP_MS, "{:.1f} ms", "Coarse beats raise RMSSD and HF"),
    ):
        means = nights[column].groupby(group).mean().dropna()
        if column not in design.attributes and means.max() - means.min() >= gap:
            listed = ", ".join(f"{form.format(mean)} in {name}" for name, mean in means.items())
            yield f"The groups differ in {what}: {listed}. {harm}. To allow for it: --adjust {column}"

    source = nights["beat_source"].astype(str)
    if "optical" in nights:
        source = source.where(nights["optical"] != 1, source + " (optical)")
    if "beat_source" not in design.attributes and (listed := _unequal_shares(source, group)):
        yield f"The groups differ in beat source: {listed}. A difference between devices can pass for an effect."
    if listed := _unequal_shares(stages, group):
        yield (
            f"The groups differ in whether stages are scored or predicted: {listed}. "
            "The stager's errors can pass for an effect within a stage, and on sleep architecture."
        )


def _unequal_shares(kind: pd.Series, group: pd.Series) -> str:
    """Empty if the kinds are spread about evenly over the groups."""
    shares = pd.crosstab(group, kind, normalize="index")
    if (shares.max() - shares.min()).max() < _SHARE_GAP:
        return ""
    return "; ".join(
        f"{name} has " + " and ".join(f"{share:.0%} {level}" for level, share in row[row > 0].items())
        for name, row in shares.iterrows()
    )
