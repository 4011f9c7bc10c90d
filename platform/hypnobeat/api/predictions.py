"""Sleep stages and apnea in one night, by the built-in models."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from hypnobeat.api.datasets import dataset_of
from hypnobeat.api.night import NightLike, as_values
from hypnobeat.beats.heart_rate import Signal
from hypnobeat.models.base import prediction_values, prediction_variables
from hypnobeat.models.builtin import builtin_model
from hypnobeat.models.staging.totals import expected_staging, told_measures
from hypnobeat.sleep.stretches import with_bed_times


def stage_sleep(night: NightLike, *, start: float | str | None = None, end: float | str | None = None) -> xr.Dataset:
    """Stage a night from its beats or its heart rate. docs/trust.md says how far to trust it.

    Without bed times, the recording is searched for its sleep periods, and the rest of it is called wake.

    Parameters
    ----------
    night
        From `read_night` or `make_night`, one record of a cohort, or an array of beat times in seconds.
    start, end
        The bed and rise times: seconds from the recording's start, or times of day such as `"23:10"`.

    Returns
    -------
    Over `epoch`: `prediction` (W, LIGHT, DEEP, REM, or "" for none), `p_W`, `p_LIGHT`, `p_DEEP`, `p_REM`, and
    the number of the sleep `period`. The sleep architecture of the longest period comes as single values, which count
    the hypnogram. Report `<measure>_estimate` instead, with its 80 % range from `<measure>_low` to `<measure>_high`,
    for the measures in `attrs["told"]`. `attrs["expected"]` says how well this kind of signal is staged in a new lab.
    Where there is no sleep, or it cannot be judged, `not_judged` and a warning say why. `doubt` and a warning say why
    stages that were given may be wrong.

    Examples
    --------
    >>> from hypnobeat import make_night
    >>> with warnings.catch_warnings(action="ignore"):
    ...     stages = stage_sleep(make_night(rr=[1000] * 600))
    >>> stages.sizes["epoch"], stages.not_judged.item()[:15]
    (20, 'it is too short')
    """
    stages = _predicted("staging", night, start, end, as_names=True)
    signal = Signal.of_step(stages["step_s"].item())
    if signal <= Signal.TWO_MINUTES:
        stages.attrs |= {"told": told_measures(signal), "expected": expected_staging(signal)}
    return stages


def detect_apnea(night: NightLike, *, start: float | str | None = None, end: float | str | None = None) -> xr.Dataset:
    """Mark the minutes with apnea or hypopnea, from a night's beats. It is an estimate, and no diagnosis.

    Parameters
    ----------
    night, start, end
        As for `stage_sleep`. Heart rate without beats is not enough.

    Returns
    -------
    Over `minute`: `prediction` (1, 0, or -1 for none), `p_0`, `p_1` and `period`. For the longest sleep
    period, `estimated_ahi` with its 80 % range, and the classes `severity_low` and `severity_high` of the range's ends.
    `severity` is -1 unless they are the same. `not_judged` and `doubt` are as for `stage_sleep`.

    Examples
    --------
    >>> from hypnobeat import make_night
    >>> with warnings.catch_warnings(action="ignore"):
    ...     apnea = detect_apnea(make_night(time=range(7200), heart_rate=[60, 61] * 3600))
    >>> apnea.not_judged.item()
    'it has heart rate alone, and the model needs beats'
    """
    return _predicted("apnea-minutes", night, start, end, as_names=False)


def _predicted(
    name: str, night: NightLike, start: float | str | None, end: float | str | None, as_names: bool
) -> xr.Dataset:
    model = builtin_model(name)
    prediction = model.predict_night(with_bed_times(as_values(night), start, end))
    if reason := prediction.summary["not_judged"]:
        warnings.warn(f"Not judged by the {name} model: {reason}.", stacklevel=3)
    for doubt in filter(None, (prediction.summary["doubt"], prediction.summary["other_doubts"])):
        warnings.warn(f"The {name} model's answer is in doubt: {doubt}.", stacklevel=3)
    values = prediction_values(model, prediction)
    labels, *others = prediction_variables(model)
    if as_names:
        values["prediction"] = np.array([*model.classes, ""])[prediction.labels]
        labels = replace(labels, dtype="str", codes=())
    return dataset_of(values, [labels, *others])
