"""A night's hypnogram as a picture, and as sleep architecture."""

import warnings
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr

from hypnobeat.api.datasets import values_of
from hypnobeat.errors import HypnobeatError
from hypnobeat.models.base import Prediction, probability_names
from hypnobeat.models.builtin import builtin_model
from hypnobeat.models.by_period import main_period
from hypnobeat.models.staging.totals import ESTIMATES
from hypnobeat.schema import EPOCH_S
from hypnobeat.settings import suggest
from hypnobeat.sleep import architecture
from hypnobeat.sleep.stages import CLASS_NAMES
from hypnobeat.sleep.stretches import in_bed_only

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_night(dataset: xr.Dataset, record: str | xr.Dataset | None = None) -> "Figure":
    """The hypnogram over the RR intervals or the heart rate, with rejected intervals as crosses.

    Parameters
    ----------
    dataset
        One night, a cohort, or the result of `stage_sleep`. A night without scored or stored stages is staged.
    record
        For a cohort, the night's name. For one night, the result of `stage_sleep`, to draw beside its scoring.

    Examples
    --------
    >>> from hypnobeat import make_night
    >>> figure = plot_night(make_night(rr=[800, 840, 820] * 30, stages=["W", "N1", "N2"]))
    >>> [axes.get_ylabel() for axes in figure.axes]
    ['Scored', 'RR (ms)']
    """
    from hypnobeat.plotting import night_figure, png, styled

    night, predicted = None, None
    if _is_staging(dataset):
        predicted = _labels(dataset)
    else:
        if not isinstance(record, xr.Dataset | None):
            records = np.ravel(dataset["record"].values).tolist()
            if record not in records:
                raise HypnobeatError(f"There is no record '{record}'. {suggest(record, records[:50])}")
            dataset = dataset.sel(record=record) if "record" in dataset.dims else dataset
        night = values_of(dataset)
        if isinstance(record, xr.Dataset):
            predicted = _labels(record)
        elif "staging_prediction" in dataset:
            predicted = np.ravel(dataset["staging_prediction"].values)[: night["n_epochs"]]
        elif not night["n_staged"]:
            predicted = builtin_model("staging").predict_night(night).labels
    with styled():
        figure = night_figure(night, predicted)
        if night is not None:
            title = str(dataset["record"].item())
            if night["simulated"] == 1:
                title += " (simulated)"
            figure.suptitle(title)
    # A notebook shows a figure by itself only once pyplot has been set up, which this does not need.
    figure._repr_png_ = lambda: png(figure)  # type: ignore[attr-defined]
    return figure


def sleep_architecture(dataset: xr.Dataset, *, stage: str = "stage") -> pd.DataFrame:
    """Sleep time, efficiency, latencies, wake and stage shares by the AASM's definitions.

    Parameters
    ----------
    dataset
        A cohort, one night, or the result of `stage_sleep`. One night without scored stages is staged.
    stage
        The variable that holds a cohort's hypnogram: the scored one, or `"staging_prediction"`.

    Returns
    -------
    A row for each record, from its longest sleep period; or for one night's predicted stages, a row for each period.
    Times are in minutes, and a value that a night does not define is NaN. Scored stages count from `bed_time` to
    `rise_time`, where those are known. Counts of predicted stages are biased, so one night's rows also have the
    estimates of `stage_sleep`, and `in_doubt`. A cohort has `staging_<measure>_estimate` and `staging_doubt`.

    Examples
    --------
    >>> from hypnobeat import make_night
    >>> night = make_night(rr=[1000] * 120, stages=["W", "N1", "N2", "REM"])
    >>> float(sleep_architecture(night).sleep_efficiency.iloc[0])
    75.0
    """
    if _is_staging(dataset):
        return _by_period(_prediction(dataset))
    names = tuple(dataset[stage].attrs.get("flag_meanings", "").split()[1:]) if stage in dataset else ()
    if names not in (CLASS_NAMES[4], CLASS_NAMES[5]):
        raise HypnobeatError(f"'{stage}' holds no hypnogram. Use 'stage', or 'staging_prediction' after `predict`.")
    classes: Literal[4, 5] = 5 if names == CLASS_NAMES[5] else 4
    if "cohort" not in dataset.coords and "record" not in dataset.dims:
        return _of_one_night(dataset, stage, classes)
    from hypnobeat.api.mapping import map_nights

    period = stage.replace("prediction", "period")
    has_periods = period != stage and period in dataset

    def of_record(night: xr.Dataset) -> dict[str, float]:
        labels = _in_bed(night, stage)
        if has_periods and (number := night[period].values).max(initial=0) > 0:
            labels = labels[number == main_period(labels, number)]
        return architecture.sleep_architecture(labels, classes=classes)

    variables = [stage, period] if has_periods else [stage]
    variables += [name for name in ("bed_time", "rise_time") if name in dataset]
    return map_nights(dataset, of_record, variables)


def _of_one_night(night: xr.Dataset, stage: str, classes: Literal[4, 5]) -> pd.DataFrame:
    if (night[stage].values >= 0).any():
        measures = architecture.sleep_architecture(_in_bed(night, stage), classes=classes)
        return pd.DataFrame([measures], pd.Index([night["record"].item()], name="record"))
    warnings.warn("The night has no scored stages, so its sleep architecture is predicted.", stacklevel=3)
    prediction = builtin_model("staging").predict_night(values_of(night))
    for name in ("not_judged", "doubt", "other_doubts"):
        if reason := prediction.summary[name]:
            warnings.warn(f"The predicted architecture is missing or in doubt: {reason}.", stacklevel=3)
    return _by_period(prediction)


def _in_bed(night: xr.Dataset, stage: str) -> np.ndarray:
    labels = night[stage].values
    bounds = {name: night[name].item() for name in ("bed_time", "rise_time") if name in night}
    # A hypnogram that was cut along its epochs no longer starts at time 0.
    first_s = EPOCH_S * int(night["epoch"][0]) if labels.size else 0
    return in_bed_only(labels, {name: time - first_s for name, time in bounds.items()} | {"n_epochs": labels.size})


def _is_staging(dataset: xr.Dataset) -> bool:
    return "prediction" in dataset and "p_REM" in dataset


def _labels(staging: xr.Dataset) -> np.ndarray:
    names = staging["prediction"].values
    return np.select([names == name for name in CLASS_NAMES[4]], list(range(4)), -1)


def _prediction(staging: xr.Dataset) -> Prediction:
    names = probability_names(builtin_model("staging"))
    probabilities = np.column_stack([staging[name].values for name in names])
    summary = {str(name): value.item() for name, value in staging.data_vars.items() if not value.ndim}
    return Prediction(_labels(staging), probabilities, summary, staging["period"].values)


def _by_period(prediction: Prediction) -> pd.DataFrame:
    rows = pd.DataFrame(builtin_model("staging").summaries_of(prediction)).set_index("period")
    counted = [*(variable.name for variable in architecture.ARCHITECTURE), "start_s", "end_s"]
    rows["in_doubt"] = (rows["doubt"] != "").astype(int)
    return rows[[*counted, *(variable.name for variable in ESTIMATES), "missing_time", "in_doubt"]]
