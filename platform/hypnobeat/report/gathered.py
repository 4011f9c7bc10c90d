"""One pass over a cohort's nights, which keeps only what its reports need."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from hypnobeat.cluster import Failure
from hypnobeat.errors import HypnobeatError
from hypnobeat.models.builtin import BUILTIN_MODELS
from hypnobeat.report.nights import HRV, NightWork, summarise
from hypnobeat.results.data import CohortData
from hypnobeat.results.predictions import current_predictions
from hypnobeat.schema import Flag, Stage
from hypnobeat.sleep.stages import CLASS_NAMES
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.copies import copies
from hypnobeat.store.rows import StoredRecord
from hypnobeat.store.table import Table

# This limit keeps the page of any cohort small enough to open at once. Each night's other series count towards it.
_MAX_BEATS_DRAWN = 1_500_000
_NIGHT_SIZE_IN_BEATS = 600


@dataclass(frozen=True)
class Gathered:
    table: Table
    nights: pd.DataFrame
    """A row for each night, with its attributes, its `NightSummary.values`, and `copy_of`."""
    hrv_by_stage: np.ndarray
    """It runs over nights, `HRV` and the 4 classes."""
    flag_counts: np.ndarray
    stage_counts: np.ndarray
    """Both are summed over the nights that are no copies."""
    packed: list[str]
    models: Mapping[str, Mapping[str, Any]]
    """The provenance of each model whose predictions are used."""

    @classmethod
    def of(cls, cohort: Cohort, data: CohortData, hrv: Mapping[str, StoredRecord], *, with_views: bool) -> Self:
        """`hrv` has the stored HRV that is current. Without views of the nights, `packed` holds empty texts."""
        records = {record.name: record for record in data.records}
        repeats = copies(data.records)
        tables = {model: cohort.derived("predictions", model) for model in BUILTIN_MODELS}
        predicted = {model: current_predictions(table, records) for model, table in tables.items()}
        stages, apnea = predicted["staging"], predicted["apnea-minutes"]
        work = [
            NightWork(record, stages.get(name), apnea.get(name), hrv.get(name), with_views, with_beats)
            for (name, record), with_beats in zip(records.items(), _with_beats(data.nights), strict=True)
        ]
        values = defaultdict(list)
        packed = []
        hrv_by_stage = np.empty((len(work), len(HRV), len(CLASS_NAMES[4])))
        flag_counts = np.zeros(max(Flag) + 1, np.int64)
        stage_counts = np.zeros(len(Stage), np.int64)
        summaries = data.cluster.map(summarise, work, "Summarising nights")
        for night, (name, summary) in enumerate(zip(records, summaries, strict=True)):
            if isinstance(summary, Failure):
                raise HypnobeatError(f"Summarising {name}: {summary.message}")
            for column, value in summary.values.items():
                values[column].append(value)
            packed.append(summary.packed)
            hrv_by_stage[night] = summary.hrv_by_stage
            if name not in repeats:
                flag_counts += summary.flag_counts
                stage_counts += summary.stage_counts
        nights = data.nights.assign(**values, copy_of=[repeats.get(name, "") for name in records])
        models = {model: tables[model].provenance for model in BUILTIN_MODELS if predicted[model]}
        return cls(cohort.nights(), nights, hrv_by_stage, flag_counts, stage_counts, packed, models)

    @cached_property
    def without_copies(self) -> pd.DataFrame:
        return self.nights[self.nights["copy_of"] == ""]

    @cached_property
    def with_trusted_hrv(self) -> pd.DataFrame:
        """Those of `without_copies` whose HRV is in no doubt."""
        return self.without_copies[self.without_copies["hrv_doubt"] == ""]

    @property
    def is_simulated(self) -> bool:
        return bool((self.nights["simulated"] == 1).any())


def _with_beats(nights: pd.DataFrame) -> list[bool]:
    """Marks the nights whose single beats fit into the page. Those with the least coverage come first."""
    ordered = nights.sort_values("night_coverage", kind="stable")["n_beats"].astype(np.int64)
    room = _MAX_BEATS_DRAWN - _NIGHT_SIZE_IN_BEATS * len(nights)
    return (ordered.cumsum() <= room).sort_index().tolist()
