import re
import shutil

import numpy as np
import wfdb

import hypnobeat
from support.commands import cli
from support.recordings import find


def test_counts_match_the_database(workspace, real_data):
    assert cli("ingest", "slpdb", real_data / "slpdb").status == 0
    cohort = hypnobeat.open_cohort("slpdb")
    assert (cohort.sizes["record"], len(set(cohort.subject.values))) == (18, 16)
    assert cohort.beat_time.count() == 368_362
    scored = cohort.stage_rk.values
    assert np.bincount(scored[scored >= 0]).tolist() == [3115, 1815, 3887, 483, 181, 700, 16]
    assert (cohort.stage >= 0).sum() == 10_181
    assert cohort.age.sel(record="slp01a") == 44
    assert cohort.age.sel(record="slp67x").isnull()


def test_truncated_and_empty_files_fail_their_own_records(workspace, real_data, tmp_path):
    folder = shutil.copytree(real_data / "slpdb", tmp_path / "copy", copy_function=shutil.copyfile)
    for name, size in {"slp03.ecg": 5000, "slp04.st": 1001, "slp14.ecg": 0, "slp16.hea": 0}.items():
        (folder / name).write_bytes((folder / name).read_bytes()[:size])
    ran = cli("ingest", "mine", folder, "--json")
    assert (ran.status, ran.json) == (1, {"done": 14, "skipped": 0, "failed": 4})
    for message in (
        "slp03.ecg: the file is cut short",
        "slp04.st: the file is cut short",
        "slp14.ecg: the file is empty",
    ):
        assert message in ran.err


def test_apnea_minutes_follow_the_event_tokens(real_data):
    recordings, _ = find(real_data / "slpdb", "slpdb")
    notes = wfdb.rdann(str(real_data / "slpdb/slp04"), "st")
    has_apnea = [bool(re.search(r" (HA?|OA|X|CAA?)\b", note)) for note in notes.aux_note]
    night = recordings["slp04"].read()
    assert set(np.flatnonzero(night.apnea == 1)) == set(notes.sample[has_apnea] // 15_000)
    assert recordings["slp41"].read().apnea is None
    assert recordings["slp01a"].read().attributes["start_clock"] == 23 * 3600 + 7 * 60


def test_records_without_their_signal_are_listed_when_detecting(real_data, tmp_path):
    for name in ("RECORDS", "slp01a.hea", "slp01a.ecg", "slp03.hea", "slp03.ecg"):
        shutil.copyfile(real_data / "slpdb" / name, tmp_path / name)
    with (tmp_path / "slp01a.dat").open("wb") as file:
        file.truncate(1_800_000 * 6)
    recordings, absent = find(tmp_path, "slpdb", detect=True)
    assert recordings["slp01a"].read().heart.signal.size == 1_800_000
    assert (len(absent), absent["slp04"]) == (17, "slp04.hea is missing")
    assert absent["slp03"] == "slp03.dat is missing, and detecting beats needs it"
