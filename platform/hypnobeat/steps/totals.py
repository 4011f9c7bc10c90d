"""Each night's sleep architecture, from its scored stages or else its predicted ones."""

import pandas as pd

from hypnobeat.sleep.architecture import ARCHITECTURE, sleep_architecture
from hypnobeat.sleep.stages import stage_classes
from hypnobeat.store.cohort import Cohort
from hypnobeat.studies.predictions import current_predictions


def night_totals(cohort: Cohort) -> pd.DataFrame:
    """A row for each record that has stages: whether they are scored or predicted, any `doubt`, and the measures."""
    nights, names = cohort.nights().records(), [variable.name for variable in ARCHITECTURE]
    predicted, rows = current_predictions(cohort.derived("predictions", "staging"), nights), {}
    for record, night in nights.items():
        if night["n_staged"]:
            rows[record] = {"stages": "scored", "doubt": ""} | sleep_architecture(stage_classes(night["stage"], 4))
        elif stored := predicted.get(record):
            known = {"stages": "predicted", "doubt": stored.row.scalars.get("doubt", "")}
            rows[record] = known | {name: stored[name] for name in names}
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="record"), ["stages", "doubt", *names])
