"""Lights, respiratory events and stages, by what scorers call them."""

import pytest

from hypnobeat.errors import InputError
from hypnobeat.readers.devices.catalog import read_marks
from hypnobeat.readers.formats.labels import event_named, is_irrelevant
from hypnobeat.schema import Event
from support.known_night import RR, epochs, read, staged
from support.recordings import find, write_edf, write_lines


def night_with(folder, files):
    write_lines(folder / "night.rr.csv", "rr_ms", *RR)
    for name, lines in files.items():
        write_lines(folder / name, *lines)
    return read(folder)


def events(*rows):
    return {"night.events.csv": ["onset_s,duration_s,kind", *rows]}


def profusion(*rows):
    fields = "<ScoredEvent><Name>{}</Name><Start>{}</Start><Duration>{}</Duration></ScoredEvent>"
    scored = "".join(fields.format(*row) for row in rows)
    stages = "<SleepStages><SleepStage>2</SleepStage></SleepStages>"
    return {"night.xml": [f"<CMPStudyConfig><ScoredEvents>{scored}</ScoredEvents>{stages}</CMPStudyConfig>"]}


@pytest.mark.parametrize(
    ("label", "kind"),
    [
        ("Hypopnea with arousal", Event.HYPOPNEA),
        ("Hypopnea 4% Desat", Event.HYPOPNEA),
        ("Hypopnoe mit Arousal", Event.HYPOPNEA),
        ("Hypopnée avec micro-éveil", Event.HYPOPNEA),
        ("Central apnea + arousal", Event.CENTRAL_APNEA),
        ("Apnea (supine)", Event.OBSTRUCTIVE_APNEA),
        ("Arousal (apnea)", None),
        ("Apnea-related arousal", None),
    ],
)
def test_an_event_stays_one_whatever_came_of_it(label, kind):
    assert (event_named(label), is_irrelevant(label)) == (kind, kind is None)


@pytest.mark.parametrize(
    "files", [events("50,14,Possible apnea (supine)"), profusion(("Apnea? no arousal seen", 50, 14))]
)
def test_an_apnea_of_an_unknown_kind_is_refused(tmp_path, files):
    with pytest.raises(InputError, match="unknown kind of event"):
        night_with(tmp_path, files)


@pytest.mark.parametrize(
    ("files", "count", "warning"),
    [
        (profusion(("Hypopnea with arousal", 50, 14)), 1, None),
        (profusion(("Arousal ()", 50, 4)), -1, None),
        (profusion(("Hypopnea", 50, 14), ("Unsure", 90, 14)), 1, "unsure"),
        (events("50,4,Arousal", "70,20,Desaturation"), -1, "not used"),
        (events(), 0, None),
        ({"night_events.tsv": ["onset\tduration\ttrial_type"]}, -1, "not used"),
        (events("50,14,Hypopnea", "65,4,MA"), 1, "'MA' was taken for an arousal"),
        (events("50,14,OA", "90,14,MA"), 2, None),
        (events("50,14,Hypopnea", "64,4,Hypopnea Arousal"), 1, "taken for an arousal"),
        (events("50,14,Hypopnea", "120,14,Hypopnea Arousal"), 2, None),
    ],
)
def test_what_counts_as_scored_breathing(tmp_path, files, count, warning):
    night = night_with(tmp_path, files)
    assert night["n_events"] == count
    assert warning in night["reading_warning"] if warning else night["reading_warning"] is None


