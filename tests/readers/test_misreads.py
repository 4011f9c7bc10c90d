"""Tables that look like something that they are not."""

import datetime

import numpy as np
import pytest

from hypnobeat.errors import InputError
from hypnobeat.night import Reading
from hypnobeat.readers.formats.tables import spreadsheets
from hypnobeat.readers.one_night import read_nights
from support.known_night import RR, START, TIMES, at, epochs, read, staged, stored_stages, unix
from support.recordings import write_lines

BPM = 55 + np.arange(400) * 7 % 17


@pytest.mark.parametrize(("heading", "letters"), [("position", "LSR"), ("sex", "F"), ("stage", "WNR"), ("site", "A")])
def test_letters_are_no_beat_labels_under_another_heading(tmp_path, heading, letters):
    write_lines(
        tmp_path / "a.rr.csv", f"rr_ms,{heading}", *(f"{rr},{letters[i % len(letters)]}" for i, rr in enumerate(RR))
    )
    assert np.count_nonzero(read(tmp_path)["rr_flag"] == 0) == RR.size


@pytest.mark.parametrize("placeholder", [0, 1, 254, 255, 999, 65535, "--"])
def test_a_placeholder_is_a_missed_heart_rate(tmp_path, placeholder):
    rows = (f"{5 * row},{bpm if row % 3 == 0 else placeholder}" for row, bpm in enumerate(BPM))
    write_lines(tmp_path / "a.csv", "time_s,hr", *rows)
    assert read(tmp_path)["hr_bpm"].tolist() == BPM[::3].tolist()


def test_a_placeholder_among_intervals_lasts_no_time(tmp_path):
    write_lines(tmp_path / "a.rr.csv", *RR[:99], 65535, *RR[99:])
    np.testing.assert_allclose(read(tmp_path)["beat_time"][1:], TIMES)


@pytest.mark.parametrize("name", ["data.csv", "ppg_export.txt"])
def test_a_pulse_wave_is_no_list_of_intervals(tmp_path, name):
    phase = np.arange(4000) / 100 * 2 * np.pi
    wave = 600 + 120 * np.sin(phase) + 50 * np.sin(2 * phase) + np.random.default_rng(0).normal(0, 4, phase.size)
    write_lines(tmp_path / name, *np.rint(wave).astype(int))
    with pytest.raises(InputError, match="sampled waveform"):
        read(tmp_path)


def test_intervals_that_were_made_from_a_rate_give_that_rate_or_are_refused(tmp_path):
    write_lines(tmp_path / "a.rr.csv", "rr_ms", *np.rint(60_000 / BPM))
    with pytest.raises(InputError, match="divided by a heart rate"):
        read(tmp_path)
    write_lines(tmp_path / "a.rr.csv", "time_s,rr_ms", *(f"{row},{60_000 / bpm:.0f}" for row, bpm in enumerate(BPM)))
    np.testing.assert_allclose(read(tmp_path)["hr_bpm"], BPM, atol=0.1)


def test_the_latest_interval_of_each_second_gives_no_beats(tmp_path):
    write_lines(tmp_path / "a.csv", "time,rr", *(f"{at(row)},{round(0.8 * rr)}" for row, rr in enumerate(RR)))
    night = read(tmp_path)
    assert night["n_beats"] == 0 and "sampled at a fixed rate" in night["reading_warning"]
    np.testing.assert_allclose(night["hr_bpm"], 75_000 / RR, atol=0.1)


@pytest.mark.parametrize("form", ['"{}"', "[{}]"])
def test_several_intervals_in_a_cell_are_all_read(tmp_path, form):
    rows = (f"{unix(TIMES[i + 1]):.0f};{form.format(f'{RR[i]},{RR[i + 1]}')}" for i in range(0, RR.size, 2))
    write_lines(tmp_path / "a.csv", "timestamp;rr", *rows)
    assert read(tmp_path)["rr"][1:].tolist() == RR[1:].tolist()


def test_two_people_without_a_column_that_names_them_are_refused(tmp_path):
    rows = [f"{at(5 * row)},{bpm + other}" for other in (0, 11) for row, bpm in enumerate(BPM)]
    write_lines(tmp_path / "a.csv", "time,hr", *rows)
    with pytest.raises(InputError, match="two people or two devices"):
        read(tmp_path)
    write_lines(tmp_path / "a.csv", "time,hr,subject", *(f"{row},p{place // 400}" for place, row in enumerate(rows)))
    nights = read_nights(tmp_path, None, Reading())
    assert {record: (night.heart.bpm - BPM).max() for record, night in nights} == {"p0": 0, "p1": 11}


def test_an_hour_that_is_missing_on_an_ordinary_night_stays_missing(tmp_path):
    times = [START + datetime.timedelta(minutes=minute) for minute in (*range(125), *range(185, 400))]
    write_lines(tmp_path / "a.csv", "time,hr", *(f"{time},{bpm}" for time, bpm in zip(times, BPM, strict=False)))
    assert read(tmp_path)["hr_time"][-1] == 399 * 60


def test_labels_with_spaces_in_a_table_that_is_set_out_with_spaces(tmp_path):
    names = {"W": "Wake", "REM": "REM"}
    write_lines(tmp_path / "a.rr.csv", *RR)
    rows = (f"{onset:<12}{names.get(stage, f'Stage {stage[1:]}')}" for onset, stage in epochs())
    write_lines(tmp_path / "a.hypnogram.txt", "latency     type", *rows)
    assert staged(read(tmp_path)) == stored_stages()


def test_too_many_rows_are_refused_before_they_are_split(tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheets, "MAX_ROWS", 10_000)
    write_lines(tmp_path / "a.rr.csv", *np.tile(RR, 20))
    with pytest.raises(InputError, match="over the limit of 10,000"):
        read(tmp_path)


@pytest.mark.parametrize("heading", ["resp", "flow", "condition"])
def test_an_apnea_is_stored_whatever_its_column_is_called(tmp_path, heading):
    write_lines(tmp_path / "a.rr.csv", *RR)
    write_lines(tmp_path / "a.events.csv", f"onset,duration,{heading}", "100,15,Hypopnea", "200,12,OA")
    assert read(tmp_path)["event_onset"].tolist() == [100, 200]


@pytest.mark.parametrize("header", ["timestamp,bpm,source,rr", "timestamp,beats per minute,data source,RR (ms)"])
def test_intervals_are_read_beside_a_wearables_headings(tmp_path, header):
    write_lines(tmp_path / "a.csv", header, *(f"{at(t)},60,strap,{rr}" for t, rr in zip(TIMES, RR, strict=True)))
    assert read(tmp_path)["rr"][1:].tolist() == RR[1:].tolist()


@pytest.mark.parametrize("header", ["created_at,time,hr", "Creation Date,Start Date,value,Source Name"])
def test_the_time_of_syncing_is_not_that_of_the_sample(tmp_path, header):
    last = ",Watch" if "Source" in header else ""
    rows = (
        f"2024-03-02 09:{row // 100:02}:00,2024-03-01 23:{row // 12:02}:{5 * (row % 12):02},{bpm}{last}"
        for row, bpm in enumerate(np.tile(BPM, 2)[:720])
    )
    write_lines(tmp_path / "heart_rate.csv", header, *rows, f"2024-03-02 09:09:00,2024-03-02 00:00:00,60{last}")
    ((_, night),) = read_nights(tmp_path / "heart_rate.csv", None, Reading())
    assert (night.heart.start.clock, night.heart.time.tolist()) == (23 * 3600, list(range(0, 3601, 5)))
