"""Heart rate variability by night, by sleep stage and by sleep cycle."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from hypnobeat.api.arguments import as_list
from hypnobeat.api.night import NightLike, as_values
from hypnobeat.errors import HypnobeatError
from hypnobeat.hrv.bands import Bands
from hypnobeat.hrv.night import NightHrv, night_measures, stages_for_hrv
from hypnobeat.models.builtin import builtin_model
from hypnobeat.settings import suggest
from hypnobeat.sleep.stages import CLASS_NAMES
from hypnobeat.sleep.stretches import with_bed_times


def night_hrv(
    night: NightLike,
    by: Literal["stage", "cycle"] | None = None,
    *,
    features: Sequence[str] | None = None,
    start: float | str | None = None,
    end: float | str | None = None,
    bands: Mapping[str, tuple[float, float]] | None = None,
) -> pd.DataFrame:
    """Heart rate variability of a whole night, of each sleep stage, or of each sleep cycle.

    Parameters
    ----------
    night, start, end
        As for `stage_sleep`. Heart rate without beats gives only `hr`.
    by
        `"stage"` gives a row for each of W, LIGHT, DEEP and REM, and `"cycle"` one for each sleep cycle. The
        stages are the scored ones, else those of `stage_sleep`: the frame's `attrs["stages"]` says which.
    features
        Names from docs/hrv.md. The default is all.
    bands
        Other edges in Hz for `vlf`, `lf` or `hf`, such as `{"hf": (0.15, 0.5)}`. `attrs["bands"]` has those in use.

    Returns
    -------
    A column for each measure, after `minutes`, the number of 5-minute `windows` that were usable, the night's
    `irregular_share`, the number of `spectral_windows` that had no long hole, and the `coverage` by accepted
    intervals. Only sinus beats count. `in_doubt` is 1 if the values may mislead or are withheld, and then
    `attrs["doubt"]` and a warning say why.

    Examples
    --------
    >>> from hypnobeat import make_night
    >>> night = make_night(rr=[980, 1020] * 300 + [790, 810] * 450, stages=["N3"] * 20 + ["REM"] * 24)
    >>> night_hrv(night, "stage", features=["rmssd"]).rmssd.dropna().round().to_dict()
    {'DEEP': 40.0, 'REM': 20.0}
    """
    if by not in (None, "stage", "cycle"):
        raise ValueError(f"by must be 'stage', 'cycle' or None, not {by!r}")
    values = with_bed_times(as_values(night), start, end)
    in_use = chosen_bands(bands)
    hrv = NightHrv(values, chosen_measures(features), bands=in_use)
    index, source = None, None
    if by is None:
        columns = hrv.whole()
    else:
        labels, source = stages_for_hrv(values, lambda: builtin_model("staging").predict_night(values).labels)
        columns = hrv.by_stage(labels) if by == "stage" else hrv.by_cycle(labels)
        index = pd.Index(CLASS_NAMES[4] if by == "stage" else 1 + np.arange(columns["minutes"].size), name=by)
    frame = pd.DataFrame(columns, index)
    frame.insert(list(columns).index("windows") + 1, "irregular_share", hrv.irregular_share)
    # The frame holds only numbers, so that it can be averaged or subtracted as a whole.
    frame["in_doubt"] = 1 if hrv.doubt else 0
    frame.attrs["doubt"] = hrv.doubt
    if hrv.doubt:
        warnings.warn(f"The night's HRV is in doubt: {hrv.doubt}.", stacklevel=2)
    frame.attrs["stages"] = source
    frame.attrs["bands"] = dict(in_use)
    return frame


def chosen_bands(bands: Mapping[str, tuple[float, float]] | None) -> Bands:
    try:
        return Bands.parse({name.lower(): edges for name, edges in (bands or {}).items()}, "bands")
    except HypnobeatError as error:
        raise ValueError(str(error)) from None


def chosen_measures(features: Sequence[str] | None) -> list[str]:
    known = night_measures()
    names = list(known) if features is None else as_list(features)
    for name in names:
        if name.lower() not in known:
            raise ValueError(f"'{name}' is not a measure. {suggest(name, known)}")
    return list(dict.fromkeys(name.lower() for name in names))
