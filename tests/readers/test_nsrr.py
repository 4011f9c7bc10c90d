import shutil

import numpy as np
import pytest

import hypnobeat
from hypnobeat.errors import InputError
from hypnobeat.night import Reading
from hypnobeat.readers.cohorts.catalog import ADAPTERS, choose_adapter
from hypnobeat.readers.cohorts.nsrr import wisconsin
from hypnobeat.schema import Event
from hypnobeat.simulator.cohort import simulate_nights, write_folder
from support.commands import cli
from support.recordings import write_edf

RPOINTS = "RPoint,Type,seconds\n256,1,1\n512,1,2\n768,1,3\n"


def find(cohort, folder, files, **reading):
    for name, text in files.items():
        (folder / name).write_bytes(text.encode("cp1252"))
    listing = ADAPTERS[cohort].find(folder, Reading(**reading))
    return {recording.record: recording for recording in listing.recordings}, listing.absent


def xml(*events):
    fields = "<EventType>{}</EventType><EventConcept>{}</EventConcept><Start>{}</Start><Duration>{}</Duration>"
    scored = "".join(f"<ScoredEvent>{fields.format(*event)}</ScoredEvent>" for event in events)
    return f"<PSGAnnotation><ScoredEvents>{scored}</ScoredEvents></PSGAnnotation>"


@pytest.mark.parametrize(
    ("cohort", "records", "subjects", "beat_source"),
    [
        ("shhs", "shhs1-900001 shhs2-900001", "shhs-900001 shhs-900001", "annotations"),
        ("shhs2", "shhs2-900001 shhs2-900002", "shhs-900001 shhs-900002", "annotations"),
        ("mesa", "mesa-sleep-9001 mesa-sleep-9002", "mesa-9001 mesa-9002", "annotations"),
        ("cfs", "cfs-visit5-900001 cfs-visit5-900002", "cfs-900001 cfs-900002", "detected"),
        ("mros", "mros-visit1-zz0001 mros-visit2-zz0001", "mros-zz0001 mros-zz0001", "detected"),
        ("chat", "chat-baseline-900001 chat-followup-900001", "chat-900001 chat-900001", "detected"),
        ("wsc", "wsc-visit1-900001-nsrr wsc-visit2-900001-nsrr", "wsc-900001 wsc-900001", "detected"),
    ],
)
def test_a_simulated_cohort_is_stored_as_it_was_simulated(workspace, tmp_path, cohort, records, subjects, beat_source):
    folder = tmp_path / "files"
    assert cli("simulate", folder, "--nights", 2, "--hours", 0.6, "--format", cohort).status == 0
    assert cli("ingest", "mine", folder, "--json").json == {"done": 2, "skipped": 0, "failed": 0}
    stored = hypnobeat.open_cohort("mine").load()
    assert (stored.record.values.tolist(), stored.subject.values.tolist()) == (records.split(), subjects.split())
    assert stored.n_events.sum() > 0
    for number, (_, truth) in enumerate(simulate_nights(2, 0, 0.6)):
        night, size = stored.isel(record=number), truth.events.onset.size
        assert (night.beat_source, night.simulated, night.start_clock) == (beat_source, 1, 22.5 * 3600)
        assert (night.ahi, night.n_events) == (truth.attributes["ahi"], size)
        assert night.age > 0 and night.sex.item() in ("female", "male")
        np.testing.assert_array_equal(night.stage_rk, truth.stages)
        np.testing.assert_allclose(night.event_onset[:size], truth.events.onset, atol=1 / 256)
        np.testing.assert_array_equal(night.event_kind[:size], truth.events.kind)
        error = np.abs(truth.heart.time[:, None] - night.beat_time.dropna("beat").values).min(axis=1)
        assert np.mean(error < 0.004) > 0.99


@pytest.mark.parametrize("cohort", ["shhs1", "wsc"])
def test_a_simulated_night_is_known_without_its_tables(tmp_path, cohort):
    write_folder(tmp_path, 1, hours=0.1, format=cohort)
    shutil.rmtree(tmp_path / "datasets")
    (recording,) = find(cohort, tmp_path, {})[0].values()
    assert recording.read().attributes["simulated"] == 1


