"""The nights that a study is given."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from hypnobeat.cluster import Cluster
from hypnobeat.errors import MissingLabelsError
from hypnobeat.features.base import FeatureSet
from hypnobeat.features.staleness import aligned_rows
from hypnobeat.models.base import Model
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.copies import same_nights
from hypnobeat.store.people import People, SameNames
from hypnobeat.store.rows import StoredRecord, read_each, records_digest
from hypnobeat.store.scalars import scalars, shared_variables

R = TypeVar("R")


@dataclass(frozen=True)
class CohortData:
    """Nights of one or more cohorts. Series stay in the store until they are asked for."""

    nights: pd.DataFrame
    """A row for each night, numbered from 0: `cohort`, `record`, `subject` and every other attribute.

    For a study, `subject` is what no split may divide: a person, or a family where relatives are known.
    """
    records: Sequence[StoredRecord]
    features: Mapping[FeatureSet, Sequence[StoredRecord | None]]
    cluster: Cluster
    models: Mapping[str, Model] = field(default_factory=dict)

    @classmethod
    def load(cls, cohorts: Sequence[Cohort], feature_sets: Iterable[FeatureSet], cluster: Cluster) -> Self:
        stored = {cohort: cohort.nights().records() for cohort in cohorts}
        records = [record for nights in stored.values() for record in nights.values()]
        columns = {
            "cohort": [cohort.name for cohort, nights in stored.items() for _ in nights],
            "record": [record.name for record in records],
            **scalars(records, shared_variables(records).values()),
        }
        features = {feature_set: aligned_rows(stored, feature_set) for feature_set in feature_sets}
        return cls(pd.DataFrame(columns), records, features, cluster)

    def select(self, keep: Sequence[bool] | np.ndarray | pd.Series) -> Self:
        """The chosen nights, numbered from 0 again."""
        chosen = np.flatnonzero(np.asarray(keep)).tolist()
        return replace(
            self,
            nights=self.nights.iloc[chosen].reset_index(drop=True),
            records=[self.records[i] for i in chosen],
            features={key: [rows[i] for i in chosen] for key, rows in self.features.items()},
        )

    def people(self, same_names: SameNames = "auto") -> People:
        return People.of(self.nights, same_nights(self.records), same_names)

    @property
    def has_features(self) -> np.ndarray:
        return np.array([all(rows[i] for rows in self.features.values()) for i in range(len(self.records))], bool)

    @property
    def digest(self) -> str:
        return records_digest(self.records)

    def by_fingerprint(self, nights: Iterable[int], values: Iterable[R]) -> dict[str, R]:
        return {self.records[night].row.fingerprint: value for night, value in zip(nights, values, strict=True)}

    def stored(self, night: int, feature_sets: Iterable[FeatureSet]) -> list[StoredRecord]:
        """One night's row of each feature set."""
        rows = [self.features[feature_set][night] for feature_set in feature_sets]
        assert all(rows), "select the nights that have features first"
        return [row for row in rows if row]

    def map(
        self,
        function: Callable[[StoredRecord, list[StoredRecord]], R],
        feature_sets: Sequence[FeatureSet] = (),
        label: str = "Nights",
    ) -> list[R]:
        """`function(night, its rows of feature_sets)` for every night, on the workers."""
        work = [(record, self.stored(night, feature_sets)) for night, record in enumerate(self.records)]
        return self.cluster.map_all(partial(with_arguments, function), work, label)

    def require_subjects(self, count: int, study: str, what: str) -> None:
        if self.nights["subject"].nunique() < count:
            raise MissingLabelsError(f"{study} needs {count} subjects {what}.")

    def frame(self, feature_set: FeatureSet, labels: Sequence[str] = ()) -> pd.DataFrame:
        """A tidy frame of a set whose series share one dimension, with the night's series `labels`.

        Its first columns are `night`, a row number of `nights`, and the position along that dimension.
        """
        series = [variable for variable in feature_set.variables if variable.dim]
        names, dim = [variable.name for variable in series], str(series[0].dim)
        rows = [self.stored(night, [feature_set])[0] for night in range(len(self.records))]
        frames = []
        for night, (values, own) in enumerate(
            zip(read_each(rows, names), read_each(self.records, labels), strict=True)
        ):
            columns = values | own
            frames.append(pd.DataFrame({"night": night, dim: np.arange(columns[names[0]].size), **columns}))
        return pd.concat(frames, ignore_index=True)


def with_arguments(function: Callable[..., R], arguments: tuple) -> R:
    return function(*arguments)
