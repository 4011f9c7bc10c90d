"""What the study found, in words and as captioned tables and figures."""

from collections.abc import Mapping

import pandas as pd

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.tables import mean_and_sd, score_cells
from hypnobeat.results.result import Exhibit
from hypnobeat.studies.entropy_staging import figures, published as paper
from hypnobeat.studies.entropy_staging.validation import HEADLINE, Cell, Setting


def summary(cells: dict[Setting, Cell], verdicts: pd.DataFrame, windows: int, staged: int) -> str:
    headline = cells[HEADLINE]
    linear = cells[HEADLINE._replace(with_entropies=False)]
    _, _, published, published_sd = paper.TABLE_1[HEADLINE]
    kappa = headline.by_fold["kappa"]
    folds = f"over {len(kappa)} folds" if len(kappa) > 1 else "in a fixed fifth of them"
    return (
        f"With 4 classes, 270 s windows and all features, kappa on held-out subjects is "
        f"{mean_and_sd(kappa.mean(), kappa.std())} {folds}; the paper found {published:.2f} ± {published_sd:.2f} "
        "on the MIT-BIH Polysomnographic Database. "
        f"Pooled, it is {headline.agreement.estimate(scores.kappa).text()}, "
        f"and {linear.agreement.estimate(scores.kappa).text()} without the entropies. Accuracy is "
        f"{scores.accuracy(headline.agreement.pooled):.1%}, where the majority class scores "
        f"{scores.majority_accuracy(headline.agreement.pooled):.1%}. This rests on {windows:,} of the "
        f"{staged:,} staged epochs.\n\n"
        f"Of the paper's {len(verdicts)} differences between stages, {(verdicts['Verdict'] == 'reproduces').sum()} "
        f"reproduce and {(verdicts['Verdict'] == 'reversed').sum()} are significantly reversed."
    )


def exhibits(
    cells: dict[Setting, Cell], means: dict[int, pd.DataFrame], verdicts: pd.DataFrame, pairs: pd.DataFrame
) -> list[Exhibit]:
    return [
        Exhibit(
            "table_1",
            "The paper's Table 1 beside ours",
            table_1(cells),
            "Mean ± SD over folds of held-out subjects; the last kappa is pooled, with a 95 % bootstrap interval over "
            "subjects. The 300 s scheme drops every window with a change of stage, which makes its task easier.",
        ),
        Exhibit(
            "entropy_by_stage",
            "Entropy by stage",
            figures.entropy_by_stage(means),
            "Mean and standard error of the subjects' means.",
        ),
        Exhibit(
            "trends",
            "Which published trends reproduce",
            verdicts,
            "Linear mixed models with a random intercept for each subject. As in the paper, p is not corrected "
            "for the number of comparisons.",
        ),
        Exhibit("contrasts", "p for every pair of stages", pairs),
        Exhibit(
            "confusion",
            "Confusion matrices",
            figures.confusions(cells),
            "All features, pooled over held-out subjects. Percentages are of the scored class.",
        ),
        Exhibit(
            "shap",
            "What the classifiers rely on",
            figures.shap_by_class(cells),
            "Exact tree SHAP values in held-out windows, by class. The entropies are in bold.",
        ),
    ]


def table_1(cells: Mapping[Setting, Cell]) -> pd.DataFrame:
    rows = []
    for (length, classes, with_entropies), cell in cells.items():
        accuracy, accuracy_sd, kappa, kappa_sd = paper.TABLE_1[length, classes, with_entropies]
        mean, sd = cell.by_fold.mean(), cell.by_fold.std()
        row = {"Window (s)": length, "Classes": classes, "Features": "all" if with_entropies else "linear"}
        row["Published accuracy (%)"] = mean_and_sd(accuracy, accuracy_sd, 1)
        row["Our accuracy (%)"] = mean_and_sd(100 * mean["accuracy"], 100 * sd["accuracy"], 1)
        row |= {"Published kappa": mean_and_sd(kappa, kappa_sd), "Our kappa": mean_and_sd(mean["kappa"], sd["kappa"])}
        rows.append(row | score_cells(cell.agreement, ["Kappa"], "Windows"))
    return pd.DataFrame(rows)
