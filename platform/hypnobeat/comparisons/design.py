"""Which nights enter a comparison, and as which columns of which linear model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from hypnobeat.comparisons.attributes import MIN_SUBJECTS, MOST_GROUPS, column_of, read_attribute
from hypnobeat.comparisons.regression import is_estimable, without_person_means
from hypnobeat.comparisons.settings import Comparison
from hypnobeat.errors import HypnobeatError, MissingLabelsError
from hypnobeat.settings import suggest

# A term is tested within people if at least this share of its variance lies within them. The share is nearly 1 for
# the treatment in a crossover, and nearly 0 for the AHI of people who were recorded twice.
_WITHIN_SHARE = 0.5


@dataclass(frozen=True)
class Design:
    """The nights of a comparison. Its frames and series have a row for each, indexed as in the frame of all nights."""

    attributes: pd.DataFrame
    """What is compared, and then the covariates: floats for numbers, and text for categories."""
    reference: str | None
    """The group that the others are compared with. It is None for a slope."""
    person: pd.Series
    family: pd.Series
    left_out: dict[int, str]
    """The reason for each night that is not used."""

    @classmethod
    def of(cls, nights: pd.DataFrame, person: pd.Series, settings: Comparison, family: pd.Series | None = None) -> Self:
        names = list(dict.fromkeys(column_of(nights, name) for name in (settings.by, *settings.adjust)))
        factors = {column_of(nights, name) for name in settings.factor}
        columns = {name: read_attribute(nights, name, person, is_factor=name in factors) for name in names}
        attributes, left_out = _usable_nights(pd.DataFrame(columns, nights.index), person)
        by = attributes[names[0]]
        if by.nunique() < 2:
            raise MissingLabelsError(
                f"Comparing by {names[0]} needs two groups of at least {MIN_SUBJECTS} subjects, or a number that "
                f"varies, and {len(by)} nights have a value to use. Give it in subjects.csv."
            )
        if family is None:
            family = person
        reference = None if is_number(by) else _reference(by, settings.reference)
        design = cls(attributes, reference, person[by.index], family[by.index], left_out)
        if not all(is_estimable(design.matrix.to_numpy(), column) for column in range(len(design.terms))):
            raise HypnobeatError(
                f"The effects of {', '.join(names)} cannot be told apart in these nights. Adjust for fewer."
            )
        return design

    @property
    def by(self) -> pd.Series:
        """The attribute that is compared."""
        return self.attributes.iloc[:, 0]

    @property
    def is_slope(self) -> bool:
        return self.reference is None

    @cached_property
    def groups(self) -> list[str]:
        """The groups that are compared with the reference."""
        return [] if self.is_slope else [level for level in _levels(self.by) if level != self.reference]

    @property
    def terms(self) -> list[str]:
        """The names of what is tested."""
        return [str(self.by.name)] if self.is_slope else [f"{group} vs {self.reference}" for group in self.groups]

    @cached_property
    def matrix(self) -> pd.DataFrame:
        """A column for each term, those of the covariates, and a constant. Numbers are in units of their SD."""
        columns = [_standardised(self.by)] if self.is_slope else [self.by == group for group in self.groups]
        for _, values in self.attributes.iloc[:, 1:].items():
            if is_number(values):
                columns.append(_standardised(values))
            else:
                columns += [values == level for level in _levels(values)[1:]]
        return pd.DataFrame(np.column_stack([*columns, np.ones(len(self.by))]), self.by.index)

    @cached_property
    def is_within(self) -> bool:
        """Whether the terms vary mostly within people, so that each person can be their own control."""
        person_numbers, _ = pd.factorize(self.person)
        rows = self.matrix.assign(person=person_numbers).drop_duplicates()
        person = rows["person"].to_numpy()
        x = rows.drop(columns="person").to_numpy()
        within = without_person_means(x, person)
        return all(
            within[:, term].var() >= _WITHIN_SHARE * x[:, term].var() and is_estimable(within, term)
            for term in range(len(self.terms))
        )

    @property
    def method(self) -> str:
        """How the effects are estimated, in words."""
        distinct_rows = self.matrix.assign(person=self.person).drop_duplicates()
        attributes_vary_within_people = len(distinct_rows) > self.person.nunique()
        if self.is_within:
            method = "within subjects, with an effect for each"
        elif attributes_vary_within_people:
            method = "by a mixed model, with a random intercept for each subject"
        else:
            method = "between subjects, on the mean of each one's nights"
        if self.family.nunique() < self.person.nunique():
            method += f", and with errors clustered in {self.family.nunique():,} families"
        return method

    def table(self) -> pd.DataFrame:
        """How each attribute was read: a row for each numeric attribute, and one for each category of the others."""
        return pd.DataFrame(self._table_rows(), columns=["attribute", "role", "type", "level", "subjects", "nights"])

    def _table_rows(self) -> Iterator[tuple[str, str, str, str, int, int]]:
        for name, values in self.attributes.items():
            role = "compared" if name == self.by.name else "covariate"
            if is_number(values):
                span = f"{values.min():g} to {values.max():g}"
                yield str(name), role, "number", span, self.person.nunique(), len(values)
                continue
            for level in _levels(values):
                people = self.person[values == level]
                is_reference = role == "compared" and level == self.reference
                level_role = "reference" if is_reference else role
                yield str(name), level_role, "categories", level, people.nunique(), len(people)


def is_number(values: pd.Series) -> bool:
    return pd.api.types.is_float_dtype(values)


def _usable_nights(attributes: pd.DataFrame, person: pd.Series) -> tuple[pd.DataFrame, dict[int, str]]:
    """The nights that have every attribute and are in a large enough group, and the reason for each of the others."""
    left_out: dict[int, str] = {}
    for name, values in attributes.items():
        left_out |= dict.fromkeys(attributes.index[values.isna()], f"its {name} is unknown")
    attributes = attributes.dropna()
    by = attributes.iloc[:, 0]
    if is_number(by):
        return attributes, left_out
    in_small_group = person[by.index].groupby(by).transform("nunique") < MIN_SUBJECTS
    for night in by.index[in_small_group]:
        left_out[night] = f"its group, {by[night]}, has under {MIN_SUBJECTS} subjects"
    return attributes[~in_small_group], left_out


def _standardised(values: pd.Series) -> pd.Series:
    if values.nunique() <= 1:
        return values * 0
    return (values - values.mean()) / values.std()


def _levels(values: pd.Series) -> list[str]:
    """The categories in order: by size if all are numbers, and otherwise by name, with controls first."""
    levels = sorted(set(values))
    numbers = pd.to_numeric(pd.Series(levels), errors="coerce")
    if numbers.notna().all():
        return [levels[position] for position in numbers.argsort()]
    controls = [level for level in levels if level.lower().startswith(("control", "placebo"))]
    return controls + [level for level in levels if level not in controls]


def _reference(group: pd.Series, given: str | None) -> str:
    levels = _levels(group)
    if len(levels) > MOST_GROUPS:
        raise HypnobeatError(f"'{group.name}' makes {len(levels)} groups, and the most is {MOST_GROUPS}. Merge some.")
    if given is not None and given not in levels:
        raise HypnobeatError(f"There is no group '{given}'. {suggest(given, levels)}")
    return levels[0] if given is None else given
