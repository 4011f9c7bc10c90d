"""The detector on simulated signals, whose R peaks are known exactly."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal

from hypnobeat.beats import scanning, selection
from hypnobeat.beats.detection import detect, detect_beats
from hypnobeat.simulator.ecg import synthetic_ecg

FS = 250


def heart(fs=FS, duration=120, rr=0.9, seed=0):
    rng = np.random.default_rng(seed)
    beats = 0.5 + np.cumsum(rr * (1 + 0.04 * rng.standard_normal(int(2 * duration / rr))))
    beats = beats[beats < duration - 0.3]
    return beats, synthetic_ecg(beats, fs, duration, rng).astype(float)


def bells(centres, width, size, fs=FS):
    return np.exp(-0.5 * ((np.arange(size)[:, None] / fs - centres) / width) ** 2).sum(axis=1)


def assert_same_beats(found, beats, within=0.003):
    assert found.size == beats.size
    assert np.abs(found - beats).max() < within


def rr_error_ms(found, beats):
    return 1000 * np.sqrt(np.mean((np.diff(found) - np.diff(beats)) ** 2))


@pytest.mark.parametrize("fs", [100, 125, 128, 199.5, 200, 256, 360, 512, 1000, 4096])
def test_intervals_are_finer_than_a_sample(fs):
    beats, ecg = heart(fs)
    found = detect_beats(ecg, fs)
    assert_same_beats(found, beats)
    # Whole samples would leave 4.1 ms at 100 Hz. Rounding to whole ms adds 0.41 ms.
    assert rr_error_ms(found, beats) < np.hypot(0.5, 0.41)


def test_50_hz_is_enough():
    beats, ecg = heart(1000)
    found = detect_beats(signal.resample_poly(ecg, 1, 20), 50)
    assert_same_beats(found, beats, within=0.006)
    assert rr_error_ms(found, beats) < 3


@pytest.mark.parametrize("per_minute", [25, 40, 120, 180, 220])
def test_slow_and_racing_hearts(per_minute):
    beats, ecg = heart(rr=60 / per_minute)
    assert_same_beats(detect_beats(ecg, FS), beats)


def test_an_irregular_rhythm_is_not_made_regular():
    rng = np.random.default_rng(1)
    beats = np.cumsum(rng.uniform(0.32, 1.5, 200))
    assert_same_beats(detect_beats(synthetic_ecg(beats, FS, beats[-1] + 1, rng), FS), beats)


def test_negating_the_signal_does_not_move_the_beats():
    _, ecg = heart()
    ecg += 0.15 * np.random.default_rng(1).standard_normal(ecg.size)
    assert detect_beats(ecg, FS).size > 100
    np.testing.assert_array_equal(detect_beats(-ecg, FS), detect_beats(ecg, FS))


def test_negation_does_not_move_a_beat_whose_peak_and_trough_are_equal():
    wave = np.arange(-100, 101) * np.exp(-0.5 * (np.arange(-100, 101) / 3) ** 2)
    ecg = np.tile(wave, 30)
    assert detect_beats(ecg, 150).size == 30
    np.testing.assert_array_equal(detect_beats(-ecg, 150), detect_beats(ecg, 150))


@pytest.mark.parametrize(("gain", "offset"), [(1e-3, 0), (1e3, 0), (1e-30, 0), (1e30, 0), (1, 1e7), (200, -2048)])
def test_gain_unit_and_offset_do_not_matter(gain, offset):
    _, ecg = heart()
    assert_same_beats(detect_beats(gain * ecg + offset, FS), detect_beats(ecg, FS), within=1e-6)


@pytest.mark.parametrize(
    ("height", "width", "delay"), [(2, 0.04, 0.28), (3, 0.05, 0.36), (-2, 0.04, 0.3), (1.8, 0.028, 0.26)]
)
@pytest.mark.parametrize("rr", [0.7, 1.3])
def test_t_waves_taller_than_r_are_not_beats(height, width, delay, rr):
    beats, ecg = heart(duration=60, rr=rr)
    assert_same_beats(detect_beats(ecg + height * bells(beats + delay, width, ecg.size), FS), beats)


def test_r_and_s_waves_of_like_size_give_one_fiducial_point():
    beats, _ = heart()
    sway = 0.15 * np.sin(np.arange(120 * FS) / FS * 1.5)
    ecg = (1 + sway) * bells(beats, 0.01, sway.size) - (1 - sway) * bells(beats + 0.04, 0.01, sway.size)
    assert rr_error_ms(detect_beats(ecg, FS), beats) < 1


def test_a_lead_that_is_reversed_midway_keeps_its_r_peaks():
    beats, ecg = heart()
    turn = round((beats[60] + 0.5) * FS)
    ecg[turn:] = 2 * ecg[turn] - ecg[turn:]
    assert_same_beats(detect_beats(ecg, FS), beats)


@pytest.mark.parametrize("gain", [0.05, 20])
def test_a_change_of_gain_is_followed_at_once(gain):
    beats, ecg = heart()
    turn = round((beats[60] + 0.5) * FS)
    ecg[turn:] = ecg[turn] + gain * (ecg[turn:] - ecg[turn])
    found = detect_beats(ecg, FS)
    assert_same_beats(found[np.abs(found - turn / FS) > 2], beats[np.abs(beats - turn / FS) > 2])


@pytest.mark.parametrize("hum", [50, 60])
@pytest.mark.parametrize("fs", [128, 200, 256, 500])
def test_mains_hum_and_wander_are_ignored(hum, fs):
    beats, ecg = heart(fs)
    time = np.arange(ecg.size) / fs
    assert_same_beats(detect_beats(ecg + 0.5 * np.sin(2 * np.pi * hum * time) + 2 * np.sin(2 * time), fs), beats)


def test_clipped_r_peaks_are_still_beats():
    beats, ecg = heart()
    assert_same_beats(detect_beats(np.minimum(ecg, 0.5), FS), beats, within=0.005)


def test_search_back_finds_a_faint_beat_but_invents_none_in_a_pause():
    beats = np.delete(np.arange(1.0, 60), [40, 41])
    size = 60 * FS
    faint = 0.2 * bells(beats[[20]], 0.01, size)
    ecg = bells(np.delete(beats, 20), 0.01, size) + faint + 0.01 * np.random.default_rng(0).standard_normal(size)
    found = detect(ecg, FS)
    assert_same_beats(found.time, beats)
    assert not found.unusable.any()
    # The same wave is no beat where none is due.
    assert_same_beats(detect_beats(ecg + np.roll(faint, round(5.55 * FS)), FS), beats)


def square(time, hz):
    return 0.5 * signal.square(2 * np.pi * hz * time + 0.3)


def filtered(x, band, kind):
    return signal.sosfilt(signal.butter(1, band, kind, fs=FS, output="sos"), x)


FAULTS = {
    "flat": lambda time, noise: 0 * time,
    "clipped": lambda time, noise: 0 * time + 5,
    "rail to rail": lambda time, noise: np.clip(60 * np.sin(2 * time), -5, 5),
    "missing": lambda time, noise: np.nan * time,
    "infinite": lambda time, noise: np.inf + time,
    "absurd": lambda time, noise: 1e200 * noise,
    "faint noise": lambda time, noise: 0.01 * noise,
    "noise": lambda time, noise: 0.3 * noise,
    "loud noise": lambda time, noise: 10 * noise,
    "noise in the QRS band": lambda time, noise: filtered(noise, [5, 20], "band"),
    "last bit": lambda time, noise: 0.005 * (noise > 2.6),
    "hum": lambda time, noise: np.sin(2 * np.pi * 50 * time) + 0.01 * noise,
    "square wave": lambda time, noise: square(time, 1),
    "slow square wave": lambda time, noise: square(time, 0.25) + 0.01 * noise,
    "fast square wave": lambda time, noise: square(time, 4) + 0.01 * noise,
    "sagging square wave": lambda time, noise: filtered(square(time, 1), 0.5, "high") + 0.01 * noise,
    "calibration pulses": lambda time, noise: (time % 1 < 0.1) + 0.01 * noise,
}


def fault(name, seconds, seed=2):
    time = np.arange(round(seconds * FS)) / FS
    return FAULTS[name](time, np.random.default_rng(seed).standard_normal(time.size))


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_alone_has_no_beats(name):
    found = detect(fault(name, 300), FS)
    assert found.time.size == 0
    assert found.epoch_quality().tolist() == [0] * 10


@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.parametrize("seconds", [10, 60])
def test_a_faulty_stretch_has_no_beats_is_marked_and_is_recovered_from(name, seconds):
    beats, ecg = heart(duration=180)
    start, stop = 60, 60 + seconds
    ecg[start * FS : stop * FS] = fault(name, seconds)
    found = detect(ecg, FS)

    assert not ((found.time > start + 0.1) & (found.time < stop - 0.1)).any()
    assert np.abs(found.time[:, None] - beats).min(axis=1).max() < 0.05
    clear = beats[(beats < start - 1.5) | (beats > stop + 1.5)]
    assert np.abs(clear[:, None] - found.time).min(axis=1).max() < 0.003
    assert np.flatnonzero(found.unusable).tolist() == [np.searchsorted(found.time, start + 1)]
    quality = found.epoch_quality()
    assert quality[[0, 1, 4, 5]].min() > 0.85
    assert quality[2] == pytest.approx(max(0, 1 - seconds / 30), abs=0.1)


@pytest.mark.parametrize("fs", [100, 128, 200, 512])
@pytest.mark.parametrize("hz", [0.5, 1, 2.1, 5, 10])
def test_a_calibration_wave_through_an_amplifier_has_no_beats(fs, hz):
    time = np.arange(60 * 8 * fs) / (8 * fs)
    wave = signal.sosfilt(signal.butter(1, [0.3, 35], "band", fs=8 * fs, output="sos"), square(time, hz))[::8]
    assert detect_beats(wave + 0.01 * np.random.default_rng(0).standard_normal(wave.size), fs).size == 0


@pytest.mark.parametrize("value", [np.nan, 0, 5])
def test_a_short_loss_that_hides_a_beat_is_marked(value):
    beats, ecg = heart()
    ecg[round((beats[50] - 0.3) * FS) : round((beats[50] + 0.3) * FS)] = value
    found = detect(ecg, FS)
    assert_same_beats(found.time, np.delete(beats, 50))
    assert np.flatnonzero(found.unusable).tolist() == [50]


def test_single_missing_samples_are_bridged():
    beats, ecg = heart()
    ecg[::101] = np.nan
    found = detect(ecg, FS)
    assert_same_beats(found.time, beats, within=0.008)
    assert not found.unusable.any()


def test_masked_samples_are_missing():
    beats, ecg = heart()
    found = detect_beats(np.ma.masked_array(ecg, np.arange(ecg.size) >= (beats[50] + 0.5) * FS), FS)
    assert_same_beats(found, beats[:51])


def test_quality_falls_as_noise_rises():
    _, ecg = heart()
    noise = np.random.default_rng(1).standard_normal(ecg.size)
    clean, noisy, drowned = (detect(ecg + sd * noise, FS).epoch_quality().mean() for sd in (0, 0.25, 2))
    assert 1 >= clean > 0.99 > noisy > 0.3 > drowned


def test_the_seams_between_pieces_leave_no_trace(monkeypatch):
    _, ecg = heart(duration=600)
    ecg[99 * FS : 130 * FS], ecg[290 * FS : 310 * FS] = np.nan, 0
    whole = detect(ecg, FS)
    monkeypatch.setattr(scanning, "_PIECE", 1250)
    pieced = detect(ecg, FS)
    assert_same_beats(pieced.time, whole.time, within=1e-6)
    assert pieced.unusable.sum() == 2
    np.testing.assert_array_equal(pieced.unusable, whole.unusable)


def test_no_beat_is_lost_or_doubled_in_a_long_recording_and_it_is_never_copied():
    beats, ecg = heart(500, duration=8 * 3600)
    ecg = (1000 * ecg).astype(np.int16)
    detect_beats(ecg[:5000], 500)
    tracemalloc.start()
    found = detect_beats(ecg, 500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same_beats(found, beats)
    assert peak < ecg.nbytes / 2


@pytest.mark.parametrize("name", ["noise", "hum", "fast square wave", "last bit"])
def test_work_is_linear_as_the_search_never_sees_more_than_a_piece(name, monkeypatch):
    spans, search = [0], selection._best_chain
    monkeypatch.setattr(selection, "_best_chain", lambda time, *rest: spans.append(np.ptp(time)) or search(time, *rest))
    detect_beats(fault(name, 7200), FS)
    assert 0 < max(spans) < 1700
    assert sum(spans) < 2.2 * 7200


@pytest.mark.parametrize(
    "convert",
    [
        list,
        lambda x: x.astype(np.int16),
        lambda x: (x + 30_000).astype(np.uint16),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: x[:, None],
        lambda x: x[None, :],
        lambda x: np.column_stack([x, -x])[:, 0],
        lambda x: np.frombuffer(x.tobytes()),
    ],
)
def test_any_sequence_of_numbers_will_do(convert):
    counts = np.rint(1000 * heart()[1])
    given = convert(counts)
    assert_same_beats(detect_beats(given, np.int64(FS)), detect_beats(counts, FS), within=1e-6)
    np.testing.assert_array_equal(given, convert(np.rint(1000 * heart()[1])))


@pytest.mark.parametrize("seconds", [2, 3, 5, 10])
def test_a_few_seconds_are_enough(seconds):
    beats = np.arange(0.4, seconds - 0.2, 0.9)
    assert_same_beats(detect_beats(synthetic_ecg(beats, FS, seconds, np.random.default_rng(0)), FS), beats)


@pytest.mark.parametrize(
    ("ecg", "cause"),
    [
        ([], "0 samples"),
        (np.zeros(100), "100 samples at 250 Hz"),
        (np.zeros((2, 5000)), r"one lead.*\(2, 5000\)"),
        (1.0, "one lead"),
        (np.zeros(5000, complex), "real numbers"),
        ("night.edf", "real numbers"),
        (None, "real numbers"),
    ],
)
def test_what_is_no_lead_is_refused(ecg, cause):
    with pytest.raises(ValueError, match=cause):
        detect_beats(ecg, FS)


@pytest.mark.parametrize("fs", [0, -250, 0.004, 49, 1e9, np.nan, np.inf, None, "250"])
def test_an_absurd_rate_is_refused(fs):
    with pytest.raises(ValueError, match="sampling rate"):
        detect_beats(np.zeros(5000), fs)
