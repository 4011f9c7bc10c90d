"""What the study found, in words and as captioned tables and figures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.plots import limits_of_agreement
from hypnobeat.evaluation.scores import sensitivity, specificity
from hypnobeat.evaluation.tables import score_cells
from hypnobeat.models.apnea_minutes.inputs import FARTHEST_GUESS_MIN
from hypnobeat.models.apnea_minutes.model import ApneaDetector
from hypnobeat.models.apnea_minutes.training import DEFAULT_AHI_PER_SHARE
from hypnobeat.results.result import Exhibit
from hypnobeat.sleep.apnea import SEVERITIES, severity
from hypnobeat.studies.apnea_minutes import figures
from hypnobeat.studies.apnea_minutes.validation import HELD_OUT, CrossValidation, Group, groups, with_ahi


def minute_scores(scored: CrossValidation) -> tuple[dict[str, float], pd.DataFrame]:
    metrics: dict[str, float] = {}
    rows = []
    for group in groups(scored.nights):
        agreement = scored.agreement(group.kind, group.nights)
        if not (counts := agreement.pooled).any():
            continue
        measures = (scores.accuracy, sensitivity, specificity, scores.kappa)
        found = {measure.__name__: agreement.estimate(measure) for measure in measures}
        found["brier"] = scored.brier(group.kind, group.nights)
        share = counts[1].sum() / counts.sum()
        baselines = {"majority_accuracy": scores.majority_accuracy(counts), "brier_baseline": share * (1 - share)}
        metrics |= _named(group, found, baselines | {"kappa_per_night": agreement.kappa_per_night})
        cells = score_cells(agreement, ("Accuracy", "Sensitivity", "Specificity"), "Minutes", ".1%")
        cells |= {"Kappa": found["kappa"].text(), "Brier score": found["brier"].text(".3f")}
        rows.append(group.heading | cells | {"Brier baseline": baselines["brier_baseline"]})
    return metrics, pd.DataFrame(rows)


def night_scores(scored: CrossValidation) -> tuple[dict[str, float], pd.DataFrame]:
    metrics: dict[str, float] = {}
    rows = []
    for group in groups(scored.nights):
        if (nights := with_ahi(scored, group)).empty:
            continue
        ahi, estimate = nights["ahi"].to_numpy(), nights[group.kind].to_numpy()
        scored_class, our_class = severity(ahi), severity(estimate)
        # Each measure is the mean of a value for each night.
        values = {
            "ahi_error": np.abs(estimate - ahi),
            "screening_accuracy": (scored_class >= 1) == (our_class >= 1),
            "screening_15_accuracy": (scored_class >= 2) == (our_class >= 2),
            "severity_accuracy": scored_class == our_class,
        }
        found = {
            name: scores.bootstrap_mean(per_night, nights["subject"], scored.seed) for name, per_night in values.items()
        }
        shares = np.bincount(scored_class, minlength=len(SEVERITIES)) / ahi.size
        baselines = {
            "ahi_error": float(np.abs(ahi - np.median(ahi)).mean()),
            "screening_accuracy": max(shares[:1].sum(), shares[1:].sum()),
            "screening_15_accuracy": max(shares[:2].sum(), shares[2:].sum()),
            "severity_accuracy": shares.max(),
        }
        bias = {"ahi_bias": limits_of_agreement(ahi, estimate)[0]}
        low, high = nights[f"{group.kind}_low"], nights[f"{group.kind}_high"]
        bias["ahi_interval_coverage"] = nights["ahi"].between(low, high)[low.notna()].mean()
        metrics |= _named(group, found, {f"{name}_baseline": baseline for name, baseline in baselines.items()} | bias)
        row = {"AHI error (1/h)": f"{found['ahi_error'].text('.1f')} [{baselines['ahi_error']:.1f}]"}
        for name, title in zip(list(values)[1:], ("AHI ≥ 5", "AHI ≥ 15", "Severity class"), strict=True):
            row[f"{title}: accuracy"] = f"{found[name].text('.1%')} [{baselines[name]:.1%}]"
        rows.append(
            group.heading | row | {"In the interval from its own cohorts (%)": 100 * bias["ahi_interval_coverage"]}
        )
    return metrics, pd.DataFrame(rows)


def _named(group: Group, estimates: dict[str, scores.Estimate], plain: dict[str, float]) -> dict[str, float]:
    named = {
        key: value for name, estimate in estimates.items() for key, value in estimate.metrics(name).items()
    } | plain
    return {group.prefix + name: float(value) for name, value in named.items()}


def night_table(scored: CrossValidation) -> pd.DataFrame:
    nights = scored.nights
    accuracy = scored.agreement(HELD_OUT, nights["labelled"]).per_night(scores.accuracy)
    return pd.DataFrame(
        {
            "Cohort": nights["cohort"],
            "Record": nights["record"],
            "Scored AHI": nights["ahi"],
            "Estimated AHI": nights[HELD_OUT],
            "Estimated class": np.array([*SEVERITIES, ""])[severity(nights[HELD_OUT])],
            "Accuracy (%)": pd.Series(100 * accuracy, nights.index[nights["labelled"]]),
        }
    )


def summary(scored: CrossValidation, metrics: Mapping[str, float]) -> str:
    def nights(prefix: str) -> str:
        return (
            f"the estimated AHI is off by {metrics[prefix + 'ahi_error']:.1f} an hour on average, and "
            f"{metrics[prefix + 'screening_accuracy']:.1%} of nights fall on the right side of an AHI of 5"
        )

    labelled = scored.nights["labelled"]
    paragraphs = [
        f"On held-out subjects, {metrics['accuracy']:.1%} of minutes are right ({metrics['accuracy_low']:.1%} to "
        f"{metrics['accuracy_high']:.1%}), where the majority class scores "
        f"{metrics['majority_accuracy']:.1%}. The Brier score is {metrics['brier']:.3f}, against "
        f"{metrics['brier_baseline']:.3f} for a constant. This rests on {len(scored.minutes):,} scored minutes of "
        f"{scored.nights['subject'][labelled].nunique()} subjects, of which {scored.minutes[HELD_OUT].count():,} got a "
        f"prediction. The detector that is kept learnt from {scored.nights_learnt_from:,} nights."
    ]
    if "ahi_error" in metrics:
        paragraphs.append(f"In those subjects' labelled nights, {nights('')}.")
    if "ahi_only_ahi_error" in metrics:
        others = scored.nights[~labelled].dropna(subset=["ahi", HELD_OUT])
        paragraphs.append(
            f"Nights with an AHI but no minute labels ({len(others)}) were not learnt from. By detectors that never "
            f"saw the subject, {nights('ahi_only_')}. By the registered one, which knows the subjects of "
            f"{others['seen'].sum()} of them, {nights('ahi_only_registered_')}."
        )
    return "\n\n".join(paragraphs)


def weaknesses(detector: ApneaDetector) -> list[str]:
    scale = (
        "No training night had an AHI to fit, so the estimate counts one event for each apnea minute."
        if detector.ahi_per_share == DEFAULT_AHI_PER_SHARE
        else f"The estimated AHI cannot exceed {detector.ahi_per_share:.0f} an hour."
    )
    return [
        "It sees the heart's response to apnea, not breathing, and misses most lone hypopneas. "
        "Periodic limb movements can mimic that response, and atrial fibrillation, pacing or autonomic neuropathy "
        "can hide it. It is not a diagnosis.",
        f"The AHI is estimated over the whole time in bed, so long wake lowers it. {scale}",
        "It is calibrated for the training cohort's patients and scoring rules, and can do far worse on others. "
        "Check it on scored nights of your own before you rely on it.",
        f"A minute with too few beats takes after the nearest usable one, up to {FARTHEST_GUESS_MIN} minutes away.",
    ]


def exhibits(scored: CrossValidation, minute_table: pd.DataFrame, screening_table: pd.DataFrame) -> list[Exhibit]:
    exhibits = [
        Exhibit(
            "minutes",
            "Apnea in each minute",
            minute_table,
            "Pooled over nights, with 95 % bootstrap intervals over subjects. The Brier baseline gives every minute "
            "the share of apnea as its probability.",
        ),
        Exhibit(
            "reliability",
            "Calibration",
            figures.reliability(scored),
            "Held-out subjects. Each detector was calibrated on its own training subjects.",
        ),
        Exhibit(
            "example_nights",
            "Two nights",
            figures.example_nights(scored),
            "The line is the probability of apnea from a detector that never saw the subject. Scored apnea is shaded.",
        ),
    ]
    whole = [group for group in groups(scored.nights, by_cohort=False) if len(with_ahi(scored, group))]
    if whole:
        exhibits += [
            Exhibit(
                "screening",
                "Screening and AHI error",
                screening_table,
                "Mean absolute error and shares of nights, with 95 % bootstrap intervals over subjects. In square "
                "brackets is the constant baseline: the best score of a single value for all nights.",
            ),
            Exhibit(
                "bland_altman",
                "Estimated against scored AHI",
                figures.bland_altman(scored, whole),
                "Bland-Altman plots: the solid line is the bias, and the dashed ones are 1.96 SD from it.",
            ),
            Exhibit("severity", "Severity classes by AHI", figures.severity_confusion(scored, whole)),
        ]
    caption = "By detectors that never saw the subject."
    return [*exhibits, Exhibit("nights", "Each night", night_table(scored), caption)]
