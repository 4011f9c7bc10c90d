"""Outputs under the conditions of Windows, which are imitated."""

import codecs
import csv
import os

import numpy as np
import pandas as pd
import pytest

from hypnobeat import output
from hypnobeat.errors import InputError
from support.commands import cli, cli_process
from support.windows import hold_open


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("held", ["nights.csv", "report.html"])
def test_a_file_that_is_open_leaves_the_earlier_analysis_whole(simulated, tmp_path, monkeypatch, held):
    cli("analyze", simulated / "sim0001.beats.csv", "--out", tmp_path)
    (tmp_path / "epochs.csv").unlink()
    before = contents(tmp_path)
    with monkeypatch.context() as windows:
        hold_open(windows, tmp_path / held)
        ran = cli("analyze", simulated / "sim0002.beats.csv", "--out", tmp_path)
    assert contents(tmp_path) == before
    assert ran.status == 2 and str(tmp_path / held) in ran.err and "Excel" in ran.err
    cli("analyze", simulated / "sim0002.beats.csv", "--out", tmp_path)
    after = contents(tmp_path)
    assert after.keys() == {*before, "epochs.csv"}
    # Both nights are analysed by the same methods.
    assert [name for name in before if after[name] == before[name]] == ["methods.txt"]


def test_a_table_that_is_open_is_kept_and_the_error_says_to_close_it(tmp_path, monkeypatch):
    (path := tmp_path / "nights.csv").write_bytes(b"earlier")
    hold_open(monkeypatch, path)
    with pytest.raises(InputError, match=r"Close it .* Excel"):
        output.write_csv(pd.DataFrame({"record": ["a"]}), path)
    assert contents(tmp_path) == {"nights.csv": b"earlier"}


def test_output_in_cp1252_escapes_what_it_cannot_hold(simulated, tmp_path):
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    night = simulated / "sim0001.beats.csv"
    ran = cli_process("analyze", night, "--out", tmp_path / "łódź", env=environment, encoding="cp1252")
    assert "Error" not in ran.err and "\\u0142ód\\u017a" in ran.out
    assert (tmp_path / "łódź" / "report.html").is_file()


def write_frames(names, path):
    output.write_csv((pd.DataFrame({"record": [name]}) for name in names), path)


def write_columns(names, path):
    output.write_columns({"record": np.array(names)}, path)


@pytest.mark.parametrize("write", [write_frames, write_columns])
@pytest.mark.parametrize(
    ("system", "setting", "name", "is_marked"),
    [
        ("Windows", "", "Müller", True),
        ("Windows", "", "Miller", False),
        ("Windows", "0", "Müller", False),
        ("Linux", "", "Müller", False),
        ("Darwin", "1", "Müller", True),
    ],
)
def test_csv_is_marked_as_utf8_only_where_excel_needs_it(
    tmp_path, monkeypatch, write, system, setting, name, is_marked
):
    monkeypatch.setattr("platform.system", lambda: system)
    monkeypatch.setenv("HYPNOBEAT_CSV_BOM", setting)
    write(["first", name], path := tmp_path / "nights.csv")
    assert path.read_bytes().startswith(codecs.BOM_UTF8) == is_marked
    with path.open(encoding="utf-8-sig" if is_marked else "utf-8", newline="") as file:
        assert list(csv.reader(file)) == [["record"], ["first"], [name]]
    assert pd.read_csv(path).record.tolist() == ["first", name]
    assert list(contents(tmp_path)) == ["nights.csv"]
