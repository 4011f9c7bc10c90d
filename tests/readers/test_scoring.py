import shutil
from collections import Counter

import edfio
import numpy as np
import pytest

from hypnobeat.errors import InputError
from hypnobeat.readers.formats.scoring_xml import read_scoring_xml
from hypnobeat.schema import Event
from support.recordings import find, write_edf, write_lines

STAGES = [0, 0, 2, 4, 5, 5]
NAMES = ["W", "W", "N2", "S4", "REM", "REM"]
CLOCKS = ["23:59:00", "23:59:30", "00:00:00", "00:00:30", "00:01:00", "00:01:30"]


def beside_beats(path, role, start="23:59:00", seconds=180):
    """The night of a recording that has this file."""
    folder = path.parent / "folder"
    write_lines(folder / "n.beats.csv", "time_s", *np.arange(0.5, seconds - 0.5, 0.9).round(1), seconds - 0.1)
    write_lines(folder / "subjects.csv", "record,start_clock", f"n,{start or ''}")
    shutil.copyfile(path, folder / f"n.{role}{path.suffix}")
    return find(folder)[0]["n"].read()


def stages(path, **recording):
    return beside_beats(path, "hypnogram", **recording).stages.tolist()


def read_scoring(path, *unsure):
    return read_scoring_xml(path, *unsure).placed()


def read_events(path):
    return beside_beats(path, "events").events


def rows(*columns):
    return [",".join(map(str, row)) for row in zip(*columns, strict=True)]


def event(concept, start, duration, kind="Respiratory|Respiratory", more=""):
    return (
        f"<ScoredEvent><EventType>{kind}</EventType><EventConcept>{concept}</EventConcept>"
        f"<Start>{start}</Start><Duration>{duration}</Duration>{more}</ScoredEvent>"
    )


@pytest.mark.parametrize(
    "lines",
    [
        NAMES,
        ["Hypnogram of Tuesday", "", *NAMES],
        ["W", "w", "2", "4", "R", "r"],
        ["Sleep Stage", "Wake", "awake", "Stage 2 sleep", "Sleep stage 4", "Sleep stage R", "rem"],
        rows(range(1, 7), NAMES),
        ["epoch,stage", *rows(range(6), NAMES)],
        ["onset_s,stage", *rows(range(0, 180, 30), NAMES)],
        ["time,stage", *rows(CLOCKS, NAMES)],
        ["onset_s,stage", "0,W", "60,N2", "90,S4", "120,R"],
        ["start;end;label", "0;60;W", "60;90;N2", "90;120;N4", "120;180;R"],
        ["onset,duration,description", "0,60,W", "3,0,Lights off", "60,30,N2", "90,30,S4", "95,4,Movement", "120,60,R"],
    ],
)
def test_hypnograms_agree_and_stage_4_is_not_rem(tmp_path, lines):
    assert stages(write_lines(tmp_path / "a.csv", *lines)) == STAGES


