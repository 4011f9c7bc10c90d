"""Trains the built-in models, scores them and writes their cards: `make models DATA=FOLDER`.

FOLDER holds slpdb, ucddb, sleep-accel, apnea-ecg, hugcdn and mmash, as docs/builtin-models.md describes.
"""

import argparse
import hashlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from hypnobeat import schema
from hypnobeat.cluster import Cluster
from hypnobeat.evaluation import scores
from hypnobeat.evaluation.tables import table_cells
from hypnobeat.models.base import Model, load_model
from hypnobeat.models.builtin import BUILTIN, builtin_folder
from hypnobeat.steps.ingest import ingest
from hypnobeat.steps.results import result_folder
from hypnobeat.steps.study import run_study
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.rows import StoredRecord
from hypnobeat.studies.saved import SavedExhibit
from hypnobeat.workspace import Workspace

TRAINED_ON = {"staging": ["sleep-accel", "slpdb", "ucddb"], "apnea-minutes": ["apnea-ecg", "hugcdn", "slpdb", "ucddb"]}
KEPT_TABLES = ("agreement", "cohorts", "subgroups", "architecture", "robustness", "minutes", "screening")
HUGCDN = "HuGCDN2014-OXI (Juliá-Serdá, Navarro-Esteva and Ravelo-García 2023, doi:10.17632/cdxs63gdzc.1); CC BY 4.0"


def train(name: str, workspace: Workspace, cluster: Cluster) -> None:
    card = run_study(workspace, cluster, name, TRAINED_ON[name], {"adapt": False}).result
    trained, folder = result_folder(workspace, card.inputs) / "model", builtin_folder(name)
    card.exhibits = [
        _exhibit("Training data", pd.DataFrame(_credits(workspace, TRAINED_ON[name]))),
        *(exhibit for exhibit in card.exhibits if exhibit.rows and Path(exhibit.file).stem in KEPT_TABLES),
    ]
    if name == "staging":
        days = Cohort.stored(workspace, "mmash").nights().records().values()
        card.exhibits.append(_whole_days(load_model(trained), list(days)))
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(trained, folder, ignore=shutil.ignore_patterns("result.json"))
    # Stored predictions are redone when this changes.
    weights = b"".join(path.read_bytes() for path in sorted(folder.iterdir()))
    card.run_id = f"built-in-{hashlib.sha256(weights).hexdigest()[:12]}"
    card.held_out = {}
    card.write(folder)


def _credits(workspace: Workspace, cohorts: list[str]) -> Iterator[dict[str, object]]:
    for cohort in cohorts:
        table = Cohort.stored(workspace, cohort).nights()
        credit = HUGCDN if cohort == "hugcdn" else table.provenance["credit"]
        yield {"Cohort": cohort, "Nights": len(table.records()), "Recorded and scored by": credit}


def _exhibit(title: str, table: pd.DataFrame, caption: str = "") -> SavedExhibit:
    return SavedExhibit(title=title, caption=caption, file="", **table_cells(table))


def _whole_days(stager: Model, nights: list[StoredRecord]) -> SavedExhibit:
    counts = {}
    for night in (night for night in nights if night["bed_time"] < night["rise_time"]):
        hidden = {name: night[name] for name in night.variables} | {"bed_time": np.nan, "rise_time": np.nan}
        asleep = stager.predict_night(hidden).labels > 0
        onset = np.arange(asleep.size) * schema.EPOCH_S
        in_bed = (onset >= night["bed_time"]) & (onset < night["rise_time"])
        counts[night.name] = scores.confusion(in_bed, asleep, 2)
    agreement = scores.Agreement(np.array(list(counts.values())), np.array(list(counts)), 0)
    row = {
        "Days of MMASH": len(counts),
        "Out of bed, called sleep": agreement.estimate(lambda pooled: 1 - scores.specificity(pooled)).text(".1%"),
        "In bed, called sleep": agreement.estimate(scores.sensitivity).text(".1%"),
    }
    caption = (
        "Shares of all epochs, those without beats included, with the reported bed times hidden. "
        "The search for sleep periods was tuned on these days."
    )
    return _exhibit("On whole days", pd.DataFrame([row]), caption)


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
    parser.add_argument("--model", choices=BUILTIN, help="Train only this one.")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, Cluster(workspace := Workspace(Path(scratch))) as cluster:
        for name in [given.model] if given.model else BUILTIN:
            for cohort in [*TRAINED_ON[name], *["mmash"] * (name == "staging")]:
                path = given.data / cohort
                path = _learning_set(path, Path(scratch, cohort)) if cohort == "apnea-ecg" else path
                ingest(workspace, cluster, cohort, path)
            train(name, workspace, cluster)


if __name__ == "__main__":
    main()
