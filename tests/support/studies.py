"""Running a study without MLflow, which is quicker."""

from dataclasses import replace

from hypnobeat.plotting import styled
from hypnobeat.results.data import CohortData
from hypnobeat.steps.features import compute_features
from hypnobeat.steps.ingest import ingest
from hypnobeat.store.cohort import Cohort
from hypnobeat.studies.catalog import find_study


def study_result(workspace, cluster, name, folder, cohort="cohort", models=None, **given):
    """Ingest `folder` and run the study with its quick settings, changed by `given`."""
    study = find_study(name)
    settings = study.settings(**{**study.quick, **given})
    models = models or {}
    feature_sets = [*study.feature_sets(settings), *(own for model in models.values() for own in model.feature_sets)]
    assert not ingest(workspace, cluster, cohort, folder).failed
    assert not compute_features(workspace, cluster, cohort, feature_sets).failed
    data = CohortData.load([Cohort.stored(workspace, cohort)], feature_sets, cluster)
    with styled():
        return study.run(replace(data.select(study.eligible(data.nights, settings)), models=models), settings)


def shuffle_stages(folder, rng):
    for path in sorted(folder.glob("*.hypnogram.csv")):
        heading, *labels = path.read_text().splitlines()
        path.write_text("\n".join([heading, *rng.permutation(labels), ""]))
