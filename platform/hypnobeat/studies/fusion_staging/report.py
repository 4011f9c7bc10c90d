"""What the study found, in words and as captioned tables and figures."""

from collections.abc import Mapping

import pandas as pd

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.tables import Counts, score_cells, score_table
from hypnobeat.models.fusion_staging import margins
from hypnobeat.models.fusion_staging.classifiers import TASKS
from hypnobeat.models.fusion_staging.features import KEPT
from hypnobeat.models.fusion_staging.inputs import FEATURES
from hypnobeat.models.fusion_staging.model import FusionStager
from hypnobeat.models.fusion_staging.search import COMBINATIONS, Search
from hypnobeat.results.result import Exhibit
from hypnobeat.sleep.stages import CLASS_NAMES
from hypnobeat.studies.fusion_staging import figures, published as paper
from hypnobeat.studies.fusion_staging.by_stage import BY_SUBJECT, PAPERS_P
from hypnobeat.studies.fusion_staging.settings import FusionStagingSettings
from hypnobeat.studies.fusion_staging.validation import PAPERS_WINDOWS, STEPS, SVMS_ALONE, WHOLE, StoredNight

_BEST_SHOWN = 5


def steps_table(agreements: Mapping[str, scores.Agreement]) -> pd.DataFrame:
    rows: dict[str, Counts] = {step: agreements[step] for step in STEPS}
    rows |= {f"Published, {name}": counts for name, counts in paper.CONFUSIONS.items()}
    return score_table("Step", rows, ("Accuracy", "Macro F1", "Kappa"), "Epochs")


def parts_table(agreements: Mapping[str, scores.Agreement]) -> pd.DataFrame:
    names = ("Sensitivity", "Specificity", "Accuracy", "Youden's index")
    rows = [{"Part": part} | score_cells(agreements[part], names, "Epochs") for part in agreements if part not in STEPS]
    accuracy, youden = paper.BEST_REM_COMBINATION
    published = {"Part": "Published, best REM combination", "Accuracy": accuracy, "Youden's index": f"{youden:.2f}"}
    return pd.DataFrame([*rows, published])


def constants_table(stager: FusionStager) -> pd.DataFrame:
    rows: list[dict[str, str]] = []
    for recogniser in stager.recognisers:
        low, high = (f"{k:g}" if abs(k) < margins.OPEN else "" for k in (recogniser.low, recogniser.high))
        boundary = ", ".join(f"{name.replace('_', ' ')} {value:g}" for name, value in recogniser.boundary)
        rows.append(
            {
                "Part": f"{CLASS_NAMES[4][recogniser.stage]} recogniser",
                "Features": ", ".join(recogniser.features),
                "Frames (epochs)": f"{recogniser.short_frame} and {recogniser.long_frame}",
                "Margin above": low,
                "Margin below": high,
                "Boundary": boundary if recogniser.boundary.height else "",
            }
        )
    for name, classifier in zip(TASKS, stager.classifiers, strict=True):
        rows.append({"Part": f"SVM, {name}", "Features": ", ".join(FEATURES[i] for i in classifier.svm.columns)})
    return pd.DataFrame(rows)


def search_table(search: Search) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Stage": name,
            "Features": ", ".join(COMBINATIONS[i]),
            "Accuracy": search.accuracy[stage, i],
            "Youden's index": search.youden[stage, i],
        }
        for stage, name in enumerate(CLASS_NAMES[4])
        for i in search.ranking(stage)[:_BEST_SHOWN]
    )


