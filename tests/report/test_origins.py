"""A cohort made of two folders, and one whose HRV is stored."""

import re
import shutil
from pathlib import Path

import pytest

from hypnobeat.report.origins import cleaning_notice, cleanings, lost_records
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.store.rows import Origin, Row
from hypnobeat.store.table import Table
from support.commands import cli


def report(*options):
    return Path(cli("report", "lab", *options, "--json").json["report"]).read_text("utf-8")


def test_two_folders_show_their_cleanings_and_no_path(simulated, workspace, tmp_path):
    for folder, numbers in {"site-a": "1234", "site-b": "56"}.items():
        (tmp_path / folder).mkdir()
        for path in simulated.glob(f"sim000[{numbers}].*"):
            shutil.copy(path, tmp_path / folder)
    assert cli("ingest", "lab", tmp_path / "site-a").status == 0
    assert "cleaned alike" not in report()
    assert cli("ingest", "lab", tmp_path / "site-b", "--set", "cleaning.shortest=700").status == 0
    full, aggregate = report(), report("--aggregate")
    assert "4 nights: 300 to 2000 ms" in full and "2 nights: 700 to 2000 ms" in full
    assert "not all cleaned alike" in full.partition("</header>")[0] and "not all cleaned alike" in aggregate
    assert "failed or are missing" not in full
    assert "site-a" not in full + aggregate and "site-b" not in full + aggregate


def table_of(origins, **notes):
    rows = [Row(record, "", "", {}, {}, {}, origin=origin) for record, origin in origins.items()]
    return Table(None, provenance={"source": r"D:\new"}, rows=rows, **notes)


def test_only_records_of_the_last_folder_can_be_missing():
    table = table_of(
        {"moved": Origin("/old", None), "gone": Origin(r"D:\new", None)},
        absent={"moved": "it came from /old", "gone": r"D:\new no longer has it"},
        failures={"bad": r"D:\new\bad.csv: it is empty", "worse": "/old/sub/worse.csv: it is empty"},
    )
    assert lost_records(table) == {
        "gone": "its folder no longer has it",
        "bad": "bad.csv: it is empty",
        "worse": "sub/worse.csv: it is empty",
    }


def test_a_cleaning_that_is_unknown_is_not_claimed():
    known = Origin("/a", {"cleaning": {"shortest": 300.0, "longest": 2000.0, "spikes": "sinus", "outlier_sd": None}})
    table = table_of({"a": known, "b": Origin("/b", None), "c": Origin("/c", None)})
    assert cleanings(table) == {"300 to 2000 ms accepted, spikes=sinus": 1, "not recorded": 2}
    assert "may not all" in cleaning_notice(table)
    assert cleaning_notice(table_of({"b": Origin("/b", None)})) == ""


def test_stored_hrv_is_read_and_gives_the_same_page(workspace, tmp_path, monkeypatch):
    write_folder(tmp_path / "nights", nights=5, seed=4, hours=2)
    cli("ingest", "lab", tmp_path / "nights")
    computed = report(), report("--aggregate")
    assert re.search(r"RMSSD \(ms\)</td><td[^>]*>\S", computed[1])
    assert cli("hrv", "lab").status == 0
    monkeypatch.setattr("hypnobeat.report.nights.NightHrv", lambda *_: pytest.fail("computed again"))
    assert [re.sub(r"<img.*>", "", page) for page in (report(), report("--aggregate"))] == [
        re.sub(r"<img.*>", "", page) for page in computed
    ]
