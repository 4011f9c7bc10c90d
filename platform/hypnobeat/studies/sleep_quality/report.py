"""What the study found, in words and as captioned tables and figures."""

import numpy as np
import pandas as pd

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.tables import Counts, score_table
from hypnobeat.models.sleep_quality.features import CANDIDATES
from hypnobeat.models.sleep_quality.settings import SCALES, Label
from hypnobeat.models.sleep_quality.training import QualityClassifier
from hypnobeat.results.result import Exhibit
from hypnobeat.studies.sleep_quality import figures, published as paper
from hypnobeat.studies.sleep_quality.validation import RatedNights, Validation, by_papers_procedure


def scores_table(nested: scores.Agreement, halves: scores.Agreement) -> pd.DataFrame:
    rows: dict[str, Counts] = {"Ours, nested validation": nested, "Ours, the paper's features and split": halves}
    names = ("Sensitivity", "Specificity", "Accuracy", "Balanced accuracy", "Macro F1")
    return score_table("Procedure", rows | {"Published": np.array(paper.CONFUSION)}, names, "Nights")


def features_table(sample: RatedNights, validation: Validation, final: list[int]) -> pd.DataFrame:
    medians = pd.DataFrame(sample.x).groupby(sample.poor).median()
    return pd.DataFrame(
        {
            "Measure": figures.heading(name),
            "Median, good": medians.at[False, i],
            "Median, poor": medians.at[True, i],
            "Folds that chose it": sum(i in columns for columns in validation.chosen),
            "In the model": "yes" if i in final else "no",
            "In the paper's": "yes" if name in paper.KEPT else "no",
        }
        for i, name in enumerate(CANDIDATES)
    )


def summary(sample: RatedNights, validation: Validation, label: Label, left_out: int) -> str:
    agreement = validation.agreement
    scale = SCALES[label]
    published = np.array(paper.CONFUSION)
    verdict = "tell" if validation.above_chance else "are not shown to tell"
    shuffles = ""
    if validation.by_chance.size:
        shuffles = (
            f" With the labels shuffled {validation.by_chance.size} times, balanced accuracy averages "
            f"{validation.by_chance.mean():.2f}, and p is {validation.p:.2g}."
        )
    return (
        f"Here the predicted stages {verdict} good sleep from poor better than chance. "
        "On held-out subjects, accuracy is "
        f"{agreement.estimate(scores.accuracy).text()}, where the majority class scores "
        f"{scores.majority_accuracy(agreement.pooled):.2f}; balanced accuracy is "
        f"{agreement.estimate(scores.balanced_accuracy).text()}, where chance is 0.50.{shuffles}\n\n"
        f"This rests on {(~sample.poor).sum():,} good and {sample.poor.sum():,} poor nights by {scale.name} (poor is "
        f"{scale.rule}), with {left_out or 'none'} left out. The paper found an accuracy of "
        f"{scores.accuracy(published):.2f} against a majority class of {scores.majority_accuracy(published):.2f}, "
        "in young men who filled in its questionnaire on waking."
    )


def weaknesses(validation: Validation, label: Label) -> list[str]:
    found = []
    if not validation.above_chance:
        found.append("It was not shown to beat chance on held-out subjects: do not act on it.")
    if label == "psqi":
        found.append("The Pittsburgh index is about the past month, not about the recorded night.")
    found.append("Its probabilities take good and poor sleep to be equally common.")
    found.append("It takes the whole recording as time in bed unless bed_time and rise_time are given.")
    return found


def exhibits(sample: RatedNights, validation: Validation, classifier: QualityClassifier) -> list[Exhibit]:
    shown = [
        Exhibit(
            "scores",
            "Good against poor sleep, beside the paper",
            scores_table(validation.agreement, by_papers_procedure(sample, validation.agreement.seed)),
            "Sensitivity is for poor sleep, and intervals are 95 % bootstrap intervals over subjects. "
            "In nested validation, scaling, SVM-RFE and the number of "
            "features are settled inside each training set. The paper's split scores one half of the subjects.",
        ),
        Exhibit(
            "architecture",
            "Predicted architecture of good and poor nights",
            figures.architecture_by_class(sample),
            "The nine measures that the paper kept: a point for each night, and a line at the median.",
        ),
        Exhibit("features", "What SVM-RFE chose", features_table(sample, validation, classifier.svm.columns)),
    ]
    if validation.by_chance.size:
        caption = "Each shuffle repeats the whole validation, so it shows what this procedure scores by luck."
        shown.append(Exhibit("chance", "Against shuffled labels", figures.against_chance(validation), caption))
    return shown
