import shutil

import numpy as np
import openpyxl
import pytest
import wfdb

from hypnobeat.errors import HypnobeatError
from hypnobeat.readers.cohorts.catalog import choose_adapter
from hypnobeat.readers.formats import wfdb_files
from support.recordings import find, wave, write_beats, write_edf, write_lines


def copy(source, target, *names):
    for name in names:
        shutil.copyfile(source / name, target / name)


def test_formats_answer_to_their_usual_names(tmp_path):
    names = {"CinC2018": "challenge-2018", "cap": "capslpdb", "hmc-sleep-staging": "hmc", "apnea_ecg": "apnea-ecg"}
    assert {name: choose_adapter(name, tmp_path, None).name for name in names} == names
    with pytest.raises(HypnobeatError, match="Did you mean 'mmash'"):
        choose_adapter("mine", tmp_path, "mash")


def test_apnea_ecg_counts(real_data):
    recordings, absent = find(real_data / "apnea-ecg", None)
    subject = {record: recording.attributes["subject"] for record, recording in recordings.items()}
    assert (len(recordings), len(set(subject.values())), absent) == (70, 29, {})
    assert (subject["c05"], subject["x22"], subject["a07"]) == (subject["c06"], subject["x35"], subject["x01"])
    labels = [wfdb_files.read_apnea_minutes(r.files[-1], 100) for name, r in recordings.items() if name < "x"]
    assert np.bincount(np.concatenate(labels)).tolist() == [17_045 - 6_514, 6_514]
    assert (recordings["a01"].attributes["ahi"], recordings["a01"].read().apnea.sum()) == (69.6, 470)


def test_a_part_of_apnea_ecg_with_answers(real_data, tmp_path):
    copy(real_data / "apnea-ecg", tmp_path, "RECORDS", "x01.hea", "x01.qrs", "x02.hea")
    write_lines(tmp_path / "event-2-answers", "x01", " 0 " + "N" * 59 + "A", " 1 AN", "", "x02", " 0 A")
    recordings, absent = find(tmp_path, None)
    assert recordings["x01"].read().apnea.tolist() == [0] * 59 + [1, 1, 0]
    assert (len(absent), absent["x02"]) == (69, "x02.qrs and x02.dat are missing")


def test_ucddb_counts(real_data):
    recordings, absent = find(real_data / "ucddb", None)
    assert (len(recordings), len(absent)) == (17, 8)
    nights = {record: recording.read() for record, recording in recordings.items()}
    for record, night in nights.items():
        codes = (real_data / "ucddb" / f"{record}_stage.txt").read_text().split()
        text = (real_data / "ucddb" / f"{record}_respevt.txt").read_text()
        assert [np.count_nonzero(night.stages == code) for code in (5, 4)] == [codes.count("1"), codes.count("5")]
        assert night.events.onset.size == text.count("APNEA-") + text.count("HYP-")
        assert night.events.onset.max() < night.heart.time[-1]
    assert recordings["ucddb002"].attributes["ahi"] == 23


def test_ucddb_from_its_ecg_across_midnight(tmp_path):
    write_edf(tmp_path / "ucddb003.rec", {"C3A2": 64, "ECG": 128}, start=(23, 59, 0))
    write_lines(tmp_path / "ucddb003_stage.txt", 0, 1, 5, 8)
    lines = ("Respiratory Event List", "00:00:10  APNEA-C  CS  14  90.5", "00:00:40  PB EVENT  PB  11")
    write_lines(tmp_path / "ucddb003_respevt.txt", *lines)
    night = find(tmp_path, None)[0]["ucddb003"].read()
    assert (night.heart.fs, night.stages.tolist()) == (128, [0, 5, 4, -1])
    assert (night.events.onset.tolist(), night.events.duration.tolist()) == ([70], [14])


@pytest.mark.parametrize("user", ["user_1", "user_8"])
def test_mmash_keeps_time_by_the_clock(real_data, user):
    night = find(real_data / "mmash", None)[0][user].read()
    rows = [line.split(",") for line in (real_data / f"mmash/DataPaper/{user}/RR.csv").read_text().split()[1:]]
    midnights = np.array([0 if day == "1" else 86_400 for *_, day, _ in rows])
    clock = midnights + [int(t[:2]) * 3600 + int(t[3:5]) * 60 + int(t[6:]) for *_, t in rows]
    rr, beats = np.array([row[1] for row in rows], float), night.heart
    assert np.abs(night.attributes["start_clock"] + beats.time - clock).max() < 3
    assert np.isnan(beats.rr[1:][np.diff(clock) - rr[1:] > 3]).all()
    measured = np.isfinite(beats.rr)
    assert measured.mean() > 0.95
    np.testing.assert_allclose(beats.rr[measured], 1000 * rr[measured])
    np.testing.assert_allclose(np.diff(beats.time)[measured[1:]], rr[measured], atol=1e-6)


def test_mmash_attributes(real_data):
    recordings, absent = find(real_data / "mmash", None)
    assert (len(recordings), absent) == (22, {})
    first, no_diary, no_age = (recordings[f"user_{n}"].read().attributes for n in (1, 11, 18))
    clocks = [(first["start_clock"] + first[name]) % 86_400 / 60 for name in ("bed_time", "rise_time")]
    assert (clocks, first["psqi"], "bed_time" in no_diary, no_age["age"]) == ([46, 450], 5, False, None)


