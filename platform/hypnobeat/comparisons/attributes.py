"""Reading an attribute of the nights as numbers or as categories, and refusing one that could be either."""

import pandas as pd

from hypnobeat.errors import HypnobeatError
from hypnobeat.schema import attribute_name
from hypnobeat.settings import suggest

MIN_SUBJECTS = 3
"""A test needs this many subjects in each group, and this many residual degrees of freedom."""
MOST_GROUPS = 12
_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_CELLS_SHOWN = 3


def column_of(nights: pd.DataFrame, name: str) -> str:
    """The column that holds what a user calls `name`, such as `dose_mg` for "Dose (mg)"."""
    key = attribute_name(name)
    if key not in nights:
        known = [column for column in nights if (nights[column].notna() & (nights[column] != "")).any()]
        raise HypnobeatError(f"'{name}' is not an attribute of these nights. {suggest(key, known)}")
    return key


def read_attribute(nights: pd.DataFrame, column: str, person: pd.Series, *, is_factor: bool) -> pd.Series:
    """The known values: floats for a number, and text for categories. A number with two values makes categories."""
    values = nights[column].where(nights[column] != "").dropna()
    if not pd.api.types.is_numeric_dtype(values):
        values = values.astype(str)
        if is_factor or column == "cohort":
            return values
        # The store keeps a column as text even after its one odd cell is mended, so text may hold plain numbers.
        numbers = pd.to_numeric(values, errors="coerce")
        are_all_numbers = values.str.fullmatch(_NUMBER).all() and numbers.notna().all()
        # A leading zero, as in 01, marks a code.
        has_codes = values.str.match(r"0\d").any()
        if has_codes or not are_all_numbers:
            _refuse_mistyped_numbers(values, nights, person)
            _refuse_spelling_variants(values)
            return values
        values = numbers
    if is_factor or values.nunique() <= 2:
        return values.map("{:.12g}".format).astype(str)
    return values.astype(float)


def _refuse_mistyped_numbers(values: pd.Series, nights: pd.DataFrame, person: pd.Series) -> None:
    """Refuse text that was probably meant as numbers, such as forty ages and one `<1`, or ages written as `54 y`.

    A few values that each have enough subjects, such as doses of 10, 20 and placebo, pass as groups.
    """
    people = person[values.index].groupby(values).nunique()
    is_number = values.str.fullmatch(_NUMBER)
    could_be_groups = len(people) <= MOST_GROUPS and people.min() >= MIN_SUBJECTS
    if is_number.all() or could_be_groups:
        return
    most_are_numbers = is_number.mean() > 0.5
    most_have_units = len(people) > MOST_GROUPS and values.str.match(rf"[<>≤≥~]?\s*{_NUMBER}").mean() > 0.5
    if not (most_are_numbers or most_have_units):
        return
    odd = values[~is_number]
    cells = ", ".join(f"'{cell}' of {nights.at[night, 'record']}" for night, cell in odd.head(_CELLS_SHOWN).items())
    more = f" and {len(odd) - _CELLS_SHOWN:,} more" if len(odd) > _CELLS_SHOWN else ""
    raise HypnobeatError(
        f"'{values.name}' looks like a number, but has {cells}{more}. Write a plain number there in subjects.csv, "
        f"or nothing, and ingest again. If its {len(people)} values are categories, add: --factor {values.name}"
    )


def _refuse_spelling_variants(values: pd.Series) -> None:
    counts = values.value_counts().sort_index()
    normalised = [" ".join(level.casefold().split()) for level in counts.index]
    for _, spellings in counts.groupby(normalised):
        if len(spellings) > 1:
            listed = " and ".join(f"'{level}' ({count:,} nights)" for level, count in spellings.items())
            raise HypnobeatError(
                f"'{values.name}' has {listed}, which differ only in case or spaces. Spell them alike in "
                f"subjects.csv, and ingest again. If they are different categories, add: --factor {values.name}"
            )
