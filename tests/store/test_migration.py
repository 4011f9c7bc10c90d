"""From format 1 to format 2, on the stores that the releases made."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import hypnobeat
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.files import Folder
from support.commands import cli
from support.stores import store_files, write_times

pytestmark = pytest.mark.filterwarnings("ignore:The (features|HRV)")


@pytest.fixture(
    params=sorted(Path(__file__).with_name("released").glob("format-1*.tar.xz")), ids=lambda path: path.name
)
def cohort(request, workspace):
    shutil.unpack_archive(request.param, workspace.root, filter="data")
    return Cohort.named(workspace, "released")


def everything(cohort):
    """Each record of each table: its values as bytes, and all that staleness and model cards rest on."""
    found = {}
    for name in cohort.table_names():
        for record, stored in cohort.table(name).records().items():
            values = {name: (own.dtype, own.tobytes()) for name, own in stored.read(stored.arrays).items()}
            row = stored.row
            found[name, record] = values, row.scalars, row.fingerprint, row.made_from, row.content, row.stamp
    return found


def as_plain_xarray_sees_it(cohort):
    return {name: xr.open_zarr(str(cohort.folder / name), chunks=None).load() for name in cohort.table_names()}


def test_migrating_changes_no_value(cohort, workspace):
    opened, rows, plain = hypnobeat.open_cohort("released").load(), everything(cohort), as_plain_xarray_sees_it(cohort)
    status, file_count = cli("status", "--json").json, len(store_files(workspace))
    assert opened.attrs["format_version"] == 1
    assert cli("migrate", "--json").json == {"migrated": ["released"], "current": [], "failed": {}}
    xr.testing.assert_identical(hypnobeat.open_cohort("released").load(), opened.assign_attrs(format_version=2))
    assert everything(cohort) == rows and cli("status", "--json").json == status
    for name, after in as_plain_xarray_sees_it(cohort).items():
        if not cohort.table(name).packed:
            xr.testing.assert_equal(after, plain[name])
    assert len(store_files(workspace)) < file_count and not list(Path(workspace.store_url).rglob("c.*.*"))
    assert cli("verify").status == 0

    before = write_times(workspace.store_url)
    assert cli("migrate", "released", "--json").json["current"] == ["released"]
    assert write_times(workspace.store_url) == before


def test_reading_writes_nothing_and_a_writer_migrates_first(cohort, workspace, tmp_path):
    Path(cohort.folder.path, ".lock").unlink()
    before = write_times(workspace.store_url)
    for command in (
        ["status"],
        ["verify"],
        ["report", "released"],
        ["export", "released", "--out", tmp_path / "x.csv"],
    ):
        assert cli(*command).status == 0, command
    assert write_times(workspace.store_url) == before and ".lock" not in cohort.folder.names()
    ran = cli("features", "released", "--window", 60, "--features", "rmssd")
    assert ran.status == 0 and "Migrating cohort 'released' to store format 2" in ran.err
    assert not cohort.needs_migration()


def test_a_damaged_night_stops_the_migration_until_verify_withdraws_it(cohort, workspace):
    Path(cohort.folder.path, "nights.zarr/rr/c.1.0").write_bytes(b"damaged")
    before = store_files(workspace)
    ran = cli("migrate")
    assert ran.status == 2 and "sim0002" in ran.err and "hypnobeat verify" in ran.err
    assert store_files(workspace) == before
    assert "sim0002: chunks are missing or fail their checksum: rr" in cli("verify").out
    assert not cohort.needs_migration() and list(cohort.nights().records()) == ["sim0001"]
    assert cli("ingest", "released", workspace.root / "recordings").status == 0
    assert list(cohort.nights().records()) == ["sim0001", "sim0002"]


def test_a_damaged_prediction_is_left_out_and_named(cohort):
    Path(cohort.folder.path, "predictions/staging.zarr/prediction/c.0.0").unlink()
    ran = cli("migrate")
    assert ran.status == 0 and "sim0001: the command that made it will make it again" in ran.err
    assert list(cohort.derived("predictions", "staging").records()) == ["sim0002"]


def test_nothing_is_deleted_if_the_last_table_reads_back_wrongly(cohort, workspace, monkeypatch):
    before, real, last = store_files(workspace), Folder.write, cohort.table_names()[0]

    def write_badly(folder, files, **options):
        if folder.path.endswith(last):
            files = {key: content[:-1] for key, content in files.items()}
        real(folder, files, **options)

    monkeypatch.setattr(Folder, "write", write_badly)
    ran = cli("migrate")
    assert ran.status == 2 and "Nothing is changed" in ran.err
    assert store_files(workspace) == before


def test_what_a_killed_writer_of_format_1_left_is_cleared_away(cohort, workspace):
    """One had begun to add a night, and another to store the first night of a new cohort."""
    for name, index in (("released", 2), ("new", 0)):
        chunk = f"rr/c.{index}.0"
        left = {chunk: b"half a commit", ".pending.json": json.dumps([chunk]).encode()}
        Cohort.named(workspace, name).nights().folder.write(left)
        assert cli("ingest", name, workspace.root / "recordings").status == 0
    assert b"half a commit" not in store_files(workspace).values()
    assert cli("verify").status == 0
