"""The known night as each device and program exports it."""

import json

import edfio
import numpy as np
import pytest

from hypnobeat.errors import InputError
from hypnobeat.schema import Event, Flag
from hypnobeat.simulator.ecg import synthetic_ecg
from support.commands import cli
from support.known_night import CODES, RR, START, TIMES, at, epochs, read, runs, staged, stored_stages, unix
from support.recordings import find, write_edf, write_lines

CLOCK = 23 * 3600 + 55 * 60
BEATS = list(zip(TIMES, RR, strict=True))
GAPPY = BEATS[:200] + BEATS[260:]
JITTER = np.random.default_rng(0).uniform(0, 1.2, RR.size)
EVENT_AT, EVENT_S = 250, 18
GERMAN = {"W": "Wach", "REM": "REM"}
FRENCH = {"W": "Éveil", "REM": "SP"}

STRAPS = {
    "Empatica": ("IBI.csv", [f"{unix(0):.6f}, IBI", *(f"{t:.6f},{rr / 1000:.6f}" for t, rr in GAPPY)], 0.002),
    "Polar Sensor Logger, in packets": (
        "Polar_H10_A1B2C3_20290630_235500_RR.txt",
        ["Phone timestamp;RR-interval [ms]", *(f"{at(np.ceil(t / 2) * 2)};{rr}" for t, rr in GAPPY)],
        1.1,
    ),
    "Polar Flow": (
        "night_RR.CSV",
        [
            "duration,offline",
            *(f"{rr},false" for rr in RR[:200]),
            f"{RR[200:260].sum()},true",
            *(f"{rr},false" for rr in RR[260:]),
        ],
        0.002,
    ),
    "HRV Logger": (
        "2029-6-30_RR_night.csv",
        ["date, rr, since start", *(f"{at(t, '%Y-%m-%d %H:%M:%S')} +0200, {rr}, {1000 * t:.0f}" for t, rr in GAPPY)],
        1.1,
    ),
    "stamps that step back": (
        "night.csv",
        ["timestamp,rr", *(f"{1000 * unix(t + late):.0f},{rr}" for (t, rr), late in zip(GAPPY, JITTER, strict=False))],
        1.1,
    ),
    "unknown headings": ("night.rr.csv", ["wann;wie lang", *(f"{t:.3f};{rr}" for t, rr in GAPPY)], 0.002),
    "the clocks go forward": (
        "night.rr.csv",
        ["time,rr", *(f"{at(t + 3600)}+02:00,{rr}" if t > 400 else f"{at(t)}+01:00,{rr}" for t, rr in GAPPY)],
        0.002,
    ),
}


@pytest.mark.parametrize(("name", "lines", "slack_s"), STRAPS.values(), ids=STRAPS)
def test_a_strap_keeps_its_intervals_and_its_hole(tmp_path, name, lines, slack_s):
    night = read(write_lines(tmp_path / name, *lines).parent)
    known = np.isfinite(night["rr"])
    expected = np.array(GAPPY)
    np.testing.assert_allclose(night["rr"][known][-450:], expected[-450:, 1], atol=0.01)
    assert known.sum() >= len(GAPPY) - 2
    hole = np.diff(night["beat_time"]).argmax()
    assert np.isnan(night["rr"][hole + 1])
    assert night["beat_time"][-1] - night["beat_time"][hole] == pytest.approx(TIMES[-1] - TIMES[199], abs=slack_s)


def test_blocked_pulse_intervals_and_labelled_beats_are_not_used(tmp_path):
    rows = (f"{at(t)};{rr};9;{int(i in (50, 51))};1;1;60" for i, (t, rr) in enumerate(BEATS))
    heading = "Phone timestamp;PP-interval [ms];error estimate [ms];blocker;contact;contact;hr [bpm]"
    night = read(write_lines(tmp_path / "ppi" / "night_PPI.txt", heading, *rows).parent)
    assert night["rr"][night["rr_flag"] > Flag.NO_INTERVAL].tolist() == RR[50:52].tolist()
    rows = (f"{t:.3f}\t{'V' if i == 50 else 'N'}" for i, t in enumerate(TIMES))
    night = read(write_lines(tmp_path / "list" / "night.beats.txt", *rows).parent)
    assert np.flatnonzero(night["rr_flag"] == Flag.MARKED_ABNORMAL).tolist() == [50, 51]


