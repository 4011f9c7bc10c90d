"""Writing a cohort as one table."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from hypnobeat.api.cohorts import open_cohort
from hypnobeat.api.frames import frames
from hypnobeat.output import table_writer
from hypnobeat.store.cohort import Cohort
from hypnobeat.workspace import Workspace


def export(
    workspace: Workspace,
    cohorts: Sequence[str],
    out: Path,
    variables: Sequence[str] | None,
    per: str | None,
    where: str | None,
    feature_set: str | None,
) -> int:
    """Write a block of records at a time, and return the number of records."""
    write = table_writer(out)
    dataset = open_cohort(*cohorts, where=where, feature_set=feature_set, workspace=workspace.root)
    # Every row of a table with simulated nights says which they are.
    if variables is None and per != "record" and dataset["simulated"].any():
        variables = [*(str(name) for name in dataset if dataset[name].dims[-1] == (per or "epoch")), "simulated"]
    blocks = frames(dataset, variables, per)
    if variables is None and per == "record" and (hrv := _stored_hrv(workspace, cohorts)) is not None:
        blocks = (_with_hrv_columns(block, hrv) for block in blocks)
    write(blocks, out)
    return dataset.sizes["record"]


def _stored_hrv(workspace: Workspace, cohorts: Sequence[str]) -> pd.DataFrame | None:
    """A row for each night, with columns such as `hrv_rmssd` and `hrv_rmssd_REM`."""
    named = [Cohort.stored(workspace, name) for name in dict.fromkeys(cohorts)]
    stored = [cohort for cohort in named if cohort.derived_keys("hrv")]
    if not stored:
        return None
    from hypnobeat.hrv.night import night_measures
    from hypnobeat.steps.hrv import hrv_frame

    tall = pd.concat([hrv_frame(cohort, "part", list(night_measures())) for cohort in stored])
    wide = tall.pivot(index=["cohort", "record", "stages", "doubt"], columns="stage", values=list(night_measures()))
    wide.columns = [f"hrv_{measure}_{stage}".removesuffix("_ALL") for measure, stage in wide.columns]
    wide["hrv_doubt"] = wide.index.get_level_values("doubt")
    return wide.droplevel("doubt").reset_index("stages").rename(columns={"stages": "hrv_stages"})


def _with_hrv_columns(block: pd.DataFrame, hrv: pd.DataFrame) -> pd.DataFrame:
    # Where a name occurs in two cohorts, records are called cohort/record.
    pairs = zip(block["cohort"], block["record"], strict=True)
    keys = [(cohort, record.removeprefix(f"{cohort}/")) for cohort, record in pairs]
    return pd.concat([block, hrv.reindex(keys).reset_index(drop=True)], axis=1)
