"""Comparing heart rate variability or sleep architecture between groups, or against a number."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from hypnobeat.beats.rhythm import IRREGULAR_NIGHT_SHARE
from hypnobeat.cluster import Cluster
from hypnobeat.comparisons import report
from hypnobeat.comparisons.balance import design_warnings
from hypnobeat.comparisons.design import Design
from hypnobeat.comparisons.settings import SLEEP_MEASURES, Comparison
from hypnobeat.comparisons.statistics import effects
from hypnobeat.console import say, warn
from hypnobeat.errors import HypnobeatError, MissingLabelsError
from hypnobeat.results import methods
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Result
from hypnobeat.results.stored_methods import signals_and_cleaning
from hypnobeat.steps.hrv import current_hrv, hrv_frame, update_hrv
from hypnobeat.steps.staleness import comparison_inputs
from hypnobeat.steps.totals import night_totals
from hypnobeat.steps.tracked_result import TrackedResult, compute_or_reuse
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.copies import originals
from hypnobeat.store.people import SameNames
from hypnobeat.workspace import Workspace

_ATTEMPTS = 3
_DOUBTS_SHOWN = 5
_IN_DOUBT = "it is in doubt"


def compare(
    workspace: Workspace,
    cluster: Cluster,
    cohort_names: Sequence[str],
    settings: Comparison,
    same_names: SameNames = "auto",
) -> tuple[pd.DataFrame, TrackedResult]:
    """The table of effects. Its result is kept and logged as a study's is."""
    stored = [Cohort.stored(workspace, name) for name in sorted(set(cohort_names))]
    # A wrong attribute fails here, before the long work.
    before = CohortData.load(stored, (), cluster)
    Design.of(before.nights, before.people(same_names).person, settings)

    measured = [_measured_snapshot(workspace, cluster, cohort, settings) for cohort in stored]
    cohorts = [cohort for cohort, _ in measured]
    data = CohortData.load(cohorts, (), cluster)
    nights, people = data.nights, data.people(same_names)
    values = pd.concat([_values(cohort, settings) for cohort in cohorts])
    values = values.merge(nights[["cohort", "record"]].reset_index(names="night"))
    whole = values[values["stage"] == "ALL"].set_index("night")

    left_out = _left_out(data, whole, settings)
    try:
        design = Design.of(nights.drop(index=list(left_out)), people.person, settings, people.family)
    except MissingLabelsError as error:
        doubts = "".join(f" {text}" for text in _doubt_warnings(whole, left_out))
        raise MissingLabelsError(f"{error}{report.left_out_text(left_out)}{doubts}") from None
    table = effects(values, design, settings.features)
    has_no_estimate = table["feature"].isin(_measures_without_estimates(whole, settings)) & table["p"].isna()
    table.loc[has_no_estimate, "not_tested"] = "a heart cannot tell the measure"
    warnings = [*people.warnings, *design_warnings(design, nights, whole["stages"])]
    warnings += _doubt_warnings(whole, left_out)
    for line in (*people.notes, report.design_text(design)):
        say(line)
    for warning in warnings:
        warn(warning)

    predicted = int((whole["stages"][design.person.index] == "predicted").sum())
    stagers = [cohort.derived("predictions", "staging").provenance for cohort in cohorts] if predicted else []

    def result() -> Result:
        found = report.result(table, design, settings, predicted, left_out | design.left_out)
        paragraph = methods.paragraph(
            signals_and_cleaning([data.records[night] for night in design.person.index]),
            *dict.fromkeys(methods.stored_model(stager) for stager in stagers if stager),
            methods.RHYTHM,
            methods.hrv(settings.bands) if set(settings.features) - SLEEP_MEASURES.keys() else "",
            f"The comparison was of {settings.title}, and effects were estimated {design.method}.",
            methods.STATISTICS,
            methods.exclusions((left_out | design.left_out).values(), len(nights)),
        )
        summary = "\n\n".join([found.summary, *people.notes])
        return replace(found, summary=summary, warnings=warnings, methods=paragraph)

    run = compute_or_reuse(
        workspace,
        cluster,
        comparison_inputs(cohorts, settings, same_names).model_copy(update={"data_digest": data.digest}),
        settings.title,
        replace(data, nights=nights.assign(subject=people.person)),
        result,
        name=f"Comparison of {settings.title}",
        rests_on_simulation=any(stager.get("simulated") for stager in stagers),
    )
    table.attrs["design"] = design.table().to_dict("records")
    return table, replace(run, failed={record: why for _, failed in measured for record, why in failed.items()})


