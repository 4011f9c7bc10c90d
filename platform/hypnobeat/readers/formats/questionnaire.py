"""The sleep log of Li 2023's Appendix A, scored from a table as people fill it in."""

import re
import unicodedata
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Mapping
from itertools import product
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Attributes
from hypnobeat.readers.formats.tables.layout import column_key
from hypnobeat.readers.formats.tables.numerals import is_blank
from hypnobeat.readers.formats.tables.reader import InputTable, read_table

_FILES = ("questionnaire.csv", "questionnaire.xlsx")
_DAY_MIN = 24 * 60
_USUAL_NIGHT_MIN = 8 * 60
_LONGEST_NIGHT_MIN = 16 * 60

# For each question, the ways of writing its four options, mildest first.
_HOW_OFTEN = (
    "not|no|never|none|not at all|0 times",
    "once|one time|1 time",
    "twice|two times|2 times",
    "three or more times|three or more|3 or more times|3 or more|three times|3 times|3 plus",
)
_DISTURBANCES = tuple(f"2{letter}" for letter in "abcdefghijk")
_OPTIONS = dict.fromkeys(_DISTURBANCES, _HOW_OFTEN) | {
    "3a": ("very energetic", "fairly energetic", "fairly sleepy", "very sleepy"),
    "3b": ("very clear", "fairly clear", "fairly dazed", "very dazed"),
    "3c": ("very good", "fairly good", "fairly bad", "very bad"),
    "4": (
        "not during the past month|not|no|never|none",
        "less than once a week",
        "once or twice a week",
        "three or more times a week|3 or more times a week",
    ),
}
# Ready to sleep, asleep and awake. Questions 1a and 1e do not count towards the score.
_TIMES = ("1b", "1c", "1d")
_QUESTIONS = (*_TIMES, *_OPTIONS)

_HEADING = re.compile(r"(?:q|question)?_?(4|[123]_?[a-k])(?:_|$)")
_CLOCK = re.compile(
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ t]+)?"  # Spreadsheets put a date before some times.
    r"(?P<hour>\d\d?)(?:[:.,h ]?(?P<minute>[0-5]\d)(?::[0-5]\d(?:\.\d+)?)?)? ?(?:h|(?P<half>[ap])\.? ?(?:m\.?)?)?"
)


class _Unscorable(Exception):
    """Why one form gives no score."""


def questionnaire_attributes(folder: Path) -> dict[str, Attributes]:
    """Each record's `questionnaire_score`, or its `questionnaire_problem`, from the folder's questionnaire."""
    paths = sorted(path for path in folder.iterdir() if path.name.lower() in _FILES)
    if not paths:
        return {}
    if len(paths) > 1:
        raise InputError(paths[0], f"{paths[1].name} lies beside it, and they may disagree", "Remove one of the two")
    table = read_table(paths[0], ["record"])
    answers = _answers_by_question(table)
    records = table.columns["record"]
    forms = Counter(records)
    attributes: dict[str, Attributes] = {}
    for row, record in enumerate(records):
        if not record:
            continue
        try:
            if row in table.broken:
                raise _Unscorable(f"line {table.lines[row]} {table.broken[row]}")
            if forms[record] > 1:
                raise _Unscorable(f"the record has {forms[record]} forms")
            score = _score({question: cells[row] for question, cells in answers.items()})
            attributes[record] = {"questionnaire_score": float(score)}
        except _Unscorable as problem:
            attributes[record] = {"questionnaire_problem": str(problem)}
    return attributes


def _answers_by_question(table: InputTable) -> dict[str, list[str]]:
    answers = {}
    for heading in table.columns:
        match = _HEADING.match(heading)
        question = match[1].replace("_", "") if match else ""
        if question in _QUESTIONS:
            if question in answers:
                raise InputError(table.path, f"two columns are headed {question}", "Remove or rename one")
            answers[question] = table.columns[heading]
    if absent := [question for question in _QUESTIONS if question not in answers]:
        remedy = "Start each heading with its question's number, as in '1b' or 'Q2a woke up'"
        raise InputError(table.path, f"no column is headed {', '.join(absent)}", remedy)
    return answers


