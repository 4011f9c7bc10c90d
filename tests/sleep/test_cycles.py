import numpy as np
import pytest

from hypnobeat.sleep.cycles import sleep_cycles
from hypnobeat.sleep.stages import DEEP, LIGHT, REM, W

CODES = {"W": W, "N": LIGHT, "D": DEEP, "R": REM}


def cycles_in_minutes(night):
    """`night` gives runs of a stage in minutes, as in "N60 R5"."""
    labels = np.concatenate([np.full(round(2 * float(run[1:])), CODES[run[0]]) for run in night.split()])
    return [(cycle.start / 2, cycle.stop / 2) for cycle in sleep_cycles(labels)]


@pytest.mark.parametrize(
    ("night", "expected"),
    [
        pytest.param("W10 N30 D30 R0.5 N60 R10", [(10, 70.5), (70.5, 140.5)], id="the first REM has no minimum"),
        pytest.param("N60 R10 N60 R5 N60 R10", [(0, 70), (70, 135), (135, 205)], id="5 minutes of later REM suffice"),
        pytest.param("N60 R10 N60 R4.5 N60 R10", [(0, 70), (70, 204.5)], id="less is part of the NREM period"),
        pytest.param("N60 R10 N60 R3 N14.5 R2 N60", [(0, 70), (70, 149.5), (149.5, 209.5)], id="broken REM adds up"),
        pytest.param("N60 R10 N60 R3 N15 R3 N60", [(0, 70), (70, 211)], id="but not across an NREM period"),
        pytest.param("N60 R10 N10 W20 R10 N15", [(0, 110), (110, 125)], id="wake is no NREM"),
        pytest.param("R10 N60 R1 N60", [(0, 71), (71, 131)], id="REM at sleep onset ends no cycle"),
        pytest.param("W30 N14.5 R20", [], id="no NREM period"),
    ],
)
def test_cycles_follow_feinberg_and_floyd(night, expected):
    assert cycles_in_minutes(night) == expected
