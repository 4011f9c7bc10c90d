"""Running `entropy-staging`."""

import numpy as np

from hypnobeat.errors import MissingLabelsError
from hypnobeat.models.entropy_staging.model import EntropyStager
from hypnobeat.models.entropy_staging.training import fit
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Result, Variant
from hypnobeat.studies.entropy_staging import published as paper, report
from hypnobeat.studies.entropy_staging.settings import EntropyStagingSettings, feature_set
from hypnobeat.studies.entropy_staging.validation import (
    HEADLINE,
    Cell,
    Setting,
    compare_with_paper,
    cross_validate,
    labelled_windows,
    training_job,
)


def run(data: CohortData, settings: EntropyStagingSettings) -> Result:
    subjects = data.nights["subject"].to_numpy()
    windows, means = {}, {}
    for length in (270, 300):
        windows[length], means[length] = labelled_windows(data, settings, length)
    verdicts, pairs = compare_with_paper(means)
    cells = cross_validate(data, windows, settings)
    if HEADLINE not in cells:
        raise MissingLabelsError("entropy-staging needs more subjects whose staged epochs have enough beats.")
    no_test_nights = np.zeros(subjects.size, bool)
    final = fit(training_job(windows[270], subjects, no_test_nights, HEADLINE, settings))

    reproduced = int((verdicts["Verdict"] == "reproduces").sum())
    metrics = {"trends_reproduced": float(reproduced), "trends_published": float(len(verdicts))}
    for classes in (3, 4, 5):
        metrics |= _metrics(cells[Setting(270, classes, with_entropies=True)], f"_{classes}")
    return Result(
        summary=report.summary(cells, verdicts, len(windows[270]), int(data.nights["n_staged"].sum())),
        metrics=metrics,
        exhibits=report.exhibits(cells, means, verdicts, pairs),
        variants=[_variant(setting, cell) for setting, cell in cells.items()],
        model=EntropyStager(final.booster, feature_set(settings, 270)),
        weaknesses=["It sees one window at a time, and is a reproduction of the paper, not a stager for use."],
        excluded=dict.fromkeys(
            data.nights.index.difference(windows[270]["night"].unique()), "no staged epoch has enough beats"
        ),
    )


def _metrics(cell: Cell, suffix: str = "") -> dict[str, float]:
    metrics = cell.agreement.metrics(suffix)
    for name, by_fold in cell.by_fold.items():
        metrics |= {f"{name}{suffix}_fold_mean": by_fold.mean(), f"{name}{suffix}_fold_sd": by_fold.std()}
    return metrics


def _variant(setting: Setting, cell: Cell) -> Variant:
    length, classes, with_entropies = setting
    accuracy, _, kappa, _ = paper.TABLE_1[setting]
    features = "all" if with_entropies else "linear"
    return Variant(
        f"{length} s, {classes} classes, {features} features",
        {"window": length, "classes": classes, "features": features},
        _metrics(cell) | {"published_accuracy": accuracy / 100, "published_kappa": kappa},
    )
