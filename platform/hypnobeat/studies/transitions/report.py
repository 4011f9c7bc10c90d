"""The paper's steps 4 and 5, its main result: lasting episodes, with and without the search for the change point."""

from typing import NamedTuple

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


class Search(NamedTuple):
    """A choice of the points at which wakings and their controls are measured: the scored one or the searched one."""

    title: str
    suffix: str
    """The ending of its metrics' names."""
    waking_point: str
    control_point: str


NO_SEARCH = Search("No search", "_unsearched", waking_point="scored", control_point="scored")
ALL_SEARCHED = Search("All searched", "", waking_point="searched", control_point="searched")
WAKINGS_SEARCHED = Search("Only wakings searched", "_wakings_searched", waking_point="searched", control_point="scored")
SEARCHES = (NO_SEARCH, ALL_SEARCHED, WAKINGS_SEARCHED)
# These measures are expected to rise at waking, and the others to fall. Letting the data choose would flatter noise.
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
    groups = {
        (name, search): _groups(lasting, name, search, settings.seed) for name in paper.AUC for search in SEARCHES
    }
    if not groups["sampen", ALL_SEARCHED].has_both:
        return Result("There is no lasting waking, or no lasting change within sleep, so there is no AUC.", metrics, [])

    aucs = {key: compared.auc() for key, compared in groups.items()}
    for (name, search), auc in aucs.items():
        metrics |= auc.metrics(f"auc_{name}{search.suffix}")
    curves = {search.title: {_label(name): groups[name, search] for name in paper.AUC} for search in SEARCHES}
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
        Exhibit("roc", "ROC curves", figures.roc_curves(curves)),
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


def _label(measure: str) -> str:
    label, _ = paper.AUC[measure]
    return label


def _groups(episodes: pd.DataFrame, measure: str, search: Search, seed: int) -> Groups:
    """The measure's change in the direction that is expected at waking, with the wakings marked."""
    at_wakings = drop(episodes, measure, search.waking_point)
    at_controls = drop(episodes, measure, search.control_point)
    values = at_wakings.where(episodes["waking"], at_controls)
    return Groups.of(-values if measure in _RISING else values, episodes["waking"], episodes["subject"], seed)


def _summary(aucs: dict[tuple[str, Search], Estimate]) -> str:
    ours = aucs["sampen", ALL_SEARCHED]
    _, published = paper.AUC["sampen"]
    best = max(paper.AUC, key=lambda name: np.nan_to_num(aucs[name, NO_SEARCH].value))
    verdict = "does not reproduce" if ours.high < published else "is not ruled out"
    return (
        f"The drop in SampEn tells lasting wakings from lasting changes within sleep with an AUC of {ours.text()} "
        f"when the change points of both are searched, and {aucs['sampen', NO_SEARCH].text()} with no search, so "
        f"the {published:.2f} published for UCDDB {verdict}. Searching the wakings alone, which gives the answer "
        f"away, makes it {aucs['sampen', WAKINGS_SEARCHED].text()}. With no search the best measure is "
        f"{_label(best)}, at {aucs[best, NO_SEARCH].text()}."
    )


def _auc_table(aucs: dict[tuple[str, Search], Estimate]) -> pd.DataFrame:
    return pd.DataFrame(
        {"Measure": label, "Published": f"{published:.2f}"}
        | {search.title: aucs[name, search].text() for search in SEARCHES}
        for name, (label, published) in paper.AUC.items()
    )


def _thresholds(groups: dict[tuple[str, Search], Groups], folds: int) -> tuple[pd.DataFrame, dict[str, float]]:
    rows = []
    metrics: dict[str, float] = {}
    for (name, search), compared in groups.items():
        if name == "sampen" or search == NO_SEARCH:
            held_out = compared.held_out_balanced_accuracy(folds)
            metrics |= held_out.metrics(f"balanced_accuracy_{name}{search.suffix}")
            threshold, sensitivity, specificity = compared.youden()
            rows.append(
                {
                    "Measure": _label(name),
                    "Search": search.title,
                    "Threshold": threshold,
                    "Sensitivity": sensitivity,
                    "Specificity": specificity,
                    "Held-out balanced accuracy": held_out.text(),
                }
            )
    return pd.DataFrame(rows), metrics


def _refinement(episodes: pd.DataFrame, seed: int) -> pd.DataFrame:
    rows = []
    for others, compared, marked in (
        ("brief wakings", episodes[episodes["waking"]], "lasting"),
        ("lasting changes within sleep", episodes[episodes["lasting"]], "waking"),
    ):
        for search in (NO_SEARCH, ALL_SEARCHED):
            drops = drop(compared, "sampen", search.waking_point)
            contrast = Groups.of(drops, compared[marked], compared["subject"], seed)
            rows.append(
                {
                    "Lasting wakings against": f"{(~contrast.marked).sum():,} {others}",
                    "Search": search.title,
                    "Drop at lasting wakings": contrast.mean(marked=True).text(),
                    "Drop at the others": contrast.mean(marked=False).text(),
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
            before, after = of_stage[f"{measure}_before_searched"], of_stage[f"{measure}_after_searched"]
            unsearched = drop(of_stage, measure, "scored")
            rows.append(
                {
                    "Stage": stage.name,
                    "r": r,
                    "Published drop": _published_drop(stage, measure),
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


def _published_drop(stage: Scored, measure: str) -> str:
    if (stage, measure) not in paper.BY_STAGE:
        return ""
    episodes, mean, sd, p = paper.BY_STAGE[stage, measure]
    return f"{mean:.2f} ± {sd:.2f} (n {episodes}, p {p:.2g})"


def _examples(
    data: CohortData, wakings: pd.DataFrame, settings: TransitionsSettings
) -> dict[str, tuple[CleanedNight, pd.Series]]:
    examples = {}
    ranked = wakings.loc[drop(wakings, "sampen", "searched").dropna().sort_values(kind="stable").index]
    for stage in SLEEP:
        of_stage = ranked[ranked["from_stage"] == stage]
        if len(of_stage):
            episode = of_stage.iloc[len(of_stage) // 2]
            record = data.records[episode["night"]]
            examples[f"{stage.name}, {record.name}"] = (CleanedNight.of(record, settings.segmenting), episode)
    return examples