@pytest.mark.parametrize(
    "lines",
    [["epoch,stage", "2,W", "3,W", "5,N1"], ["onset_s,stage", "30,W", "60,W", "120,N1"], ["?", "W", "W", "-", "N1"]],
)
def test_missing_epochs_stay_unscored(tmp_path, lines):
    assert stages(write_lines(tmp_path / "a.csv", *lines)) == [-1, 0, 0, -1, 1]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([0, 1, 2, 4], "line 1 has '0'.*ambiguous.*stage_codes.csv"),
        (["W", 1, 2, 4], "ambiguous"),
        (["Wk?", "N1", "N2"], "line 1 has 'Wk\\?'.*unknown stage"),
        (["stage", "W", "Doze"], "line 3 has 'Doze'"),
        (["stage"], "no stages"),
        (["onset_s,stage", "0,", "30,"], "column stage is empty"),
        (["stage", "W", "醒R"], "unknown stage"),
        (["time,stage", *rows(CLOCKS, NAMES)], "nothing tells when the recording started"),
        (["time,stage", *rows(np.arange(6) / 2, NAMES)], "0.5 apart"),
        (["epoch,stage", "1,W", "1,N1"], "line 3 .* does not follow"),
        (["onset_s,duration_s,stage", "0,1e12,W"], "far past the recording"),
    ],
)
def test_ambiguous_hypnograms_are_refused(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        stages(write_lines(tmp_path / "a.csv", *lines), start=None)


def test_a_legend_explains_numeric_codes(tmp_path):
    write_lines(tmp_path / "folder" / "stage_codes.csv", "code,stage", "0,W", "2,N2", "4,REM")
    assert stages(write_lines(tmp_path / "a.csv", "0", "2.0", "4")) == [0, 2, 5]
    with pytest.raises(InputError, match="line 2 has '3'"):
        stages(write_lines(tmp_path / "a.csv", "0", "3"))


def test_annotations_that_start_later_are_moved_by_the_clock(tmp_path):
    path = write_edf(tmp_path / "a.edf", {}, [(0, 60, "Sleep stage 2"), (60, 30, "Sleep stage R")], (0, 0, 30))
    assert stages(path) == [-1, -1, -1, 2, 2, 5]


def test_nsrr_xml(tmp_path):
    events = (
        event("Recording Start Time", 0, 181.0, "", "<ClockTime>00.00.00 21.30.05</ClockTime>"),
        event("Unsure|Unsure", 100.5, 12),
        event("Central apnea|Central Apnea", 20, 10),
        event("SpO2 desaturation|SpO2 desaturation", 30, 10),
        *(event(*span, "Stages|Stages") for span in (("Wake|0", 0, 60), ("Stage 4 sleep|4", 60, 30))),
        *(event(*span, "Stages|Stages") for span in (("Unscored|9", 90, 30), ("REM sleep|5", 120, 60))),
    )
    text = f'<?xml version="1.0" encoding="UTF-8"?><PSGAnnotation><ScoredEvents>{"".join(events)}</ScoredEvents>'
    (path := tmp_path / "a.xml").write_text(text + "</PSGAnnotation>", encoding="utf-16")
    scoring = read_scoring(path, Event.MIXED_APNEA)
    assert (scoring.stages.tolist(), scoring.duration, scoring.start_clock) == ([0, 0, 4, -1, 5, 5], 181, 77_405)
    assert scoring.events.onset.tolist() == [20, 100.5]
    assert scoring.events.kind.tolist() == [Event.CENTRAL_APNEA, Event.MIXED_APNEA]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY e "x">]><PSGAnnotation>&e;</PSGAnnotation>', "entities"),
        ("<a>" * 33, "nested over 32"),
        ("<PSGAnnotation><ScoredEvents>", "cut short"),
        ("<settings/>", "neither NSRR nor Profusion"),
        ("<!doctype html><title>Sign in</title>", "login"),
        ("<CMPStudyConfig><SleepStages><SleepStage>7</SleepStage></SleepStages></CMPStudyConfig>", "code '7'"),
    ],
)
def test_bad_xml_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_scoring(write_lines(tmp_path / "a.xml", text))


@pytest.mark.parametrize("number", [1, 2, 3])
def test_real_profusion_xml(real_data, number):
    text = (path := real_data / f"formats/profusion-xml/learn-nsrr0{number}.xml").read_text()
    scoring, events = read_scoring(path), text.partition("<ScoredEvents>")[2]
    assert np.bincount(scoring.stages, minlength=6).tolist() == [text.count(f"<SleepStage>{i}<") for i in range(6)]
    names = ("Obstructive Apnea", "Central Apnea", "Mixed Apnea", "Hypopnea")
    assert np.bincount(scoring.events.kind).tolist() == [events.count(f"<Name>{name}<") for name in names]


@pytest.mark.parametrize("name", ["hmc/test_edfann.edf", "sleep-edf/SC4001EC-Hypnogram.edf"])
def test_real_edf_hypnograms(real_data, name, tmp_path):
    codes = {"W": 0, "1": 1, "2": 2, "3": 3, "4": 4, "R": 5, "?": -1}
    expected = Counter()
    for note in edfio.read_edf(real_data / "formats" / name).annotations:
        if note.text.startswith("Sleep stage"):
            expected[codes[note.text[-1]]] += note.duration / 30
    path = shutil.copyfile(real_data / "formats" / name, tmp_path / "a.edf")
    assert Counter(stages(path, start=None, seconds=30 * expected.total())) == expected - Counter({-1: 10**6})


def test_events(tmp_path):
    lines = ("Start,Duration,Type", "00:01:00,12,Obstructive Apnoea", "00:02:00,5,Arousal", "00:00:30,20,hypopnea")
    events = read_events(write_lines(tmp_path / "a.csv", *lines))
    assert (events.onset.tolist(), events.duration.tolist(), events.kind.tolist()) == ([90, 120], [20, 12], [3, 0])
    assert read_events(write_lines(tmp_path / "a.csv", "onset_s,duration_s,kind")).onset.size == 0
    with pytest.raises(InputError, match="column kind is empty"):
        read_events(write_lines(tmp_path / "a.csv", "onset_s,duration_s,kind", "1,10,"))
    with pytest.raises(InputError, match=r"'hypnea' at 1 s.*unknown kind"):
        read_events(write_lines(tmp_path / "a.csv", "onset_s,duration_s,kind", "1,10,hypnea"))


@pytest.mark.parametrize(
    "lines", [["N", "A", "?", "A"], ["apnea", 0, 1, -1, 1], ["minute,apnea", "0,no", "1,yes", "3,yes"]]
)
def test_minute_labels(tmp_path, lines):
    assert beside_beats(write_lines(tmp_path / "a.csv", *lines), "apnea", seconds=240).apnea.tolist() == [0, 1, -1, 1]
