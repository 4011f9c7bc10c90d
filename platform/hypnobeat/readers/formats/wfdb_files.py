"""WFDB headers, signals and annotation files."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hypnobeat.errors import InputError, describe
from hypnobeat.night import LONGEST_RECORDING_S, Beats, Ecg, Reading, checked_beat_times
from hypnobeat.readers.files import COPY_AGAIN, Files, present, read_bytes, read_start
from hypnobeat.readers.formats.beat_source import BeatSource, choose_heart
from hypnobeat.readers.formats.beat_tables import ABNORMAL_BEATS, NORMAL_BEATS
from hypnobeat.readers.formats.channels import channel_account, check_length, choose_channels, spare_channels
from hypnobeat.readers.formats.tables.text import read_text
from hypnobeat.readers.scoring import on_grid

# The library is imported where it is used, since it takes longer to load than a night of another format to read.
if TYPE_CHECKING:
    import wfdb

LARGEST_HEADER_MB = 1
LARGEST_ANNOTATIONS_MB = 50

_OWN_RATE = "## time resolution:"
_SAMPLE_BYTES = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5, "310": 4 / 3, "311": 4 / 3}
_BLOCK_SAMPLES = 1 << 21


def read_header(path: Path) -> "wfdb.Record":
    import wfdb

    read_text(path, LARGEST_HEADER_MB)
    try:
        header = wfdb.rdheader(str(path.with_suffix("")))
    except Exception as error:
        raise InputError(path, f"it is not a whole WFDB header ({describe(error)})", COPY_AGAIN) from None
    if not header.fs or (header.sig_len or 0) / header.fs > LONGEST_RECORDING_S:
        raise InputError(path, "it gives a rate of 0, or a length over the limit of 31 days", "Correct its first line")
    return header


def duration(header: "wfdb.Record") -> float | None:
    return header.sig_len / header.fs if header.sig_len else None


def start_clock(header: "wfdb.Record") -> float | None:
    clock = header.base_time
    if clock is None:
        return None
    return clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond / 1e6


def read_annotations(path: Path, fs: float | None = None) -> "wfdb.Annotation":
    """`fs` is the record's rate, which holds unless the file states its own."""
    import wfdb
    from wfdb.io.annotation import ann_labels, proc_ann_bytes

    data = read_bytes(path, LARGEST_ANNOTATIONS_MB)
    # The library reads a file that is cut short without complaint.
    if len(data) % 2 or not data.endswith(b"\0\0"):
        raise InputError(path, "the file is cut short: it lacks the WFDB end mark", COPY_AGAIN)
    try:
        # `rdann` would drop a note at sample 0, such as the first sleep stage.
        sample, codes, *_, notes = proc_ann_bytes(np.frombuffer(data, np.uint8).reshape(-1, 2), None)
        notes = [note.rstrip("\0") for note in notes]
        fs = next((float(note.removeprefix(_OWN_RATE)) for note in notes[:5] if note.startswith(_OWN_RATE)), fs)
    except Exception as error:
        raise InputError(path, f"it is not whole WFDB annotations ({describe(error)})", COPY_AGAIN) from None
    kept = [i for i, code in enumerate(codes) if code and not notes[i].startswith("## ")]
    known = {label.label_store: label.symbol for label in ann_labels}
    symbols = [known.get(codes[i], "") for i in kept]
    notes = [notes[i] for i in kept]
    return wfdb.Annotation(path.stem, path.suffix[1:], np.array(sample, np.int64)[kept], symbols, aux_note=notes, fs=fs)


def read_notes(path: Path, fs: float) -> list[tuple[float, str]]:
    """The time in seconds and the text of each annotation that has any."""
    found = read_annotations(path, fs)
    return [(at / found.fs, note) for at, note in zip(found.sample.tolist(), found.aux_note, strict=True) if note]


def read_beats(path: Path, fs: float) -> Beats:
    annotations = read_annotations(path, fs)
    is_beat = np.isin(annotations.symbol, list(NORMAL_BEATS + ABNORMAL_BEATS))
    time = checked_beat_times(annotations.sample[is_beat] / annotations.fs, path)
    abnormal = np.isin(annotations.symbol, list(ABNORMAL_BEATS))[is_beat]
    return Beats(time, "annotations", 1000 / annotations.fs, abnormal=abnormal)


def read_apnea_minutes(path: Path, fs: float) -> np.ndarray:
    """Minute apnea labels from the annotations A and N, one at the start of each minute."""
    labels = read_annotations(path, fs)
    codes = [{"A": 1, "N": 0}.get(symbol, -1) for symbol in labels.symbol]
    return on_grid(path, ((at / labels.fs, 60, code) for at, code in zip(labels.sample, codes, strict=True)), 60)