def test_r_points_are_sorted_marked_and_put_back_on_their_grid(tmp_path):
    rows = "epoch,RPoint,Type,seconds\n1,515,2,2.012\n1,257,1,1.004\n1,770,1,3.008\n1,770,0,3.008\n1,1000,1,3.906\n"
    beats = find("mesa", tmp_path, {"mesa-sleep-0036-rpoint.csv": rows})[0]["mesa-sleep-0036"].read().heart
    assert (beats.time * 256).tolist() == [257, 515, 770, 1000]
    assert beats.abnormal.tolist() == [False, True, True, False]
    assert choose_adapter("mine", tmp_path, None).name == "mesa"


def test_each_visit_of_shhs_gets_its_own_row_of_the_newest_tables(tmp_path):
    files = {
        "shhs1-200001-rpoint.csv": RPOINTS,
        "shhs2-200001-rpoint.csv": RPOINTS,
        "shhs1-200002-rpoint.csv": RPOINTS,
        "shhs1-dataset-0.9.0.csv": "nsrrid,ltdp10\n200001,1\n",
        "shhs1-dataset-0.21.0.csv": "nsrrid,LTDP10,shlg10,rest10,gender,age_s1,note\n"
        "200001,4,,8,1,54,é\n200002,,,,2,60,",
        "shhs2-dataset-0.21.0.csv": "nsrrid,ms204a,ms204b,ms204c,age_s1\n200001,2,3,5,54\n",
        "shhs-harmonized-dataset-0.21.0.csv": "nsrrid,visitnumber,nsrr_age,nsrr_sex,nsrr_ahi_hp3u\n"
        "200001,1,55,male,0\n200001,2,60,not reported,12.5\n200001,3,70,male,\n",
    }
    one, two = ({"subject": f"shhs-20000{n}"} for n in "12")
    expected = {
        "shhs1-200001": one | {"age": 55, "sex": "male", "ahi": 0, "rating_deep": 4},
        "shhs1-200002": two | {"age": 60, "sex": "female"},
        "shhs2-200001": one | {"age": 60, "ahi": 12.5, "rating_deep": 2, "rating_long": 3, "rating_restful": 5},
    }
    for cohort in ("shhs", "shhs1", "shhs2"):
        recordings, absent = find(cohort, tmp_path, files)
        wanted = {record: attributes for record, attributes in expected.items() if record.startswith(cohort)}
        assert ({record: own.attributes for record, own in recordings.items()}, absent) == (wanted, {})


@pytest.mark.parametrize(
    ("cohort", "record", "tables", "expected"),
    [
        ("mesa", "mesa-sleep-0036", {"mesa-sleep-dataset": "mesaid,gender1\n36,0\n"}, {"sex": "female"}),
        (
            "mros",
            "mros-visit2-aa0001",
            {
                "mros-visit1-harmonized": "nsrrid,visit,nsrr_age\nAA0001,1,70\n",
                "mros-visit2-dataset": "NSRRID,PQPSQI,POXQUAL1,EPEPWORT\nAA0001,7,M,A\n",
            },
            {"psqi": 7},
        ),
        (
            "chat",
            "chat-baseline-nonrandomized-300006",
            {
                "chat-nonrandomized-dataset": "nsrrid,vnum\n300006,3\n",
                "chat-harmonized-dataset": "nsrrid,vnum,nsrr_age\n300006,3,6\n",
            },
            {"age": 6},
        ),
        ("wsc", "wsc-visit2-10119-nsrr", {"wsc-dataset": "wsc_id,wsc_vst,ess\n10119,1,3\n10119,2,9\n"}, {"epworth": 9}),
    ],
)
def test_the_tables_of_other_cohorts(tmp_path, cohort, record, tables, expected):
    files = {f"{name}-0.7.0.csv": text for name, text in tables.items()} | {f"{record}.edf": ""}
    recordings, absent = find(cohort, tmp_path, files)
    attributes = dict(recordings[record].attributes)
    assert attributes.pop("subject").startswith(f"{cohort}-") and attributes == expected
    assert all("visit1" in name for name in absent)


