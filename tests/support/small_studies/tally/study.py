"""A study that takes no time, yet has all that a run in MLflow can have: a table, a child run and a model."""

import time

import pandas as pd
from hypnobeat.models.tally.model import AlwaysAsleep

from hypnobeat.results.result import Exhibit, Result, Variant
from hypnobeat.settings import SeededSettings
from hypnobeat.studies.base import Study


class TallySettings(SeededSettings):
    scale: float = 1.0
    broken: bool = False
    subjects: int = 0
    """It finds its labels lacking unless this many nights are stored."""
    sleep_s: float = 0
    """It keeps a worker busy for so long."""


def _run(data, settings):
    if settings.broken:
        raise RuntimeError("it broke at https://someone:hunter2@lab.example/data?token=hunter2")
    if settings.sleep_s:
        data.cluster.map_all(time.sleep, [settings.sleep_s], "Sleeping")
    metrics = {"beats": settings.scale * float(data.nights["n_beats"].sum())}
    table = Exhibit("beats", "Beats", pd.DataFrame([metrics]))
    return Result("The beats are counted.", metrics, [table], [Variant("again", {}, metrics)], AlwaysAsleep())


STUDY = Study(
    name="tally",
    title="Counting beats",
    version=1,
    settings=TallySettings,
    needs="enough nights",
    eligible=lambda nights, settings: pd.Series(len(nights) >= settings.subjects, nights.index),
    min_subjects=1,
    feature_sets=lambda settings: (),
    run=_run,
    registers=True,
)
