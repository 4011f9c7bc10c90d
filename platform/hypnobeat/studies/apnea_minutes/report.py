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

_NIGHT_ACCURACIES = {
    "screening_accuracy": "AHI ≥ 5",
    "screening_15_accuracy": "AHI ≥ 15",
    "severity_accuracy": "Severity class",
}


def minute_scores(scored: CrossValidation) -> tuple[dict[str, float], pd.DataFrame]:
    """The scores of the minutes in each group of nights, as metrics and as a table."""
    metrics: dict[str, float] = {}
    rows = []
    for group in groups(scored.nights):
        agreement = scored.agreement(group.kind, group.nights)
        counts = agreement.pooled
        if not counts.any():
            continue
        estimates = {
            "accuracy": agreement.estimate(scores.accuracy),
            "sensitivity": agreement.estimate(sensitivity),
            "specificity": agreement.estimate(specificity),
            "kappa": agreement.estimate(scores.kappa),
            "brier": scored.brier(group.kind, group.nights),
        }
        apnea_share = counts[1].sum() / counts.sum()
        plain = {
            "majority_accuracy": scores.majority_accuracy(counts),
            "brier_baseline": apnea_share * (1 - apnea_share),
            "kappa_per_night": agreement.kappa_per_night,
        }
        metrics |= _group_metrics(group, estimates, plain)
        cells = score_cells(agreement, ("Accuracy", "Sensitivity", "Specificity"), "Minutes", ".1%")
        cells |= {"Kappa": estimates["kappa"].text(), "Brier score": estimates["brier"].text(".3f")}
        rows.append(group.heading | cells | {"Brier baseline": plain["brier_baseline"]})
    return metrics, pd.DataFrame(rows)


def night_scores(scored: CrossValidation) -> tuple[dict[str, float], pd.DataFrame]:
    """The scores of the estimated AHI in each group of nights, as metrics and as a table."""
    metrics: dict[str, float] = {}
    rows = []
    for group in groups(scored.nights):
        nights = with_ahi(scored, group)
        if nights.empty:
            continue
        ahi, estimated_ahi = nights["ahi"].to_numpy(), nights[group.kind].to_numpy()
        estimates = {
            name: scores.bootstrap_mean(values, nights["subject"], scored.seed)
            for name, values in _scores_of_each_night(ahi, estimated_ahi).items()
        }
        baselines = _constant_baselines(ahi)
        bias, _, _ = limits_of_agreement(ahi, estimated_ahi)
        low, high = nights[f"{group.kind}_low"], nights[f"{group.kind}_high"]
        coverage = nights["ahi"].between(low, high)[low.notna()].mean()
        plain = {f"{name}_baseline": baseline for name, baseline in baselines.items()}
        metrics |= _group_metrics(group, estimates, plain | {"ahi_bias": bias, "ahi_interval_coverage": coverage})

        row = group.heading
        row["AHI error (1/h)"] = f"{estimates['ahi_error'].text('.1f')} [{baselines['ahi_error']:.1f}]"
        for name, title in _NIGHT_ACCURACIES.items():
            row[f"{title}: accuracy"] = f"{estimates[name].text('.1%')} [{baselines[name]:.1%}]"
        row["In the interval from its own cohorts (%)"] = 100 * coverage
        rows.append(row)
    return metrics, pd.DataFrame(rows)


def _scores_of_each_night(ahi: np.ndarray, estimated_ahi: np.ndarray) -> dict[str, np.ndarray]:
    """For each metric, the values whose mean it is. Severity class 1 begins at an AHI of 5, and class 2 at 15."""
    scored_class, estimated_class = severity(ahi), severity(estimated_ahi)
    return {
        "ahi_error": np.abs(estimated_ahi - ahi),
        "screening_accuracy": (scored_class >= 1) == (estimated_class >= 1),
        "screening_15_accuracy": (scored_class >= 2) == (estimated_class >= 2),
        "severity_accuracy": scored_class == estimated_class,
    }


def _constant_baselines(ahi: np.ndarray) -> dict[str, float]:
    """For each metric, the best score that a single answer for all nights can reach."""
    shares = np.bincount(severity(ahi), minlength=len(SEVERITIES)) / ahi.size
    return {
        "ahi_error": float(np.abs(ahi - np.median(ahi)).mean()),
        "screening_accuracy": max(shares[:1].sum(), shares[1:].sum()),
        "screening_15_accuracy": max(shares[:2].sum(), shares[2:].sum()),
        "severity_accuracy": shares.max(),
    }


def _group_metrics(group: Group, estimates: dict[str, scores.Estimate], plain: dict[str, float]) -> dict[str, float]:
    """The estimates with their intervals, and the values that have none, under the group's prefix."""
    metrics: dict[str, float] = {}
    for name, estimate in estimates.items():
        metrics |= estimate.metrics(name)
    return {group.prefix + name: float(value) for name, value in (metrics | plain).items()}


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
    def ahi_text(prefix: str) -> str:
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
        paragraphs.append(f"In those subjects' labelled nights, {ahi_text('')}.")
    if "ahi_only_ahi_error" in metrics:
        others = scored.nights[~labelled].dropna(subset=["ahi", HELD_OUT])
        paragraphs.append(
            f"Nights with an AHI but no minute labels ({len(others)}) were not learnt from. By detectors that never "
            f"saw the subject, {ahi_text('ahi_only_')}. By the registered one, which knows the subjects of "
            f"{others['seen'].sum()} of them, {ahi_text('ahi_only_registered_')}."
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