def test_challenge_2018_with_real_scoring(real_data, tmp_path):
    copy(real_data / "formats/cinc2018", tmp_path, "tr03-0005.hea", "tr03-0005.arousal")
    assert find(tmp_path, None) == ({}, {"tr03-0005": "tr03-0005.mat is missing"})
    write_beats(tmp_path / "tr03-0005.beats.csv")
    night = find(tmp_path, None)[0]["tr03-0005"].read()
    peer = wfdb.rdann(str(tmp_path / "tr03-0005"), "arousal")
    codes = {"W": 0, "N1": 1, "N2": 2, "N3": 3, "R": 5}
    changes = {at // 6000: codes[note] for at, note in zip(peer.sample, peer.aux_note, strict=True) if note in codes}
    assert {i + 1: night.stages[i + 1] for i in np.flatnonzero(np.diff(night.stages))} == changes
    assert night.stages.size == round(night.duration / 30)
    assert night.events.onset.size == sum(note.startswith("(resp") and "pnea" in note for note in peer.aux_note)


def test_challenge_2018_signal_and_a_stage_at_sample_0(tmp_path):
    folder, name = tmp_path / "training/tr01-0001", "tr01-0001"
    signals = (f"{name}.mat 16+24 1000/mV 16 0 0 0 0 {label}" for label in ("F3-M2", "ECG"))
    write_lines(folder / f"{name}.hea", f"{name} 2 200 24000", *signals)
    samples = np.rint(1000 * np.column_stack([wave(200, hz=5), wave(200)])).astype("<i2")
    (folder / f"{name}.mat").write_bytes(bytes(24) + samples.tobytes())
    wfdb.wrann(name, "arousal", np.array([0, 12_000]), ['"', '"'], aux_note=["W", "R"], fs=200, write_dir=folder)
    night = find(tmp_path, None)[0][name].read()
    np.testing.assert_allclose(night.heart.signal, wave(200), atol=1e-3)
    assert night.stages.tolist() == [0, 0, 5, 5]


@pytest.mark.parametrize("mark", ":.")
def test_cap_places_each_row_by_its_clock(tmp_path, mark):
    write_edf(tmp_path / "nfle1.edf", {"HR": 1, "ECG1-ECG2": 256}, start=(23, 59, 0))
    write_lines(tmp_path / "RECORDS", "n1.edf", "nfle1.edf")
    rows = ("W\tUnknown Position\t23:59:30\tSLEEP-S0\t30", "S4\tLeft\t00:00:00\tSLEEP-S4\t30")
    rows += ("S4\tLeft\t00:00:40\tMCAP-A1\t13", "R\tLeft\t00:01:00\tSLEEP-REM\t30")
    preamble = ("RemLogic Event Export", "Patient:\tNFLE 1", "", "Events Included:", "MCAP-A1", "SLEEP-S0", "")
    header = "Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation"
    write_lines(tmp_path / "nfle1.txt", *preamble, header, *(row.replace(":", mark) + "\tROC-LOC" for row in rows))
    recordings, absent = find(tmp_path, None)
    night = recordings["nfle1"].read()
    assert (night.heart.fs, night.stages.tolist(), absent) == (256, [-1, 0, 4, -1, 5], {"n1": "n1.edf is missing"})


def test_demographics_of_cap_and_challenge_2018(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["N1", "F", 37])
    book.active.append(["SBD1", "M", 65])
    book.save(tmp_path / "gender-age.xlsx")
    write_lines(tmp_path / "age-sex.csv", "Record,Sex,Age", "tr01-0001,F,52")
    write_lines(tmp_path / "tr01-0001.hea", "tr01-0001 0 200")
    for record in ("sdb1", "tr01-0001"):
        write_beats(tmp_path / f"{record}.beats.csv")
    assert find(tmp_path, "cap")[0]["sdb1"].attributes == {"sex": "male", "age": 65, "subject": "capslpdb-sdb1"}
    assert find(tmp_path, "cinc2018")[0]["tr01-0001"].attributes["age"] == 52


def test_hmc_text_scoring(tmp_path):
    write_edf(tmp_path / "recordings/SN001.edf", {"EEG F4-M1": 256, "ECG": 256})
    rows = (
        "23.00.00, 0, 30, Sleep stage W, ",
        "23.00.03, 3.4, 0, Lights off, EEG",
        "23.00.30, 30, 30, Sleep stage N2, ",
    )
    header = "Date, Time, Recording onset, Duration, Annotation, Linked channel"
    write_lines(tmp_path / "recordings/SN001_sleepscoring.txt", header, *(f"01.01.01, {row}" for row in rows))
    recording = find(tmp_path, None)[0]["SN001"]
    assert (recording.attributes["subject"], recording.read().stages.tolist()) == ("hmc-SN001", [0, 2])


def test_hmc_with_real_scoring(real_data, tmp_path):
    write_beats(tmp_path / "SN001.beats.csv")
    shutil.copyfile(real_data / "formats/hmc/test_edfann.edf", tmp_path / "SN001_sleepscoring.edf")
    night = find(tmp_path, None)[0]["SN001"].read()
    assert np.count_nonzero(night.stages >= 0) == (tmp_path / "SN001_sleepscoring.edf").read_bytes().count(b"stage")
    assert night.attributes["start_clock"] == 86_370
