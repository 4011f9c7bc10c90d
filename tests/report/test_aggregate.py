import re
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, strategies as st

from hypnobeat.report.small_groups import merged_counts, size_range
from hypnobeat.simulator.cohort import write_folder
from support.commands import cli

AGES = [21, 34, 38, 45, 47, 52, 58, 61, 66, 73, 97]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Cohort `lab` has 11 people, one of them with two nights. `few` has the same 12 nights, of 4 people."""
    root = tmp_path_factory.mktemp("aggregate")
    write_folder(root / "private", nights=12, seed=3, hours=1)
    (root / "private" / "Jane Roe.beats.csv").write_text("")
    table = pd.read_csv(root / "private" / "subjects.csv").assign(
        age=[*AGES, 97],
        sex=["female"] * 5 + ["male"] * 7,
        ahi=[1, 2, 3, 4, 2, 6, 7, 8, 9, 10, 88, 88],
        bmi=[43.7] * 3 + [None] * 9,
        remark="lives at 12 Elm Road",
    )
    for name, subjects in {"few": [*range(4)] * 3, "lab": [*range(11), 10]}.items():
        table.assign(subject=[f"person{n}" for n in subjects]).to_csv(root / "private" / "subjects.csv", index=False)
        assert cli("ingest", name, root / "private", "--workspace", root / "workspace").status == 1
    return root / "workspace"


def written(workspace, *arguments):
    return Path(cli("report", *arguments, "--workspace", workspace, "--json").json["report"])


@pytest.fixture(scope="module")
def page(stored):
    return written(stored, "lab", "--aggregate").read_text("utf-8")


def rows(page):
    cells = [re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row) for row in re.findall(r"<tr>(.*?)</tr>", page)]
    return {first: rest for first, *rest in cells}


def test_the_two_reports_stand_side_by_side_and_the_full_one_warns(stored):
    full, aggregate = written(stored, "lab"), written(stored, "lab", "--aggregate")
    assert (full.name, aggregate.name) == ("lab.html", "lab.aggregate.html")
    assert "holds personal data" in full.read_text("utf-8").partition("</header>")[0]
    assert "holds personal data" not in aggregate.read_text("utf-8")


def test_nothing_of_one_person_shows(page):
    text = page.partition("<body>")[2]
    assert not any(part in text for part in ("sim00", "person1", "Jane", "Elm", "private", "<svg", "<img", "<script"))
    assert not {"21", "97", "88", "43.7"} & set(re.findall(r"\d+(?:\.\d+)?", text))
    assert "BMI" not in text


def test_a_person_counts_once(page):
    ages = pd.Series(AGES)
    assert rows(page)["Age (years)"] == [f"{ages.mean():.1f} ± {ages.std():.1f}", "10 to 14"]
    assert (rows(page)["Female"], rows(page)["Male"]) == (["5"], ["6"])
    # Beside 11 people, 12 nights would tell of a group of one.
    assert re.findall(r"<dt>(\w+)</dt><dd>(\d+)", page) == [("people", "11")]


def test_a_lone_severe_case_joins_the_next_class(page):
    assert (rows(page)["None"], rows(page)["Mild or moderate or severe"]) == (["5"], ["6"])


def test_many_nights_of_four_people_give_no_report(stored):
    ran = cli("report", "few", "--aggregate", "--workspace", stored)
    assert ran.status == 2 and "fewer than 5 people" in ran.err
    assert not list(stored.glob("reports/few*"))


@given(st.lists(st.integers(0, 12), min_size=1, max_size=9))
def test_merged_counts_leave_no_small_group_and_no_remainder(counts):
    merged = merged_counts(dict(enumerate(counts)))
    if merged:
        assert min(merged.values()) >= 5 and sum(merged.values()) == sum(counts)
        assert all(count == sum(counts[label] for label in labels) for labels, count in merged.items())
    if sum(count >= 5 for count in counts) > 1:
        assert len(merged) > 1


def test_a_range_never_shows_that_a_few_people_lack_a_value():
    for total in range(5, 40):
        for known in range(5, total + 1):
            low, high = map(int, size_range(known).split(" to "))
            lacking = {total - possible for possible in range(low, min(high, total) + 1)}
            assert total - known in lacking and not lacking <= {1, 2, 3, 4}