def read_ecg(path: Path, channel: str | None = None) -> Ecg:
    """The ECG of the record whose header is `path`, at its own rate."""
    import wfdb

    header = read_header(path)
    if isinstance(header, wfdb.MultiRecord):
        raise InputError(path, "it is a WFDB record of several segments", "Join them into one record")
    labels = [name or f"signal {i}" for i, name in enumerate(header.sig_name or ())]
    # A record's only signal often has no name.
    chosen = (0,) if header.sig_name == [None] and not channel else choose_channels(path, labels, channel)
    per_frame, *others = (header.samps_per_frame[i] or 1 for i in chosen)
    if others and others != [per_frame]:
        raise InputError(path, f"the two channels of '{channel}' have different rates", "Name one with --channel")
    frames = min(_count_frames(path, header, i) for i in chosen)
    check_length(path, frames * per_frame)
    # The library decodes every channel, so it gets a block at a time. Format 8 and a missing length rule that out.
    in_blocks = header.sig_len and "8" not in header.fmt
    step = max(1, _BLOCK_SAMPLES // sum(n or 1 for n in header.samps_per_frame)) if in_blocks else frames
    signal = np.empty(frames * per_frame, np.float32)
    try:
        for first in range(0, frames, step):
            stop = min(first + step, frames)
            block = wfdb.rdrecord(
                str(path.with_suffix("")), first, stop if in_blocks else None, list(chosen), smooth_frames=False
            ).e_p_signal
            signal[first * per_frame : stop * per_frame] = block[0] - block[1] if others else block[0]
    except Exception as error:
        raise InputError(path, f"its signal cannot be read ({describe(error)})", COPY_AGAIN) from None
    spares = {label: partial(read_ecg, path, label) for label in spare_channels(labels, chosen, channel)}
    fs = header.fs * per_frame
    return Ecg(signal, fs, path, account=channel_account(labels, chosen, fs), spares=spares)


def signal_files(header: Path) -> tuple[Path, ...]:
    """The files that a header names and that lie beside it."""
    beside = (header.parent / name for name in _signal_names(header) if Path(name).name == name and len(name) < 250)
    return present(*(path for path in beside if path.is_file()))


def first_with_beats(annotations: list[Path]) -> Path:
    """The first file that has beats. Reference annotations (.atr) sort first, but may hold only notes on the rhythm."""
    for path in annotations[:-1]:
        try:
            symbols = read_annotations(path).symbol
        except InputError:
            return path
        if not set(symbols).isdisjoint(NORMAL_BEATS + ABNORMAL_BEATS):
            return path
    return annotations[-1]


def annotated_heart(header: Path, annotations: Path) -> BeatSource:
    return BeatSource((header, annotations), partial(_read_annotated, header, annotations))


def ecg_heart(header: Path, reading: Reading) -> BeatSource | None:
    """The ECG, or None if its signal files are missing. A header that names none is kept, so that its fault shows."""
    signals = signal_files(header)
    if not signals and _signal_names(header):
        return None
    return BeatSource((header, *signals), partial(read_ecg, header, reading.channel))


def find_heart(files: Files, header: Path, annotator: str | None, reading: Reading) -> BeatSource | None:
    """The beats of a cohort's record, whose own are in the annotation file with the suffix `annotator`."""
    beats = files.get(f"{header.stem}.{annotator}") if annotator else None
    annotations = annotated_heart(header, beats) if beats else None
    return choose_heart(reading, files.get(f"{header.stem}.beats.csv"), annotations, ecg_heart(header, reading))


def _signal_names(header: Path) -> list[str]:
    try:
        lines = [line.split() for line in read_text(header, LARGEST_HEADER_MB).splitlines()]
    except InputError:
        return []
    first_words = [words[0] for words in lines if words and not words[0].startswith("#")]
    # The first line names the record, and each later one a signal's file.
    return first_words[1:]


def _read_annotated(header: Path, annotations: Path) -> Beats:
    return read_beats(annotations, read_header(header).fs)


def _count_frames(path: Path, header: "wfdb.Record", channel: int) -> int:
    name = header.file_name[channel]
    data = path.parent / name
    if data not in signal_files(path):
        raise InputError(path, f"its signal file {name} is not beside it", "Put it there")
    # This refuses a file that is empty, or is a web page in place of the data.
    read_start(data, 2000)
    if header.fmt[channel] not in _SAMPLE_BYTES:
        return header.sig_len or 0
    samples = sum(n or 1 for file, n in zip(header.file_name, header.samps_per_frame, strict=True) if file == name)
    size = data.stat().st_size - (header.byte_offset[channel] or 0)
    held = int(size / (samples * _SAMPLE_BYTES[header.fmt[channel]]) + 1e-6)
    if held < (header.sig_len or 1):
        cause = f"the file is cut short: it holds {max(held, 0):,} of the {header.sig_len or 1:,} samples"
        raise InputError(data, f"{cause} that its header names", COPY_AGAIN)
    return header.sig_len or held
