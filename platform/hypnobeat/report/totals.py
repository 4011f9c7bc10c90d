"""The totals of a stored night's sleep that may be given as findings."""

from typing import Any

import numpy as np

from hypnobeat.beats.heart_rate import Signal
from hypnobeat.models.base import stored_prediction
from hypnobeat.models.builtin import builtin_model
from hypnobeat.models.staging.totals import told_measures
from hypnobeat.sleep.architecture import ARCHITECTURE, sleep_architecture
from hypnobeat.sleep.stages import stage_classes
from hypnobeat.sleep.stretches import in_bed_only
from hypnobeat.store.rows import StoredRecord


def sleep_totals(night: StoredRecord, stages: StoredRecord | None) -> dict[str, Any]:
    """The `ARCHITECTURE` as scored, or else as estimated from predicted `stages`, with NaN for what those cannot tell.

    `stages` in the result says which it is, and is "" if there are neither. `doubt` also says why a night was declined.
    """
    if night["n_staged"]:
        labels = in_bed_only(stage_classes(night["stage"], 4), night.row.scalars)
        return {"stages": "scored", "doubt": "", **sleep_architecture(labels)}
    totals = {variable.name: np.nan for variable in ARCHITECTURE}
    if stages is None:
        return {"stages": "", "doubt": "", **totals}
    # Summaries do not depend on a stager's weights, so the built-in one serves for any version's predictions.
    stager = builtin_model("staging")
    periods = stager.summaries_of(stored_prediction(stager, stages, stages.row.scalars))
    judged = [period for period in periods if np.isfinite(period["time_in_bed"])]
    if not judged:
        return {"stages": "", "doubt": f"not judged: {periods[0]['not_judged'] or 'too short or too poor'}", **totals}
    main = max(judged, key=lambda period: period["time_in_bed"] - period["unscored_time"])
    told = told_measures(Signal.of_step(np.nan_to_num(main["step_s"])))
    totals |= {name: main[f"{name}_estimate"] for name in told}
    return {"stages": "predicted", "doubt": main["doubt"], **totals, "time_in_bed": main["time_in_bed"]}
