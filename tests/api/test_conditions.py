import numpy as np
import pandas as pd
import pytest

from hypnobeat import HypnobeatError
from hypnobeat.api.conditions import matching

NIGHTS = pd.DataFrame(
    {
        "record": ["a1", "a2", "b1", "b2"],
        "age": [30, 45, 70, np.nan],
        "ahi": [2.0, 35.0, 16.0, 40.0],
        "sex": ["female", "male", "", "female"],
        "class": [1, 2, 2, 1],
        "2nd_visit": [0, 1, 0, 1],
        "note": ["a & b", "x.y()", "`q`", "it's | @"],
    }
)


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("ahi >= 30 and age < 60", "a2"),
        ("ahi >= 30 & age < 60 | sex == ''", "a2 b1"),
        ("~(ahi > 30) & not age > 50", "a1"),
        ("  40 <= age < 80\n", "a2 b1"),
        ("sex in ['male', ''] or age in (30, -1)", "a1 a2 b1"),
        ('record not in ["a1", "b2"]', "a2 b1"),
        ("(age + 2 * ahi - 1) / 2 > 50 and age % 2 == 0 and age // 10 ** 1 == 7", "b1"),
        ("abs(age - 40) <= 10 and log(ahi) < inf", "a1 a2"),
        ("`class` == 2 and `2nd_visit` == 1", "a2"),
        ("note == 'a & b' or note == 'x.y()' or note == \"it's | @\"", "a1 a2 b2"),
        ("note == '`q`'", "b1"),
        ("record.str[0] == 'b'", "b1 b2"),
        ("age != age", "b2"),
        ("age == age  # known", "a1 a2 b1"),
    ],
)
def test_comparisons_choose_what_pandas_would(where, expected):
    assert list(NIGHTS.record[matching(NIGHTS, where)]) == expected.split()
    assert list(NIGHTS.query(where).record) == expected.split()


@pytest.mark.parametrize(
    ("where", "advice"),
    [
        ("age.isna()", "age != age"),
        ("sex.isin(['male'])", r"sex in \["),
        ("`age`.between(1, 2)", "40 <= age < 60"),
        ("age.index.name == 1", "only compare"),
        ("abs(age.sum()) > 1", "only compare"),
        ("age in [age.max()]", "only compare"),
        ("list(age) == 1", "only compare"),
        ("age is None", "age != age"),
        ("sex = 'male'", "=="),
        ("age > @limit", "not a comparison"),
        ("`agee` > 3", "Did you mean 'age'"),
        ("", "not a comparison"),
    ],
)
def test_a_refusal_says_what_to_write(where, advice):
    with pytest.raises(HypnobeatError, match=advice):
        matching(NIGHTS, where)