def summary(agreements: Mapping[str, scores.Agreement], search: Search, settings: FusionStagingSettings) -> str:
    whole = agreements[WHOLE]
    comparable = agreements[PAPERS_WINDOWS].estimate(scores.kappa)
    published = paper.CONFUSIONS["SHHS1"]
    verdict = "reaches that kappa" if comparable.high >= scores.kappa(published) else "falls short of that kappa"
    return (
        f"On {whole.pooled.sum():,} epochs of held-out subjects, 4-class kappa is "
        f"{whole.estimate(scores.kappa).text()} and mean F1 {scores.macro_f1(whole.pooled):.2f}. Accuracy is "
        f"{scores.accuracy(whole.pooled):.1%}, where the majority class scores "
        f"{scores.majority_accuracy(whole.pooled):.1%}. The three SVMs alone reach a kappa of "
        f"{agreements[SVMS_ALONE].estimate(scores.kappa).text()}.\n\n"
        f"The paper found an accuracy of {scores.accuracy(published):.1%} and a kappa of "
        f"{scores.kappa(published):.2f} in SHHS, on good sleepers without apnea"
        f"{'' if settings.select_nights else ', whereas no night here was left out for its sleep'}. On the windows "
        f"that the paper would keep, ours is {comparable.text()}, an interval that {verdict}. The search of feature "
        f"combinations keeps {len(search.kept)} of the 23 window features, with "
        f"{len(set(search.kept) & set(KEPT))} of the paper's {len(KEPT)} among them."
    )


def basis(tests: pd.DataFrame, sampled: int, nights: int) -> str:
    pooled, by_subject = ((tests[column] != "").sum() for column in ("Stages set apart", BY_SUBJECT))
    return (
        f"The paper finds that each of its {len(KEPT)} features sets at least one stage apart. Here {pooled} do by its "
        f"tests of epochs, and {by_subject} when each subject counts once. Training, the search and these tests use "
        f"{sampled:,} of the {nights:,} nights."
    )


def by_stage(moments: pd.DataFrame, tests: pd.DataFrame) -> list[Exhibit]:
    caption = (
        f"A stage is set apart if it differs from all three others: by U tests of epochs at p < {PAPERS_P}, as in the "
        "paper, or by Wilcoxon's tests of subjects' means at a Bonferroni-corrected p < 0.05. Neighbouring epochs "
        "are not independent, so the paper's p is far too small."
    )
    figure = figures.features_by_stage(moments)
    return [
        Exhibit("features_by_stage", "The 13 features by stage", figure, "Mean and SD, as in the paper's Figure 5."),
        Exhibit("feature_tests", "Tests of each feature by stage", tests, caption),
    ]


def exhibits(
    agreements: Mapping[str, scores.Agreement],
    stager: FusionStager,
    search: Search,
    example: StoredNight,
    settings: FusionStagingSettings,
) -> list[Exhibit]:
    return [
        Exhibit(
            "steps",
            "Each step of the method, beside the paper",
            steps_table(agreements),
            "Pooled over held-out subjects, with 95 % bootstrap intervals over subjects. The whole method adds the "
            "two physiological corrections. The published rows are worked out from the paper's confusion matrices.",
        ),
        Exhibit(
            "parts",
            "The recognisers and SVMs, each at its own task",
            parts_table(agreements),
            "On held-out subjects. An SVM is scored on the epochs of its classes; sensitivity is for the first named.",
        ),
        Exhibit("confusion", "Confusion matrices", figures.confusions(agreements), "Shares of the scored class."),
        Exhibit(
            "recognisers",
            "The recognisers on one night",
            figures.recognisers_at_work(stager, example.labelled(settings)),
            f"{example.record.name}, the longest of the nights that they were fitted on.",
        ),
        Exhibit(
            "constants",
            "What training chose",
            constants_table(stager),
            "For the stager trained on all folds. The margin is SF − BF, in standard deviations of the component.",
        ),
        Exhibit(
            "search",
            "The best combinations of two or three features",
            search_table(search),
            "Like the paper's Table 7, these are scored on the nights that chose them, and so are optimistic.",
        ),
        Exhibit(
            "feature_gains",
            "Which features help each recogniser",
            figures.feature_gains(search),
            "A feature is useless if it helps none of the four. The 13 that the paper kept are in bold.",
        ),
    ]
