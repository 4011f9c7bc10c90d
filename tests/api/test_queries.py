from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import hypnobeat
from hypnobeat.simulator.cohort import write_folder
from support.commands import cli
from support.recordings import write_lines


@pytest.fixture(scope="module")
def stored(simulated, tmp_path_factory):
    """Cohorts `a` and `b`, whose nights differ in length and share their names."""
    root = tmp_path_factory.mktemp("queries")
    write_folder(root / "short", nights=2, seed=2, hours=1)
    for name, folder in {"a": simulated, "b": root / "short"}.items():
        assert cli("ingest", name, folder, "--workspace", root / "workspace").status == 0
        assert cli("features", name, "--workspace", root / "workspace").status == 0
    return root / "workspace"


@pytest.fixture(autouse=True)
def _in_workspace(stored, monkeypatch):
    monkeypatch.setenv("HYPNOBEAT_WORKSPACE", str(stored))
    for module in ("store.lazy", "api.frames", "api.mapping"):
        monkeypatch.setattr(f"hypnobeat.{module}.RECORDS_PER_BLOCK", 5)


def test_several_cohorts_open_as_one():
    both = hypnobeat.open_cohort("a", "b")
    assert list(both.cohort.values) == ["a"] * 6 + ["b"] * 2
    short = hypnobeat.open_cohort("b").sel(record="sim0002")
    np.testing.assert_array_equal(both.rmssd.sel(record="b/sim0002")[: short.sizes["epoch"]], short.rmssd)
    assert (both.stage.sel(record="b/sim0002")[short.sizes["epoch"] :] == -1).all()
    assert hypnobeat.open_cohort(["a", "b"]).sizes == both.sizes


def test_nights_are_selected_by_attribute(simulated):
    table = pd.read_csv(simulated / "subjects.csv")
    older = hypnobeat.open_cohort("a", where=f"age > {table.age.median()}")
    assert list(older.record.values) == list(table.record[table.age > table.age.median()])
    women = hypnobeat.open_cohort("a", where={"sex": "female"})
    assert list(women.record.values) == list(table.record[table.sex == "female"])
    assert hypnobeat.open_cohort("a", where={"sex": "x' or age > 0"}).sizes["record"] == 0
    assert hypnobeat.to_frame(hypnobeat.open_cohort("a", where="age > 200")).empty


