import numpy as np
import pytest

from hypnobeat.errors import InputError
from hypnobeat.readers.clock.stamps import clock_seconds
from hypnobeat.readers.formats.heart_tables import read_heart_table
from hypnobeat.readers.roles import Role
from support.recordings import BEATS, write_lines

RR = np.rint(np.diff(BEATS, prepend=0) * 1000).astype(int)
SECONDS = [f"{rr / 1000:.3f}" for rr in RR]
KEPT = np.r_[0:100, 130:300]


def read_beat_file(path):
    return read_heart_table(path, Role.BEATS)


def read_interval_file(path):
    return read_heart_table(path, Role.INTERVALS)


def clock(seconds):
    return f"{seconds // 3600 % 24:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60 // 1:02.0f}"


@pytest.mark.parametrize(
    "lines",
    [
        BEATS,
        ["Time (s)", *(f"{t:.3f}".replace(".", ",") for t in BEATS)],
        ["time", "[ms]", *np.rint(BEATS * 1000)],
        ["Time [ms]", *np.rint(BEATS * 1000)],
        [",time_s,rr_ms", *(f"{i},{t}," for i, t in enumerate(BEATS))],
    ],
)
def test_beat_times(tmp_path, lines):
    np.testing.assert_allclose(read_beat_file(write_lines(tmp_path / "a.csv", *lines)).time, BEATS)


@pytest.mark.parametrize(
    "lines",
    [
        RR,
        SECONDS,
        [cell.replace(".", ",") for cell in SECONDS],
        ["Exported by a chest strap", "", *RR],
        ["RR-interval [ms]", *RR],
        ["RR", *SECONDS],
        ["beat;IBI (s)", *(f"{i};{cell}" for i, cell in enumerate(SECONDS))],
    ],
)
def test_intervals_without_times(tmp_path, lines):
    np.testing.assert_allclose(read_interval_file(write_lines(tmp_path / "a.csv", *lines)).time, [0, *BEATS])


@pytest.mark.parametrize(
    "lines",
    [
        ["time_s,rr_ms", *(f"{BEATS[i]},{RR[i]}" for i in KEPT)],
        [f"{BEATS[i]} {SECONDS[i]}" for i in KEPT],
        ["timestamp,rr", *(f"{BEATS[i] * 1000:.0f},{RR[i]}" for i in KEPT)],
    ],
)
def test_times_are_kept_across_a_hole(tmp_path, lines):
    beats = read_interval_file(write_lines(tmp_path / "a.csv", *lines))
    np.testing.assert_allclose(beats.time, BEATS[KEPT])
    np.testing.assert_allclose(beats.rr, np.where(np.isin(KEPT, [0, 130]), np.nan, RR[KEPT]))


def test_times_may_mark_the_start_of_each_interval(tmp_path):
    lines = (f"{t},{rr}" for t, rr in zip(BEATS, RR[1:], strict=False))
    beats = read_interval_file(write_lines(tmp_path / "a.csv", "time_s,rr_ms", *lines))
    np.testing.assert_allclose(beats.time, BEATS)
    np.testing.assert_array_equal(beats.rr[1:], RR[1:])


@pytest.mark.parametrize("dated", [False, True])
def test_a_clock_of_whole_seconds_places_runs_across_midnight(tmp_path, dated):
    true = 86_300 + BEATS[KEPT]
    dates = [f"2024-03-0{1 + t // 86_400:.0f}T" if dated else "" for t in true]
    lines = (f"{date}{clock(t)},{rr}" for date, t, rr in zip(dates, true, RR[KEPT], strict=True))
    beats = read_interval_file(write_lines(tmp_path / "a.csv", "time,rr", *lines))
    np.testing.assert_allclose(beats.start.clock + beats.time, true, rtol=0, atol=0.1)
    assert np.flatnonzero(np.isnan(beats.rr)).tolist() == [0, 100]
    np.testing.assert_allclose(np.delete(np.diff(beats.time), 99) * 1000, np.delete(RR[KEPT][1:], 99))


@pytest.mark.parametrize(
    ("read", "lines", "cause"),
    [
        (read_beat_file, ["time_s", *(BEATS * 1000)], "milliseconds or sample numbers"),
        (read_beat_file, ["sample", *np.rint(BEATS * 250)], "milliseconds or sample numbers"),
        (read_beat_file, range(500), "row numbers"),
        (read_beat_file, ["time_s", *SECONDS], "not intervals"),
        (read_beat_file, ["time_s", *BEATS, "30"], "line 302 has '30'.*cut short"),
        (read_beat_file, ["time_s"], "0 beats"),
        (read_interval_file, ["rr_ms", *SECONDS], "no interval between heartbeats in milliseconds"),
        (read_interval_file, ["rr_s", *RR], "no interval between heartbeats in seconds"),
        (read_interval_file, 60_000 // RR, "If it is a heart rate"),
        (read_interval_file, ["rr_ms", *RR, 0], "line 302 has '0'"),
        (read_interval_file, ["rr_ms", *(f"{rr:,}" for rr in RR)], "may be"),
        (read_interval_file, [f"{i};{rr}" for i, rr in enumerate(RR)], "counts the rows"),
        (read_interval_file, ["time_s,rr_ms", *(f"{i * i},{rr}" for i, rr in enumerate(RR))], "do not agree"),
    ],
)
def test_wrong_units_and_damage_are_refused(tmp_path, read, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(write_lines(tmp_path / "a.csv", *lines))


def test_rising_numbers_are_beat_times_whatever_the_file_is_called(tmp_path):
    np.testing.assert_allclose(read_interval_file(write_lines(tmp_path / "a.csv", *BEATS)).time, BEATS)


def test_times_of_day():
    expected = {
        "0:11:04": 664,
        "23.07.50": 83_270,
        "12:30 AM": 1800,
        "1.2.2024 1:05 p.m.": 47_100,
        "23:00:00,5": 82_800.5,
    }
    expected |= dict.fromkeys(("23.07", "25:00", "10:75", "late"))
    assert {text: clock_seconds(text) for text in expected} == expected