def _score(form: Mapping[str, str]) -> int:
    """The sum of the seven components. Where the printed bands overlap, the milder one holds."""
    # In a table of numbers "none" is a blank, but here it is an answer.
    if blank := [q for q in _QUESTIONS if is_blank(form[q]) and form[q].casefold() != "none"]:
        raise _Unscorable(f"no answer to {', '.join(blank)}")
    latency, sleep = _latency_and_sleep(form)
    points = {question: _points(question, form[question]) for question in _OPTIONS}
    components = {
        "quality": points["3c"],
        "latency": bisect_left((15, 30, 60), latency),
        "duration": 0 if sleep > 7 * 60 else 3 - bisect_right((5 * 60, 6 * 60), sleep),
        "efficiency": 3 - bisect_right((65, 75, 85), 100 * sleep / (latency + sleep)),
        "disturbances": bisect_left((0, 9, 18, 27), sum(points[question] for question in _DISTURBANCES)),
        "state on waking": bisect_left((0, 2, 4), points["3a"] + points["3b"]),
        "sleeping medicine": points["4"],
    }
    return sum(components.values())


def _plain(answer: str) -> str:
    """Lower case with single spaces, and with circled or full-width signs as ordinary ones."""
    return " ".join(unicodedata.normalize("NFKC", answer).casefold().split())


def _points(question: str, answer: str) -> int:
    """0 to 3, from the option's number on the form, its words or both."""
    text = re.sub(r"^(\d)[.,]0+$", r"\1", _plain(answer)).replace("+", " plus")
    words = column_key(text).replace("_", " ")
    for points, spellings in enumerate(_OPTIONS[question]):
        if re.fullmatch(f"{points + 1}|(?:{points + 1} ?)?(?:{spellings})", words):
            return points
    raise _Unscorable(f"{question} is '{answer[:40]}', which is neither an option's number (1 to 4) nor its words")


def _latency_and_sleep(form: Mapping[str, str]) -> tuple[int, int]:
    """Minutes to fall asleep and minutes asleep, by the reading of the clock that is most like a night."""
    nights = []
    for ready, asleep, awake in product(*(_minutes_of_day(question, form[question]) for question in _TIMES)):
        latency = (asleep - ready) % _DAY_MIN
        sleep = (awake - asleep) % _DAY_MIN
        if latency <= _USUAL_NIGHT_MIN and 0 < latency + sleep <= _LONGEST_NIGHT_MIN:
            nights.append((latency, sleep))
    if not nights:
        times = ", ".join(form[question] for question in _TIMES)
        raise _Unscorable(f"1b, 1c and 1d ({times}) do not follow each other within one night")
    return min(nights, key=lambda night: abs(sum(night) - _USUAL_NIGHT_MIN))


def _minutes_of_day(question: str, answer: str) -> list[int]:
    """The minutes from midnight that an answer can mean. There are two from 1:00 to 12:59 without am or pm."""
    text = re.sub(r"^(?:12 )?midnight$", "12 am", _plain(answer))
    text = re.sub(r"^(?:12 )?noon$", "12 pm", text)
    if match := _CLOCK.fullmatch(text):
        hour, minute, half = int(match["hour"]), int(match["minute"] or 0), match["half"]
        if half and hour <= 12:
            hour = hour % 12 + (12 if half == "p" else 0)
            return [hour * 60 + minute]
        if 1 <= hour <= 12:
            return [hour * 60 + minute, (hour + 12) % 24 * 60 + minute]
        if hour <= 24 and half != "a":
            return [hour % 24 * 60 + minute]
    raise _Unscorable(f"{question} is '{answer[:40]}', which is not a time such as 23:30 or 11:30 pm")