LIGHTS = {
    "BIDS": {"night_events.tsv": ["onset\tduration\ttrial_type", "60\t0\tLights off", "570\tn/a\tlights_on"]},
    "a break": events("60,0,Lights out", "200,0,Lights on", "260,0,Lights out", "570,0,Lights on"),
    "a span": events("60,510,Licht aus"),
    "Profusion": profusion(("Lights Off", 60, 0), ("Lights On", 570, 0)),
    "Luna": {"night.annot": ["lights_off\t.\t.\t60\t60\t.", "lights_on\t.\t.\t570\t570\t."]},
    "Luna's epochs": {"night.eannot": ["L", "L", *["N2"] * 17, "L"]},
    "remarks": {
        "night.hypnogram.csv": [
            "onset,stage,remark",
            *(f"{at},{stage},{({60: 'Lights off', 570: 'Lights on'}).get(at, '')}" for at, stage in epochs()),
        ]
    },
    "Sleepware": {
        "night.rml": [
            "<PatientStudy><Session><LightsOff>60</LightsOff><LightsOn>570</LightsOn></Session></PatientStudy>"
        ]
    },
}


@pytest.mark.parametrize("files", LIGHTS.values(), ids=LIGHTS)
def test_lights_give_the_time_in_bed(tmp_path, files):
    night = night_with(tmp_path, files)
    assert (night["bed_time"], night["rise_time"], night["n_events"]) == (60, 570, -1)


def test_lights_inside_a_recording_give_way_to_the_table_of_subjects(tmp_path):
    write_edf(tmp_path / "night.edf", {"EEG": 1}, [(60, None, "Lights off"), (570, None, "Lights on")], seconds=720)
    night = night_with(tmp_path, {"subjects.csv": ["record,bed_time", "night,23:02"]})
    assert (night["bed_time"], night["rise_time"]) == (120, 570)


def test_lights_that_leave_out_much_sleep_are_not_used(tmp_path):
    write_lines(tmp_path / "night.beats.csv", "time_s", *(0.9 * beat for beat in range(9000)))
    write_lines(
        tmp_path / "night.hypnogram.csv", "onset,duration,label", "0,0,Lights off", "0,7200,N2", "900,0,Lights on"
    )
    night = read(tmp_path)
    assert "rise_time" not in night and "105 min of sleep" in night["reading_warning"]


def test_the_lights_of_a_real_night(real_data):
    lights = read_marks(real_data / "formats/hmc/test_edfann.edf", {}).lights
    assert (lights.off, lights.on) == (33.43, 25618.74)


def test_luna_gives_the_kind_as_the_instance_and_may_date_its_times(tmp_path):
    rows = [
        f"apnea\t{kind}\t.\t01-01-85-23:0{minute}:00\t01-01-85-23:0{minute}:15\t."
        for minute, kind in enumerate(("central", "mixed", "17"), start=1)
    ]
    night = night_with(tmp_path, {"night.annot": rows, "subjects.csv": ["record,start_clock", "night,23:00"]})
    assert night["event_onset"].tolist() == [60, 120, 180]
    assert night["event_kind"].tolist() == [Event.CENTRAL_APNEA, Event.MIXED_APNEA, Event.OBSTRUCTIVE_APNEA]


def test_four_classes_are_stages(tmp_path):
    night = night_with(tmp_path, {"night.hypnogram.csv": ["Awake", "Light sleep", "Core", "deep", "REM"]})
    assert staged(night) == [0, 2, 2, 3, 4] and "no N1" in night["reading_warning"]


@pytest.mark.parametrize(
    ("name", "heading", "is_optical"),
    [("a.rr.csv", "rr_ms", False), ("a.csv", "PPI (ms)", True), ("a_ppi.txt", "", True)],
)
def test_pulse_intervals_are_marked_as_optical(tmp_path, name, heading, is_optical):
    write_lines(tmp_path / name, heading, *RR)
    assert find(tmp_path)[0]["a"].read().heart.is_optical is is_optical


def test_a_record_may_be_named_as_a_list_of_records_is(tmp_path):
    for name in ("Records 3.rr.csv", "changes-02.rr.csv", "RECORDS", "CHANGES.txt"):
        write_lines(tmp_path / name, *RR)
    assert sorted(find(tmp_path)[0]) == ["Records 3", "changes-02"]
