import numpy as np
import pytest
import xarray as xr

import hypnobeat
from hypnobeat.errors import InputError
from hypnobeat.night import Ecg
from support.commands import cli
from support.recordings import BEATS, find, write_beats, write_edf, write_lines

RR = np.rint(np.diff(BEATS) * 1000)


def write_cohort(folder, save):
    folder.mkdir()
    for name, lines in {
        "a.beats.csv": ["time_s", *BEATS],
        "a.hypnogram.csv": ["stage", "W", "N1", "REM"],
        "a.events.csv": ["onset_s,duration_s,kind", "30.5,12,hypopnea"],
        "b.rr.csv": ["rr_ms", *RR],
        "b.apnea.csv": ["apnea", 0, 1],
        "subjects.csv": ["record,subject,sex,ahi,site,neck_cm", "a,Zoë,female,4.5,Köln,38.5", "b,Zoë,female,,Cork,"],
    }.items():
        (folder / name).write_bytes(save(list(map(str, lines))))
    return folder


def german(lines):
    return "\r\n".join(line.replace(",", ";").replace(".", ",") for line in lines).encode("cp1252")


def untidy(lines):
    return "\n\n".join(["Sleep lab export", lines[0].upper(), *lines[1:], ""]).encode("utf-16")


def test_files_as_people_save_them_give_the_same_store(workspace, tmp_path):
    stores = []
    for name, save in {"clean": lambda lines: "\n".join(lines).encode(), "german": german, "untidy": untidy}.items():
        ran = cli("ingest", name, write_cohort(tmp_path / name, save))
        assert ran.status == 0, ran.err
        stores.append(hypnobeat.open_cohort(name).drop_vars("cohort", errors="ignore").load())
    clean = stores[0]
    xr.testing.assert_equal(clean, stores[1])
    xr.testing.assert_equal(clean, stores[2])
    assert (clean.subject.values.tolist(), clean.site.values.tolist()) == (["Zoë", "Zoë"], ["Köln", "Cork"])
    np.testing.assert_array_equal(clean.neck_cm, [38.5, np.nan])
    assert (clean.n_events.values.tolist(), clean.apnea.values[1, :3].tolist()) == ([1, -1], [0, 1, -1])
    # The scoring is shorter than the recording, whose other epochs stay unscored.
    assert clean.stage.values[0, :5].tolist() == [0, 1, 4, -1, -1]
    assert clean.n_epochs.values[0] == np.ceil(BEATS[-1] / 30)


@pytest.mark.parametrize(
    ("recording", "hypnogram", "record"),
    [
        ("Night 1.BEATS.CSV", "night 1.Hypnogram.csv", "Night 1"),
        ("a.b_beats.txt", "a.b-stages.txt", "a.b"),
        ("hearts/a.beats.csv", "scoring/a_sleep_stages.tsv", "a"),
        ("p01/beats.csv", "p01/hypnogram.csv", "p01"),
        ("a.EDF", "a.txt", "a"),
        ("a.edf", "a.hyp", "a"),
        ("a_ECG.edf", "a_hypno.csv", "a"),
    ],
)
def test_files_pair_under_their_usual_names(tmp_path, recording, hypnogram, record):
    write_edf(tmp_path / recording, {"ECG": 100}) if "edf" in recording.lower() else write_beats(tmp_path / recording)
    write_lines(tmp_path / hypnogram, "W", "N2")
    recordings, absent = find(tmp_path)
    assert (list(recordings), absent) == ([record], {})
    assert recordings[record].read().stages.tolist() == [0, 2]


def test_equal_names_in_several_folders_are_several_nights(tmp_path):
    for person, stage in (("p1", "N1"), ("p2", "N2")):
        write_lines(tmp_path / person / "night.txt", *RR)
        write_lines(tmp_path / person / "night.hypnogram.csv", stage)
    assert {name: r.read().stages[0] for name, r in find(tmp_path)[0].items()} == {"p1_night": 1, "p2_night": 2}


def test_beats_come_from_the_beat_file_unless_detection_is_forced(tmp_path):
    write_edf(tmp_path / "a.edf", {"ECG": 100}, [(0, 60, "Sleep stage N3"), (12, 15, "Central apnea")])
    write_beats(tmp_path / "a.beats.csv")
    write_beats(tmp_path / "b.beats.csv")
    night = find(tmp_path)[0]["a"].read()
    assert (night.heart.source, night.stages.tolist(), night.events.kind.tolist()) == ("beat file", [3, 3], [1])
    assert (night.duration, night.attributes["start_clock"]) == (120, 82_800)
    recordings, absent = find(tmp_path, detect=True)
    assert isinstance(recordings["a"].read().heart, Ecg)
    assert absent == {"b": "it has no ECG to detect beats in"}


