"""Trains the built-in models, scores them and writes their cards: `make models DATA=FOLDER`.

FOLDER holds slpdb, ucddb, sleep-accel, apnea-ecg, hugcdn, mmash and nsrdb, as docs/builtin-models.md describes.
"""

import argparse
import hashlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from builtin import bed_detector, left_out, trust
from builtin.coarse_stager import train_coarse
from builtin.nights import read_cohort

from hypnobeat.cluster import Cluster
from hypnobeat.evaluation.tables import table_cells
from hypnobeat.models import expectations
from hypnobeat.models.builtin import BUILTIN_MODELS, builtin_folder
from hypnobeat.models.staging.model import Stager
from hypnobeat.results.saved import SavedExhibit, SavedResult
from hypnobeat.sleep import search
from hypnobeat.sleep.apnea import minute_labels
from hypnobeat.steps.ingest import ingest
from hypnobeat.steps.study import run_study
from hypnobeat.steps.tracked_result import result_folder
from hypnobeat.store.cohort import Cohort
from hypnobeat.workspace import Workspace

TRAINED_ON = {"staging": ["sleep-accel", "slpdb", "ucddb"], "apnea-minutes": ["apnea-ecg", "hugcdn", "slpdb", "ucddb"]}
WITH_AHI = ("apnea-ecg", "ucddb")
KEPT_TABLES = ("agreement", "cohorts", "subgroups", "robustness", "minutes", "screening")
HUGCDN = "HuGCDN2014-OXI (Juliá-Serdá, Navarro-Esteva and Ravelo-García 2023, doi:10.17632/cdxs63gdzc.1); CC BY 4.0"


def train(name: str, workspace: Workspace, cluster: Cluster) -> None:
    card = run_study(workspace, cluster, name, TRAINED_ON[name], {"adapt": False}).result
    trained = result_folder(workspace, card.inputs) / "model"
    folder = builtin_folder(name)
    card.exhibits = [
        _exhibit("Training data", pd.DataFrame(_credits(workspace, TRAINED_ON[name]))),
        *(exhibit for exhibit in card.exhibits if exhibit.rows and Path(exhibit.file).stem in KEPT_TABLES),
    ]
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(trained, folder, ignore=shutil.ignore_patterns("result.json"))
    card.held_out = {}
    card.write(folder)


def complete(data: Path, cluster: Cluster) -> None:
    """Adds the search for sleep periods, the stager for coarse watches, and what to expect in a new lab."""
    cohorts = {name: read_cohort(data, name) for name in (*bed_detector.DAYS, *bed_detector.NIGHTS)}
    staged = trust.staged_records(cohorts)
    folder = builtin_folder("staging")
    periods, search_table = trust.fit_search(cohorts)
    (coarse,) = train_coarse(cluster.map_all, staged, [np.ones(len(staged), bool)])
    Stager.load(folder).with_coarse(coarse).save(folder)
    staging, staging_tables = trust.score_staging(left_out.stagers_without(cluster.map_all, staged), cohorts)
    records = [record for cohort in TRAINED_ON["apnea-minutes"] for record in cohorts[cohort]]
    labelled = [record for record in records if (minute_labels(record.night) >= 0).any()]
    labelled = [record for record in labelled if not record.is_official_test]
    ahi, ahi_table = trust.score_ahi(left_out.detectors_without(cluster.map_all, labelled, WITH_AHI), cohorts)
    expectations.Expectations(staging, periods, ahi).save()
    _complete_card("staging", [*staging_tables, search_table, trust.score_coarse_watch(cluster.map_all, cohorts)])
    _complete_card("apnea-minutes", [ahi_table])


def _complete_card(name: str, tables: list[trust.Table]) -> None:
    folder = builtin_folder(name)
    card = SavedResult.read(folder)
    titles = {table.title for table in tables}
    others = [exhibit for exhibit in card.exhibits if exhibit.title not in titles]
    card.exhibits = [*(_exhibit(table.title, table.rows, table.caption) for table in tables), *others]
    # Stored predictions are redone when this changes.
    parts = [*sorted(set(folder.iterdir()) - {folder / "result.json"}), search.WEIGHTS, expectations.FILE]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in parts)).hexdigest()
    card.run_id = f"built-in-{digest[:12]}"
    card.write(folder)


def _credits(workspace: Workspace, cohorts: list[str]) -> Iterator[dict[str, object]]:
    for cohort in cohorts:
        table = Cohort.stored(workspace, cohort).nights()
        credit = HUGCDN if cohort == "hugcdn" else table.provenance["credit"]
        yield {"Cohort": cohort, "Nights": len(table.records()), "Recorded and scored by": credit}


def _exhibit(title: str, table: pd.DataFrame, caption: str = "") -> SavedExhibit:
    return SavedExhibit(title=title, caption=caption, file="", **table_cells(table))


def _learning_set(apnea_ecg: Path, folder: Path) -> Path:
    """Apnea-ECG without its x records, so that its official test set stays a test."""
    folder.mkdir(exist_ok=True)
    for path in (*apnea_ecg.rglob("[abc][0-9][0-9].*"), *apnea_ecg.rglob("additional-information.txt")):
        if path.suffix != ".dat":
            shutil.copyfile(path, folder / path.name)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", choices=BUILTIN_MODELS, help="Train only this one's networks.")
    given = parser.parse_args()
    names = [given.model] if given.model else BUILTIN_MODELS
    with tempfile.TemporaryDirectory() as scratch:
        workspace = Workspace(Path(scratch))
        with Cluster(workspace) as cluster:
            for name in names:
                for cohort in TRAINED_ON[name]:
                    path = given.data / cohort
                    if cohort == "apnea-ecg":
                        path = _learning_set(path, Path(scratch, cohort))
                    ingest(workspace, cluster, cohort, path)
                train(name, workspace, cluster)
            complete(given.data, cluster)


if __name__ == "__main__":
    main()
