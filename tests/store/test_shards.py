"""Format 2 as plain Zarr readers, and Datasets that are already open, see it."""

import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hypnobeat
from hypnobeat import atomic, schema
from hypnobeat.schema import Variable
from hypnobeat.store import lazy
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.rows import encode
from hypnobeat.store.writer import TableWriter
from support.commands import cli
from support.stores import store_files


def series(*names, dim="epoch", dtype="float32"):
    return [Variable(name, dim, dtype, "", "a series") for name in names]


def write(table, variables, records):
    with TableWriter(table, variables, {"cohort": "lab"}) as writer:
        for record, values in records.items():
            writer.put(encode(record, "", values, variables, table.packed))


def test_the_number_of_files_grows_by_the_shard_and_zarr_reads_each(workspace):
    cohort, variables = Cohort.named(workspace, "lab"), series("x", "y")
    nights = {f"n{number}": {"x": np.full(1 + number % 7, number)} for number in range(600)}
    write(cohort.nights(), variables, dict(list(nights.items())[:1]))
    one = len(store_files(workspace))
    write(cohort.nights(), variables, nights)
    assert len(store_files(workspace)) == one + 2
    plain = xr.open_zarr(f"{cohort.folder}/nights.zarr", chunks=None).load()
    for record, values in nights.items():
        np.testing.assert_array_equal(plain.x.sel(record=record).dropna("epoch"), values["x"])
    assert plain.y.isnull().all()


def test_a_pack_names_its_series_for_plain_readers(workspace):
    cohort, variables = Cohort.named(workspace, "lab"), [*series("b", "a", "c"), *series("n", dtype="int8")]
    values = {"a": np.arange(3000), "b": -np.arange(3000), "n": np.ones(3000)}
    write(cohort.derived("features", "inputs"), variables, {"first": {"c": [1.0]}, "second": values})
    plain = xr.open_zarr(f"{cohort.folder}/features/inputs.zarr").sel(record="second")
    assert plain.epoch_float32.dims == ("epoch", "epoch_float32_feature")
    stored = cohort.derived("features", "inputs").records()["second"]
    for name in "ab":
        np.testing.assert_array_equal(plain.epoch_float32.sel(epoch_float32_feature=name), values[name])
        np.testing.assert_array_equal(stored[name], values[name])
    assert np.isnan(stored["c"]).all() and stored["n"].dtype == np.int8


def test_a_pack_that_gains_a_series_never_shows_old_values_under_new_names(workspace):
    cohort = Cohort.named(workspace, "lab")
    write(cohort.derived("hrv", "parts"), series("b"), {"first": {"b": [1]}, "second": {"b": [2]}})
    write(cohort.derived("hrv", "parts"), series("a", "b"), {"second": {"a": [3], "b": [4]}})
    assert list(cohort.derived("hrv", "parts").records()) == ["second"]
    plain = xr.open_zarr(f"{cohort.folder}/hrv/parts.zarr")
    np.testing.assert_array_equal(plain.epoch_float32[:, 0], [[np.nan, np.nan], [3, 4]])


def test_datasets_that_are_open_during_a_removal_show_no_night_under_another_name(workspace, recordings):
    cli("ingest", "lab", recordings)
    ours, plain = hypnobeat.open_cohort("lab"), xr.open_zarr(f"{workspace.store_url}/lab/nights.zarr")
    before = plain.beat_time.compute()
    assert cli("remove", "lab", "--record", "sim0002", "--yes").status == 0
    for path in recordings.glob("sim0002.*"):
        path.unlink()
    (recordings / "new.rr.csv").write_text("900\n950\n" * 500)
    assert cli("ingest", "lab", recordings, "--json").json["done"] == 1
    assert plain.beat_time.sel(record="sim0002").isnull().all()
    for record in ("sim0001", "sim0006"):
        for dataset in (ours, plain):
            np.testing.assert_array_equal(dataset.beat_time.sel(record=record), before.sel(record=record))
    with pytest.raises(hypnobeat.HypnobeatError, match="Open the cohort again"):
        ours.beat_time.sel(record="sim0002").load()
    now = xr.open_zarr(f"{workspace.store_url}/lab/nights.zarr")
    assert now.record.values.tolist() == ["sim0001", "", "sim0003", "sim0004", "sim0005", "sim0006", "new"]
    assert now.complete.values.tolist() == [1, 0, 1, 1, 1, 1, 1]


