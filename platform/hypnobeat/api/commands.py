"""What the commands do, as functions.

Each works in this process, unless `workers`, `HYPNOBEAT_WORKERS` or `DASK_SCHEDULER_ADDRESS` says otherwise. A script
that starts workers must keep its code under `if __name__ == "__main__":`.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from hypnobeat.api.arguments import Names, as_list
from hypnobeat.api.variability import chosen_bands, chosen_measures
from hypnobeat.cluster import Cluster
from hypnobeat.errors import HypnobeatError
from hypnobeat.models.builtin import BUILTIN_VERSION
from hypnobeat.results.saved import SavedResult, all_results, read_table
from hypnobeat.steps import hrv, ingest as ingesting, predict as predicting
from hypnobeat.store.cohort import Cohort, cohort_names
from hypnobeat.store.people import SameNames
from hypnobeat.workspace import Workspace

WorkspacePath = str | os.PathLike[str] | None


@dataclass(frozen=True)
class StudyResult:
    """What a study found. `figures` are PNG files, and `stale` says why it is out of date, if it is."""

    summary: str
    metrics: dict[str, float]
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Path]
    simulated: bool
    stale: str
    run_id: str
    methods: str = ""


def ingest(
    cohort: str,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    settings: Mapping[str, Any] | None = None,
    prune: bool = False,
    workspace: WorkspacePath = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Store the recordings in a folder as a cohort. Only new and changed ones are read.

    Parameters
    ----------
    format
        The files' layout. The default is `cohort` if that names one, else it is recognised.
    settings
        Such as `{"channel": "ECG II", "cleaning": {"shortest": 250}}`. A stored cohort keeps those that are not given.
    prune
        Remove the records whose files are gone.
    workspace
        The default is `HYPNOBEAT_WORKSPACE`, else `./hypnobeat-workspace`.
    workers
        Local Dask workers. By default the work is done in this process.

    Returns
    -------
    A row for each record, with its `outcome` (done, skipped, failed or removed), and the `reason` for a failure.

    Examples
    --------
    >>> ingest("lab", "recordings").outcome.value_counts().to_dict()
    {'skipped': 6}
    """
    located = Workspace.locate(workspace)
    with _cluster(located, workers) as cluster:
        outcome = ingesting.ingest(located, cluster, cohort, Path(path), format, settings, prune=prune)
    kinds = ("done", "skipped", "failed", "removed")
    rows = [(record, kind, outcome.failed.get(record, "")) for kind in kinds for record in getattr(outcome, kind)]
    return pd.DataFrame(sorted(rows), columns=["record", "outcome", "reason"]).set_index("record")


def list_cohorts(*, workspace: WorkspacePath = None) -> list[str]:
    """The names of the stored cohorts.

    Examples
    --------
    >>> list_cohorts()
    ['lab']
    """
    return cohort_names(Workspace.locate(workspace))


