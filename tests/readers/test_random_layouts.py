"""The known night in random layouts is stored right, or refused, and never wrong."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from hypothesis import given, settings, strategies as st

from hypnobeat.errors import InputError
from support.known_night import RR, TIMES, at, epochs, read, runs, staged, stored_stages, unix

CLOCKS = {
    "seconds": lambda t: f"{t:.3f}",
    "ms": lambda t: f"{1000 * t:.0f}",
    "Unix": lambda t: f"{unix(t):.3f}",
    "Unix ms": lambda t: f"{1000 * unix(t):.0f}",
    "ISO": at,
    "ISO with an offset": lambda t: f"{at(t)}+00:00",
    "ISO in another zone": lambda t: f"{at(t + 7200)}+02:00",
    "day first": lambda t: at(t, "%d.%m.%Y %H:%M:%S.%f"),
    "time of day": lambda t: at(t, "%H:%M:%S.%f"),
    "12 hours": lambda t: at(t, "%I:%M:%S %p"),
}
# Two files can be set on one axis if their clocks are of one of these kinds.
KINDS = [
    ["seconds", "ms"],
    ["Unix", "Unix ms", "ISO with an offset", "ISO in another zone"],
    ["ISO", "day first", "time of day", "12 hours"],
]
LABELS = [
    {},
    {"W": "Wake", "REM": "R"},
    {"W": "Wach", "N1": "S1", "N2": "S2", "N3": "S3"},
    {"W": "Sleep stage W", "N1": "Sleep stage 1", "N2": "Sleep stage 2", "N3": "Sleep stage 3", "REM": "Sleep stage R"},
]
NONSENSE = ["kolom", "x1", "Größe", "値"]


@st.composite
def table(draw, columns):
    """`columns` are pairs of usual headings and cells. They come in any order, and perhaps beside an idle one."""
    rows = len(columns[0][1])
    idle = draw(st.sampled_from([[], [(["device"], ["H10"] * rows)], [(["battery"], ["80"] * rows)]]))
    columns, separator = draw(st.permutations(columns + idle)), draw(st.sampled_from(",;\t"))
    headings = [draw(st.sampled_from([*usual, NONSENSE[number]])) for number, (usual, _) in enumerate(columns)]
    lines = [headings] * draw(st.sampled_from([1, 1, 1, 0])) + list(zip(*(cells for _, cells in columns), strict=True))
    text = draw(st.sampled_from(["\n", "\r\n"])).join(separator.join(map(str, line)) for line in lines)
    return f"{text}\n".encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))


@st.composite
def layouts(draw):
    heart_clock, stage_clock = (CLOCKS[draw(st.sampled_from(kind))] for kind in [draw(st.sampled_from(KINDS))] * 2)
    kept = np.r_[0:300, 300 + draw(st.sampled_from([0, 45])) : RR.size + 1]
    time, rr = np.append(0, TIMES)[kept], np.append(1000, RR)[kept]
    intervals = rr if draw(st.booleans()) else [f"{ms / 1000:.3f}" for ms in rr]
    heart = [(["time", "Timestamp"], [heart_clock(t) for t in time]), (["rr", "IBI"], intervals)]

    offset, labels, length = draw(st.sampled_from([0, 60])), draw(st.sampled_from(LABELS)), draw(st.integers(0, 5))
    step = (0, 5, 10, 20, 30, 60)[length]
    spans = [(onset, step, stage) for onset, stage in epochs(offset, step)] if step else runs(offset)
    scoring = [
        (["onset", "Start Time"], [stage_clock(onset) for onset, _, _ in spans]),
        (["stage", "Event"], [labels.get(stage, stage) for _, _, stage in spans]),
    ]
    if not step or draw(st.booleans()):
        scoring.append((["duration", "Duration [s]"], [seconds for _, seconds, _ in spans]))
    return {"n.rr.csv": draw(table(heart)), "n.hypnogram.csv": draw(table(scoring))}, time, rr, offset


def test_it_is_stored_right_or_refused():
    outcomes = Counter()

    @settings(max_examples=200)
    @given(layouts())
    def check(layout):
        files, time, rr, offset = layout
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                Path(folder, name).write_bytes(content)
            try:
                night = read(Path(folder))
            except InputError as error:
                assert any(name in str(error) for name in files)
                outcomes["refused"] += 1
                return
        outcomes["stored"] += 1
        known = np.isfinite(night["rr"][-rr.size :])
        assert known.sum() >= rr.size - 2 and night["n_beats"] <= rr.size + 2
        np.testing.assert_allclose(night["rr"][-rr.size :][known], rr[known], atol=0.01)
        np.testing.assert_allclose(night["beat_time"][-rr.size + 1 :], time[1:], atol=1.6)
        assert staged(night) == stored_stages(offset)

    check()
    assert outcomes["stored"] > 2 * outcomes["refused"]
