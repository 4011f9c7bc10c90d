"""What the study found, in words and as captioned tables and figures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.tables import mean_and_sd, score_cells
from hypnobeat.studies.apnea_severity import published as paper
from hypnobeat.studies.apnea_severity.features import BLOCKS, INTERPRETATIONS, Interpretation
from hypnobeat.studies.apnea_severity.validation import PAIRS, Index

PAIR_NAMES = tuple(f"{paper.GROUPS[a][0]}–{paper.GROUPS[b][0]}" for a, b in PAIRS)


def table_1(indices: Mapping[str, Index]) -> pd.DataFrame:
    rows = []
    for name, index in indices.items():
        means, p_values = paper.TABLE_1[name]
        rows.append([paper.INDICES[name], "published", *means, "", *p_values])
        for source, variant in (("ours", index), ("ours, by subject", index.by_subject())):
            digits = 0 if "ms²" in paper.INDICES[name] else 3
            cells = [mean_and_sd(mean, sd, digits) for _, mean, sd in variant.groups().to_numpy()]
            overall, pairs = variant.anova()
            rows.append([paper.INDICES[name], source, *cells, *map(scores.p_text, (overall, *pairs))])
    return pd.DataFrame(
        rows, columns=["Index", "Source", *paper.GROUPS, "ANOVA p", *(f"p {pair}" for pair in PAIR_NAMES)]
    )


def correlations(indices: Mapping[str, Index], found: Mapping[str, scores.Estimate]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Index": paper.INDICES[name],
            "Published r": paper.AHI_R.get(name),
            "Our r": found[name].text(),
            "Our r, by subject": index.by_subject().r,
        }
        for name, index in indices.items()
    )


def table_2(screenings: Mapping[str, Mapping[str, scores.Agreement | None]]) -> pd.DataFrame:
    """`screenings` holds each index's results by the name of their procedure."""
    rows = []
    for name, ours in screenings.items():
        for procedure, given in ({"published": np.array(paper.TABLE_2[name])} | dict(ours)).items():
            if given is not None:
                (tn, fp), (fn, tp) = given if isinstance(given, np.ndarray) else given.pooled
                row = {"Index": paper.INDICES[name], "Procedure": procedure, "TP": tp, "TN": tn, "FP": fp, "FN": fn}
                rows.append(row | score_cells(given, ("Accuracy", "Sensitivity", "Specificity"), "Nights", ".1%"))
    return pd.DataFrame(rows)


def _outcome(index: Index) -> dict[str, object]:
    separated = [name for name, significant in zip(PAIR_NAMES, index.separated(), strict=True) if significant]
    return {
        **dict(zip(paper.GROUPS, index.groups()["mean"], strict=True)),
        "Pairs with p < 0.05": ", ".join(separated),
        "r with AHI": index.r,
        "Accuracy (%)": 100 * index.accuracy(held_out=False),
        "Held out (%)": 100 * index.accuracy(held_out=True),
    }


def block_sweep(by_block: list[Index]) -> pd.DataFrame:
    return pd.DataFrame({"Block": block} | _outcome(index) for block, index in zip(BLOCKS, by_block, strict=True))


def sensitivity_table(by_choice: list[Index], used: Interpretation) -> pd.DataFrame:
    return pd.DataFrame(
        {"Used": "yes" if choice == used else ""}
        | {name.title(): str(value).lower() for name, value in choice}
        | _outcome(index)
        for choice, index in zip(INTERPRETATIONS, by_choice, strict=True)
    )


def summary(index: Index, metrics: Mapping[str, float], choices: pd.DataFrame) -> str:
    def text(name: str, form: str) -> str:
        return scores.Estimate.named(metrics, name).text(form)

    means = index.groups()["mean"].dropna()
    listed = ", ".join(f"{mean:.2f} ({paper.GROUPS[group].lower()})" for group, mean in means.items())
    if means.size < 2:
        trend = "cannot be compared between groups, since all nights are in one"
    else:
        trend = "falls with severity" if (np.diff(means) < 0).all() else "does not fall steadily with severity"
        trend += f", and {sum(index.separated())} of {means.size * (means.size - 1) // 2} pairs of groups differ"
    if "screening_accuracy" not in metrics:
        screening = "Screening cannot be tested, since it needs nights on both sides of an AHI of 5."
    else:
        if "screening_accuracy_held_out" in metrics:
            held_out = f"is right in {text('screening_accuracy_held_out', '.1%')}"
        else:
            held_out = "needs two subjects in each class"
        screening = (
            f"Screening is right in {text('screening_accuracy', '.1%')} of nights by the paper's procedure, where the "
            f"paper found {paper.SCREENING_ACCURACY:.0%} and the majority class scores "
            f"{metrics['majority_accuracy']:.1%}. On held-out subjects it {held_out}."
        )
    paragraph = (
        f"In {index.values.size} nights, VD_fApEn {trend}. Its means are {listed}; the paper found "
        f"{', '.join(f'{mean:.2f}' for mean in paper.VD_FAPEN_MEANS)} on the Apnea-ECG Database. Its correlation with "
        f"the AHI is {text('ahi_r', '.2f')}, against the published {paper.AHI_R['vd_fapen']:.2f}. {screening}"
    )
    r = choices["r with AHI"]
    if r.isna().all():
        return paragraph
    return (
        f"{paragraph}\n\nThe paper leaves parts of the index unstated. Over {len(choices)} interpretations, r runs "
        f"from {r.min():.2f} to {r.max():.2f}, with a median of {r.median():.2f}."
    )