def _measured_snapshot(
    workspace: Workspace, cluster: Cluster, cohort: Cohort, settings: Comparison
) -> tuple[Cohort, Mapping[str, str]]:
    """The cohort at a moment when its HRV was up to date, and the records for which that failed."""
    for _ in range(_ATTEMPTS):
        failed = update_hrv(workspace, cluster, cohort.name, settings.bands).failed
        snapshot = cohort.snapshot()
        if snapshot.nights().records().keys() <= {*current_hrv(snapshot, settings.bands), *failed}:
            return snapshot, failed
    raise HypnobeatError(f"Another run keeps changing the nights of {cohort.name}. Compare them when it has ended.")


def _values(cohort: Cohort, settings: Comparison) -> pd.DataFrame:
    """A row for each record and stage, with the measures and the `doubt` that bears on them."""
    of_sleep = [name for name in settings.features if name in SLEEP_MEASURES]
    of_heart = [name for name in settings.features if name not in SLEEP_MEASURES]
    values = hrv_frame(cohort, "part", of_heart, settings.bands)
    if not of_heart:
        values["doubt"] = ""
    if of_sleep or (values["stages"] == "predicted").any():
        totals = night_totals(cohort).reindex(values["record"]).reset_index(drop=True)
        values[of_sleep] = totals[of_sleep]
        values["doubt"] = values["doubt"].where(values["doubt"] != "", totals["doubt"].fillna(""))
    return values


def _measures_without_estimates(whole: pd.DataFrame, settings: Comparison) -> list[str]:
    """The measures of sleep that have no estimate on any night of predicted stages."""
    predicted = whole[whole["stages"] == "predicted"]
    of_sleep = [name for name in settings.features if name in SLEEP_MEASURES]
    return [name for name in of_sleep if len(predicted) and predicted[name].isna().all()]


def _left_out(data: CohortData, whole: pd.DataFrame, settings: Comparison) -> dict[int, str]:
    reasons = dict.fromkeys(data.nights.index.difference(whole.index), "its HRV could not be computed")
    is_irregular = whole["irregular_share"] >= IRREGULAR_NIGHT_SHARE
    if all(name in SLEEP_MEASURES for name in settings.features):
        # Scored stages come from the EEG, whatever the heart does.
        is_irregular &= whole["stages"] == "predicted"
    if not settings.keep_irregular:
        reasons |= dict.fromkeys(whole.index[is_irregular], "its rhythm is irregular")
    if not settings.keep_doubtful:
        reasons |= dict.fromkeys(whole.index[~is_irregular & (whole["doubt"] != "")], _IN_DOUBT)
    copies = [night for night, kept in enumerate(originals(data.records)) if kept != night]
    return reasons | dict.fromkeys(copies, methods.REPEATED_NIGHT)


def _doubt_warnings(whole: pd.DataFrame, left_out: Mapping[int, str]) -> Iterator[str]:
    doubted = whole[whole["doubt"] != ""]
    for nights, fate in (
        (doubted[doubted.index.map(left_out) == _IN_DOUBT], "left out, unless --keep-doubtful is given"),
        (doubted[~doubted.index.isin(left_out)], "used as you asked"),
    ):
        if len(nights):
            listed = "; ".join(f"{night.record}: {night.doubt}" for night in nights.head(_DOUBTS_SHOWN).itertuples())
            more = f"; and {len(nights) - _DOUBTS_SHOWN:,} more" if len(nights) > _DOUBTS_SHOWN else ""
            yield f"Nights in doubt are {fate} ({len(nights):,} of {len(whole):,}). {listed}{more}."