ECG = synthetic_ecg(TIMES[:60], 130, 61, np.random.default_rng(0))
SAMPLES = list(zip(np.arange(ECG.size) / 130, ECG, strict=True))


@pytest.mark.parametrize(
    ("lines", "reading"),
    [
        (["time,ecg", *(f"{t:.5f},{mv:.3f}" for t, mv in SAMPLES)], {}),
        ([f"{512 + 200 * mv:.0f}" for mv in ECG], {"fs": 130}),
        (
            [
                "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]",
                *(f"{at(t)};{6 * 10**17 + round(t * 1e9)};{1000 * t:.6f};{1000 * mv:.0f}" for t, mv in SAMPLES),
            ],
            {},
        ),
    ],
    ids=["with times", "with a stated rate", "Polar Sensor Logger"],
)
def test_an_ecg_as_text(tmp_path, lines, reading):
    night = read(write_lines(tmp_path / "night.txt", *lines).parent, **reading)
    np.testing.assert_allclose(night["beat_time"], TIMES[:60], atol=0.01)


def test_a_waveform_is_never_taken_for_intervals(tmp_path):
    with pytest.raises(InputError, match="--fs"):
        read(write_lines(tmp_path / "night.rr.csv", *(f"{800 + 200 * mv:.0f}" for mv in ECG)).parent)


def write_signals(path, **channels):
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = [
        edfio.EdfSignal(np.float64(own), 130, label=label, physical_range=(-9, 9)) for label, own in channels.items()
    ]
    edfio.Edf(signals, starttime=START.time()).write(path)


def test_a_dead_lead_gives_way_and_noise_is_refused(tmp_path):
    write_signals(tmp_path / "night.edf", ECG1=0 * ECG, ECG2=ECG)
    np.testing.assert_allclose(read(tmp_path)["beat_time"], TIMES[:60], atol=0.01)
    write_signals(tmp_path / "night.edf", ECG=np.random.default_rng(0).standard_t(2, 10 * ECG.size).clip(-80, 80) / 10)
    with pytest.raises(InputError, match=r"night\.edf"):
        read(tmp_path)


def remlogic(heading, form):
    names = {"W": "S0", "N1": "S1", "N2": "S2", "N3": "S3", "REM": "REM"}
    rows = [(onset, f"{stage}\tLeft\t{at(onset, form)}\tSLEEP-{names[stage]}\t30") for onset, stage in epochs(60)]
    rows += [(EVENT_AT, f"N2\tLeft\t{at(EVENT_AT, form)}\tAPNEA-OBSTRUCTIVE\t{EVENT_S}")]
    rows += [(305, f"N2\tLeft\t{at(305, form)}\tMCAP-A1\t6")]
    preamble = ["RemLogic Event Export", "Patient:\t", "Recording Date:\t30/06/2029", ""]
    return {
        "night.txt": [
            *preamble,
            f"Sleep Stage\tPosition\t{heading}\tEvent\tDuration[s]",
            *(row for _, row in sorted(rows)),
        ]
    }


def domino(profile, labels):
    dated = "%d.%m.%Y %H:%M:%S,%f"
    start = f"Start Time: {at(60, dated)[:-4]}"
    stages = (f"{at(onset, dated)}; {labels.get(stage, stage)}" for onset, stage in epochs(60))
    event = f"{at(EVENT_AT, dated)}-{at(EVENT_AT + EVENT_S, '%H:%M:%S,%f')}; {EVENT_S};Obstructive Apnea; N2"
    return {
        profile: ["Signal ID: SchlafProfil\\profil", start, "Signal Type: Discret", "Rate: 30 s", "", *stages],
        "Flow Events.txt": ["Signal ID: FlowD\\flow", start, "Unit: s", "Signal Type: Impuls", "", event],
    }


def noxturnal(headings, labels, apnea):
    spans = sorted(
        [*((onset, 30, labels.get(stage, stage)) for onset, stage in epochs(60)), (EVENT_AT, EVENT_S, apnea)]
    )
    form = "%d/%m/%Y %H:%M:%S"
    rows = (f"{at(onset, form)},{at(onset + seconds, form)},{label},{seconds}," for onset, seconds, label in spans)
    return {"night.csv": [headings, "[],[],[],[s],", *rows]}


