"""The paper's steps 4 and 5, its main result: lasting episodes, with and without the search for the change point."""

import numpy as np
import pandas as pd

from hypnobeat.evaluation.scores import Estimate, bootstrap_mean, p_text
from hypnobeat.evaluation.tables import mean_and_sd
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Exhibit, Result
from hypnobeat.schema import Scored
from hypnobeat.studies.transitions import figures, published as paper, validation
from hypnobeat.studies.transitions.features import SLEEP, CleanedNight
from hypnobeat.studies.transitions.settings import TransitionsSettings, change_set
from hypnobeat.studies.transitions.validation import Groups

# Each way's suffix in the metrics: its name, and the point at which wakings and controls are measured.
SEARCHES = {
    "_unsearched": ("No search", "scored", "scored"),
    "": ("All searched", "searched", "searched"),
    "_wakings_searched": ("Only wakings searched", "searched", "scored"),
}
# Expected to rise at waking, where the others fall. Letting the data choose the side would flatter noise.
_RISING = ("sdnn", "nlf", "lf_hf")


def drop(episodes: pd.DataFrame, measure: str, point: str) -> pd.Series:
    return episodes[f"{measure}_before_{point}"] - episodes[f"{measure}_after_{point}"]


def analyse(data: CohortData, settings: TransitionsSettings) -> Result:
    episodes = data.frame(change_set(settings))
    episodes = episodes.assign(
        subject=data.nights["subject"].to_numpy()[episodes["night"]],
        waking=episodes["to_stage"] == Scored.W,
        lasting=(episodes["from_beats"] >= settings.beats_before) & (episodes["to_beats"] >= settings.beats_after),
    )
    lasting = episodes[episodes["lasting"]]
    wakings = lasting[lasting["waking"]]
    metrics: dict[str, float] = {"lasting_wakings": len(wakings), "lasting_controls": len(lasting) - len(wakings)}
    groups = {(name, way): _groups(lasting, name, way, settings.seed) for name in paper.AUC for way in SEARCHES}
    if not groups["sampen", ""].has_both:
        return Result("There is no lasting waking, or no lasting change within sleep, so there is no AUC.", metrics, [])

    aucs = {key: compared.auc() for key, compared in groups.items()}
    for (name, way), auc in aucs.items():
        metrics |= auc.metrics(f"auc_{name}{way}")
    thresholds, held_out = _thresholds(groups, settings.folds)
    exhibits = [
        Exhibit(
            "auc",
            "Telling a waking from a change within sleep: AUC",
            _auc_table(aucs),
            f"{len(wakings):,} lasting wakings (the paper had {paper.LASTING}) against {metrics['lasting_controls']:,} "
            "lasting changes within sleep, with 95 % bootstrap intervals over subjects. Chance is 0.5. All measures "
            "are taken at SampEn's change point, so only the column without a search treats them alike. SDNN, LF and "
            "LF/HF are expected to rise at waking, and the others to fall.",
        ),
        Exhibit(
            "roc",
            "ROC curves",
            figures.roc_curves(
                {title: {paper.AUC[n][0]: groups[n, way] for n in paper.AUC} for way, (title, *_) in SEARCHES.items()}
            ),
        ),
        Exhibit(
            "thresholds",
            "Youden's thresholds",
            thresholds,
            "A change of at least the threshold in the expected direction, in the measure's own unit, counts as a "
            "waking. Sensitivity and specificity are those of the episodes that chose the threshold; the last "
            "column applies it to other subjects, where chance is 0.5.",
        ),
        Exhibit(
            "refinement",
            "What the search and the choice of lasting episodes do to the drop in SampEn",
            _refinement(episodes, settings.seed),
            f"The paper had {paper.LASTING} lasting and {paper.BRIEF} brief wakings, and found p < 0.01 between them.",
        ),
        Exhibit(
            "by_stage",
            "The drop at lasting wakings, by the stage before",
            _by_stage(wakings, settings),
            "Mean ± SD. The paper's p is an unpaired t-test after a search for the largest drop, so it is no test of "
            "whether there is one. The last column tests the subjects' mean drops at the scored change.",
        ),
        Exhibit(
            "episodes",
            "A waking from each stage",
            figures.episodes(_examples(data, wakings, settings)),
            "The episode with the median drop. The two shaded segments meet at the searched change point, and the "
            "dashed line is the scored waking.",
        ),
    ]
    return Result(_summary(aucs), metrics | held_out, exhibits)


def _groups(episodes: pd.DataFrame, measure: str, way: str, seed: int) -> Groups:
    _, at_waking, at_control = SEARCHES[way]
    values = drop(episodes, measure, at_waking).where(episodes["waking"], drop(episodes, measure, at_control))
    return Groups.of(-values if measure in _RISING else values, episodes["waking"], episodes["subject"], seed)


