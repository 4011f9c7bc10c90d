"""Reading an attribute of the nights as numbers or as categories, and refusing one that is neither for sure."""

import pandas as pd

from hypnobeat.errors import HypnobeatError
from hypnobeat.schema import attribute_name
from hypnobeat.settings import suggest

MIN_SUBJECTS = 3
"""The fewest in a group, and the fewest degrees of freedom."""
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
        # A column stays text in the store after its one odd cell is mended. Codes such as 01 are text on purpose.
        numbers = pd.to_numeric(values, errors="coerce")
        if not values.str.fullmatch(_NUMBER).all() or numbers.isna().any() or values.str.match(r"0\d").any():
            _refuse_near_numbers(values, nights, person)
            _refuse_variants(values)
            return values
        values = numbers
    if is_factor or values.nunique() <= 2:
        return values.map("{:.12g}".format).astype(str)
    return values.astype(float)


def _refuse_near_numbers(values: pd.Series, nights: pd.DataFrame, person: pd.Series) -> None:
    """Doses of 10, 20 and placebo are groups. Forty ages and one `<1` are not, and nor are forty such as `54 y`."""
    people = person[values.index].groupby(values).nunique()
    is_number = values.str.fullmatch(_NUMBER)
    could_be_groups = len(people) <= MOST_GROUPS and people.min() >= MIN_SUBJECTS
    have_units = len(people) > MOST_GROUPS and values.str.match(rf"[<>≤≥~]?\s*{_NUMBER}").mean() > 0.5
    if is_number.all() or could_be_groups or not (is_number.mean() > 0.5 or have_units):
        return
    odd = values[~is_number]
    cells = ", ".join(f"'{cell}' of {nights.at[night, 'record']}" for night, cell in odd.head(_CELLS_SHOWN).items())
    more = f" and {len(odd) - _CELLS_SHOWN:,} more" if len(odd) > _CELLS_SHOWN else ""
    raise HypnobeatError(
        f"'{values.name}' looks like a number, but has {cells}{more}. Write a plain number there in subjects.csv, "
        f"or nothing, and ingest again. If its {len(people)} values are categories, add: --factor {values.name}"
    )


def _refuse_variants(values: pd.Series) -> None:
    counts = values.value_counts().sort_index()
    for _, spellings in counts.groupby([" ".join(level.casefold().split()) for level in counts.index]):
        if len(spellings) > 1:
            listed = " and ".join(f"'{level}' ({count:,} nights)" for level, count in spellings.items())
            raise HypnobeatError(
                f"'{values.name}' has {listed}, which differ only in case or spaces. Spell them alike in "
                f"subjects.csv, and ingest again. If they are different categories, add: --factor {values.name}"
            )
