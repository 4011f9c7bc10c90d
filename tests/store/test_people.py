import numpy as np
import pandas as pd

from hypnobeat.store.people import People


def visits(**second):
    first = {"cohort": "a", "record": list("wxyz"), "subject": ["p1", "p2", "p3", "p4"], "sex": "male", "age": 50.0}
    return pd.concat([pd.DataFrame(first), pd.DataFrame(first | {"cohort": "b"} | second)], ignore_index=True)


def people(nights, *rule):
    return People.of(nights, range(len(nights)), *rule)


def test_namesakes_are_one_person_unless_sex_or_age_says_otherwise():
    found = people(visits(sex=["male", "", "female", "male"], age=[56, np.nan, 50, 20]))
    assert found.person.tolist() == ["p1", "p2", "a/p3", "a/p4", "p1", "p2", "b/p3", "b/p4"]
    assert "person: p1, p2." in found.notes[0] and "other people: p3, p4." in found.warnings[0]


def test_names_that_mostly_disagree_are_all_of_other_people():
    assert people(visits(age=[50, 20, 25, 80])).person.nunique() == 8


def test_the_names_of_records_are_joined_only_on_request():
    nights = visits().assign(record=lambda nights: nights["subject"])
    assert (people(nights).person.nunique(), people(nights, "join").person.nunique()) == (8, 4)
    assert "--same-names join" in people(nights).warnings[0]


def test_a_shared_night_joins_even_those_who_are_kept_apart():
    person = People.of(visits(), [0, 1, 2, 3, 4, 0, 6, 7], "separate").person
    assert person[5] == person[0] and person.nunique() == 7


def test_relatives_share_a_family_and_an_answer_is_none():
    nights = visits(subject=["p5", "p6", "p7", "p8"])
    found = people(nights.assign(family=["f", "f", "g", "", "", "h", "g", "f"]))
    assert found.family.tolist() == ["p1", "p1", "p3", "p4", "p5", "p6", "p3", "p1"] and found.person.nunique() == 8
    assert people(nights.assign(family=["yes", "no"] * 4)).family.nunique() == 8
