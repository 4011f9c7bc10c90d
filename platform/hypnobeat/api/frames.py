"""Tidy data frames from an opened cohort."""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from hypnobeat.api.arguments import as_list
from hypnobeat.api.datasets import series_lengths, without_padding
from hypnobeat.beats.rhythm import IRREGULAR_NIGHT_SHARE, irregular_epochs, irregular_share
from hypnobeat.console import say
from hypnobeat.errors import HypnobeatError
from hypnobeat.schema import EPOCH_S
from hypnobeat.settings import suggest
from hypnobeat.store.lazy import RECORDS_PER_BLOCK
from hypnobeat.store.people import People, SameNames

_IDENTITY = ("cohort", "record", "subject")
_STEP_S = {"epoch": EPOCH_S, "minute": 60.0}
_EPOCHS_OF_A_LONG_NIGHT = 1440
_NAMES_SHOWN = 20


def to_frame(
    dataset: xr.Dataset, variables: str | Sequence[str] | None = None, *, per: str | None = None
) -> pd.DataFrame:
    """Load variables into a frame with a row for each record, epoch, minute, beat or event, without padding.

    Parameters
    ----------
    dataset
        From `open_cohort`, or a selection of its records.
    variables
        The columns. A night's attributes are repeated on each of its rows. The default is every variable of `per`.
    per
        What a row is. The default is what `variables` need, else `"epoch"`.

    Returns
    -------
    The columns `cohort`, `record`, `subject`, the position, and the variables. Stages and flags are names.

    Examples
    --------
    >>> to_frame(open_cohort("lab"), ["age", "stage"]).columns.tolist()
    ['cohort', 'record', 'subject', 'epoch', 'onset_s', 'age', 'stage']
    """
    return pd.concat(frames(dataset, variables, per), ignore_index=True)


