import os
import shutil
from dataclasses import replace
from pathlib import Path

import cloudpickle
import pytest
import wfdb

import hypnobeat
from hypnobeat.cluster import Cluster
from hypnobeat.downloads.downloads import Downloads
from hypnobeat.downloads.ledger import Ledger
from hypnobeat.readers.cohorts.catalog import ADAPTERS
from hypnobeat.readers.formats import edf
from hypnobeat.steps import fetch
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.writer import TableWriter
from support.commands import cli
from support.hosts import TOKEN
from support.leavers import files_that_name
from support.stores import store_files, write_times

EDF = "polysomnography/edfs/shhs1/shhs1-90000{}.edf"
XML = "polysomnography/annotations-events-nsrr/shhs1/shhs1-90000{}-nsrr.xml"


@pytest.fixture
def run(workspace, cluster, shhs, monkeypatch):
    monkeypatch.setattr(fetch, "NIGHTS_PER_BATCH", 2)

    def own(drop_signals=True, settings=None, **options):
        return fetch.fetch_and_ingest(workspace, cluster, "c", "shhs1", settings, drop_signals=drop_signals, **options)

    return own


@pytest.fixture
def folder(workspace):
    return workspace.downloads("shhs1")


def signals(folder):
    return sorted(int(name[-5]) for _, _, names in os.walk(folder) for name in names if name.endswith(".edf"))


def nights(workspace):
    return Cohort.named(workspace, "c").nights()


def test_few_signals_are_on_disk_at_once_and_the_store_is_the_same(workspace, run, shhs, shhs_files, folder):
    at_once = []
    shhs.before_sending = lambda path: at_once.append(len(signals(folder)))
    assert len(run().done) == 7
    assert max(at_once) < 2 and signals(folder) == []
    cli("ingest", "whole", shhs_files, "--format", "shhs1")
    whole = Cohort.named(workspace, "whole").nights().rows
    assert {row.record: replace(row, stamp="", origin=None) for row in nights(workspace).rows} == {
        row.record: replace(row, stamp="", origin=None) for row in whole
    }
    assert hypnobeat.open_cohort("c").simulated.values.tolist() == [1] * 7


def test_a_night_is_synced_to_disk_before_its_signal_goes(workspace, run, folder, monkeypatch):
    at_sync = []
    monkeypatch.setattr(os, "sync", lambda: at_sync.append((len(nights(workspace).records()), signals(folder))))
    run(limit=1)
    assert at_sync == [(1, [1])] and signals(folder) == []


def test_signals_stay_unless_dropping_is_asked_for(run, shhs, folder):
    assert run(drop_signals=False, limit=2).done == ["shhs1-900001", "shhs1-900002"]
    assert signals(folder) == [1, 2]
    shhs.downloaded()
    assert len(run(limit=2).skipped) == 2
    assert signals(folder) == shhs.downloaded() == []


def test_a_rerun_neither_downloads_nor_redoes_nor_misses_dropped_nights(workspace, run, shhs, folder):
    run()
    before, _ = write_times(workspace.store_url), shhs.downloaded()
    assert run().counts == {"done": 0, "skipped": 7, "failed": 0}
    assert run(limit=1).skipped == ["shhs1-900001"]
    assert cli("ingest", "c", folder, "--format", "shhs1", "--json").json["skipped"] == 7
    verified = cli("verify", "c", "--json")
    assert (verified.status, verified.json["cohorts"]["c"]["without_source"]) == (0, 6)
    assert shhs.downloaded() == [] and nights(workspace).absent == {}
    assert write_times(workspace.store_url) == before


def test_only_a_changed_night_is_fetched_again(run, shhs, folder):
    run()
    shhs.downloaded()
    shhs.files[EDF.format(1)] = shhs.files[EDF.format(1)][:-2] + b"\1\1"
    shhs.files[XML.format(2)] += b"\n"
    os.utime(folder / XML.format(3), (0, 0))
    table = shhs.files["datasets/shhs-harmonized-dataset-0.1.0.csv"].decode().splitlines()
    table[4] += "31.5"
    shhs.files["datasets/shhs-harmonized-dataset-0.2.0.csv"] = "\n".join(table).encode()
    assert run().done == ["shhs1-900001", "shhs1-900002", "shhs1-900004"]
    assert shhs.downloaded(".edf") == ["shhs1-900001.edf", "shhs1-900002.edf", "shhs1-900004.edf"]
    assert len(run(settings={"cleaning": {"spike_share": 0.01}}).done) == 7
    assert len(shhs.downloaded(".edf")) == 6 and signals(folder) == []


def test_a_users_file_and_a_failed_nights_signal_are_never_deleted(run, shhs, shhs_files, folder):
    run(drop_signals=False, records=["shhs1-900002"])
    for night in (1, 2):
        shutil.copy(shhs_files / EDF.format(night), folder / EDF.format(night))
    (folder / EDF.format(3)).write_text("another recording")
    shhs.files[XML.format(4)] = b"<PSGAnnotation>"
    shhs.faults = {"900005-nsrr.xml": [404]}
    assert list(run().failed) == ["shhs1-900005", "shhs1-900003", "shhs1-900004"]
    assert signals(folder) == [1, 2, 3, 4]
    # Nor is a copy that a user puts where a dropped file was, even with its time.
    shutil.copy(shhs_files / EDF.format(6), folder / EDF.format(6))
    os.utime(folder / EDF.format(6), ns=(0, Ledger(folder).entries[EDF.format(6)].mtime_ns))
    run()
    assert signals(folder) == [1, 2, 3, 4, 6]


