"""Running `apnea-minutes`."""

import numpy as np

from hypnobeat.models.apnea_minutes.model import FEATURE_SETS
from hypnobeat.models.staging.inputs import stageable
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Result
from hypnobeat.sleep.apnea import minute_labels
from hypnobeat.store.rows import StoredRecord
from hypnobeat.studies.adapting import Start, changed_settings
from hypnobeat.studies.apnea_minutes import report
from hypnobeat.studies.apnea_minutes.settings import ApneaMinutesSettings
from hypnobeat.studies.apnea_minutes.study import MIN_SUBJECTS
from hypnobeat.studies.apnea_minutes.validation import HELD_OUT, cross_validate
from hypnobeat.studies.base import has_apnea_labels


def _has_usable_labels(night: StoredRecord, features: list[StoredRecord]) -> bool:
    """Whether some labelled minute has enough beats, and the night also gives the stager's inputs."""
    apnea_features, staging_features = features
    is_usable = (minute_labels(night) >= 0) & np.isfinite(apnea_features["intact_share"])
    return bool(is_usable.any() and stageable(staging_features).any())


def run(data: CohortData, settings: ApneaMinutesSettings) -> Result:
    start = Start.choose("apnea-minutes", data, settings.adapt, changed_settings(settings, "networks", "steps"))
    return start.add_to(_train_and_validate(data, settings.model_copy(update={"adapt": start.is_builtin})))


def _train_and_validate(data: CohortData, settings: ApneaMinutesSettings) -> Result:
    labelled = np.array(data.map(_has_usable_labels, FEATURE_SETS))
    data.select(labelled).require_subjects(MIN_SUBJECTS, "apnea-minutes", "whose scored minutes have enough beats")
    detector, scored = cross_validate(data, labelled, settings)
    by_minute, minute_table = report.minute_scores(scored)
    by_night, night_table = report.night_scores(scored)
    metrics = by_minute | by_night | {"predicted_share": float(scored.minutes[HELD_OUT].notna().mean())}
    metrics["nights_learnt_from"] = scored.nights_learnt_from
    # Nights that were not learnt from are listed as left out, since the model's card counts all others as trained on.
    estimated_ahi = scored.nights.set_index("night")[HELD_OUT].reindex(data.nights.index)
    why_unlabelled = np.where(
        estimated_ahi.isna() | has_apnea_labels(data.nights),
        "too few of its beats are usable",
        "it has no minute labels, so it only checks the estimated AHI",
    )
    return Result(
        summary=report.summary(scored, metrics),
        metrics=metrics,
        exhibits=report.exhibits(scored, minute_table, night_table),
        model=detector,
        weaknesses=report.weaknesses(detector),
        excluded={int(night): str(why_unlabelled[night]) for night in np.flatnonzero(~labelled)},
        held_out=data.by_fingerprint(
            scored.nights["night"][scored.nights["labelled"]],
            scored.agreement(HELD_OUT, scored.nights["labelled"]).by_night,
        ),
    )
