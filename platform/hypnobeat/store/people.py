"""The one rule for who is a person, and who are relatives. Studies, summaries and comparisons all follow it."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, Self, get_args

import numpy as np
import pandas as pd

from hypnobeat.console import names_text
from hypnobeat.errors import HypnobeatError

SameNames = Literal["auto", "join", "separate"]
"""What to make of subjects of the same name in two cohorts."""

# The visits of SHHS and MrOS lie up to 8 years apart.
_MOST_YEARS_BETWEEN_VISITS = 10
# A column `family` with fewer values is an answer such as yes or no.
_FEWEST_FAMILIES = 3

_Subject = tuple[str, str]
"""A cohort, and a subject's name in it."""


@dataclass(frozen=True)
class People:
    """`person` and `family` have a name for each night. Someone without relatives is a family of one."""

    person: pd.Series
    family: pd.Series
    notes: list[str]
    warnings: list[str]

    @classmethod
    def of(cls, nights: pd.DataFrame, original: Sequence[int], same_names: SameNames = "auto") -> Self:
        """`nights` has `cohort`, `record`, `subject`, `sex` and `age`. `original` is what `same_nights` gives."""
        if same_names not in get_args(SameNames):
            raise HypnobeatError(f"same_names must be 'auto', 'join' or 'separate', not {same_names!r}.")
        subjects = list(zip(nights["cohort"].tolist(), nights["subject"].tolist(), strict=True))
        links, notes, warnings = _namesakes(nights, same_names)
        links += [(subjects[kept], subjects[night]) for night, kept in enumerate(original) if kept != night]
        first = first_of_each_set(subjects, links)
        holders = Counter(name for _, name in set(first))
        names = [name if holders[name] == 1 else f"{cohort}/{name}" for cohort, name in first]
        person = pd.Series(names, nights.index, dtype=object)
        return cls(person, _families(nights, person), notes, warnings)


def _namesakes(
    nights: pd.DataFrame, same_names: SameNames
) -> tuple[list[tuple[_Subject, _Subject]], list[str], list[str]]:
    """The pairs of subjects that are one person by their name, and notes and warnings on that."""
    links: list[tuple[_Subject, _Subject]] = []
    notes: list[str] = []
    warnings: list[str] = []
    if same_names == "separate" or nights["cohort"].nunique() < 2:
        return links, notes, warnings
    known = {str(cohort): _what_is_known(own) for cohort, own in nights.groupby("cohort", sort=False)}
    for (one, ours), (other, theirs) in combinations(known.items(), 2):
        ours, theirs = ours.align(theirs, join="inner", axis=0)
        both, joined = f"{one} and {other}", ours.index
        if same_names == "auto":
            # A subject that is only its record's name says nothing of who the person is.
            named = ours["is_named"] & theirs["is_named"]
            years = np.maximum(ours["youngest"] - theirs["oldest"], theirs["youngest"] - ours["oldest"])
            other_sex = ours["sex"].notna() & theirs["sex"].notna() & (ours["sex"] != theirs["sex"])
            differ = named & (other_sex | (years > _MOST_YEARS_BETWEEN_VISITS))
            if differ.sum() > named.sum() / 2:
                # Two labs have each counted from p1, and the rest agree by chance.
                differ = named
            joined = ours.index[named & ~differ]
            for apart, reason in (
                (differ, "sex or age says that these names are of other people"),
                (~named, "these are only the names of records"),
            ):
                if apart.any():
                    warnings.append(
                        f"{both} share names that are taken for different people, since {reason}: "
                        f"{names_text(list(ours.index[apart]))}. To join all of the same name: --same-names join"
                    )
        links += [((one, name), (other, name)) for name in joined]
        if len(joined):
            notes.append(
                f"Subjects of the same name in {both} are joined as one person: {names_text(list(joined))}. "
                "To keep them apart: --same-names separate"
            )
    return links, notes, warnings


def _what_is_known(nights: pd.DataFrame) -> pd.DataFrame:
    """A row for each subject of one cohort."""
    columns = nights.assign(
        is_named=nights["subject"] != nights["record"], sex=nights["sex"].where(nights["sex"] != "")
    )
    return columns.groupby("subject").agg(
        is_named=("is_named", "any"), sex=("sex", "first"), youngest=("age", "min"), oldest=("age", "max")
    )


def _families(nights: pd.DataFrame, person: pd.Series) -> pd.Series:
    if "family" not in nights:
        return person
    family = nights["family"].where(nights["family"] != "").dropna()
    if family.nunique() < _FEWEST_FAMILIES:
        return person
    relatives = person[family.index]
    links = zip(relatives.groupby(family).transform("first"), relatives, strict=True)
    return pd.Series(first_of_each_set(list(person), links), person.index, dtype=object)


def first_of_each_set(members: Sequence[Hashable], links: Iterable[tuple[Hashable, Hashable]]) -> list:
    """For each member, the one that stands for all whom links lead to."""
    parent = {member: member for member in members}

    def root(member: Hashable) -> Hashable:
        while parent[member] != member:
            member = parent[member]
        return member

    for first, second in links:
        parent[root(second)] = root(first)
    return [root(member) for member in members]