def test_a_condition_cannot_call_a_method(tmp_path):
    where = f"age.to_csv({(tmp_path / 'written.txt').as_posix()!r}) == age"
    ran = cli("export", "a", "--per", "record", "--out", tmp_path / "nights.csv", "--where", where)
    assert ran.status != 0
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hypnobeat.open_cohort("c"), "Choose from: a, b"),
        (lambda: hypnobeat.open_cohort("a", where="agee > 3"), "The attributes: "),
        (lambda: hypnobeat.open_cohort("a", where="age"), "Write a comparison"),
        (lambda: hypnobeat.open_cohort("a", window=90), "--window 90"),
        (lambda: hypnobeat.to_frame(hypnobeat.open_cohort("a"), ["rr", "stage"]), "per beat and per epoch"),
        (lambda: hypnobeat.stage_summary(hypnobeat.open_cohort("a"), "rmsd"), "Did you mean 'rmssd'"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(hypnobeat.HypnobeatError, match=message):
        call()


def test_frames_hold_the_source_and_no_padding(simulated):
    both = hypnobeat.open_cohort("a", "b")
    epochs = hypnobeat.to_frame(both, ["stage", "age"])
    assert len(epochs) == 6 * 240 + 2 * 120
    night = epochs[epochs.record == "a/sim0003"]
    assert list(night.stage) == list(pd.read_csv(simulated / "sim0003.hypnogram.csv").stage)
    assert list(night.onset_s) == list(range(0, 7200, 30))
    beats = hypnobeat.to_frame(both.sel(record="a/sim0003"), per="beat")
    np.testing.assert_array_equal(beats.beat_time, np.loadtxt(simulated / "sim0003.beats.csv", skiprows=1))
    assert len(hypnobeat.to_frame(both, per="record")) == 8


def test_the_stage_summary_equals_pandas():
    both = hypnobeat.open_cohort("a", "b")
    summary = hypnobeat.stage_summary(both, ["rmssd", "sampen"]).loc["rmssd"]
    epochs = hypnobeat.to_frame(both, ["stage", "rmssd"])
    by_subject = epochs.groupby(["stage", "cohort", "subject"]).rmssd.mean().groupby("stage")
    for stage in summary.index:
        assert summary["mean"][stage] == pytest.approx(by_subject.mean()[stage], rel=1e-5)
        assert summary["sd"][stage] == pytest.approx(by_subject.std()[stage], rel=1e-4)
        assert summary["epoch_mean"][stage] == pytest.approx(epochs.rmssd[epochs.stage == stage].mean(), rel=1e-5)


def test_a_window_finds_the_table_of_its_few_features(stored):
    assert cli("features", "b", "--features", "sampen", "--window", 200, "--unit", "beats").status == 0
    opened = hypnobeat.open_cohort("b", window=200, unit="beats")
    assert opened.sampen.notnull().any() and "rmssd" not in opened


def test_a_users_rmssd_equals_the_stored_one_across_gaps():
    both = hypnobeat.open_cohort("a", "b")
    own = hypnobeat.map_windows(both, lambda rr: np.sqrt(np.nanmean(np.diff(rr) ** 2)))
    assert own.chunks is not None
    np.testing.assert_allclose(own, both.rmssd, rtol=1e-5)


def test_one_failing_night_leaves_the_others(simulated):
    def last_beat(night):
        if night.record == "sim0002":
            raise ValueError("no good")
        return {"last": night.beat_time[-1]}

    with pytest.warns(UserWarning, match="'sim0002': ValueError: no good"):
        found = hypnobeat.map_nights(hypnobeat.open_cohort("a"), last_beat, ["beat_time"])["last"]
    assert found.isna().tolist() == [False, True, False, False, False, False]
    assert found["sim0004"] == np.loadtxt(simulated / "sim0004.beats.csv", skiprows=1)[-1]
    with pytest.raises(hypnobeat.HypnobeatError, match="6 of 6"):
        hypnobeat.map_nights(hypnobeat.open_cohort("a"), lambda night: 1 / 0)


def test_csv_and_parquet_hold_the_same_table(tmp_path):
    for name in ("all.csv", "all.parquet"):
        assert cli("export", "a", "b", "--out", tmp_path / name).status == 0
    text, binary = pd.read_csv(tmp_path / "all.csv"), pd.read_parquet(tmp_path / "all.parquet")
    assert list(text.stage) == list(binary.stage)
    assert text.simulated.all()
    np.testing.assert_allclose(text.sampen, binary.sampen, rtol=1e-6)
    np.testing.assert_array_equal(binary.sampen[:240], hypnobeat.open_cohort("a").sampen[0])
    assert cli("export", "a", "--out", tmp_path / "all.txt").status == 2


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[2].glob("examples/*.ipynb")), ids=lambda path: path.stem)
def test_example_notebooks_run(path, tmp_path, monkeypatch):
    monkeypatch.setenv("HYPNOBEAT_WORKSPACE", str(tmp_path / "workspace"))
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


def test_sleep_architecture_counts_the_scored_epochs(simulated):
    cohort = hypnobeat.open_cohort("a")
    night = hypnobeat.sleep_architecture(cohort).loc["sim0003"]
    labels = pd.read_csv(simulated / "sim0003.hypnogram.csv").stage
    assert (night.total_sleep_time, night.deep_time) == ((labels != "W").sum() / 2, (labels == "N3").sum() / 2)
    with pytest.raises(hypnobeat.HypnobeatError, match="holds no hypnogram"):
        hypnobeat.sleep_architecture(cohort, stage="stage_rk")


def test_the_stage_summary_leaves_out_and_counts_nights_of_irregular_rhythm(workspace, tmp_path):
    sinus = 1000 + 30 * np.sin(1.5 * np.arange(1400))
    fibrillation = np.random.default_rng(0).uniform(500, 1300, 1400)
    for record, rr in {"sinus": sinus, "fibrillating": fibrillation}.items():
        write_lines(tmp_path / "lab" / f"{record}.rr.csv", *np.rint(rr))
        write_lines(tmp_path / "lab" / f"{record}.hypnogram.csv", *["N2"] * 40)
    hypnobeat.ingest("lab", tmp_path / "lab")
    lab = hypnobeat.open_cohort("lab")
    lab["mean_rr"] = hypnobeat.map_windows(lab, np.nanmean, min_coverage=0.1)
    with pytest.warns(UserWarning, match=r"irregular rhythm \(1\).*: fibrillating"):
        summary = hypnobeat.stage_summary(lab, "mean_rr").loc["mean_rr", "N2"]
    assert summary["subjects"] == 1 and summary["mean"] == pytest.approx(1000, abs=1)
    assert hypnobeat.stage_summary(lab, "mean_rr", keep_irregular=True).loc[("mean_rr", "N2"), "subjects"] == 2