def sleepware():
    names = {"W": "Wake", "N1": "NonREM1", "N2": "NonREM2", "N3": "NonREM3", "REM": "REM"}
    changes = [(0, "NotScored"), *((onset, names[stage]) for onset, _, stage in runs(60)), (720, "NotScored")]
    stages = "".join(f'<Stage Type="{name}" Start="{onset}"/>' for onset, name in changes)
    return {
        "night.rml": [
            '<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd"><ScoringData><Events>',
            f'<Event Family="Respiratory" Type="ObstructiveApnea" Start="{EVENT_AT}" Duration="{EVENT_S}"/></Events>',
            '<StagingData><MachineStaging><Staging><Stage Type="REM" Start="0"/></Staging></MachineStaging>',
            f"<UserStaging><Staging>{stages}</Staging></UserStaging></StagingData></ScoringData></PatientStudy>",
        ]
    }


def luna():
    rows = [f"{stage}\t.\t.\t{onset}\t{onset + seconds}\t." for onset, seconds, stage in runs(60)]
    event = f"apnea_obstructive\t.\t.\t{EVENT_AT}\t{EVENT_AT + EVENT_S}\t."
    return {"night.annot": ["class\tinstance\tchannel\tstart\tstop\tmeta", *rows, event]}


def beats_and(folder, files):
    write_lines(folder / "night.rr.csv", "time,rr", f"{at(0)},1000", *(f"{at(t)},{rr}" for t, rr in BEATS))
    for name, lines in files.items():
        write_lines(folder / name, *lines)
    return folder


SCORINGS = {
    "RemLogic": remlogic("Time [hh:mm:ss]", "%H:%M:%S"),
    "RemLogic with ms": remlogic("Time [hh:mm:ss.xxx]", "%Y-%m-%dT%H:%M:%S.%f"),
    "DOMINO": domino("Sleep profile.txt", {"W": "Wake"}),
    "DOMINO in German": domino("Schlafprofil.txt", GERMAN),
    "Noxturnal": noxturnal("Start Time,End Time,Event,Duration,", {"W": "Wake"}, "A. Obstructive"),
    "Noxturnal in French": noxturnal("Heure de début,Heure de fin,Évènement,Durée,", FRENCH, "Apnée obstructive"),
    "Sleepware": sleepware(),
    "Luna": luna(),
}


@pytest.mark.parametrize("files", SCORINGS.values(), ids=SCORINGS)
def test_stages_and_events_from_a_scoring_program(tmp_path, files):
    night = read(beats_and(tmp_path, files))
    assert staged(night) == stored_stages(60)
    assert night["event_onset"] == pytest.approx([EVENT_AT], abs=1.01)
    assert (night["event_duration"].tolist(), night["event_kind"].tolist()) == ([EVENT_S], [Event.OBSTRUCTIVE_APNEA])


WONAMBI = {"W": "Wake", "N1": "NREM1", "N2": "NREM2", "N3": "NREM3", "REM": "REM"}
HYPNOGRAMS = {
    "Luna's .eannot": {"night.eannot": [stage for _, stage in epochs()]},
    "runs with durations": {"night.hypnogram.csv": ["stage,duration_s", *(f"{stage},{s}" for _, s, stage in runs())]},
    "20 s epochs": {"night.hypnogram.csv": ["Zeit,Stadium", *(f"{t},{stage}" for t, stage in epochs(length=20))]},
    "Visbrain": {"night.txt": ["*Duration_sec\t720", *(f"{stage}\t{t + s}" for t, s, stage in runs())]},
    "Wonambi": {
        "night.xml": [
            '<annotations version="5"><dataset/><rater name="a"><stages>',
            *(
                f"<epoch><epoch_start>{t}</epoch_start><epoch_end>{t + 30}</epoch_end>"
                f"<stage>{WONAMBI[stage]}</stage></epoch>"
                for t, stage in epochs()
            ),
            "</stages></rater></annotations>",
        ]
    },
}


@pytest.mark.parametrize("files", HYPNOGRAMS.values(), ids=HYPNOGRAMS)
def test_other_hypnograms(tmp_path, files):
    assert staged(read(beats_and(tmp_path, files))) == stored_stages()


