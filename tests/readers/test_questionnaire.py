import csv
import datetime

import openpyxl
import pytest

from hypnobeat.errors import InputError
from hypnobeat.readers.formats.questionnaire import questionnaire_attributes

DISTURBANCES = [f"2{letter}" for letter in "abcdefghijk"]
BEST = {"record": "a", "1b": "23:00", "1c": "23:10", "1d": "07:00"}
BEST |= dict.fromkeys([*DISTURBANCES, "3a", "3b", "3c", "4"], "1")


def write(folder, *forms):
    with (folder / "questionnaire.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(forms[0]), *(form.values() for form in forms)])


def outcome(folder, changes):
    write(folder, BEST | changes)
    (value,) = questionnaire_attributes(folder)["a"].values()
    return value


def times(*clock):
    return dict(zip(["1b", "1c", "1d"], clock, strict=True))


def disturbed(total):
    return {question: str(1 + min(3, max(0, total - 3 * i))) for i, question in enumerate(DISTURBANCES)}


@pytest.mark.parametrize(
    ("changes", "score"),
    [
        ({}, 0),
        (dict.fromkeys(list(BEST)[4:], "4") | times("22:00", "02:00", "05:00"), 22),
        *[(times("21:00", asleep, "08:00"), n) for asleep, n in [("21:15", 0), ("21:16", 1), ("21:30", 1)]],
        *[(times("21:00", asleep, "08:00"), n) for asleep, n in [("21:31", 2), ("22:00", 2), ("22:01", 3)]],
        *[(times("0:00", "0:00", awake), n) for awake, n in [("7:01", 0), ("7:00", 1), ("6:00", 1), ("5:59", 2)]],
        *[(times("0:00", "0:00", awake), n) for awake, n in [("5:00", 2), ("4:59", 3)]],
        # Latency takes 3 points; 700 minutes in bed leave more than 7 h of sleep at every edge of efficiency.
        *[(times("20:00", asleep, "07:40"), 3 + n) for asleep, n in [("21:45", 0), ("21:46", 1), ("22:55", 1)]],
        *[(times("20:00", asleep, "07:40"), 3 + n) for asleep, n in [("22:56", 2), ("00:05", 2), ("00:06", 3)]],
        *[(disturbed(total), n) for total, n in [(1, 1), (9, 1), (10, 2), (18, 2), (19, 3), (27, 3), (28, 4)]],
        *[({"3a": a, "3b": b}, n) for a, b, n in [(2, 1, 1), (2, 2, 1), (3, 2, 2), (3, 3, 2), (4, 3, 3)]],
    ],
)
def test_the_bands_of_appendix_a(tmp_path, changes, score):
    assert outcome(tmp_path, changes) == score


@pytest.mark.parametrize(
    "clock",
    [
        ("23:40", "00:00", "06:30"),
        ("11:40 PM", "12:00 AM", "6:30 AM"),
        ("11:40p.m.", "midnight", "6.30am"),
        ("11:40", "12", "6:30"),
        ("23:40", "12:00", "6:30"),
        ("2340", "2400", "630"),
        ("23h40", "0h", "6h30"),
        ("2024-03-01 23:40:00", "2024-03-02T00:00:00", "06:30:00"),
        ("23\N{FULLWIDTH COLON}40", "0,00", "6,30"),
        ("08:40", "09:00", "15:30"),
    ],
)
def test_twenty_minutes_awake_and_six_and_a_half_hours_asleep_on_any_clock(tmp_path, clock):
    assert outcome(tmp_path, times(*clock)) == 2


@pytest.mark.parametrize("answer", ["3", "3.0", "③", "Fairly bad", " FAIRLY  BAD ", "③Fairly bad", "3 - fairly bad"])
def test_options_as_numbers_or_words(tmp_path, answer):
    assert outcome(tmp_path, {"3c": answer}) == 2


def test_counts_in_words_are_not_taken_for_option_numbers(tmp_path):
    words = ["None", "Not", "never", "0 times", "Once", "1 time", "Twice", "2 times", "3+", "no", "④"]
    assert outcome(tmp_path, dict(zip(DISTURBANCES, words, strict=True)) | {"4": "Once or twice a week"}) == 2 + 2


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"2c": "", "4": "n/a"}, "no answer to 2c, 4"),
        ({"2a": "0"}, "2a is '0'"),
        ({"3c": "1 very bad"}, "3c is '1 very bad'"),
        ({"1c": "late"}, "1c is 'late', which is not a time"),
        ({"1c": "23.5"}, "1c is '23.5'"),
        ({"1d": "25:00"}, "1d is '25:00'"),
        ({"1c": "22:50"}, "do not follow each other"),
        (times("11:00", "10:50", "7:00"), "do not follow each other"),
    ],
)
def test_a_form_that_cannot_be_scored_says_why_and_spares_the_others(tmp_path, changes, reason):
    write(tmp_path, BEST | changes, BEST | {"record": "b"})
    found = questionnaire_attributes(tmp_path)
    assert reason in found["a"]["questionnaire_problem"]
    assert found["b"] == {"questionnaire_score": 0}


def test_two_forms_for_a_record_give_no_score(tmp_path):
    write(tmp_path, BEST, BEST | {"3c": "4"})
    assert questionnaire_attributes(tmp_path) == {"a": {"questionnaire_problem": "the record has 2 forms"}}


def test_a_row_whose_cells_have_slipped_gives_no_score(tmp_path):
    write(tmp_path, BEST, BEST | {"record": "b", "one too many": "1"})
    assert "line 3" in questionnaire_attributes(tmp_path)["b"]["questionnaire_problem"]


def test_a_workbook_with_a_title_and_cells_that_are_times_and_numbers(tmp_path):
    book = openpyxl.Workbook()
    clock = datetime.time(23, 40), datetime.datetime(2024, 3, 2), datetime.timedelta(hours=6.5)
    form = BEST | dict.fromkeys(DISTURBANCES, 1) | times(*clock) | {"3c": 3.0}
    for row in (["Sleep log"], [], [*list(form)[:-1], 4], list(form.values())):
        book.active.append(row)
    book.save(tmp_path / "Questionnaire.xlsx")
    assert questionnaire_attributes(tmp_path) == {"a": {"questionnaire_score": 4}}


def test_headings_may_carry_the_question(tmp_path):
    write(tmp_path, {"Record" if key == "record" else f"Q{key}. Some words?": cell for key, cell in BEST.items()})
    assert questionnaire_attributes(tmp_path) == {"a": {"questionnaire_score": 0}}


def test_no_file_is_no_error_but_a_missing_column_or_a_second_file_is(tmp_path):
    assert questionnaire_attributes(tmp_path) == {}
    write(tmp_path, {key: cell for key, cell in BEST.items() if key != "3b"})
    with pytest.raises(InputError, match="no column is headed 3b"):
        questionnaire_attributes(tmp_path)
    (tmp_path / "questionnaire.xlsx").touch()
    with pytest.raises(InputError, match="Remove one of the two"):
        questionnaire_attributes(tmp_path)
