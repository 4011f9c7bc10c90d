"""Each night's sleep architecture: as scored, or else as estimated from its predicted stages."""

import pandas as pd

from hypnobeat.report.totals import sleep_totals
from hypnobeat.results.predictions import current_predictions
from hypnobeat.store.cohort import Cohort


def night_totals(cohort: Cohort) -> pd.DataFrame:
    """A row of `sleep_totals` for each record."""
    nights = cohort.nights().records()
    predicted = current_predictions(cohort.derived("predictions", "staging"), nights)
    rows = [sleep_totals(night, predicted.get(record)) for record, night in nights.items()]
    return pd.DataFrame(rows, pd.Index(nights, name="record"))