def test_what_pairs_with_nothing_is_listed(tmp_path):
    write_beats(tmp_path / "a.beats.csv")
    strays = ["aa.hypnogram.csv", "b.edf.gz", "c.dat", "a.csv"]
    for name in (*strays, "README.txt", "plot.png", "._a.beats.csv", "~$subjects.xlsx", "hypnobeat-workspace/b.csv"):
        write_lines(tmp_path / name, "time_s,spo2", "1,97", "2,96")
    write_lines(tmp_path / "Subjects.CSV", "record,age", "a,40", "z,50")
    recordings, absent = find(tmp_path)
    assert (list(recordings), sorted(absent)) == (["a"], sorted([*strays, "z"]))
    assert absent["b.edf.gz"] == "it is compressed: unpack it"


def test_files_that_disagree_fail_their_record(tmp_path):
    for name in ("a.beats.csv", "a.beats.txt", "b.beats.csv"):
        write_beats(tmp_path / name)
    write_lines(tmp_path / "b.hypnogram.csv", "W", "N1")
    write_lines(tmp_path / "b.stages.txt", "W", "N2")
    for record, cause in (("a", "beat times for this record too"), ("b", "gives other stages")):
        with pytest.raises(InputError, match=cause):
            find(tmp_path)[0][record].read()


def test_a_bad_row_of_subjects_fails_only_its_record(workspace, tmp_path):
    rows = {"007": "7,M,50", "b": "B.beats.csv,Weiblich,", "c": "c,1,50", "d": "d,f,old", "e": "e,f,999"}
    rows |= {"f": "f,f,50,5", "g": "g,f,50\ng,f,51"}
    for record in rows:
        write_beats(tmp_path / "in" / f"{record}.beats.csv")
    write_lines(tmp_path / "in/subjects.csv", "Record,Gender,Age (years)", *rows.values())
    ran = cli("ingest", "mine", tmp_path / "in", "--json")
    assert (ran.status, ran.json) == (1, {"done": 2, "skipped": 0, "failed": 5})
    for cause in ("opposite ways", "line 5 has 'old'", "outside 0 to 125", "line 7 has 4 cells", "disagree on age"):
        assert cause in " ".join(ran.err.split())
    assert hypnobeat.open_cohort("mine").sex.values.tolist() == ["male", "female"]


def test_bed_times_can_be_times_of_day(tmp_path):
    write_edf(tmp_path / "a.edf", {"ECG": 100})
    write_lines(tmp_path / "subjects.csv", "record,bed_time,rise_time", "a,23:30,7:00 AM")
    assert find(tmp_path)[0]["a"].read().attributes == {"start_clock": 82_800, "bed_time": 1800, "rise_time": 28_800}


def test_the_questionnaire_is_no_recording(tmp_path):
    write_beats(tmp_path / "a.beats.csv")
    questions = ["1b", "1c", "1d", *(f"2{letter}" for letter in "abcdefghijk"), "3a", "3b", "3c", "4"]
    write_lines(tmp_path / "questionnaire.csv", ",".join(["record", *questions]), "a")
    recordings, absent = find(tmp_path)
    assert (recordings["a"].attributes["questionnaire_problem"][:9], absent) == ("no answer", {})


def test_links_that_loop_end_and_deep_nesting_is_refused(tmp_path):
    write_beats(tmp_path / "a.beats.csv")
    (tmp_path / "again").symlink_to(tmp_path)
    assert list(find(tmp_path)[0]) == ["a"]
    tmp_path.joinpath(*"abcdefghijklm").mkdir(parents=True)
    with pytest.raises(InputError, match="over 12 folders deep"):
        find(tmp_path)


def test_wfdb_records(real_data):
    recordings, absent = find(real_data / "mitdb", None)
    assert (len(recordings), absent) == (24, {})
    assert recordings["100"].read().heart.time.size == 2273
    ecg = find(real_data / "mitdb", detect=True)[0]["102"].read().heart
    assert (ecg.fs, ecg.signal.size) == (360, 650_000)


@pytest.mark.parametrize(
    ("name", "lines", "cause"),
    [
        ("a.hypnogram.csv", ["N2"] * 3000, "far too many"),
        ("a.events.csv", ["onset,duration,kind", "600000,15000,hypopnea"], "after the recording has ended"),
    ],
)
def test_scoring_on_another_time_scale_is_refused(tmp_path, name, lines, cause):
    write_lines(tmp_path / "a.rr.csv", *np.tile(RR, 10))
    write_lines(tmp_path / name, *lines)
    with pytest.raises(InputError, match=cause):
        find(tmp_path)[0]["a"].read()


def test_a_column_can_turn_from_numbers_to_text(workspace, tmp_path):
    for record in "ab":
        write_beats(tmp_path / "in" / f"{record}.beats.csv")
    for ward in ("4", "4b"):
        write_lines(tmp_path / "in/subjects.csv", "record,ward", "a,3", f"b,{ward}")
        ran = cli("ingest", "mine", tmp_path / "in")
        assert ran.status == 0, ran.err
    assert hypnobeat.open_cohort("mine").ward.values.tolist() == ["3", "4b"]