# Each heading is as its cohort's data dictionary has it, with a value, and then come the attributes that they give.
DICTIONARIES = {
    "shhs1-200001 shhs1-dataset": (
        "nsrrid=200001 ahi_a0h3=12 gender=2 age_s1=61 ess_s1=9 ltdp10=1 shlg10=2 rest10=3",
        "ahi=12 sex=female age=61 epworth=9 rating_deep=1 rating_long=2 rating_restful=3",
    ),
    "shhs2-200001 shhs2-dataset": (
        "nsrrid=200001 ahi_a0h3=8 gender=1 age_s2=66 ess_s2=4",
        "ahi=8 sex=male age=66 epworth=4",
    ),
    "mesa-sleep-0036 mesa-sleep-dataset": (
        "mesaid=36 sleepage5c=70 gender1=1 epslpscl5c=6",
        "age=70 sex=male epworth=6",
    ),
    "mesa-sleep-0036 mesa-sleep-harmonized-dataset": ("mesaid=36 nsrr_bmi=27 nsrr_ahi_hp3u=14", "bmi=27 ahi=14"),
    "cfs-visit5-800002 cfs-visit5-dataset": ("nsrrid=800002 essscor=11", "epworth=11"),
    "cfs-visit5-800002 cfs-visit5-harmonized-dataset": (
        "nsrrid=800002 nsrr_age=40 nsrr_sex=female",
        "age=40 sex=female",
    ),
    "mros-visit1-aa0001 mros-visit1-dataset": (
        "nsrrid=AA0001 pqpsqi=5 epepwort=7 poxqual1=2 poxqual2=3 poxqual3=4",
        "psqi=5 epworth=7 rating_deep=2 rating_long=3 rating_restful=4",
    ),
    "mros-visit2-aa0001 mros-visit2-dataset": (
        "nsrrid=AA0001 poahi3=21 vs2age1=81 hwbmi=26 gender=2",
        "ahi=21 age=81 bmi=26 sex=male",
    ),
    "chat-baseline-nonrandomized-300006 chat-nonrandomized-dataset": (
        "nsrrid=300006 age_nr=7 ref8=16 ref9=2 omahi3=3",
        "age=7 bmi=16 sex=female ahi=3",
    ),
    "wsc-visit2-10119-nsrr wsc-harmonized-dataset": ("nsrrid=10119 wsc_vst=2 nsrr_age=58", "age=58"),
}


@pytest.mark.parametrize("names", DICTIONARIES)
def test_columns_are_read_as_the_dictionaries_define_them(tmp_path, names):
    record, table = names.split()
    row, expected = (dict(pair.split("=") for pair in text.split()) for text in DICTIONARIES[names])
    files = {f"{table}-0.7.0.csv": f"{','.join(row)}\n{','.join(row.values())}\n", f"{record}.edf": ""}
    attributes = find(record.partition("-")[0], tmp_path, files)[0][record].attributes
    assert {name: str(attributes[name]).removesuffix(".0") for name in expected} == expected


def test_a_partial_download_lists_what_is_absent(tmp_path):
    files = {"shhs1-dataset-0.21.0.csv": "nsrrid\n1\n2\n", "shhs1-1-rpoint.csv": RPOINTS, "shhs1-3-nsrr.xml": xml()}
    recordings, absent = find("shhs1", tmp_path, files)
    assert recordings["shhs1-1"].read().stages is None
    assert absent == {"shhs1-2": "shhs1-2.edf is missing", "shhs1-3": "shhs1-3.edf is missing"}
    assert "detecting beats needs it" in find("shhs1", tmp_path, {}, detect=True)[1]["shhs1-1"]


@pytest.mark.parametrize(
    ("record", "flag", "seconds", "problem"),
    [
        ("mros-visit1-aa2033", "", 60, "faulty"),
        ("mros-visit2-aa2033", "", 60, None),
        ("mros-visit1-aa0001", "sleep/wake only", 60, "only sleep and wake"),
        ("mros-visit1-aa0001", "", 18_000, "only sleep and wake"),
    ],
)
def test_staging_that_cannot_be_trusted_is_left_out(tmp_path, record, flag, seconds, problem):
    files = {
        f"{record}-rpoint.csv": RPOINTS,
        f"{record}-nsrr.xml": xml(("Stages|Stages", "Stage 2 sleep|2", 0, seconds), ("", "Hypopnea|Hypopnea", 5, 12)),
        "mros-visit1-harmonized-0.6.0.csv": f"nsrrid,visit,nsrr_flag_spsw\naa0001,1,{flag}\n",
    }
    recording = find("mros", tmp_path, files)[0][record]
    night = recording.read()
    assert (night.stages is None) == bool(problem) and night.events.onset.tolist() == [5]
    assert (problem or "none") in {**night.attributes, **recording.attributes}.get("staging_problem", "none")


@pytest.mark.parametrize(
    ("record", "kind"), [("mesa-sleep-0001", Event.HYPOPNEA), ("chat-baseline-1", Event.MIXED_APNEA)]
)
def test_unsure_means_what_the_cohort_says(tmp_path, record, kind):
    files = {f"{record}-rpoint.csv": RPOINTS, f"{record}-nsrr.xml": xml(("Respiratory", "Unsure|Unsure", 5, 12))}
    assert find(record[:4], tmp_path, files)[0][record].read().events.kind.tolist() == [kind]


