"""Simulated data as the bytes of a file."""

import datetime
from collections.abc import Mapping
from typing import Any

import edfio
import numpy as np
import pandas as pd

from hypnobeat.readers.cohorts.nsrr.layouts import SIMULATED

START = datetime.time(22, 30)

_RANGE_MV = 4


def csv_bytes(table: Mapping[str, Any] | list[dict[str, Any]]) -> bytes:
    return pd.DataFrame(table).to_csv(index=False, lineterminator="\n").encode()


def edf_bytes(leads: Mapping[str, np.ndarray], fs: int) -> bytes:
    """An EDF of leads in mV."""
    signals = [
        edfio.EdfSignal.from_digital(
            np.clip(np.rint(lead * (32767 / _RANGE_MV)), -32767, 32767).astype(np.int16),
            fs,
            label=label,
            physical_dimension="mV",
            physical_range=(-_RANGE_MV, _RANGE_MV),
            digital_range=(-32767, 32767),
        )
        for label, lead in leads.items()
    ]
    return edfio.Edf(signals, recording=edfio.Recording(equipment_code=SIMULATED), starttime=START).to_bytes()
