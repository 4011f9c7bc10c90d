import json
import os
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hypnobeat
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.store import files
from hypnobeat.workspace import Workspace
from support.commands import cli
from support.stores import store_files, write_times


def counts(done=0, skipped=0, failed=0):
    return {"done": done, "skipped": skipped, "failed": failed}


def shorten(path, lines=2000):
    path.write_text("\n".join(path.read_text().splitlines()[:lines]) + "\n")
    for role in ("hypnogram", "events"):
        path.with_name(path.name.replace("beats", role)).unlink(missing_ok=True)


def test_plain_xarray_reads_what_open_cohort_does(workspace, simulated):
    cli("ingest", "sim", simulated)
    cli("features", "sim")
    ours = hypnobeat.open_cohort("sim")
    cohort = Path(workspace.store_url, "sim")
    for table in (cohort / "nights.zarr", *(cohort / "features").iterdir()):
        plain = xr.open_zarr(table)
        assert plain.attrs["format_version"] == 2
        for name in {name for name in plain if plain[name].size} - {"complete"}:
            np.testing.assert_array_equal(plain[name], ours[name], err_msg=name)
    source = np.loadtxt(simulated / "sim0002.beats.csv", skiprows=1)
    np.testing.assert_array_equal(ours.beat_time.sel(record="sim0002").dropna("beat"), source)
    np.testing.assert_allclose(ours.sampen.sel(record="sim0002"), hypnobeat.epoch_features(source).sampen, 1e-6)
    assert (ours.rr.units, ours.lf.units, ours.stage.dtype) == ("ms", "ms²", np.int8)
    assert ours.rr.chunks is not None
    assert ours.bmi.isnull().all()


def test_a_second_run_writes_nothing(workspace, simulated):
    assert cli("ingest", "sim", simulated, "--json").json == counts(done=6)
    assert cli("features", "sim", "--json").json == counts(done=6)
    before = write_times(workspace.store_url)
    assert cli("ingest", "sim", simulated, "--json").json == counts(skipped=6)
    assert cli("features", "sim", "--json").json == counts(skipped=6)
    assert write_times(workspace.store_url) == before


def test_only_what_changed_is_redone(workspace, recordings, monkeypatch):
    cli("ingest", "sim", recordings)
    cli("features", "sim")
    os.utime(recordings / "sim0001.beats.csv", (0, 0))
    shorten(recordings / "sim0002.beats.csv")
    assert cli("ingest", "sim", recordings, "--json").json == counts(done=1, skipped=5)
    with pytest.warns(UserWarning, match="lack current features"):
        assert hypnobeat.open_cohort("sim").sampen.sel(record="sim0002").isnull().all()
    assert cli("features", "sim", "--json").json == counts(done=1, skipped=5)
    assert cli("ingest", "sim", recordings, "--set", "cleaning.spike_share=0.01", "--json").json == counts(done=6)
    assert cli("features", "sim", "--json").json == counts(done=6)
    monkeypatch.setattr(WindowFeatures, "version", WindowFeatures.version + 1)
    assert cli("features", "sim", "--json").json == counts(done=6)


def test_features_under_different_settings_live_side_by_side(workspace, simulated):
    cli("ingest", "sim", simulated)
    cli("features", "sim")
    cli("features", "sim", "--window", 120, "--features", "sdnn")
    assert cli("features", "sim", "--json").json == counts(skipped=6)
    short = hypnobeat.open_cohort("sim", window=120)
    assert "sampen" not in short
    assert not np.allclose(short.sdnn, hypnobeat.open_cohort("sim").sdnn, equal_nan=True)


def test_a_bad_file_fails_alone_and_loses_nothing(workspace, recordings):
    (recordings / "sim0003.beats.csv").write_text("")
    ran = cli("ingest", "sim", recordings, "--json")
    assert (ran.status, ran.json) == (1, counts(done=5, failed=1))
    assert "sim0003.beats.csv: the file is empty" in ran.err
    assert "sim0003" in cli("status", "sim").out

    (recordings / "sim0001.beats.csv").write_text("")
    (recordings / "sim0002.beats.csv").unlink()
    cli("ingest", "sim", recordings)
    assert hypnobeat.open_cohort("sim").sizes["record"] == 5


def test_a_newer_format_is_refused_by_name(workspace, simulated):
    cli("ingest", "sim", simulated)
    manifest = Path(workspace.store_url, "sim", "nights.zarr", ".manifest.json")
    manifest.write_text(json.dumps({"format_version": 99}))
    with pytest.raises(hypnobeat.HypnobeatError, match="format version 99"):
        hypnobeat.open_cohort("sim")
    assert cli("ingest", "sim", simulated).status == 2


def test_a_reader_never_mixes_two_versions_of_a_record(workspace, recordings):
    cli("ingest", "sim", recordings)
    opened = hypnobeat.open_cohort("sim")
    shorten(recordings / "sim0002.beats.csv")
    cli("ingest", "sim", recordings)
    with pytest.raises(hypnobeat.HypnobeatError, match="Open the cohort again"):
        opened.rr.load()


class Killed(BaseException):
    pass


@pytest.mark.filterwarnings("ignore:.*lack current features")
def test_death_at_any_write_leaves_whole_records_and_a_rerun_heals(tmp_path, recordings, monkeypatch):
    """The run under test replaces one record, adds another, and computes their features."""

    def update(place):
        cli("ingest", "sim", recordings, "--workspace", place.root)
        cli("features", "sim", "--features", "rmssd", "--workspace", place.root)

    def beats(place):
        cohort = hypnobeat.open_cohort("sim", workspace=place.root)
        return dict(zip(cohort.record.values, cohort.beat_time.count("beat").values, strict=True))

    for path in recordings.glob("sim000[3-6]*"):
        path.unlink()
    start = Workspace(tmp_path / "start")
    update(start)
    (recordings / "new.beats.csv").write_text((recordings / "sim0001.beats.csv").read_text())
    shorten(recordings / "sim0002.beats.csv")

    def attempt(name, allowed):
        place = Workspace(tmp_path / name)
        for key, content in store_files(start).items():
            files.write_whole(Path(place.store_url, key), content)
        writes, real = count(), files.write_whole

        def mortal(path, content, durable):
            if next(writes) >= allowed:
                raise Killed
            real(path, content, durable)

        with monkeypatch.context() as patch:
            patch.setattr(files, "write_whole", mortal)
            try:
                update(place)
            except Killed:
                return place, None
        return place, next(writes)

    undisturbed, total = attempt("undisturbed", np.inf)
    whole = {*beats(start).items(), *beats(undisturbed).items()}
    for allowed in (0, 1, *range(2, total, 13), total - 1):
        place, finished = attempt(f"killed-{allowed}", allowed)
        assert finished is None
        assert set(beats(place).items()) <= whole
        plain = xr.open_zarr(Path(place.store_url, "sim", "nights.zarr"))
        plain = plain.isel(record=plain.complete.values == 1)
        assert set(zip(plain.record.values, plain.beat_time.count("beat").values, strict=True)) <= whole
        update(place)
        assert store_files(place) == store_files(undisturbed), allowed
