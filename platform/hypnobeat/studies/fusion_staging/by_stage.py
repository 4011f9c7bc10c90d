"""The paper's section 4.1: whether each of its 13 features differs between the four stages."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from hypnobeat.evaluation.scores import p_text
from hypnobeat.models.fusion_staging.features import KEPT
from hypnobeat.schema import read_values
from hypnobeat.sleep.stages import CLASS_NAMES, stage_classes
from hypnobeat.studies.fusion_staging.validation import StoredNight

PAPERS_P = 0.001
BY_SUBJECT = "Stages set apart by subject"
_MIN_SUBJECTS = 6
# This is 0.05 with Bonferroni's correction for the six pairs of stages.
_BY_SUBJECT_P = 0.05 / 6


def feature_tests(nights: Sequence[StoredNight]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each feature's mean and SD by stage, and its tests. Runs on a worker."""
    epochs = pd.concat(
        pd.DataFrame(read_values(night.features[0], KEPT)).assign(
            stage=stage_classes(night.record["stage"], 4), subject=night.subject
        )
        for night in nights
    ).query("stage >= 0")
    moments = epochs.groupby("stage")[list(KEPT)].agg(["mean", "std"]).reindex(range(4))
    return moments, pd.DataFrame(tests_of(epochs.dropna(subset=name), name) for name in KEPT)


def tests_of(epochs: pd.DataFrame, feature: str) -> dict[str, object]:
    """The paper counts every epoch as independent. The last column counts every subject once."""
    groups = {stage: values for stage, values in epochs.groupby("stage")[feature] if len(values) > 1}
    varies = len(groups) > 1 and epochs[feature].nunique() > 1
    means = epochs.groupby(["subject", "stage"])[feature].mean().unstack()
    apart_by_epoch, apart_by_subject = set(), set()
    for first, second in combinations(groups, 2):
        if stats.mannwhitneyu(groups[first], groups[second]).pvalue < PAPERS_P:
            apart_by_epoch.add((first, second))
        differences = (means[first] - means[second]).replace(0, np.nan).dropna()
        if len(differences) >= _MIN_SUBJECTS and stats.wilcoxon(differences).pvalue < _BY_SUBJECT_P:
            apart_by_subject.add((first, second))
    return {
        "Feature": feature,
        "ANOVA p": p_text(stats.f_oneway(*groups.values()).pvalue if varies else np.nan),
        "Pairs of stages apart, of 6": len(apart_by_epoch),
        "Stages set apart": _set_apart(apart_by_epoch),
        BY_SUBJECT: _set_apart(apart_by_subject),
    }


def _set_apart(pairs: set[tuple[int, int]]) -> str:
    """The stages that differ from all three others."""
    return ", ".join(name for stage, name in enumerate(CLASS_NAMES[4]) if sum(stage in pair for pair in pairs) == 3)
