"""A linear model for each measure and stage, with subjects as the units."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from hypnobeat.comparisons.attributes import MIN_SUBJECTS
from hypnobeat.comparisons.design import Design
from hypnobeat.comparisons.regression import coefficient, reml_variance_ratio, residuals, without_person_means
from hypnobeat.comparisons.settings import SLEEP_MEASURES, measure_units

LEVEL = 0.05
COLUMNS = (
    *("feature", "stage", "term", "unit", "subjects", "nights", "estimate", "ci_low", "ci_high"),
    *("effect_size", "effect_size_low", "effect_size_high", "p", "q", "significant"),
    *("df", "n_group", "n_reference", "not_tested"),
)
# These span orders of magnitude between people, so their logarithms are compared.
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
    """`values` has a row for each `night` and `stage`. `q` is Benjamini and Hochberg's, over all rows of the result."""
    rows, units = [], measure_units()
    for feature in features:
        unit = f"ln {units[feature]}".strip() if feature in _SKEWED else units[feature]
        for stage, part in values.groupby("stage", sort=False):
            if feature in SLEEP_MEASURES and stage != "ALL":
                continue
            y = part.set_index("night")[feature].astype(float).reindex(design.person.index)
            if feature in _SKEWED:
                y = np.log(y.where(y > 0))
            labels = {"feature": feature, "stage": stage, "unit": unit, "not_tested": ""}
            rows += [labels | row for row in term_tests(y[np.isfinite(y)], design)]
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"p": float, "q": float})
    if (tested := table["p"].notna()).any():
        table.loc[tested, "q"] = stats.false_discovery_control(table.loc[tested, "p"])
    return table.assign(significant=table["q"] < LEVEL)


def term_tests(y: pd.Series, design: Design) -> Iterator[dict[str, object]]:
    """A row for each term. A subject's nights with the same attributes are averaged, so that none counts twice."""
    sizes = {"subjects": design.person[y.index].nunique(), "nights": y.size}
    if y.empty:
        yield from ({"term": term, "not_tested": _TOO_FEW} | sizes for term in design.terms)
        return
    outcome, x, person, family = _cell_means(y, design)
    left, freedom = residuals(outcome, x)
    # Someone with a value under one condition alone tells nothing of a change within people.
    informs = _varies_within(x[:, : len(design.terms)], person) if design.is_within else np.ones(person.size, bool)
    problem = ""
    if freedom < MIN_SUBJECTS:
        problem = _TOO_FEW
    elif np.ptp(outcome) == 0:
        problem = "all values are the same"
    else:
        ratio = np.inf if design.is_within else reml_variance_ratio(outcome, x, person)
        whitened = without_person_means(np.column_stack([outcome, x]), person, ratio)

    for column, term in enumerate(design.terms):
        row: dict[str, object] = {"term": term, **sizes}
        sides = [informs]
        if not design.is_slope:
            sides = [informs & (x[:, column] == 1), informs & ~x[:, : len(design.terms)].any(axis=1)]
            row |= {"n_group": np.unique(person[sides[0]]).size, "n_reference": np.unique(person[sides[1]]).size}
        if problem or min(np.unique(family[side]).size for side in sides) < MIN_SUBJECTS:
            yield row | {"not_tested": problem or _TOO_FEW}
            continue
        fitted = coefficient(whitened[:, 0], whitened[:, 1:], column, family)
        if fitted is None:
            yield row | {"not_tested": "the covariates leave too few subjects to set against each other"}
            continue
        margin = stats.t.ppf(1 - LEVEL / 2, fitted.freedom) * fitted.error
        bounds = fitted.estimate + np.array([0, -margin, margin])
        with np.errstate(divide="ignore", invalid="ignore"):
            if design.is_slope:
                in_units, standardised = bounds / design.by.std(), bounds * x[:, column].std() / outcome.std()
            else:
                in_units, standardised = bounds, bounds / np.sqrt(left @ left / freedom)
            p = 2 * stats.t.sf(np.abs(fitted.estimate) / fitted.error, fitted.freedom)
        row |= dict(zip(("estimate", "ci_low", "ci_high"), in_units, strict=True))
        row |= dict(zip(("effect_size", "effect_size_low", "effect_size_high"), standardised, strict=True))
        yield row | {"p": p, "df": fitted.freedom}


def _cell_means(y: pd.Series, design: Design) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A row for each person and set of attributes: the mean, the model's columns, and numbers for person and family."""
    x = design.matrix.loc[y.index].to_numpy()
    person, family = (pd.factorize(names[y.index])[0] for names in (design.person, design.family))
    _, first, cell = np.unique(np.column_stack([person, x]), axis=0, return_index=True, return_inverse=True)
    cell = cell.ravel()
    return np.bincount(cell, y) / np.bincount(cell), x[first], person[first], family[first]


def _varies_within(terms: np.ndarray, person: np.ndarray) -> np.ndarray:
    """Marks the rows of the people whose terms change."""
    changes = ~np.isclose(without_person_means(terms, person), 0).all(axis=1)
    return np.isin(person, person[changes])