def frames(dataset: xr.Dataset, variables: str | Sequence[str] | None, per: str | None) -> Iterator[pd.DataFrame]:
    """`to_frame`, a block of records at a time."""
    dataset = with_record_dim(dataset)
    names, dim = _columns(dataset, variables, per)
    for block in record_blocks(dataset, RECORDS_PER_BLOCK // 4 if dim == "beat" else RECORDS_PER_BLOCK):
        yield _tidy(block, names, dim)


def stage_summary(
    dataset: xr.Dataset,
    features: str | Sequence[str],
    *,
    stage: str = "stage",
    keep_irregular: bool = False,
    keep_doubtful: bool = False,
    same_names: SameNames = "auto",
) -> pd.DataFrame:
    """Each feature by sleep stage. Nights are reduced where they are read, so any size of cohort fits.

    Parameters
    ----------
    stage
        The variable that holds the stages, such as `"staging_prediction"`.
    keep_irregular
        Also use the nights and epochs of irregular rhythm, which would swamp the means. A warning names the nights
        that are left out. A night that is stored twice counts once.
    keep_doubtful
        With predicted stages, also use the nights whose prediction is in doubt. A warning names them too.
    same_names
        As for `compare`.

    Returns
    -------
    A row for each feature and stage. `mean` and `sd` are over the subjects' own means, so that a long night
    weighs no more than a short one; `epoch_mean` is over all epochs.

    Examples
    --------
    >>> lab = open_cohort("lab")
    >>> lab["mean_rr"] = map_windows(lab, np.nanmean)
    >>> stage_summary(lab, "mean_rr").loc[("mean_rr", "N2"), "subjects"].item()
    6
    """
    dataset = with_record_dim(dataset)
    person = dict(zip(dataset["record"].values, _person_of_each_night(dataset, same_names), strict=True))
    dataset = _without_copies_and_irregular_nights(dataset, keep_irregular)
    if stage == "staging_prediction" and not keep_doubtful:
        dataset = _without_doubted(dataset)
    names, _ = _columns(dataset, features, "epoch")
    _columns(dataset, stage, "epoch")
    codes = {code: name for code, name in _codes(dataset[stage]).items() if code >= 0}
    if not codes:
        raise HypnobeatError(f"'{stage}' does not hold stages. Use 'stage', 'stage_rk' or 'staging_prediction'.")
    sums, counts = _sums_by_stage(dataset, names, stage, list(codes), keep_irregular)
    subjects = np.array([person[record] for record in dataset["record"].values], object)
    total, count = (pd.DataFrame(of_nights).groupby(subjects).sum() for of_nights in (sums, counts))
    means = total / count.where(count > 0)
    columns = {"subjects": means.count(), "epochs": count.sum(), "mean": means.mean(), "sd": means.std()}
    columns["epoch_mean"] = total.sum() / count.sum()
    index = pd.MultiIndex.from_product([names, codes.values()], names=["feature", "stage"])
    return pd.DataFrame(columns).set_axis(index)


def _sums_by_stage(
    dataset: xr.Dataset, names: Sequence[str], stage: str, codes: Sequence[int], keep_irregular: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The sums of the known values, and their counts: a row for each night, and a column for each feature and stage."""
    sizes = {dim: dataset.sizes[dim] for dim in ("record", "epoch")}
    stages = da.asarray(dataset.variables[stage].set_dims(sizes).data).rechunk({1: -1})

    def like_stages(name: str) -> da.Array:
        return da.asarray(dataset.variables[name].set_dims(sizes).data).rechunk(stages.chunks)

    irregular = like_stages("irregular") if "irregular" in dataset and not keep_irregular else 0
    width = len(names) * len(codes)
    both = da.map_blocks(
        partial(_sums_of_block, codes),
        stages,
        irregular,
        *map(like_stages, names),
        chunks=(stages.chunks[0], (2 * width,)),
        meta=np.empty((0, 0)),
    ).compute(optimize_graph=False)
    return both[:, :width], both[:, width:].astype(int)


def _sums_of_block(
    codes: Sequence[int], stages: np.ndarray, irregular: np.ndarray | int, *features: np.ndarray
) -> np.ndarray:
    # Each night has a bin for each stage, and a last one for the epochs that count for none.
    bins = np.full(stages.shape, len(codes))
    for position, code in enumerate(codes):
        bins[(stages == code) & (irregular != 1)] = position
    shape = (len(stages), len(codes) + 1)
    bins += np.arange(shape[0])[:, None] * shape[1]
    sums, counts = [], []
    for values in features:
        is_known = ~np.isnan(values)
        known_bins = bins[is_known]
        sums.append(np.bincount(known_bins, values[is_known], math.prod(shape)).reshape(shape)[:, :-1])
        counts.append(np.bincount(known_bins, minlength=math.prod(shape)).reshape(shape)[:, :-1])
    return np.hstack([*sums, *counts])


def _person_of_each_night(dataset: xr.Dataset, same_names: SameNames) -> np.ndarray:
    known = {name: dataset.variables[name].values for name in (*_IDENTITY, "sex", "age") if name in dataset.variables}
    position = {record: night for night, record in enumerate(known["record"])}
    original = list(range(len(known["record"])))
    for name in {"copy_of", "near_copy_of"} & dataset.keys():
        original = [position.get(repeated, own) for own, repeated in zip(original, dataset[name].values, strict=True)]
    # Where two cohorts have a record of one name, all records bear their cohort's too.
    names = [record.removeprefix(f"{cohort}/") for cohort, record in zip(known["cohort"], known["record"], strict=True)]
    nights = pd.DataFrame({"sex": "", "age": np.nan} | known | {"record": names})
    people = People.of(nights, original, same_names)
    for note in people.notes:
        say(note)
    for warning in people.warnings:
        warnings.warn(warning, stacklevel=3)
    return people.person.to_numpy()


def _without_copies_and_irregular_nights(dataset: xr.Dataset, keep_irregular: bool) -> xr.Dataset:
    records = dataset["record"].values
    kept = ~np.isin(dataset["copy_of"].values, records) if "copy_of" in dataset else np.ones(records.size, bool)
    if not keep_irregular:
        irregular = _irregular_shares(dataset) >= IRREGULAR_NIGHT_SHARE
        if irregular.any():
            names = ", ".join(records[irregular][:_NAMES_SHOWN])
            left_out = f"Left out for an irregular rhythm ({irregular.sum():,}), unless keep_irregular=True"
            warnings.warn(f"{left_out}: {names}", stacklevel=3)
        kept &= ~irregular
    return dataset if kept.all() else dataset.isel(record=kept)


def _irregular_shares(dataset: xr.Dataset) -> np.ndarray:
    """The first release stored no rhythm, so that of its nights is worked out from their beats."""
    shares = np.full(dataset.sizes["record"], np.nan)
    if "irregular_share" in dataset:
        shares[:] = dataset["irregular_share"].values
    for position in np.flatnonzero(np.isnan(shares) & (dataset["n_beats"].values > 0)).tolist():
        beats = slice(int(dataset["n_beats"][position]))
        series = dataset[["beat_time", "rr", "rr_flag"]].isel(record=position, beat=beats).compute()
        night = {name: variable.values for name, variable in series.items()}
        shares[position] = irregular_share(irregular_epochs(night | {"n_epochs": int(dataset["n_epochs"][position])}))
    return shares


def _without_doubted(dataset: xr.Dataset) -> xr.Dataset:
    # Earlier releases stored no doubts.
    if "staging_doubt" not in dataset:
        return dataset
    doubted = pd.Series(dataset["staging_doubt"].values).fillna("").to_numpy() != ""
    if doubted.any():
        names = ", ".join(dataset["record"].values[doubted][:_NAMES_SHOWN])
        warnings.warn(f"Left out for a doubt ({doubted.sum():,}), unless keep_doubtful=True: {names}", stacklevel=3)
    return dataset.isel(record=~doubted)


def with_record_dim(dataset: xr.Dataset) -> xr.Dataset:
    """Undo the loss of the dimension in `sel(record="a")`."""
    if "subject" not in dataset or "n_epochs" not in dataset:
        raise HypnobeatError(
            "The dataset lacks the nights' attributes. Pass it with all its variables, and name those wanted."
        )
    if "record" in dataset.dims:
        return dataset
    return dataset.expand_dims("record").assign_coords(cohort=("record", [dataset["cohort"].item()]))


def record_blocks(dataset: xr.Dataset, size: int) -> Iterator[xr.Dataset]:
    """At most `size` records at a time, and fewer where they are long. Each block is padded only to its own longest."""
    start = 0
    while start < max(1, dataset.sizes["record"]):
        longest = int(dataset["n_epochs"].values[start : start + size].max(initial=1))
        count = max(1, min(size, size * _EPOCHS_OF_A_LONG_NIGHT // max(1, longest)))
        yield without_padding(dataset.isel(record=slice(start, start + count)))
        start += count


def _columns(dataset: xr.Dataset, variables: str | Sequence[str] | None, per: str | None) -> tuple[list[str], str]:
    if per is not None and per not in dataset.dims:
        raise HypnobeatError(f"Rows cannot be per '{per}'. {suggest(per, map(str, dataset.dims))}")
    if variables is None:
        dim = per or "epoch"
        return [str(name) for name in dataset if dataset[name].dims[-1] == dim], dim
    names = as_list(variables)
    for name in names:
        if name not in dataset.variables:
            hint = suggest(name, map(str, dataset))
            raise HypnobeatError(f"'{name}' is not stored; `hypnobeat features` computes features. {hint}")
    dims = {str(dataset[name].dims[-1]) for name in names} - {"record"}
    if per is not None:
        dims.add(per)
    if len(dims) > 1:
        raise HypnobeatError(f"One table cannot have rows per {' and per '.join(sorted(dims))}. Ask for each apart.")
    return [name for name in names if name in dataset.data_vars], next(iter(dims), "record")


def _codes(variable: xr.DataArray) -> dict[int, str]:
    return dict(
        zip(variable.attrs.get("flag_values", ()), variable.attrs.get("flag_meanings", "").split(), strict=True)
    )


def _tidy(block: xr.Dataset, names: Sequence[str], dim: str) -> pd.DataFrame:
    if dim == "record":
        night, position = np.arange(block.sizes["record"]), None
    else:
        night, position = np.nonzero(_present(block, names, dim))
    frame = {name: pd.array(block[name].values[night], dtype="str") for name in _IDENTITY}
    if position is not None:
        frame[dim] = block[dim].values[position]
        if dim in _STEP_S:
            frame["onset_s"] = frame[dim] * _STEP_S[dim]
    for name, variable in block[[name for name in names if name not in frame]].compute().data_vars.items():
        values = variable.values[night] if variable.ndim == 1 else variable.values[night, position]
        if codes := _codes(variable):
            values = pd.Categorical(pd.Series(values).map(codes), list(codes.values()))
        frame[str(name)] = pd.array(values, dtype="str") if values.dtype == object else values
    return pd.DataFrame(frame)


def _present(block: xr.Dataset, names: Sequence[str], dim: str) -> np.ndarray:
    """Which cells are not padding."""
    lengths = series_lengths(block)
    if dim in lengths:
        return block[dim].values < lengths[dim][:, None]
    series = [block[name].values for name in names if dim in block[name].dims]
    return np.any([~np.isnan(values) if values.dtype.kind == "f" else values != -1 for values in series], axis=0)
