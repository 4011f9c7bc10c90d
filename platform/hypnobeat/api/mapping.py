"""Mapping a user's own function over nights or windows, on Dask."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import dask
import numpy as np
import pandas as pd
import xarray as xr

from hypnobeat.api.datasets import without_padding
from hypnobeat.api.frames import record_blocks, with_record_dim
from hypnobeat.errors import HypnobeatError, describe
from hypnobeat.hrv.windows import Windows
from hypnobeat.store.lazy import RECORDS_PER_BLOCK

_INTERVALS = ["beat_time", "rr", "rr_flag"]


def map_nights(
    dataset: xr.Dataset,
    function: Callable[[xr.Dataset], float | Mapping[str, Any]],
    variables: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Call `function` with each night, loaded and without padding, and collect what it returns.

    Parameters
    ----------
    function
        Returns a number, or a mapping from column names to values.
    variables
        The series that it reads, which saves loading the others. Attributes are always there.

    Returns
    -------
    A row for each record. If the function raises for a night, that row is empty and a warning says why;
    if it raises for every night, so does this.

    Examples
    --------
    >>> map_nights(open_cohort("lab"), lambda night: {"slowest": night.rr.max()}, ["rr"]).shape
    (6, 1)
    """
    dataset = with_record_dim(dataset)
    if variables is not None:
        dataset = dataset[[name for name in dataset if dataset[name].ndim == 1] + list(variables)]
    tasks = [dask.delayed(_each_night)(block, function) for block in record_blocks(dataset, RECORDS_PER_BLOCK // 4)]
    in_order = [result for block in dask.compute(*tasks) for result in block]
    results = dict(zip(dataset["record"].values, in_order, strict=True))
    failures = {record: result for record, result in results.items() if isinstance(result, Exception)}
    if failures:
        record, error = next(iter(failures.items()))
        message = (
            f"The function failed for {len(failures)} of {len(results)} nights, first for '{record}': {describe(error)}"
        )
        if len(failures) == len(results):
            raise HypnobeatError(message) from error
        warnings.warn(message, stacklevel=2)
    rows: list[object] = [{} if record in failures else result for record, result in results.items()]
    return pd.DataFrame(rows, index=pd.Index(list(results), name="record"))


def _each_night(block: xr.Dataset, function: Callable[[xr.Dataset], Any]) -> list[Mapping[str, Any] | Exception]:
    results: list[Mapping[str, Any] | Exception] = []
    for position in range(block.sizes["record"]):
        try:
            result = function(without_padding(block.isel(record=position)))
            columns = result if isinstance(result, Mapping) else {"value": result}
            results.append(
                {name: value.item() if getattr(value, "ndim", 1) == 0 else value for name, value in columns.items()}
            )
        except Exception as error:
            results.append(error)
    return results


def map_windows(
    dataset: xr.Dataset,
    function: Callable[[np.ndarray], float],
    window: int = 270,
    *,
    unit: Literal["s", "beats"] = "s",
    min_coverage: float = 0.5,
) -> xr.DataArray:
    """Apply `function` lazily to the RR intervals in the window centred on each epoch.

    The function gets the accepted intervals in ms, with one NaN at each gap or rejected beat, so that
    `np.diff` cannot cross it; use NaN-aware functions such as `np.nanmean`. The result is NaN where the
    window's coverage is under `min_coverage`.

    Examples
    --------
    >>> map_windows(open_cohort("lab"), np.nanmedian, 60).dims
    ('record', 'epoch')
    """
    dataset = with_record_dim(dataset)
    windows = Windows.parse({"length": window, "unit": unit, "min_coverage": min_coverage}, "map_windows")
    wanted = dataset["epoch"].values

    def one_night(time: np.ndarray, rr: np.ndarray, flag: np.ndarray, epochs: int, record: str) -> np.ndarray:
        is_beat = flag >= 0  # The rest is padding.
        cut, coverage = windows.cut(time[is_beat], rr[is_beat], flag[is_beat], epochs)
        values = np.full(wanted.size, np.nan)
        for position, epoch in enumerate(wanted):
            if epoch < epochs and coverage[epoch] >= min_coverage and cut.stop[epoch] > cut.start[epoch]:
                start, stop = cut.start[epoch], cut.stop[epoch]
                breaks = 1 + np.flatnonzero(cut.run[start : stop - 1] == 1)
                try:
                    values[position] = function(np.insert(cut.x[start:stop], breaks, np.nan))
                except Exception as error:
                    error.add_note(f"in epoch {epoch} of record '{record}'")
                    raise
        return values

    intervals = dataset[_INTERVALS].chunk()
    blocks = intervals["rr"].variable.chunksizes["record"]
    records = xr.Variable("record", dataset["record"].values.astype(str))
    result = xr.apply_ufunc(
        one_night,
        *(intervals[name] for name in _INTERVALS),
        *(scalar.chunk({"record": blocks}) for scalar in (dataset["n_epochs"].variable, records)),
        input_core_dims=[["beat"]] * 3 + [[], []],
        output_core_dims=[["epoch"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"epoch": wanted.size}},
        keep_attrs=False,
    )
    return result.assign_coords(epoch=dataset["epoch"]).rename(getattr(function, "__name__", None))
