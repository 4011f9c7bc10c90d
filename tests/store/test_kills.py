"""A writer or a migration that dies at any write, on disk and on S3. The tables are tiny, so no write is skipped."""

import errno
from contextlib import nullcontext
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
import xarray as xr
from numcodecs import Zstd

from hypnobeat.schema import Variable
from hypnobeat.store import cohort as cohorts, files
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.files import Folder, StoreError
from hypnobeat.store.rows import Origin, encode
from hypnobeat.store.writer import TableWriter
from support.stores import as_format_1, files_of

VARIABLES = [Variable(name, "epoch", "float32", "", "a series") for name in ("x", "y")]
PROVENANCE = {"cohort": "lab", "source": "folder", "settings": {}}
BEFORE = {"a": np.arange(2100.0), "b": np.arange(5.0), "c": np.arange(7.0)}
CHANGES = {"a": np.ones(3), "d": np.arange(9.0)}


class Killed(BaseException):
    pass


def tables_of(cohort):
    """Every request to the mock of S3 is slow, so the packed table is left to the disk."""
    return ["features/inputs.zarr", "nights.zarr"] if cohort.folder.is_local else ["nights.zarr"]


def store(cohort, nights, blank_rows=0):
    with cohort.lock():
        for name in tables_of(cohort):
            table = cohort.table(name)
            table.length += blank_rows
            with TableWriter(table, VARIABLES, PROVENANCE) as writer:
                for record, x in nights.items():
                    encoded = encode(record, "", {"x": x, "y": -x}, VARIABLES, table.packed)
                    writer.put(replace(encoded, row=replace(encoded.row, origin=Origin("folder", {}))))


def remove(cohort):
    with cohort.lock():
        for name in tables_of(cohort):
            with TableWriter(cohort.table(name), VARIABLES, PROVENANCE) as writer:
                writer.remove(["b", "c"])


def migrate(cohort):
    with cohort.lock():
        pass


def assert_records_are_whole(cohort, always_there):
    versions = {(record, x.size) for nights in (BEFORE, CHANGES) for record, x in nights.items()}
    for name in tables_of(cohort):
        records = cohort.table(name).records()
        assert always_there <= records.keys()
        for record, stored in records.items():
            x, y = stored.read(["x", "y"]).values()
            assert (record, x.size) in versions and (y == -x).all()
    if cohort.folder.is_local:
        plain = xr.open_zarr(f"{cohort.folder.path}/nights.zarr", chunks=None)
        plain = plain.isel(record=np.flatnonzero(plain.complete.values == 1))
        assert set(zip(plain.record.values, plain.x.count("epoch").values, strict=True)) <= versions


def die_at(step, patch):
    """On disk each file is a step. On S3 each batch of files is one, of which half get through."""
    steps = count()

    def mortal(real, rebuild):
        def call(folder, given, **options):
            items = list(given.items() if isinstance(given, dict) else given)
            batches = [[item] for item in items] if folder.is_local else [items]
            for batch in filter(None, batches):
                if next(steps) == step:
                    real(folder, rebuild(batch[: len(batch) // 2]), **options)
                    raise Killed
                real(folder, rebuild(batch), **options)

        return call

    patch.setattr(Folder, "write", mortal(Folder.write, dict))
    patch.setattr(Folder, "remove", mortal(Folder.remove, list))
    return steps


@pytest.fixture(params=["disk", "s3"])
def cohort(request, workspace, monkeypatch):
    if request.param == "s3":
        request.getfixturevalue("s3")
        # The lease has tests of its own, and would double the requests here.
        monkeypatch.setattr(cohorts, "write_lock", lambda *_: nullcontext())
    return Cohort.named(workspace, "lab")


@pytest.mark.parametrize(
    ("work", "always_there"),
    [(lambda cohort: store(cohort, CHANGES), {"b", "c"}), (remove, {"a"}), (migrate, {"a", "b", "c"})],
    ids=["replace and add", "remove", "migrate"],
)
def test_death_at_any_write_leaves_whole_records_and_a_rerun_gives_the_same_bytes(
    cohort, monkeypatch, work, always_there
):
    # Two nights end the first shard, and the others start the second.
    store(cohort, BEFORE, blank_rows=254)
    if work is migrate:
        as_format_1(cohort)
    start = files_of(cohort.folder)
    with monkeypatch.context() as patch:
        steps = die_at(None, patch)
        work(cohort)
    undisturbed, total = files_of(cohort.folder), next(steps)
    assert total > 5 and undisturbed != start
    for step in range(total):
        cohort.folder.remove(undisturbed.keys() - start.keys())
        cohort.folder.write({key: content for key, content in start.items() if content != undisturbed.get(key)})
        with monkeypatch.context() as patch, pytest.raises(Killed):
            die_at(step, patch)
            work(cohort)
        assert_records_are_whole(cohort, always_there)
        work(cohort)
        assert files_of(cohort.folder) == undisturbed, step


def test_a_disk_that_fills_at_any_write_of_a_migration_loses_nothing(workspace, monkeypatch):
    cohort = Cohort.named(workspace, "lab")
    store(cohort, BEFORE)
    undisturbed = files_of(cohort.folder)
    as_format_1(cohort)
    start, unchanged = files_of(cohort.folder), 0
    for room in count():
        writes = count()

        def write(path, content, durable, real=files.write_whole, writes=writes, room=room):
            if next(writes) >= room:
                files.partial_path(path).parent.mkdir(exist_ok=True)
                files.partial_path(path).write_bytes(content[:10])
                raise OSError(errno.ENOSPC, "No space left on device")
            real(path, content, durable)

        with monkeypatch.context() as patch:
            patch.setattr(files, "write_whole", write)
            try:
                migrate(cohort)
                break
            except StoreError as error:
                assert "free space" in str(error)
        assert_records_are_whole(cohort, set(BEFORE))
        unchanged += files_of(cohort.folder) == start
        migrate(cohort)
        assert files_of(cohort.folder) == undisturbed, room
        as_format_1(cohort)
    assert unchanged == 6, "a disk that fills while the six shards are built gets its space back"


def test_death_while_the_last_records_are_removed_leaves_none_of_their_names(workspace, monkeypatch):
    cohort = Cohort.named(workspace, "lab")
    for step in count():
        store(cohort, {"b": BEFORE["b"]})
        with monkeypatch.context() as patch:
            die_at(step, patch)
            try:
                remove(cohort)
                break
            except Killed:
                pass
        remove(cohort)
        left = files_of(cohort.folder)
        assert not [key for key in left if key.endswith("/0.0")], step
        assert not any(b"b" in Zstd().decode(left[key]) for key in left if key.endswith("record/c.0")), step
    assert step > 20 and not files_of(cohort.folder)