def _summary(aucs: dict[tuple[str, str], Estimate]) -> str:
    alike, published = aucs["sampen", ""], paper.AUC["sampen"][1]
    best = max(paper.AUC, key=lambda name: np.nan_to_num(aucs[name, "_unsearched"].value))
    verdict = "does not reproduce" if alike.high < published else "is not ruled out"
    return (
        f"The drop in SampEn tells lasting wakings from lasting changes within sleep with an AUC of {alike.text()} "
        f"when the change points of both are searched, and {aucs['sampen', '_unsearched'].text()} with no search, so "
        f"the {published:.2f} published for UCDDB {verdict}. Searching the wakings alone, which gives the answer "
        f"away, makes it {aucs['sampen', '_wakings_searched'].text()}. With no search the best measure is "
        f"{paper.AUC[best][0]}, at {aucs[best, '_unsearched'].text()}."
    )


def _auc_table(aucs: dict[tuple[str, str], Estimate]) -> pd.DataFrame:
    return pd.DataFrame(
        {"Measure": label, "Published": f"{published:.2f}"}
        | {title: aucs[name, way].text() for way, (title, *_) in SEARCHES.items()}
        for name, (label, published) in paper.AUC.items()
    )


def _thresholds(groups: dict[tuple[str, str], Groups], folds: int) -> tuple[pd.DataFrame, dict[str, float]]:
    rows = []
    metrics: dict[str, float] = {}
    for (name, way), compared in groups.items():
        if name == "sampen" or way == "_unsearched":
            held_out = compared.held_out_balanced_accuracy(folds)
            metrics |= held_out.metrics(f"balanced_accuracy_{name}{way}")
            rows.append(
                {"Measure": paper.AUC[name][0], "Search": SEARCHES[way][0]}
                | dict(zip(("Threshold", "Sensitivity", "Specificity"), compared.youden(), strict=True))
                | {"Held-out balanced accuracy": held_out.text()}
            )
    return pd.DataFrame(rows), metrics


def _refinement(episodes: pd.DataFrame, seed: int) -> pd.DataFrame:
    rows = []
    for others, compared, marked in (
        ("brief wakings", episodes[episodes["waking"]], "lasting"),
        ("lasting changes within sleep", episodes[episodes["lasting"]], "waking"),
    ):
        for title, point, _ in (SEARCHES["_unsearched"], SEARCHES[""]):
            contrast = Groups.of(drop(compared, "sampen", point), compared[marked], compared["subject"], seed)
            rows.append(
                {
                    "Lasting wakings against": f"{(~contrast.marked).sum():,} {others}",
                    "Search": title,
                    "Drop at lasting wakings": contrast.mean(True).text(),
                    "Drop at the others": contrast.mean(False).text(),
                    "t-test p": p_text(contrast.student_p()),
                    "p over subjects": p_text(contrast.subjects_p()),
                }
            )
    return pd.DataFrame(rows)


def _by_stage(wakings: pd.DataFrame, settings: TransitionsSettings) -> pd.DataFrame:
    rows = []
    for stage in SLEEP:
        of_stage = wakings[wakings["from_stage"] == stage]
        for measure, r in (("sampen", f"{settings.segmenting.tolerance_ms:g} ms"), ("sampen_sd", "0.2 SD")):
            published = paper.BY_STAGE.get((stage, measure))
            before, after = of_stage[f"{measure}_before_searched"], of_stage[f"{measure}_after_searched"]
            unsearched = drop(of_stage, measure, "scored")
            rows.append(
                {
                    "Stage": stage.name,
                    "r": r,
                    "Published drop": "{1:.2f} ± {2:.2f} (n {0}, p {3:.2g})".format(*published) if published else "",
                    "Episodes": len(of_stage),
                    "Asleep": mean_and_sd(*before.agg(["mean", "std"])),
                    "Awake": mean_and_sd(*after.agg(["mean", "std"])),
                    "Drop": mean_and_sd(*(before - after).agg(["mean", "std"])),
                    "p": p_text(validation.student_p(before, after)),
                    "Drop with no search": bootstrap_mean(unsearched, of_stage["subject"], settings.seed).text(),
                    "p over subjects": p_text(validation.subjects_p(unsearched, of_stage["subject"])),
                }
            )
    return pd.DataFrame(rows)


def _examples(
    data: CohortData, wakings: pd.DataFrame, settings: TransitionsSettings
) -> dict[str, tuple[CleanedNight, pd.Series]]:
    examples = {}
    ranked = wakings.loc[drop(wakings, "sampen", "searched").dropna().sort_values(kind="stable").index]
    for stage in SLEEP:
        if len(of_stage := ranked[ranked["from_stage"] == stage]):
            episode = of_stage.iloc[len(of_stage) // 2]
            record = data.records[episode["night"]]
            examples[f"{stage.name}, {record.name}"] = (CleanedNight.of(record, settings.segmenting), episode)
    return examples
