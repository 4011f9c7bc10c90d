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

# In a crossover nearly all of the term's variance is within people, and in two nights' AHI nearly none.
_WITHIN_SHARE = 0.5


@dataclass(frozen=True)
class Design:
    """A row for each night that is used, under its number in the frame of nights."""

    attributes: pd.DataFrame
    """What is compared, and then the covariates: floats for numbers, and text for categories."""
    reference: str | None
    """None for a slope."""
    person: pd.Series
    family: pd.Series
    left_out: dict[int, str]

    @classmethod
    def of(cls, nights: pd.DataFrame, person: pd.Series, settings: Comparison, family: pd.Series | None = None) -> Self:
        names = list(dict.fromkeys(column_of(nights, name) for name in (settings.by, *settings.adjust)))
        factors = {column_of(nights, name) for name in settings.factor}
        read = {name: read_attribute(nights, name, person, is_factor=name in factors) for name in names}
        table = pd.DataFrame(read, nights.index)
        left_out: dict[int, str] = {}
        for name in names:
            left_out |= dict.fromkeys(table.index[table[name].isna()], f"its {name} is unknown")
        table = table.dropna()
        by = table[names[0]]
        if not is_number(by):
            small = person[by.index].groupby(by).transform("nunique") < MIN_SUBJECTS
            left_out |= {
                night: f"its group, {by[night]}, has under {MIN_SUBJECTS} subjects" for night in by.index[small]
            }
            table, by = table[~small], by[~small]
        if by.nunique() < 2:
            raise MissingLabelsError(
                f"Comparing by {names[0]} needs two groups of at least {MIN_SUBJECTS} subjects, or a number that "
                f"varies, and {len(by)} nights have a value to use. Give it in subjects.csv."
            )
        reference = None if is_number(by) else _reference(by, settings.reference)
        design = cls(table, reference, person[by.index], (person if family is None else family)[by.index], left_out)
        if not all(is_estimable(design.matrix.to_numpy(), column) for column in range(len(design.terms))):
            raise HypnobeatError(
                f"The effects of {', '.join(names)} cannot be told apart in these nights. Adjust for fewer."
            )
        return design

    @property
    def by(self) -> pd.Series:
        return self.attributes.iloc[:, 0]

    @property
    def is_slope(self) -> bool:
        return self.reference is None

    @cached_property
    def groups(self) -> list[str]:
        """All but the reference."""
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
        rows = self.matrix.assign(person=pd.factorize(self.person)[0]).drop_duplicates()
        person, x = rows.pop("person").to_numpy(), rows.to_numpy()
        within = without_person_means(x, person)
        return all(
            within[:, term].var() >= _WITHIN_SHARE * x[:, term].var() and is_estimable(within, term)
            for term in range(len(self.terms))
        )

    @property
    def method(self) -> str:
        if self.is_within:
            method = "within subjects, with an effect for each"
        elif len(self.matrix.assign(person=self.person).drop_duplicates()) > self.person.nunique():
            method = "by a mixed model, with a random intercept for each subject"
        else:
            method = "between subjects, on the mean of each one's nights"
        if self.family.nunique() < self.person.nunique():
            method += f", and with errors clustered in {self.family.nunique():,} families"
        return method

    def table(self) -> pd.DataFrame:
        """How each attribute was read: a row for each number, and for each level of the others."""
        return pd.DataFrame(self._described(), columns=["attribute", "role", "type", "level", "subjects", "nights"])

    def _described(self) -> Iterator[tuple[str, str, str, str, int, int]]:
        for name, values in self.attributes.items():
            role = "compared" if name == self.by.name else "covariate"
            if is_number(values):
                span = f"{values.min():g} to {values.max():g}"
                yield str(name), role, "number", span, self.person.nunique(), len(values)
                continue
            for level in _levels(values):
                own = self.person[values == level]
                is_reference = role == "compared" and level == self.reference
                yield str(name), "reference" if is_reference else role, "categories", level, own.nunique(), len(own)


def is_number(values: pd.Series) -> bool:
    return pd.api.types.is_float_dtype(values)


def _standardised(values: pd.Series) -> pd.Series:
    return (values - values.mean()) / values.std() if values.nunique() > 1 else values * 0


def _levels(values: pd.Series) -> list[str]:
    """Controls come first, and numbers go by their size."""
    levels = sorted(set(values))
    numbers = pd.to_numeric(pd.Series(levels), errors="coerce")
    if numbers.notna().all():
        return [levels[position] for position in numbers.argsort()]
    return sorted(levels, key=lambda level: not level.lower().startswith(("control", "placebo")))


def _reference(group: pd.Series, given: str | None) -> str:
    levels = _levels(group)
    if len(levels) > MOST_GROUPS:
        raise HypnobeatError(f"'{group.name}' makes {len(levels)} groups, and the most is {MOST_GROUPS}. Merge some.")
    if given is not None and given not in levels:
        raise HypnobeatError(f"There is no group '{given}'. {suggest(given, levels)}")
    return levels[0] if given is None else given
