"""What the study found, in words and as captioned exhibits."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.plots import confusion_figure, limits_of_agreement
from hypnobeat.evaluation.tables import score_table
from hypnobeat.models.staging.inputs import REACH_EPOCHS
from hypnobeat.results.result import Exhibit
from hypnobeat.sleep.architecture import ARCHITECTURE
from hypnobeat.sleep.stages import CLASS_NAMES
from hypnobeat.studies.staging import figures
from hypnobeat.studies.staging.validation import HeldOut, subgroups

Agreements = Mapping[str, scores.Agreement]


@dataclass(frozen=True)
class Findings:
    whole: HeldOut
    transfer: Agreements
    ablations: Mapping[str, HeldOut]
    curve: Mapping[int, HeldOut]
    """By the number of training subjects."""
    unadapted: HeldOut | None
    scored_epochs: int
    nights: int
    nights_learnt_from: int


def summary(findings: Findings) -> str:
    whole, four = findings.whole, findings.whole.agreement()
    three, five = (scores.kappa(whole.agreement(classes).pooled) for classes in (3, 5))
    text = (
        f"With 4 classes, kappa on held-out subjects is {four.estimate(scores.kappa).text()}; with 3 it is "
        f"{three:.2f}, and with 5 {five:.2f}. Accuracy with 4 is {scores.accuracy(four.pooled):.1%}, where always "
        f"giving the majority class scores {scores.majority_accuracy(four.pooled):.1%}. This rests on "
        f"{four.pooled.sum():,} of the {findings.scored_epochs:,} staged epochs of {len(whole.nights):,} nights. "
        f"The stager that is kept learnt from {findings.nights_learnt_from:,} of all {findings.nights:,} nights."
    )
    paragraphs = [text]
    if findings.unadapted:
        paragraphs.append(_adaptation(findings.unadapted.agreement(), four))
    if findings.transfer:
        paragraphs.append(_transfer(findings.transfer))
    return "\n\n".join(paragraphs)


def _adaptation(before: scores.Agreement, after: scores.Agreement) -> str:
    return (
        f"Unadapted, the built-in stager's kappa on the same nights is {before.estimate(scores.kappa).text()}. "
        f"Adapting changes it by {after.gain_over(before, scores.kappa).text('+.3f')}."
    )


def _transfer(transfer: Agreements) -> str:
    kappas = ", ".join(f"{scores.kappa(agreement.pooled):.2f} on {name}" for name, agreement in transfer.items())
    return f"Trained without the cohort that it is scored on, kappa is {kappas}."


def weaknesses(findings: Findings) -> list[str]:
    four, transfer = findings.whole.agreement(), findings.transfer
    recalls = [
        f"{name} {row[number] / row.sum():.0%}" if row.sum() else f"{name} never (it had none to learn from)"
        for number, (name, row) in enumerate(zip(CLASS_NAMES[4], four.pooled, strict=True))
    ]
    low, high = np.percentile(np.nan_to_num(four.per_night(scores.kappa)), [10, 90])
    return [
        f"It learnt from {findings.nights_learnt_from:,} nights. Its held-out recall is: {', '.join(recalls)}.",
        f"Single nights vary: the middle 80 % have a kappa of {low:.2f} to {high:.2f}.",
        _transfer(transfer) if transfer else "It was not tested on another cohort, where kappa is usually lower.",
        "It stages only the given time in bed, or the sleep periods that the heart shows. Quiet rest can pass for one.",
        "It gives no stage to fibrillation, frequent ectopic beats or a fixed pace. It may not notice a pacemaker "
        "that follows the body's needs.",
        "It smooths over brief awakenings, so it counts too few.",
    ]


def exhibits(findings: Findings) -> list[Exhibit]:
    whole = findings.whole
    return [
        *_agreement(whole, findings.transfer),
        *_training(findings),
        *_architecture(whole),
        *_diagnostics(whole, findings.ablations),
    ]


def _training(findings: Findings) -> Iterator[Exhibit]:
    if findings.unadapted:
        rows = {"Built-in": findings.unadapted.agreement(), "Adapted": findings.whole.agreement()}
        caption = "4 classes, on the same held-out subjects."
        yield Exhibit("adaptation", "Before and after adapting", agreement_table("Stager", rows), caption)
    if findings.curve:
        points = {subjects: held_out.agreement() for subjects, held_out in findings.curve.items()}
        caption = "4 classes, on the same held-out subjects, with 95 % bootstrap intervals."
        yield Exhibit("learning_curve", "Does more data still help?", figures.learning_curve(points), caption)
        table = agreement_table("Training subjects", {str(subjects): row for subjects, row in points.items()})
        yield Exhibit("learning_curve", "The learning curve in numbers", table)


def _agreement(whole: HeldOut, transfer: Agreements) -> Iterator[Exhibit]:
    by_classes = {classes: whole.agreement(classes) for classes in (3, 4, 5)}
    yield Exhibit(
        "agreement",
        "Agreement with the scored stages",
        agreement_table(
            "Classes", {", ".join(CLASS_NAMES[classes]): agreement for classes, agreement in by_classes.items()}
        ),
        "Pooled over held-out subjects, with 95 % bootstrap intervals over subjects.",
    )
    yield Exhibit(
        "confusion",
        "Confusion matrices",
        confusion_figure({f"{k} classes": (agreement.pooled, CLASS_NAMES[k]) for k, agreement in by_classes.items()}),
        "Percentages are of the scored class.",
    )
    cohorts = whole.of_cohorts()
    if len(cohorts) > 1:
        rows = {f"All nights of {kind}": agreement for kind, agreement in whole.of_kinds().items()}
        rows |= {f"{name}, trained on all cohorts": agreement for name, agreement in cohorts.items()}
        rows |= {f"{name}, trained on the others only": agreement for name, agreement in transfer.items()}
        caption = "4 classes, on held-out subjects. The rows that leave a cohort out show what to expect in a new lab."
        table = agreement_table("Scored on", rows)
        table["Kappa in 3 classes"] = [f"{scores.kappa(_with_nrem_merged(row.pooled)):.2f}" for row in rows.values()]
        yield Exhibit("cohorts", "By cohort", table, caption)
    if groups := subgroups(whole):
        caption = "4 classes. Intervals from a few subjects are too narrow."
        yield Exhibit("subgroups", "By apnea, age and sex", agreement_table("Group", groups), caption)


def _with_nrem_merged(counts: np.ndarray) -> np.ndarray:
    """A confusion matrix of W, LIGHT, DEEP and REM as one of W, NREM and REM."""
    merge = np.eye(3)[[0, 1, 1, 2]]
    return merge.T @ counts @ merge


def _architecture(whole: HeldOut) -> Iterator[Exhibit]:
    yield Exhibit(
        "architecture",
        "Predicted against scored sleep architecture",
        architecture_table(whole),
        "Held-out nights, over the epochs that were both scored and labelled. The bias is predicted minus scored, "
        "with its 95 % limits of agreement.",
    )
    yield Exhibit(
        "bland_altman",
        "Agreement of sleep architecture, night by night",
        figures.architecture_figure(whole),
        "The solid line is the bias, and the dashed lines are the 95 % limits of agreement.",
    )


def _diagnostics(whole: HeldOut, ablations: Mapping[str, HeldOut]) -> Iterator[Exhibit]:
    yield Exhibit(
        "calibration",
        "Calibration",
        figures.calibration_figure(whole),
        "Held-out epochs in ten bins; the calibration was fitted on training subjects only. The calibration error "
        f"is {whole.calibration()['calibration_error']:.3f}.",
    )
    if disturbed := whole.disturbed():
        caption = "4 classes. The same stagers on the same held-out nights, with their beats changed."
        yield Exhibit("robustness", "With worse beats", agreement_table("Beats", disturbed), caption)
    if ablations:
        caption = "4 classes, on the same folds. The change has a paired 95 % bootstrap interval over subjects."
        yield Exhibit("ablations", "What each part adds", ablation_table(ablations, whole), caption)
    yield Exhibit(
        "nights",
        "Each night, worst first",
        night_table(whole),
        f"4 classes. An epoch is not labelled if none within {REACH_EPOCHS // 2} minutes has enough beats.",
    )


def agreement_table(heading: str, agreements: Agreements) -> pd.DataFrame:
    table = score_table(heading, agreements, ("Kappa", "Accuracy"), "Epochs")
    table.insert(1, "Subjects", [np.unique(row.subjects).size for row in agreements.values()])
    table["Kappa per night"] = [f"{row.kappa_per_night:.2f}" for row in agreements.values()]
    return table


def ablation_table(ablations: Mapping[str, HeldOut], whole: HeldOut) -> pd.DataFrame:
    rows, full = [], whole.agreement()
    for name, held_out in {"whole": whole, **ablations}.items():
        ablated = held_out.agreement()
        cohorts = {cohort: f"{scores.kappa(part.pooled):.3f}" for cohort, part in held_out.of_cohorts().items()}
        rows.append(
            {
                "Stager": name,
                "Kappa": f"{scores.kappa(ablated.pooled):.3f}",
                "Change": "" if held_out is whole else ablated.gain_over(full, scores.kappa).text("+.3f"),
                **{f"Kappa on {cohort}": kappa for cohort, kappa in cohorts.items() if len(cohorts) > 1},
                "Log loss": f"{held_out.calibration()['log_loss']:.3f}",
            }
        )
    return pd.DataFrame(rows)


def night_table(held_out: HeldOut) -> pd.DataFrame:
    agreement = held_out.agreement()
    table = held_out.nights[["cohort", "record", "n_staged"]].set_axis(["Cohort", "Record", "Scored epochs"], axis=1)
    table["Not labelled"] = table["Scored epochs"] - agreement.by_night.sum(axis=(1, 2))
    table["Kappa"] = agreement.per_night(scores.kappa).round(2)
    table["Accuracy"] = agreement.per_night(scores.accuracy).round(2)
    return table.sort_values("Kappa", kind="stable")


def architecture_table(held_out: HeldOut) -> pd.DataFrame:
    scored, predicted = held_out.architecture()
    rows = []
    for variable in ARCHITECTURE:
        pairs = pd.DataFrame({"scored": scored[variable.name], "predicted": predicted[variable.name]}).dropna()
        if variable.name in ("time_in_bed", "unscored_time") or len(pairs) < 2:
            continue
        bias, low, high = limits_of_agreement(pairs["scored"], pairs["predicted"])
        rows.append(
            {
                "Measure": variable.name,
                "Unit": variable.unit,
                "Nights": len(pairs),
                "Scored mean": round(pairs["scored"].mean(), 1),
                "Predicted mean": round(pairs["predicted"].mean(), 1),
                "Bias": round(bias, 1),
                "Lower limit": round(low, 1),
                "Upper limit": round(high, 1),
                "r": round(pairs.corr().iloc[0, 1], 2),
            }
        )
    return pd.DataFrame(rows)