def test_a_lead_is_no_apnea_and_a_hypnogram_is_never_dropped_for_a_column_of_events(tmp_path):
    def with_column(cell):
        rows = (f"{onset},30,{stage},{cell}" for onset, stage in epochs())
        return beats_and(tmp_path, {"night.hypnogram.csv": ["onset,duration,stage,source", *rows]})

    assert staged(read(with_column("C3-A2"))) == stored_stages()
    with pytest.raises(InputError, match="follow one another"):
        read(with_column("CA"))


def test_bare_labels_of_another_epoch_length_are_refused(tmp_path):
    with pytest.raises(InputError, match="too many"):
        read(beats_and(tmp_path, {"night.hypnogram.csv": [stage for _, stage in epochs(length=10)]}))


def test_a_strap_that_started_before_the_psg_meets_its_stages(tmp_path):
    notes = [
        (onset, seconds, f"Sleep stage {stage[-1] if stage != 'REM' else 'R'}") for onset, seconds, stage in runs()
    ]
    write_edf(beats_and(tmp_path, {}) / "night.edf", {"EEG": 1}, notes, start=(23, 56, 0), seconds=660)
    night = read(tmp_path)
    assert staged(night) == stored_stages(60) and night["start_clock"] == pytest.approx(CLOCK, abs=1.01)


def test_bids_sessions_share_their_subject_and_codes_come_from_the_sidecar(tmp_path, workspace):
    root = tmp_path / "bids"
    write_lines(root / "participants.tsv", "participant_id\tage", "sub-7\t52")
    levels = {str(code): stage for stage, code in CODES.items()}
    write_lines(root / "task-sleep_events.json", json.dumps({"stage_hum": {"Levels": levels}}))
    for session in (1, 2):
        stem = root / f"sub-7/ses-{session}/eeg/sub-7_ses-{session}_task-sleep"
        write_signals(stem.with_name(f"{stem.name}_eeg.edf"), ECG=ECG[: 130 * (62 - session)])
        write_lines(stem.with_name(f"{stem.name}_events.tsv"), "onset\tduration\tstage_hum", "0\t30\t4", "30\t30\t2")
    write_lines(
        root / "sub-7/sub-7_sessions.tsv", "session_id\tcondition\tage", "ses-1\tdrug\tn/a", "ses-2\tplacebo\t53"
    )
    known = [recording.attributes for recording in find(root, None)[0].values()]
    assert [(night["condition"], night["age"]) for night in known] == [("drug", 52), ("placebo", 53)]
    nights = cli("inspect", root, "--json").json["nights"]
    assert [(night["subject"], night["n_staged"]) for night in nights] == [("sub-7", 2)] * 2
    assert not workspace.root.exists()


def test_inspect_and_ingest_name_all_that_they_pass_over(tmp_path, workspace):
    folder = tmp_path / "files"
    write_lines(folder / "a.rr.csv", "time_s,rr_ms,battery", *(f"{t},{rr},77" for t, rr in BEATS))
    write_lines(folder / "b.rr.csv", *RR[::-1])
    write_lines(folder / "subjects.csv", "record,subject", "a,ann")
    write_lines(folder / "diary.txt", "Slept badly.")
    files = {entry["file"]: entry for entry in cli("inspect", folder, "--json").json["files"]}
    assert files["a.rr.csv"]["passed_over"] == ["battery"] and files["a.rr.csv"]["counts"]["beats"] == RR.size
    assert files["diary.txt"]["not_used"] and not workspace.root.exists()
    said = cli("ingest", "lab", folder).err
    assert "diary.txt" in said.partition("Files that were not used")[2] and "own person" in said


def test_a_warning_stays_in_status_and_the_report(tmp_path, workspace):
    write_signals(path := tmp_path / "files" / "night.edf", ECG=ECG)
    path.write_bytes(path.read_bytes()[:-900])
    assert cli("ingest", "lab", path.parent).status == 0
    assert "57 of the 61" in cli("status", "--json").json["cohorts"]["lab"]["warnings"]["night"]
    cli("report", "lab")
    assert "57 of the 61" in workspace.report("lab").read_text("utf-8")