def test_real_profusion_scoring_serves_where_the_nsrrs_own_is_missing(tmp_path, real_data):
    source = real_data / "formats" / "profusion-xml" / "learn-nsrr01.xml"
    shutil.copy(source, tmp_path / "shhs1-1-profusion.xml")
    night = find("shhs1", tmp_path, {"shhs1-1-rpoint.csv": RPOINTS})[0]["shhs1-1"].read()
    assert night.stages.size == source.read_text().count("<SleepStage>")


def test_wisconsins_newer_log_counts_from_its_start_across_midnight(tmp_path):
    lines = [
        "23:58:30.00\tSTAGE - NO STAGE",
        "23:59:00.00\tSTART RECORDING",
        "23:59:30.00\tSTAGE - W",
        "23:59:40.00\tSENSITIVITY 7 µV",
        "00:00:30.00\tSTAGE - N2",
        "00:00:35.50\tRESPIRATORY EVENT - DUR: 14.9 SEC. - HYPOPNEA - DESAT 91.6 %",
        "00:00:50.00\tRESPIRATORY EVENT - DUR: 11.0 SEC. - RERA",
        "00:01:00.00\tSTAGE - MVT",
        "00:01:30.00\tSTAGE - R",
    ]
    (path := tmp_path / "a.allscore.txt").write_bytes("\r\n".join(lines).encode("cp1252"))
    scoring = wisconsin.read_scoring(path).placed(end=210)
    assert scoring.stages.tolist() == [-1, 0, 0, 2, 6, 5, 5]
    assert (scoring.events.onset.tolist(), scoring.events.duration.tolist()) == ([95.5], [14.9])
    assert not wisconsin.read_scoring(path).account.warnings
    path.write_text("\n".join([*lines, "00:01:40.00\tRESPIRATORY EVENT - DUR: 12.0 SEC. - TYPE X"]), encoding="utf-8")
    assert "unknown kinds were passed over: TYPE X" in wisconsin.read_scoring(path).account.warnings[0]
    path.write_text(lines[2])
    with pytest.raises(InputError, match="START RECORDING"):
        wisconsin.read_scoring(path)


def test_wisconsins_older_files_need_no_header_and_doubtful_events_are_not_used(tmp_path):
    stages, events = tmp_path / "a.stg.txt", tmp_path / "a.sco.txt"
    stages.write_text("1\t7\t0\n2\t0\t0\n4\t4\t0\n5\t5\t0\n")
    events.write_text("2\t8000\t3000\t100\tObs Apnea\t18\n3\t13000\t\t405\tLM\t3\n")
    scoring = wisconsin.read_scoring(stages, events).placed()
    assert scoring.stages.tolist() == [-1, 0, -1, 4, 5]
    assert (scoring.events.onset.tolist(), scoring.events.duration.tolist()) == ([40], [15])
    events.write_text("200\t8000\t3000\t100\tObs Apnea\t18\n")
    assert wisconsin.read_scoring(stages, events).events is None
    stages.write_text("1\t0\n2\tx\n")
    with pytest.raises(InputError, match="line 2"):
        wisconsin.read_scoring(stages)


def test_wisconsins_markers_as_they_are_really_written(tmp_path):
    stages, events = tmp_path / "a.stg.txt", tmp_path / "a.sco.txt"
    stages.write_text("1\t2\t0\n")
    events.write_text("20\t148480\t-384000\t100\tObst. Apnea\n40\t30208000\t2560\t200\tObst. Hypopnea\n")
    found = wisconsin.read_scoring(stages, events).placed().events
    assert (found.onset.tolist(), found.duration.tolist()) == ([580, 1180], [15, 10])
    assert found.kind.tolist() == [Event.OBSTRUCTIVE_APNEA, Event.HYPOPNEA]


def test_a_child_who_was_not_randomised_gets_an_age_and_an_ahi(tmp_path):
    write_folder(tmp_path, 3, hours=1, format="chat")
    attributes = find("chat", tmp_path, {})[0]["chat-baseline-nonrandomized-950001"].attributes
    truth = list(simulate_nights(3, 0, 1))[2][1].attributes
    assert (attributes["age"], attributes["ahi"]) == (truth["age"], truth["ahi"])
    assert "no central apneas" in attributes["ahi_definition"]


