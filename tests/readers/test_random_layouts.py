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


# Columns that look like labels, intervals, stages or times, and are headed as something else.
UNRELATED = {
    "device": lambda row: "H10",
    "battery": lambda row: 100 - row // 40,
    "position": lambda row: "LSR"[row // 7 % 3],
    "Body Position": lambda row: ["Supine", "Left", "Right"][row // 5 % 3],
    "sex": lambda row: "F",
    "condition": lambda row: "A",
    "SpO2": lambda row: 94 + row % 4,
    "Temperature": lambda row: f"36.{row % 10}",
    "acc_z": lambda row: 980 + row * 7 % 41,
    "steps": lambda row: 3 * (row // 2),
    "snoring": lambda row: row // 3 % 2,
    "comment": lambda row: "" if row % 9 else "checked",
    "id": lambda row: 4001,
}


@st.composite
def table(draw, columns):
    """`columns` are pairs of usual headings and cells. Gives the table without unrelated columns, and with some."""
    rows, has_header = len(columns[0][1]), draw(st.sampled_from([True, True, True, False]))
    own = [(draw(st.sampled_from([*usual, NONSENSE[number]])), cells) for number, (usual, cells) in enumerate(columns)]
    names = draw(st.lists(st.sampled_from(list(UNRELATED)), min_size=1, max_size=3, unique=True)) if has_header else []
    mixed = draw(st.permutations(own + [(name, list(map(UNRELATED[name], range(rows)))) for name in names]))
    separator, ending = draw(st.sampled_from(",;\t")), draw(st.sampled_from(["\n", "\r\n"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))

    def saved(kept):
        lines = zip(*([heading, *cells] if has_header else cells for heading, cells in kept), strict=True)
        return "".join(separator.join(map(str, line)) + ending for line in lines).encode(encoding)

    return saved([column for column in mixed if column[0] not in names]), saved(mixed)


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


def stored(files):
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        try:
            return read(Path(folder))
        except InputError as error:
            assert any(name in str(error) for name in files)
            return None


def test_it_is_stored_right_or_refused_and_unrelated_columns_change_nothing():
    outcomes = Counter()

    @settings(max_examples=150)
    @given(layouts())
    def check(layout):
        files, time, rr, offset = layout
        night, crowded = (stored({name: forms[form] for name, forms in files.items()}) for form in (0, 1))
        outcomes["refused" if night is None else "stored"] += 1
        assert (night is None) == (crowded is None)
        if night is None:
            return
        known = np.isfinite(night["rr"][-rr.size :])
        assert known.sum() >= rr.size - 2 and night["n_beats"] <= rr.size + 2
        np.testing.assert_allclose(night["rr"][-rr.size :][known], rr[known], atol=0.01)
        np.testing.assert_allclose(night["beat_time"][-rr.size + 1 :], time[1:], atol=1.6)
        assert staged(night) == stored_stages(offset)
        for name in ("beat_time", "rr", "rr_flag", "stage", "n_events"):
            np.testing.assert_array_equal(crowded[name], night[name])

    check()
    assert outcomes["stored"] > 2 * outcomes["refused"]