def test_a_users_beat_file_saves_the_download(run, shhs, folder):
    folder.mkdir(parents=True)
    (folder / "shhs1-900001.beats.csv").write_text("time_s\n" + "\n".join(str(0.75 * beat) for beat in range(300)))
    assert run(limit=1).done == ["shhs1-900001"]
    assert shhs.downloaded(".edf") == []


def test_a_wrong_setting_does_not_fill_the_disk(run, folder, monkeypatch):
    monkeypatch.setattr(fetch, "MAX_FAILED_BATCHES_IN_A_ROW", 2)
    failed = run(settings={"channel": "EEG"}).failed
    assert "no channel 'EEG'" in failed["shhs1-900001"] and "not tried" in failed["shhs1-900006"]
    assert signals(folder) == [1, 2, 3, 4]


class Killed(BaseException):
    pass


@pytest.mark.parametrize(
    ("owner", "step", "calls"),
    [
        (Downloads, "_remove_stand_ins", 1),
        (Path, "replace", 11),
        (TableWriter, "commit", 1),
        (Downloads, "drop", 1),
        (Ledger, "enter", 12),
    ],
)
def test_a_rerun_after_a_kill_stores_every_night_and_leaves_no_signal(run, folder, monkeypatch, owner, step, calls):
    real, made = getattr(owner, step), []

    def mortal(*arguments):
        made.append(arguments)
        if len(made) > calls:
            raise Killed
        return real(*arguments)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(owner, step, mortal)
        run()
    with (folder / ".ledger.jsonl").open("a") as ledger:
        ledger.write('\n["cut sh')
    outcome = run()
    assert len(outcome.done + outcome.skipped) == 7 and signals(folder) == []
    assert len(Ledger(folder).dropped_records()) == 6


def test_a_damaged_night_is_fetched_again_to_the_same_bytes(workspace, run, shhs):
    run()
    undisturbed, _ = store_files(workspace), shhs.downloaded()
    # A shard ends with the chunk of its last night.
    shard = Path(workspace.store_url, "c", "nights.zarr", "rr", "0.0")
    shard.write_bytes(shard.read_bytes()[:-3] + b"rot")
    assert cli("verify").status == 1
    assert len(run().done) == len(shhs.downloaded()) == 1
    assert store_files(workspace) == undisturbed


def test_the_folder_is_listed_once_and_no_task_holds_the_token(run, monkeypatch):
    adapter, listings, tasks, real_map = ADAPTERS["shhs1"], [], [], Cluster.map
    monkeypatch.setitem(ADAPTERS, "shhs1", replace(adapter, find=lambda *a: listings.append(a) or adapter.find(*a)))
    monkeypatch.setattr(Cluster, "map", lambda own, *a: tasks.append(cloudpickle.dumps(a)) or real_map(own, *a))
    run()
    assert len(listings) == 1 and len(tasks) > 3
    assert TOKEN.encode() not in b"".join(tasks)


@pytest.mark.parametrize(
    ("source", "path"),
    [
        ("hmc", "recordings/SN001.edf"),
        ("capslpdb", "n1.edf"),
        ("ucddb", "ucddb002.rec"),
        ("slpdb", "slp03.dat"),
        ("apnea-ecg", "a01.dat"),
    ],
)
def test_physionets_signals_are_dropped_too(workspace, cluster, host, shhs_files, tmp_path, source, path):
    host.files = {path: (shhs_files / EDF.format(1)).read_bytes()}
    if path.endswith(".dat"):
        ecg = edf.read_ecg(shhs_files / EDF.format(1)).signal[:, None]
        wfdb.wrsamp(Path(path).stem, 125, ["mV"], ["ECG"], ecg, fmt=["16"], write_dir=str(tmp_path))
        host.offer(tmp_path)
    for done in (1, 0):
        outcome = fetch.fetch_and_ingest(workspace, cluster, "c", source, drop_signals=True)
        assert outcome.counts == {"done": done, "skipped": 1 - done, "failed": 0}
        assert len(host.downloaded(Path(path).name)) == done
        assert not (workspace.downloads(source) / path).exists()


@pytest.mark.parametrize(("source", "record"), [("slpdb", "slp01a"), ("apnea-ecg", "a01"), ("mmash", "user_1")])
def test_a_real_night_gets_from_its_name_to_the_store(workspace, cluster, host, real_data, tmp_path, source, record):
    if source == "mmash":
        packed = shutil.make_archive(tmp_path / "MMASH", "zip", real_data / source, "DataPaper/user_1")
        host.files = {"MMASH.zip": Path(packed).read_bytes()}
    else:
        host.offer(real_data / source)
    assert fetch.fetch_and_ingest(workspace, cluster, "c", source, limit=1).done == [record]
    assert cli("verify", "c", "--json").json["cohorts"]["c"]["compared"] == 1


def test_the_night_of_someone_who_withdrew_is_not_downloaded_again(workspace, run, shhs, folder):
    run(limit=2)
    assert cli("remove", "c", "--subject", "shhs-900002", "--yes").status == 0
    shutil.rmtree(folder)
    shhs.downloaded()
    assert cli("fetch", "shhs1", "--limit", "2").status == 0
    assert run(limit=3).done == ["shhs1-900003"]
    assert not any("900002" in name for name in shhs.downloaded())
    assert files_that_name(Path(workspace.store_url), ["900002"]) == []