def predict(
    model: str,
    cohort: str,
    *,
    per: Literal["row", "night"] = "row",
    version: str | int = "champion",
    builtin: bool = False,
    workspace: WorkspacePath = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Apply `staging`, `apnea-minutes` or `sleep-quality` to a stored cohort, and store the predictions in it.

    Parameters
    ----------
    per
        `"row"` gives a row for each epoch or minute, and `"night"` one for each sleep period of each night.
    version, builtin
        A registered version's number or alias, or the built-in model. By default the workspace's champion is
        used, or the built-in model where no champion is fit for these nights.

    Returns
    -------
    What `hypnobeat predict` writes to `--out`, or to `--nights-out`. The frame's `attrs["version"]` names the model.

    Examples
    --------
    >>> nights = predict("staging", "lab", per="night")
    >>> len(nights), nights.attrs["version"]
    (6, 'built-in')
    """
    if per not in ("row", "night"):
        raise ValueError(f"per must be 'row' or 'night', not {per!r}")
    located = Workspace.locate(workspace)
    with _cluster(located, workers) as cluster:
        predicted = predicting.predict(located, cluster, model, cohort, BUILTIN_VERSION if builtin else str(version))
    frame = predicted.summaries() if per == "night" else pd.concat(predicted.frames(), ignore_index=True)
    frame.attrs["version"] = predicted.registered.version
    return frame


def cohort_hrv(
    cohorts: Names,
    by: Literal["stage", "cycle"] | None = None,
    *,
    features: Sequence[str] | None = None,
    bands: Mapping[str, tuple[float, float]] | None = None,
    workspace: WorkspacePath = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """`night_hrv` for every night of stored cohorts. The values are stored, and computed again only when stale.

    Returns
    -------
    The columns `cohort`, `record` and `subject`, the stage or the cycle, `stages` (scored or predicted), and
    those of `night_hrv`, and the `bands`. Nights of irregular rhythm are among them: see `irregular_share`.

    Examples
    --------
    >>> cohort_hrv("lab", "stage", features=["rmssd"]).groupby("stage").size().to_dict()
    {'DEEP': 6, 'LIGHT': 6, 'REM': 6, 'W': 6}
    """
    if by not in (None, "stage", "cycle"):
        raise ValueError(f"by must be 'stage', 'cycle' or None, not {by!r}")
    measures = chosen_measures(features)
    in_use = chosen_bands(bands)
    names = list(dict.fromkeys(as_list(cohorts)))
    located = Workspace.locate(workspace)
    with _cluster(located, workers) as cluster:
        for name in names:
            hrv.update_hrv(located, cluster, name, in_use)
    frames = [hrv.hrv_frame(Cohort.stored(located, name), by, measures, in_use) for name in names]
    return pd.concat(frames, ignore_index=True)


def compare(
    *cohorts: Names,
    by: str,
    features: Names | None = None,
    adjust: Names = (),
    factor: Names = (),
    reference: str | None = None,
    keep_irregular: bool = False,
    keep_doubtful: bool = False,
    same_names: SameNames = "auto",
    bands: Mapping[str, tuple[float, float]] | None = None,
    workspace: WorkspacePath = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Test HRV, in the whole night and in each stage, or sleep architecture, for a difference or a slope.

    Parameters
    ----------
    by
        An attribute of the nights. Text or two values make groups, and other numbers a slope.
    features
        Names from docs/hrv.md or `"all"` of them, and measures of sleep or `"architecture"` for the usual ones.
        The default is eight common measures of HRV.
    adjust
        Attributes to allow for, such as `["age", "sex"]`.
    factor
        Those of `by` and `adjust` whose values are categories, such as sites coded 1, 2 and 3.
    reference
        The group that the others are set against.
    keep_irregular, keep_doubtful
        Also use the nights of irregular rhythm, or those that carry a doubt.
    same_names
        `"join"` or `"separate"` subjects of the same name in two cohorts. By default they are one person if
        the cohorts' tables name them so, and sex and age agree.
    bands
        As for `night_hrv`.

    Returns
    -------
    A row for each `feature`, `stage` and `term`, with the `estimate` and the `effect_size`, their 95 % intervals,
    `p`, and `q`, which controls false discoveries. docs/compare.md has the method. It is also logged to MLflow.
    The frame's `attrs` hold the `summary`, the `methods`, the `design` and the `warnings`.

    Examples
    --------
    >>> compare("lab", by="age", features=["rmssd"]).stage.tolist()
    ['ALL', 'W', 'LIGHT', 'DEEP', 'REM']
    """
    from hypnobeat.comparisons.settings import Comparison
    from hypnobeat.steps import compare as step

    given: dict[str, Any] = {"by": by, "adjust": as_list(adjust), "factor": as_list(factor), "reference": reference}
    given |= {"keep_irregular": keep_irregular, "keep_doubtful": keep_doubtful, "bands": chosen_bands(bands)}
    if features:
        given["features"] = as_list(features)
    settings = Comparison.parse(given, "compare")
    located = Workspace.locate(workspace)
    with _cluster(located, workers) as cluster:
        table, run = step.compare(located, cluster, _cohort_names(cohorts), settings, same_names)
    table.attrs |= run.result.model_dump(include={"summary", "methods", "warnings", "simulated", "run_id"})
    return table


def run_study(
    study: str,
    *cohorts: Names,
    settings: Mapping[str, Any] | None = None,
    force: bool = False,
    same_names: SameNames = "auto",
    workspace: WorkspacePath = None,
    workers: int | None = None,
) -> StudyResult:
    """Run a study on stored cohorts and log it to MLflow, unless it has run on the same data with the same settings.

    Parameters
    ----------
    settings
        Those that `hypnobeat studies STUDY` lists.
    same_names
        As for `compare`.

    Returns
    -------
    The `summary`, `methods`, `metrics`, `tables` and `figures`, whether it rests on `simulated` nights, and its
    `run_id`.

    Examples
    --------
    >>> result = run_study("apnea-severity", "lab", settings={"hours": 1})
    >>> result.simulated, result.stale
    (True, '')
    """
    from hypnobeat.steps import study as step, tracked_result

    located = Workspace.locate(workspace)
    with _cluster(located, workers) as cluster:
        names = _cohort_names(cohorts)
        saved = step.run_study(located, cluster, study, names, settings, force=force, same_names=same_names).result
    return _study_result(located, tracked_result.result_folder(located, saved.inputs), saved)


def load_result(study: str, *cohorts: Names, workspace: WorkspacePath = None) -> StudyResult:
    """The newest result of a study, or of `"compare"`, on just these cohorts.

    Examples
    --------
    >>> result = run_study("apnea-severity", "lab", settings={"hours": 1})
    >>> load_result("apnea-severity", "lab").metrics == result.metrics
    True
    """
    located, names = Workspace.locate(workspace), set(_cohort_names(cohorts))
    for folder, saved in reversed(all_results(located.results)):
        if (saved.inputs.study, {*saved.inputs.cohorts}) == (study, names):
            return _study_result(located, folder, saved)
    raise HypnobeatError(f"There is no result of '{study}' on {' + '.join(sorted(names))}. `run_study` makes one.")


def _study_result(workspace: Workspace, folder: Path, saved: SavedResult) -> StudyResult:
    from hypnobeat.steps.staleness import why_stale

    files = {folder / exhibit.file: exhibit for exhibit in saved.exhibits}
    # The file of a table without columns holds only a line end.
    tables = {
        path.stem: read_table(folder, exhibit)
        for path, exhibit in files.items()
        if path.suffix == ".csv" and path.stat().st_size > 1
    }
    figures = {path.stem: path for path in files if path.suffix == ".png"}
    stale = why_stale(workspace, saved)
    return StudyResult(
        saved.summary, saved.metrics, tables, figures, saved.simulated, stale, saved.run_id, saved.methods
    )


def _cluster(workspace: Workspace, workers: int | None) -> Cluster:
    if workers is None and not os.environ.get("HYPNOBEAT_WORKERS"):
        workers = 0
    return Cluster(workspace, workers)


def _cohort_names(cohorts: Sequence[Names]) -> list[str]:
    names = [name for given in cohorts for name in as_list(given)]
    if not names:
        raise TypeError("The name of at least one cohort is needed.")
    return names
