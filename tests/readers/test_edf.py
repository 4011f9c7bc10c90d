import tracemalloc

import edfio
import numpy as np
import pytest
import wfdb

from hypnobeat.errors import InputError
from hypnobeat.readers.formats import edf, wfdb_files
from support.recordings import wave, write_edf


def patch(path, at, field):
    data = bytearray(path.read_bytes())
    data[at : at + len(field)] = field
    path.write_bytes(data)


def pause_before(path, record, seconds):
    """Make an EDF+C of 120 records discontinuous."""
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for i in reversed(range(record, 120)):
        data = data.replace(b"+%d\x14\x14" % i, b"+%d\x14\x14" % (i + seconds))
    path.write_bytes(data)


@pytest.mark.parametrize("fs", [125, 1000])
def test_the_ecg_keeps_its_own_rate_among_others(tmp_path, fs):
    path = write_edf(tmp_path / "a.edf", {"ECG HR": 1, "EEG": 512, "ekg II": fs})
    ecg, header = edf.read_ecg(path), edf.read_header(path)
    assert (ecg.fs, header.duration, header.start_clock) == (fs, 120, 23 * 3600)
    np.testing.assert_allclose(ecg.signal, wave(fs, hz=3), atol=1e-4)


def test_a_lead_can_be_a_difference(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"ECG L": 128, "ECG R": 128, "C3-M2": 64})
    difference = wave(128, hz=2) - wave(128, hz=1)
    np.testing.assert_allclose(edf.read_ecg(path, "ecg r-ECG L").signal, difference, atol=2e-4)
    np.testing.assert_allclose(edf.read_ecg(path, None, ["EKG", ("ECGR", "ECGL")]).signal, difference, atol=2e-4)
    assert edf.read_ecg(path, "C3-M2", ["ECG L"]).fs == 64
    with pytest.raises(InputError, match="no channel 'V5': its channels are ECG L, ECG R, C3-M2"):
        edf.read_ecg(path, "V5")
    with pytest.raises(InputError, match="different rates"):
        edf.read_ecg(path, "ECG L-C3-M2")


def test_bdf(tmp_path):
    signals = [edfio.BdfSignal(wave(100, hz=n), 100, label=label) for n, label in ((1, "Fz"), (2, "ECG"))]
    edfio.Bdf(signals, annotations=[edfio.EdfAnnotation(30, 30, "N2")]).write(tmp_path / "a.bdf")
    np.testing.assert_allclose(edf.read_ecg(tmp_path / "a.bdf").signal, wave(100, hz=2), atol=1e-6)
    assert edf.read_annotations(edf.read_header(tmp_path / "a.bdf")) == [(30, 30, "N2")]


def test_a_discontinuous_recording_keeps_its_pause(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"ECG": 100}, notes=[])
    pause_before(path, 100, 500)
    expected = np.concatenate([wave(100, 100), np.full(50_000, np.nan), wave(100, 20)])
    np.testing.assert_allclose(edf.read_ecg(path).signal, expected, atol=1e-4)
    assert edf.read_header(path).duration == 620


def test_faults_elsewhere_in_the_header_do_not_block_the_ecg(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"Temp": 1, "ECG": 100})
    patch(path, 168, b"00.00.00??.??.??")
    patch(path, 236, b"-1      ")
    patch(path, 256 + 2 * 104, b"\xb0junk   ")
    patch(path, 256 + 2 * 120, b"32767   ")
    np.testing.assert_allclose(edf.read_ecg(path).signal, wave(100, hz=2), atol=1e-4)
    assert edf.read_header(path).start_clock is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:300], "cut short inside its header"),
        (lambda data: b"<html><form>Password</form></html>", "login"),
        (lambda data: data[1:], "not an EDF"),
        (lambda data: data[:244] + b"99999999" + data[252:], "over the limit of 31"),
        (lambda data: data[:192] + b"EDF+D" + data[197:], "times of its data records are missing"),
    ],
)
def test_damaged_files_are_refused(tmp_path, change, cause):
    path = write_edf(tmp_path / "a.edf", {"ECG": 100})
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(InputError, match=cause):
        edf.read_ecg(path)


