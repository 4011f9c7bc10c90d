"""A night's stored values, made from its intervals without a store."""

import numpy as np

from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.beats.night_values import night_values
from hypnobeat.night import Beats, Night


def night_of(rr, scored=None, missing=(), **attributes):
    """The beats at the positions `missing` are dropped, which leaves holes."""
    time, rr = np.cumsum(rr) / 1000, np.array(rr, float)
    kept = np.setdiff1d(np.arange(rr.size), missing)
    rr[kept[np.diff(kept, prepend=-1) > 1]] = np.nan
    night = Night(Beats(time[kept], "test", rr=rr[kept]), None if scored is None else np.array(scored, np.int8))
    return {"bed_time": np.nan, "rise_time": np.nan} | night_values("night", night, attributes, Cleaning())
