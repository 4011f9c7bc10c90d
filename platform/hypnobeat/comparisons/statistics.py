"""A linear model for each measure and stage, with subjects as the units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from hypnobeat.comparisons.attributes import MIN_SUBJECTS
from hypnobeat.comparisons.design import Design
from hypnobeat.comparisons.regression import (
    Coefficient,
    coefficient,
    reml_variance_ratio,
    residuals,
    without_person_means,
)
from hypnobeat.comparisons.settings import SLEEP_MEASURES, measure_units

FALSE_DISCOVERY_RATE = 0.05
# The intervals are two-sided, at 95 %.
_ALPHA = 0.05
COLUMNS = (
    *("feature", "stage", "term", "unit", "subjects", "nights", "estimate", "ci_low", "ci_high"),
    *("effect_size", "effect_size_low", "effect_size_high", "p", "q", "significant"),
    *("df", "n_group", "n_reference", "not_tested"),
)
# These measures span orders of magnitude between people, so their logarithms are compared.
_SKEWED = (
    "tp",
    "vlf",
    "lf",
    "hf",
    "lf_hf",
    "lomb_vlf",
    "lomb_lf",
    "lomb_hf",
    "lomb_lf_hf",
    "ellipse_area",
    "stress_index",
)
_TOO_FEW = "too few subjects have a value"


def effects(values: pd.DataFrame, design: Design, features: Sequence[str]) -> pd.DataFrame:
    """A test for each feature, stage and term. `values` has a row for each `night` and `stage`.

    `q` is Benjamini and Hochberg's adjusted p, over all tests in the result.
    """
    units = measure_units()
    rows = []
    for feature in features:
        unit = f"ln {units[feature]}".strip() if feature in _SKEWED else units[feature]
        for stage, of_stage in values.groupby("stage", sort=False):
            if feature in SLEEP_MEASURES and stage != "ALL":
                continue
            y = of_stage.set_index("night")[feature].astype(float).reindex(design.person.index)
            if feature in _SKEWED:
                y = np.log(y.where(y > 0))
            labels = {"feature": feature, "stage": stage, "unit": unit, "not_tested": ""}
            rows += [labels | row for row in term_tests(y[np.isfinite(y)], design)]
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"p": float, "q": float})
    is_tested = table["p"].notna()
    if is_tested.any():
        table.loc[is_tested, "q"] = stats.false_discovery_control(table.loc[is_tested, "p"])
    return table.assign(significant=table["q"] < FALSE_DISCOVERY_RATE)


def term_tests(y: pd.Series, design: Design) -> Iterator[dict[str, object]]:
    """A row of the table for each term of the design. `y` holds one measure, for the nights that have a value."""
    sizes = {"subjects": design.person[y.index].nunique(), "nights": y.size}
    if y.empty:
        for term in design.terms:
            yield {"term": term, "not_tested": _TOO_FEW, **sizes}
        return
    means = _PersonMeans.of(y, design)
    for column, term in enumerate(design.terms):
        row: dict[str, object] = {"term": term, **sizes}
        if design.is_slope:
            compared = [means.is_informative]
        else:
            in_group = means.is_informative & (means.terms[:, column] == 1)
            in_reference = means.is_informative & ~means.terms.any(axis=1)
            row["n_group"] = np.unique(means.person[in_group]).size
            row["n_reference"] = np.unique(means.person[in_reference]).size
            compared = [in_group, in_reference]
        yield row | _test(means, column, compared)


@dataclass(frozen=True)
class _PersonMeans:
    """What the model is fitted to: a row for each person and each set of attributes that their nights have.

    A person's nights with the same attributes are averaged, so that nobody counts twice.
    """

    design: Design
    y: np.ndarray
    x: np.ndarray
    """The rows of the design matrix."""
    person: np.ndarray
    family: np.ndarray
    """People and families are numbered from 0."""

    @classmethod
    def of(cls, y: pd.Series, design: Design) -> Self:
        x = design.matrix.loc[y.index].to_numpy()
        person, _ = pd.factorize(design.person[y.index])
        family, _ = pd.factorize(design.family[y.index])
        _, first_night, row_of_night = np.unique(
            np.column_stack([person, x]), axis=0, return_index=True, return_inverse=True
        )
        row_of_night = row_of_night.ravel()
        means = np.bincount(row_of_night, weights=y) / np.bincount(row_of_night)
        return cls(design, means, x[first_night], person[first_night], family[first_night])

    @property
    def terms(self) -> np.ndarray:
        """The columns of `x` that are tested."""
        return self.x[:, : len(self.design.terms)]

    @cached_property
    def is_informative(self) -> np.ndarray:
        """Marks the rows that bear on the terms.

        In a comparison within people, someone who has a value under only one condition shows no change.
        """
        if not self.design.is_within:
            return np.ones(self.person.size, bool)
        differs_from_own_mean = ~np.isclose(without_person_means(self.terms, self.person), 0).all(axis=1)
        return np.isin(self.person, self.person[differs_from_own_mean])

    @cached_property
    def ordinary_residuals(self) -> tuple[np.ndarray, int]:
        """The residuals of a fit without effects for people, and their degrees of freedom."""
        return residuals(self.y, self.x)

    @cached_property
    def without_person_effects(self) -> tuple[np.ndarray, np.ndarray]:
        """`y` and `x`, transformed so that least squares allows for a fixed or a random effect of each person."""
        variance_ratio = np.inf if self.design.is_within else reml_variance_ratio(self.y, self.x, self.person)
        transformed = without_person_means(np.column_stack([self.y, self.x]), self.person, variance_ratio)
        return transformed[:, 0], transformed[:, 1:]


def _test(means: _PersonMeans, column: int, compared: Sequence[np.ndarray]) -> dict[str, object]:
    """The statistics of one term, or why it is not tested. `compared` marks the rows of each group that it compares."""
    _, residual_freedom = means.ordinary_residuals
    if residual_freedom < MIN_SUBJECTS:
        return {"not_tested": _TOO_FEW}
    if np.ptp(means.y) == 0:
        return {"not_tested": "all values are the same"}
    if any(np.unique(means.family[rows]).size < MIN_SUBJECTS for rows in compared):
        return {"not_tested": _TOO_FEW}
    y, x = means.without_person_effects
    fitted = coefficient(y, x, column, means.family)
    if fitted is None:
        return {"not_tested": "the covariates leave too few subjects to set against each other"}
    return _statistics(fitted, means, column)


def _statistics(fitted: Coefficient, means: _PersonMeans, column: int) -> dict[str, object]:
    """The estimate and the effect size with their intervals, and the p of a t test."""
    margin = stats.t.ppf(1 - _ALPHA / 2, fitted.freedom) * fitted.error
    with_interval = fitted.estimate + np.array([0, -margin, margin])
    with np.errstate(divide="ignore", invalid="ignore"):
        if means.design.is_slope:
            # The design matrix holds the attribute in units of its SD, and the table gives the slope for one unit.
            estimate, ci_low, ci_high = with_interval / means.design.by.std()
            effect_size, size_low, size_high = with_interval * means.x[:, column].std() / means.y.std()
        else:
            estimate, ci_low, ci_high = with_interval
            residual, residual_freedom = means.ordinary_residuals
            residual_sd = np.sqrt(residual @ residual / residual_freedom)
            effect_size, size_low, size_high = with_interval / residual_sd
        p = 2 * stats.t.sf(np.abs(fitted.estimate) / fitted.error, fitted.freedom)
    return {
        "estimate": estimate,
        "ci_low": ci_low,
        "ci_high": ci_high,
        "effect_size": effect_size,
        "effect_size_low": size_low,
        "effect_size_high": size_high,
        "p": p,
        "df": fitted.freedom,
    }
