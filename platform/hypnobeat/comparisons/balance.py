"""Warnings that what is compared goes with how the nights were measured, which can pass for an effect."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hypnobeat.comparisons.design import Design, is_number

# A methods section should state a difference between groups of this size. Smaller ones arise among any few nights.
_COVERAGE_GAP = 0.05
_RESOLUTION_GAP_MS = 1.0
_SHARE_GAP = 0.2
# An attribute with more distinct whole numbers than this is more likely a count or a scale than a set of codes.
_MOST_CODES = 6


def design_warnings(design: Design, nights: pd.DataFrame, stages: pd.Series) -> list[str]:
    """The warnings about a design. `stages` says for each night whether its stages are scored or predicted."""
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
    for column, quantity, gap, number_format, harm in (
        ("night_coverage", "coverage", _COVERAGE_GAP, "{:.0%}", "What is lost is seldom a random part of the night"),
        ("beat_resolution", "beat resolution", _RESOLUTION_GAP_MS, "{:.1f} ms", "Coarse beats raise RMSSD and HF"),
    ):
        means = nights[column].groupby(group).mean().dropna()
        if column not in design.attributes and means.max() - means.min() >= gap:
            listed = ", ".join(f"{number_format.format(mean)} in {name}" for name, mean in means.items())
            yield f"The groups differ in {quantity}: {listed}. {harm}. To allow for it: --adjust {column}"

    source = nights["beat_source"].astype(str)
    if "optical" in nights:
        source = source.where(nights["optical"] != 1, source + " (optical)")
    if "beat_source" not in design.attributes and _is_uneven(source, group):
        listed = _shares_text(source, group)
        yield f"The groups differ in beat source: {listed}. A difference between devices can pass for an effect."
    if _is_uneven(stages, group):
        yield (
            f"The groups differ in whether stages are scored or predicted: {_shares_text(stages, group)}. "
            "The stager's errors can pass for an effect within a stage, and on sleep architecture."
        )


def _is_uneven(kind: pd.Series, group: pd.Series) -> bool:
    """Whether some kind of night makes up a much larger share of one group than of another."""
    shares = pd.crosstab(group, kind, normalize="index")
    return bool((shares.max() - shares.min()).max() >= _SHARE_GAP)


def _shares_text(kind: pd.Series, group: pd.Series) -> str:
    parts = []
    for name, shares in pd.crosstab(group, kind, normalize="index").iterrows():
        listed = " and ".join(f"{share:.0%} {level}" for level, share in shares[shares > 0].items())
        parts.append(f"{name} has {listed}")
    return "; ".join(parts)
