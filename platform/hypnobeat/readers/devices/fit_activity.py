"""An activity in FIT, as the watches of Garmin, Suunto, Coros and Wahoo record it, with intervals or a heart rate."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.readers.clock.late_stamps import place_by_arrival
from hypnobeat.readers.clock.stamps import Stamps
from hypnobeat.readers.devices.export import Reader, Wearable
from hypnobeat.readers.formats.archives import Member
from hypnobeat.readers.formats.fit_files import fit_kind, fit_stamps, local_times, read_messages
from hypnobeat.readers.formats.history import Part, Pulses, Rates, numbers
from hypnobeat.readers.formats.waveforms import is_made_from_a_rate

# A watch that saves space writes a record every few seconds. A longer step is a pause.
_LONGEST_STEP_S = 10


def _reader(_path: Path, top: str) -> Reader | None:
    return _read if fit_kind(top) == "activity" else None


def _read(member: Member) -> Iterator[Part]:
    """Intervals have no times of their own, so they are placed by the timed records between which they lie."""
    times, rates, intervals, records_before = [], [], [], []
    for name, fields in read_messages(member, ("record", "hrv", "activity")):
        if name == "activity":
            yield from local_times(fields)
        elif name == "record" and "timestamp" in fields:
            times.append(fields["timestamp"])
            rates.append(fields.get("heart_rate"))
        elif name == "hrv":
            seconds = [value for value in np.atleast_1d(fields.get("time", ())).tolist() if value]
            intervals += seconds
            records_before += [len(times)] * len(seconds)
    if not times:
        raise InputError(member.path, "it is a FIT activity without any timed record", "Export the original file")
    stamps = fit_stamps(times)
    rr = np.rint(1000 * numbers(intervals))
    yield Rates(stamps, numbers(rates))
    if rr.size > 1 and not is_made_from_a_rate(rr):
        yield _beats(stamps, rr, np.array(records_before))


def _beats(records: Stamps, rr: np.ndarray, records_before: np.ndarray) -> Pulses:
    elapsed = records.written - records.written[0]
    previous_record = elapsed[(records_before - 1).clip(0)]
    next_record = np.append(elapsed, elapsed[-1] + 1)[records_before]
    # An interval is taken to have arrived in the second before the next record, unless a pause lies between.
    arrival = np.minimum(next_record, previous_record + _LONGEST_STEP_S) - 1
    time, measured = place_by_arrival(rr, arrival, tick=1.0)
    # The first interval is kept, by adding the beat that begins it.
    time = np.append(time[0] - rr[0] / 1000, time)
    intervals = np.concatenate([[np.nan, rr[0]], measured[1:]])
    return Pulses(records.then(time), intervals, is_optical=False)


WEARABLE = Wearable("FIT", _reader, "Record with a heart sensor, and export the original file", is_one_recording=True)
