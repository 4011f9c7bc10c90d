"""EDF, EDF+ and BDF recordings.

Read here, a block at a time, because the libraries map the whole file into memory, check channels that
we do not use, or join the pieces of a discontinuous recording.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import LONGEST_RECORDING_S, Ecg, Moment
from hypnobeat.readers.clock.stamps import clock_seconds, days_of
from hypnobeat.readers.files import COPY_AGAIN, read_start
from hypnobeat.readers.formats.channels import Lead, channel_account, check_length, choose_channels, spare_channels

MAX_ANNOTATIONS = 1_000_000

_BLOCK_BYTES = 1 << 22
# Where the fields lie in the first 256 bytes of the header.
_DATE, _TIME = slice(168, 176), slice(176, 184)
_VARIANT = slice(193, 197)
_RECORD_COUNT = slice(236, 244)
_RECORD_SECONDS = slice(244, 252)
_CHANNEL_COUNT = slice(252, 256)
# The width in bytes of each field that describes a channel, in the header's order.
_FIELDS = {"label": 16, "transducer": 80, "unit": 8, "low": 8, "high": 8, "digital_low": 8, "digital_high": 8}
_FIELDS |= {"filter": 80, "samples": 8}
_MILLIVOLTS = {"v": 1e3, "uv": 1e-3, "µv": 1e-3, "nv": 1e-6}
_ANNOTATION_LIST = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\0]*)")


@dataclass(frozen=True)
class Channel:
    label: str
    first_byte: int
    """Where it starts in each data record."""
    samples: int
    """Its samples in each data record."""
    gain: float
    offset: float


@dataclass(frozen=True)
class Header:
    path: Path
    channels: tuple[Channel, ...]
    annotation_channels: tuple[Channel, ...]
    sample_bytes: int
    header_bytes: int
    record_bytes: int
    records: int
    record_s: float
    continuous: bool
    duration: float
    """The length in seconds, pauses included."""
    start: Moment | None
    warning: str
    """How much is missing from a file that is cut short. It is empty for a whole file."""

    @property
    def start_clock(self) -> float | None:
        return self.start.clock if self.start else None


def read_header(path: Path) -> Header:
    """Only the fields that place the samples must be sound. A file that is cut short is read as far as it goes."""
    fixed = read_start(path, 256)
    is_bdf = fixed.startswith(b"\xffBIOSEMI")
    if not is_bdf and fixed[:8].strip(b" \0") != b"0":
        raise InputError(path, "it is not an EDF or BDF file", "Check that it is the right file, and not compressed")
    count = _number(fixed[_CHANNEL_COUNT]) if len(fixed) == 256 else 1
    if not (count >= 1 and count % 1 == 0):
        raise InputError(path, "its header does not give the number of channels", COPY_AGAIN)
    header_bytes = 256 * (int(count) + 1)
    sample_bytes = 3 if is_bdf else 2
    size = path.stat().st_size
    if size < header_bytes:
        raise InputError(path, "the file is cut short inside its header", COPY_AGAIN)
    channels = _channels(path, read_start(path, header_bytes)[256:], sample_bytes)
    notes = tuple(channel for channel in channels if channel.label.upper() in ("EDF ANNOTATIONS", "BDF ANNOTATIONS"))
    signals = tuple(channel for channel in channels if channel not in notes)
    record_bytes = sample_bytes * sum(channel.samples for channel in channels)
    record_s = _number(fixed[_RECORD_SECONDS])
    if not record_bytes or not (record_s > 0 or (record_s == 0 and not signals)):
        raise InputError(path, "its header does not give the length of a data record", COPY_AGAIN)
    declared = _number(fixed[_RECORD_COUNT])
    whole = (size - header_bytes) // record_bytes
    if not whole:
        raise InputError(path, "it has a header but no data records", "Export it again")
    # A recorder that was not stopped properly leaves -1 or 0.
    records = min(int(declared), whole) if declared >= 1 else whole
    warning = f"the file is cut short: it holds {whole:,} of the {declared:,.0f} data records that its header names"
    header = Header(
        path,
        channels=signals,
        annotation_channels=notes,
        sample_bytes=sample_bytes,
        header_bytes=header_bytes,
        record_bytes=record_bytes,
        records=records,
        record_s=record_s,
        continuous=fixed[_VARIANT] != b"DF+D",
        duration=records * record_s,
        start=_start(fixed),
        warning=warning if declared > whole else "",
    )
    if not header.continuous:
        header = replace(header, duration=float(_record_onsets(header)[-1]) + record_s)
    if header.duration > LONGEST_RECORDING_S:
        cause = f"it lasts {header.duration / 86_400:,.0f} days, over the limit of 31"
        raise InputError(path, cause, "Split the recording, or correct its header")
    return header


def read_ecg(path: Path, channel: str | None = None, preferred: Sequence[Lead] = ()) -> Ecg:
    """The user's `channel`, else the first of `preferred` that is there, else the first that is labelled as an ECG.

    The signal keeps its own rate and is in mV where its unit is known.
    """
    header = read_header(path)
    labels = [signal.label for signal in header.channels]
    chosen = choose_channels(path, labels, channel, preferred)
    first, *others = (header.channels[i] for i in chosen)
    if any(other.samples != first.samples for other in others):
        cause = f"channels '{first.label}' and '{others[0].label}' have different rates"
        raise InputError(path, cause, "Name a single channel with --channel")
    if not first.samples:
        raise InputError(path, f"channel '{first.label}' has no samples", "Name another with --channel")
    fs = first.samples / header.record_s
    check_length(path, header.duration * fs)
    if header.continuous:
        starts = np.arange(header.records) * first.samples
    else:
        starts = np.rint(_record_onsets(header) * fs).astype(np.int64)
    signal = np.full(starts[-1] + first.samples, np.nan, np.float32)
    for done, block in _blocks(header):
        values = _physical(block, first, header.sample_bytes)
        for other in others:
            values -= _physical(block, other, header.sample_bytes)
        at = starts[done : done + len(block)]
        if (np.diff(at) == first.samples).all():
            signal[at[0] : at[0] + values.size] = values.ravel()
        else:
            signal[at[:, None] + np.arange(first.samples)] = values
    account = replace(channel_account(labels, chosen, fs), warnings=[header.warning] if header.warning else [])
    spares = {label: partial(read_ecg, path, label) for label in spare_channels(labels, chosen, channel)}
    return Ecg(signal, fs, path, header.start, account, spares)


def has_ecg(path: Path, channel: str | None) -> bool:
    try:
        return bool(choose_channels(path, [signal.label for signal in read_header(path).channels], channel))
    except InputError:
        return False


def read_annotations(header: Header) -> list[tuple[float, float, str]]:
    """The onset and duration in seconds, and the text, of each EDF+ annotation."""
    found = []
    for channel in header.annotation_channels:
        for data in _annotation_bytes(header, channel):
            for onset, duration, texts in _ANNOTATION_LIST.findall(data):
                labels = (_decoded(text).strip() for text in texts.split(b"\x14") if text)
                found += [(float(onset), float(duration or 0), label) for label in labels]
            if len(found) > MAX_ANNOTATIONS:
                raise InputError(header.path, f"it has over {MAX_ANNOTATIONS:,} annotations", "Export fewer")
    return sorted(found)


def _number(field: bytes) -> float:
    try:
        value = float(field.strip(b" \0").replace(b",", b"."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _channels(path: Path, data: bytes, sample_bytes: int) -> list[Channel]:
    count = len(data) // 256
    columns = {}
    at = 0
    for name, width in _FIELDS.items():
        columns[name] = [data[at + i * width : at + (i + 1) * width] for i in range(count)]
        at += count * width
    channels, first_byte = [], 0
    for i in range(count):
        label, unit = (columns[name][i].decode("latin-1").strip(" \0") for name in ("label", "unit"))
        low, high, digital_low, digital_high, samples = (
            _number(columns[name][i]) for name in ("low", "high", "digital_low", "digital_high", "samples")
        )
        if not (samples >= 0 and samples % 1 == 0):
            raise InputError(path, f"its header does not give the rate of channel '{label}'", COPY_AGAIN)
        # Beats can be found in any unit, so a channel without a usable calibration stays in its digital one.
        gain, offset = 1.0, 0.0
        if 1e-6 < abs(high - low) < 1e12 and 1 <= abs(digital_high - digital_low) < 1e12:
            scale = _MILLIVOLTS.get(unit.lower(), 1.0)
            gain = scale * (high - low) / (digital_high - digital_low)
            offset = scale * low - gain * digital_low
        channels.append(Channel(label, first_byte, int(samples), gain, offset))
        first_byte += int(samples) * sample_bytes
    return channels


def _start(fixed: bytes) -> Moment | None:
    date, clock = (fixed[field].decode("latin-1").replace(" ", "0") for field in (_DATE, _TIME))
    if (seconds := clock_seconds(clock)) is None:
        return None
    # Programs write the first of January where they hide the date.
    day = 0 if date.startswith("01.01.") else days_of(date)[0]
    return Moment(seconds, (day,) if day else ())


def _decoded(text: bytes) -> str:
    """EDF+ asks for UTF-8, and many programs write Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _blocks(header: Header) -> Iterator[tuple[int, np.ndarray]]:
    """Blocks of a few megabytes: the index of a block's first data record, and its records as rows of bytes."""
    step = max(1, _BLOCK_BYTES // header.record_bytes)
    with header.path.open("rb") as file:
        file.seek(header.header_bytes)
        for done in range(0, header.records, step):
            count = min(step, header.records - done)
            yield done, np.frombuffer(file.read(count * header.record_bytes), np.uint8).reshape(count, -1)


def _bytes_of(block: np.ndarray, channel: Channel, sample_bytes: int) -> np.ndarray:
    return block[:, channel.first_byte : channel.first_byte + channel.samples * sample_bytes]


def _physical(block: np.ndarray, channel: Channel, sample_bytes: int) -> np.ndarray:
    data = _bytes_of(block, channel, sample_bytes)
    if sample_bytes == 2:
        digital = data.view("<i2")
    else:
        # BDF has three bytes for a sample, of which the last carries the sign.
        low, middle, high = data[:, ::3], data[:, 1::3], data[:, 2::3].view(np.int8)
        digital = high.astype(np.int32) << 16 | middle.astype(np.int32) << 8
        digital |= low
    return digital * channel.gain + channel.offset


def _annotation_bytes(header: Header, channel: Channel) -> Iterator[bytes]:
    for _, block in _blocks(header):
        yield from (row.tobytes() for row in _bytes_of(block, channel, header.sample_bytes))


def _record_onsets(header: Header) -> np.ndarray:
    """Each data record of a discontinuous file opens its annotations with the time at which it starts."""
    lists = (data for channel in header.annotation_channels[:1] for data in _annotation_bytes(header, channel))
    onsets = np.array([float(stamp[1]) if (stamp := _ANNOTATION_LIST.match(data)) else np.nan for data in lists])
    if not (onsets.size and onsets[0] >= 0 and (np.diff(onsets) >= 0.99 * header.record_s).all()):
        cause = "it is discontinuous (EDF+D), and the times of its data records are missing or out of order"
        raise InputError(header.path, cause, "Export it again")
    # The header's clock has whole seconds, and the first record adds the fraction.
    return onsets - onsets[0] % 1