# Each row is in the names of its cohort's data dictionary. The recording starts at 22:00.
@pytest.mark.parametrize(
    ("cohort", "record", "table", "text"),
    [
        ("shhs", "shhs1-200001", "shhs1-dataset", "nsrrid,stloutp,timebedp\n200001,120,420"),
        ("shhs", "shhs2-200001", "shhs2-dataset", "nsrrid,stloutp,timebedp\n200001,23:00:00,420"),
        ("mesa", "mesa-sleep-0036", "mesa-sleep-dataset", "mesaid,stloutp5,stlonp5\n36,23:00:00,6:00:00"),
        ("cfs", "cfs-visit5-800002", "cfs-visit5-dataset", "nsrrid,stloutp,stlonp\n800002,82800,108000"),
        ("mros", "mros-visit1-aa0001", "mros-visit1-dataset", "nsrrid,postlotp,potimebd\nAA0001,23:00:00,420"),
        (
            "chat",
            "chat-followup-300001",
            "chat-harmonized-dataset",
            "nsrrid,vnum,nsrr_begtimbd_f1,nsrr_endtimbd_f1\n300001,10,23:00:00,6:00:00",
        ),
    ],
)
def test_lights_come_from_the_tables(tmp_path, cohort, record, table, text):
    start = xml(("", "Recording Start Time", 0, 32_400))
    files = {
        f"{record}-rpoint.csv": RPOINTS,
        f"{record}-nsrr.xml": start.replace("</Duration>", "</Duration><ClockTime>01.01.85 22.00.00</ClockTime>"),
        f"{table}-0.7.0.csv": text,
    }
    attributes = find(cohort, tmp_path, files)[0][record].read().attributes
    assert (attributes["bed_time"], attributes["rise_time"]) == (3600, 8 * 3600)


@pytest.mark.parametrize(
    "scoring",
    [
        {".allscore.txt": "22:00:00.00\tSTART RECORDING\n22:10:00.00\tLIGHTS OUT\n06:00:00.00\tLIGHTS ON\n"},
        {
            ".stg.txt": "1\t0\t0\n",
            ".log.txt": "10:00:00 1\tRecording Started\t\n10:10:00 21\tLights Out\t\n06:00:00\tLights On\t\n",
        },
    ],
)
def test_lights_come_from_the_logs_of_wisconsin(tmp_path, scoring):
    files = {f"wsc-visit1-1-nsrr{ending}": text for ending, text in (scoring | {".beats.csv": "1.1\n2\n3"}).items()}
    attributes = find("wsc", tmp_path, files)[0]["wsc-visit1-1-nsrr"].read().attributes
    assert (attributes["bed_time"], attributes["rise_time"]) == (600, 8 * 3600)


def test_relatives_share_a_family_and_the_first_visit_of_shhs_has_coarser_beats(tmp_path):
    files = {"cfs-visit5-dataset-0.7.0.csv": "nsrrid,familyi\n800002,17\n800003,17\n800004,\n"}
    recordings = find("cfs", tmp_path, files | {f"cfs-visit5-80000{n}.edf": "" for n in "234"})[0]
    assert [own.attributes.get("family") for own in recordings.values()] == ["cfs-17", "cfs-17", None]
    recordings = find("shhs", tmp_path, {f"shhs{n}-200001-rpoint.csv": RPOINTS for n in "12"})[0]
    assert [own.read().heart.resolution for own in recordings.values()] == [8, 1000 / 256]


@pytest.mark.parametrize(
    ("cohort", "record", "channels", "lead"),
    [
        ("shhs", "shhs1-200001", ["H.R.", "ECG"], "ECG"),
        ("mesa", "mesa-sleep-0001", ["EKG_Off", "EKG"], "EKG"),
        ("cfs", "cfs-visit5-800002", ["ECG2", "ECG1"], "ECG1 - ECG2"),
        ("mros", "mros-visit1-aa0001", ["ECG R", "ECG L"], "ECG L - ECG R"),
        ("chat", "chat-baseline-300001", ["ECG1", "ECG2", "ECG3"], "ECG3 - ECG1"),
    ],
)
def test_each_cohort_has_the_lead_of_its_montage(tmp_path, cohort, record, channels, lead):
    write_edf(tmp_path / f"{record}.edf", dict.fromkeys(channels, 100), seconds=2)
    assert list(find(cohort, tmp_path, {})[0][record].read().heart.account.used) == [lead]