def test_a_table_that_was_copied_without_its_hidden_files_opens_and_is_mended(workspace, simulated):
    cli("ingest", "lab", simulated)
    before = store_files(workspace)
    for path in Path(workspace.store_url).rglob(".*"):
        path.unlink()
    assert hypnobeat.open_cohort("lab").rr.load().sizes["record"] == 6
    assert "restored from its spare copy" in cli("verify").out
    assert store_files(workspace) == before


def test_one_long_recording_does_not_swell_the_others(workspace):
    def night(beats):
        values = {"subject": "s", "n_beats": beats, "n_epochs": beats // 30, "n_events": -1}
        return values | {"rr": np.full(beats, 1000.0)}

    nights = {f"n{number:02}": night(300) for number in range(99)} | {"week": night(700_000)}
    write(Cohort.named(workspace, "lab").nights(), schema.NIGHT_VARIABLES, nights)
    cohort = hypnobeat.open_cohort("lab")
    tracemalloc.start()
    assert cohort.rr.sel(record="n00").count() == 300
    assert hypnobeat.map_nights(cohort, lambda one: one.rr.size, ["rr"])["value"].sum() == 99 * 300 + 700_000
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100 * 700_000 * 8 / 4


@pytest.mark.parametrize(
    "selection",
    [
        {"record": 1},
        {"record": -1, "beat": slice(5, 50)},
        {"record": slice(None, None, -2), "beat": slice(None, 90, 7)},
        {"record": [4, 0], "beat": -1},
        {"beat": [3, 1]},
        {"beat": slice(20, 10)},
    ],
    ids=str,
)
def test_a_lazy_selection_equals_that_of_the_loaded_values(workspace, simulated, monkeypatch, selection):
    monkeypatch.setattr(lazy, "RECORDS_PER_BLOCK", 4)
    cli("ingest", "lab", simulated)
    rr = hypnobeat.open_cohort("lab").rr
    xr.testing.assert_equal(rr.isel(selection).compute(), rr.compute().isel(selection))


@pytest.mark.parametrize("names", [("Lab", "lab"), ("aux", "CON")])
def test_names_that_windows_confuses_or_reserves_get_folders_of_their_own(workspace, recordings, names):
    for name in names:
        assert cli("ingest", name, recordings).status == 0
        workspace.report(name).parent.mkdir(exist_ok=True)
        workspace.report(name).touch()
    for folder in (Path(workspace.store_url), workspace.report("any").parent):
        stems = {path.name.lower().partition(".")[0] for path in folder.iterdir() if path.name[0] != "."}
        assert len(stems) == 2 and not stems & {"aux", "con"}
    assert cli("remove", names[0], "--yes").status == 0
    assert hypnobeat.list_cohorts() == [names[1]]
    assert hypnobeat.open_cohort(names[1]).sizes["record"] == 6


def test_a_reserved_name_that_an_earlier_release_stored_still_opens(workspace, simulated):
    cli("ingest", "aux", simulated)
    shutil.move(Cohort.named(workspace, "aux").folder.path, Path(workspace.store_url, "aux"))
    assert hypnobeat.open_cohort("aux").sizes["record"] == 6


def test_a_commit_outlasts_a_reader_that_windows_lets_block_it(workspace, simulated, monkeypatch):
    refused, real = set(), Path.replace

    def replace_unless_open(partial, path):
        if Path(path).name == "0.0" and path not in refused:
            refused.add(path)
            raise PermissionError(13, "The process cannot access the file because it is being used by another process")
        return real(partial, path)

    monkeypatch.setattr(Path, "replace", replace_unless_open)
    monkeypatch.setattr(atomic.time, "sleep", lambda _: None)
    assert cli("ingest", "lab", simulated).status == 0
    assert refused and cli("verify").status == 0