def test_a_file_that_is_cut_short_is_read_to_its_last_whole_record(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"ECG": 100})
    path.write_bytes(path.read_bytes()[:-1])
    np.testing.assert_allclose(edf.read_ecg(path).signal, wave(100, 119), atol=1e-4)
    assert "119 of the 120" in edf.read_header(path).warning


def test_memory_does_not_grow_with_the_other_channels(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"ECG": 100} | {f"EEG {i}": 500 for i in range(40)}, seconds=1)
    patch(path, 236, b"2000    ")
    with path.open("r+b") as file:
        file.truncate(256 * 42 + 2000 * 2 * 20_100)
    tracemalloc.start()
    size = edf.read_ecg(path).signal.size
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size == 200_000
    assert peak < path.stat().st_size / 6


def test_real_edf_equals_edfio(real_data):
    path = real_data / "formats/edf-wfdb/test_generator_2.edf"
    peer = next(signal for signal in edfio.read_edf(path).signals if "ECG" in signal.label)
    np.testing.assert_allclose(edf.read_ecg(path).signal * 1000, peer.data, atol=1e-3)
    for name in ("hmc/test_edfann.edf", "sleep-edf/SC4001EC-Hypnogram.edf"):
        notes = edfio.read_edf(path := real_data / "formats" / name).annotations
        assert edf.read_annotations(edf.read_header(path)) == sorted((a, b or 0, c) for a, b, c in notes)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("edf-nsrr-edfize/invalid-date.edf", "no data records"),
        ("edf-nsrr-edfize/zero-data-records.edf", "no data records"),
        ("edf-nsrr-edfize/simulated-01.edf", "no ECG channel"),
        ("sleep-edf/short_psg.edf", "no ECG channel"),
    ],
)
def test_real_files_without_an_ecg(real_data, name, cause):
    with pytest.raises(InputError, match=cause):
        edf.read_ecg(real_data / "formats" / name)


def test_wfdb_in_blocks_equals_one_reading(real_data, monkeypatch):
    monkeypatch.setattr(wfdb_files, "_BLOCK_SAMPLES", 200_002)
    peer = wfdb.rdrecord(str(real_data / "mitdb/100")).p_signal
    np.testing.assert_allclose(wfdb_files.read_ecg(real_data / "mitdb/100.hea").signal, peer[:, 0], atol=1e-6)
    np.testing.assert_allclose(wfdb_files.read_ecg(real_data / "mitdb/100.hea", "v5").signal, peer[:, 1], atol=1e-6)


def test_wfdb_with_mixed_rates_and_a_short_signal_file(tmp_path):
    folder = tmp_path / "night [1]"
    folder.mkdir()
    (header := folder / "a.hea").write_text("a 2 50 100\na.dat 16 1 16 0 0 0 0 Resp\na.dat 16x4 1 16 0 0 0 0 ECG\n")
    frames = np.arange(500, dtype="<i2").reshape(100, 5)
    frames.tofile(folder / "a.dat")
    ecg = wfdb_files.read_ecg(header)
    assert (ecg.fs, ecg.signal.tolist()) == (200, frames[:, 1:].ravel().tolist())
    frames[:99].tofile(folder / "a.dat")
    with pytest.raises(InputError, match=r"a\.dat: the file is cut short: it holds 99 of the 100"):
        wfdb_files.read_ecg(header)


def test_a_header_names_no_file_outside_its_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "a.dat").write_bytes(bytes(200))
    (header := tmp_path / "inner/a.hea").write_text("a 1 100 100\n../a.dat 16 1 16 0 0 0 0 ECG\n")
    assert wfdb_files.signal_files(header) == ()
    with pytest.raises(InputError):
        wfdb_files.read_ecg(header)
