"""The tables that `hypnobeat hrv` writes for several cohorts."""

import pandas as pd
import pytest

import hypnobeat
from hypnobeat.simulator.cohort import write_folder
from support.commands import cli


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The night of cohort `short` has no sleep cycle, and that of `lab` has some."""
    root = tmp_path_factory.mktemp("hrv")
    for name, hours in {"short": 1, "lab": 4}.items():
        write_folder(root / name, nights=1, seed=1, hours=hours)
        if name == "short":
            (root / name / "sim0001.hypnogram.csv").write_text("stage\n" + "W\n" * 120)
        assert cli("ingest", name, root / name, "--workspace", root / "workspace").status == 0
    return root / "workspace"


def cycles(workspace, path, *cohorts):
    ran = cli("hrv", *cohorts, "--by", "cycle", "--out", path, "--workspace", workspace)
    assert ran.status == 0, ran.err
    return pd.read_parquet(path)


@pytest.mark.parametrize("cohorts", [("short", "lab"), ("lab", "short"), ("lab", "lab")])
def test_a_cohort_without_cycles_or_named_twice_adds_no_row(stored, tmp_path, cohorts):
    alone = cycles(stored, tmp_path / "alone.parquet", "lab")
    assert len(alone)
    pd.testing.assert_frame_equal(cycles(stored, tmp_path / "both.parquet", *cohorts), alone)


def test_no_cycle_at_all_gives_a_table_of_headings(stored, tmp_path):
    table = cycles(stored, tmp_path / "none.parquet", "short")
    assert table.empty and {"record", "cycle", "rmssd"} <= set(table)


def test_the_function_and_the_export_count_a_cohort_that_is_named_twice_once(stored, tmp_path):
    alone, twice = (hypnobeat.cohort_hrv(names, workspace=stored) for names in ("lab", ["lab", "lab"]))
    pd.testing.assert_frame_equal(twice, alone)
    ran = cli("export", "lab", "lab", "--per", "record", "--out", tmp_path / "nights.csv", "--workspace", stored)
    assert ran.status == 0, ran.err
    assert list(pd.read_csv(tmp_path / "nights.csv")["hrv_rmssd"]) == pytest.approx(list(alone["rmssd"]), nan_ok=True)
