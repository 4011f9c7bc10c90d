"""What a default study on a few nights of slpdb does to `predict` on other nights.

python benchmarks/champions.py DATA MODEL [--stand-in]

The built-in models learnt from all these nights, which flatters them, and they never yield to slpdb. With --stand-in,
their place goes to a model of half the other cohorts' people. Then slpdb is a new lab, and the other half is scored.
"""

import argparse
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np

from hypnobeat.cluster import Cluster
from hypnobeat.evaluation import scores
from hypnobeat.evaluation.folds import subject_folds
from hypnobeat.models import builtin
from hypnobeat.models.base import Model
from hypnobeat.results.data import CohortData
from hypnobeat.steps import models
from hypnobeat.steps.features import compute_features
from hypnobeat.steps.ingest import ingest
from hypnobeat.steps.study import run_study
from hypnobeat.store.cohort import Cohort
from hypnobeat.studies.catalog import find_study
from hypnobeat.workspace import Workspace

OTHERS = {"staging": ["ucddb", "sleep-accel"], "apnea-minutes": ["ucddb", "hugcdn"]}
SIZES = (4, 8, 16)


def kappa(model: Model, data: CohortData) -> float:
    counts = np.zeros((len(model.classes),) * 2)
    for number, night in enumerate(data.records):
        labels = model.predict(night.loaded(), data.stored(number, model.feature_sets)).labels
        counts += scores.confusion(model.truth(night), labels, len(model.classes))
    return scores.kappa(counts)


def stand_in(name: str, data: CohortData, folder: Path, stack: ExitStack) -> None:
    study, shipped = find_study(name), builtin.builtin_folder
    data = data.select(study.usable(data.nights, study.settings()))
    folder.mkdir()
    shutil.copy(shipped(name) / "study.json", folder)
    study.run(data, study.settings(adapt=False, folds=2)).model.save(folder)
    fingerprints = [night.row.fingerprint for night in data.records]
    models.load_builtin(name).card.model_copy(update={"fingerprints": fingerprints}).write(folder)
    for module in (builtin, models):
        stack.enter_context(
            mock.patch.object(module, "builtin_folder", lambda model: folder if model == name else shipped(model))
        )
    builtin.builtin_model.cache_clear()


def lab_workspace(name: str, source: Path, records: Sequence[str], root: Path) -> Workspace:
    """The other cohorts are not stored in it, so they cannot sway the choice."""
    (folder := root / "nights").mkdir(parents=True)
    for record in records:
        for path in source.rglob(f"{record}.*"):
            shutil.copy(path, folder)
    with Cluster(workspace := Workspace(root / "workspace"), workers=0) as cluster:
        ingest(workspace, cluster, "slpdb", folder)
        run_study(workspace, cluster, name, ["slpdb"])
    return workspace


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("model", choices=OTHERS)
    parser.add_argument("--stand-in", action="store_true")
    given = parser.parse_args()
    with ExitStack() as stack:
        name, scratch = given.model, Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cluster = stack.enter_context(Cluster(workspace := Workspace(scratch / "all"), workers=0))
        feature_sets, tests = builtin.builtin_model(name).feature_sets, {}
        for cohort in ("slpdb", *OTHERS[name]):
            ingest(workspace, cluster, cohort, given.data / cohort)
            compute_features(workspace, cluster, cohort, feature_sets)
            tests[cohort] = CohortData.load([Cohort.stored(workspace, cohort)], feature_sets, cluster)
        if given.stand_in:
            others = CohortData.load([Cohort.stored(workspace, own) for own in OTHERS[name]], feature_sets, cluster)
            taught = others.nights["subject"][subject_folds(others.nights["subject"], 2, seed=0) == 0]
            stand_in(name, others.select(others.nights["subject"].isin(taught)), scratch / "stand-in", stack)
            tests |= {own: tests[own].select(~tests[own].nights["subject"].isin(taught)) for own in OTHERS[name]}
        first, slpdb = builtin.builtin_model(name), tests.pop("slpdb")
        slpdb = slpdb.select([(first.truth(night) >= 0).any() for night in slpdb.records])
        # Everyone's first night comes before anyone's second.
        nights = slpdb.nights.sort_values("record")
        nights = nights.iloc[np.argsort(nights.groupby("subject").cumcount().to_numpy(), kind="stable")]

        print("| Nights | Scored on | Before | The lab's model | After | Served by |\n|--:|---|--:|--:|--:|---|")
        for size in SIZES:
            own = nights.head(size)
            lab = lab_workspace(name, given.data / "slpdb", list(own["record"]), scratch / str(size))
            rest = slpdb.select(~slpdb.nights["subject"].isin(own["subject"]))
            for cohort, data in ({"the rest of slpdb": rest} | tests).items():
                if data.records:
                    trained, served = (models.choose_model(lab, name, data.records, v)[0] for v in ("1", "champion"))
                    before, alone = kappa(first, data), kappa(trained.model, data)
                    after = before if served.version == models.BUILTIN_VERSION else alone
                    print(
                        f"| {size} | {cohort} | {before:.3f} | {alone:.3f} | {after:.3f} | {served.version} |",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
