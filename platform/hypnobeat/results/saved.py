"""Results on disk. Tracking and the report read these, so neither needs the other, nor a rerun."""

import json
import math
import shutil
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pandas.api.types import infer_dtype
from pydantic import BaseModel

from hypnobeat.beats.pulse import has_beats
from hypnobeat.errors import InputError
from hypnobeat.evaluation.tables import table_cells
from hypnobeat.output import replacing, spreadsheet_safe, write_csv
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Exhibit, Result, Variant
from hypnobeat.schema import Values
from hypnobeat.settings import digest
from hypnobeat.store.people import SameNames

COMPARISON = "compare"
"""What a comparison has in `ResultInputs.study`, and so the name of its folder and of its MLflow experiment."""

METHODS_FILE = "methods.txt"
_FILE = "result.json"
_MAX_ROWS_SHOWN = 200


class ResultInputs(BaseModel):
    """Everything that a result depends on."""

    study: str
    study_version: int
    release: str
    cohorts: dict[str, str]
    """Each cohort's name, and a digest of all its nights."""
    data_digest: str
    """A digest of the nights that the study was given."""
    settings: dict[str, Any]
    feature_sets: list[dict[str, Any]]
    models: dict[str, str]
    """The registered models that it used, each with the run that made it."""
    same_names: SameNames = "auto"

    @property
    def is_comparison(self) -> bool:
        return self.study == COMPARISON


class SavedExhibit(BaseModel):
    title: str
    caption: str
    file: str
    headings: list[str] = []
    rows: list[list[str]] = []
    more_rows: int = 0
    text_columns: list[str] = ["cohort", "record", "subject"]
    """The columns of a table that hold text, which CSV cannot say. Earlier releases did not note them."""


class SavedResult(BaseModel):
    inputs: ResultInputs
    title: str
    code_digest: str
    started: float | None = None
    finished: float
    simulated: bool
    nights: int
    subjects: list[str]
    excluded: dict[str, str]
    summary: str
    metrics: dict[str, float]
    exhibits: list[SavedExhibit]
    variants: list[Variant]
    weaknesses: list[str]
    warnings: list[str] = []
    methods: str = ""
    """A paragraph that a paper can quote. Earlier releases wrote none."""
    other_names: list[str] = []
    """The stored names of those who are in `subjects` under another, such as a relative's."""
    fingerprints: list[str] = []
    """Those of the nights that it used."""
    inherited: list[str] = []
    """Those of the nights that its model knows through the model that it started from."""
    kinds: list[str] = []
    """Whether its nights have `beats`, or `heart rate` alone. Earlier releases did not note this."""
    model_subjects: list[str] = []
    """The subjects behind the registered models that it used."""
    held_out: dict[str, list[list[int]]] = {}
    """By a night's fingerprint, the confusion matrix of a model like its own that never saw the subject."""
    run_id: str = ""
    """Empty until the result has reached MLflow."""

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        try:
            return cls.model_validate_json((folder / _FILE).read_bytes())
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None

    @property
    def people(self) -> set[str]:
        """All subjects that it rests on."""
        return {*self.subjects, *self.other_names, *self.model_subjects}

    @property
    def run_name(self) -> str:
        """A study's runs differ by their cohorts, and comparisons also by what they compare."""
        name = " + ".join(self.inputs.cohorts)
        if self.simulated:
            name += " (simulated)"
        if self.inputs.is_comparison:
            name += f": {self.title}"
        return name

    def write(self, folder: Path) -> None:
        with replacing(folder / _FILE) as partial:
            partial.write_text(self.model_dump_json(indent=1), encoding="utf-8")


def recording_kind(night: Values) -> str:
    return "beats" if has_beats(night) else "heart rate"


def all_results(results: Path) -> list[tuple[Path, SavedResult]]:
    """Every result with its folder, oldest first."""
    found = ((index.parent, SavedResult.read(index.parent)) for index in results.glob(f"*/*/{_FILE}"))
    return sorted(((folder, saved) for folder, saved in found if saved), key=lambda item: item[1].finished)


def results_of(results: Path, cohort: str) -> list[tuple[Path, SavedResult]]:
    """The newest result of each study, and of each comparison, on each choice of cohorts that includes `cohort`."""
    newest = {}
    for folder, saved in all_results(results):
        inputs = saved.inputs
        if cohort in inputs.cohorts:
            # Every comparison that was tried stays in sight, so that the last does not pass for the only one.
            question = (inputs.settings["by"], digest(inputs.settings)) if inputs.is_comparison else ()
            newest[inputs.study, question, *inputs.cohorts] = folder, saved
    return [newest[key] for key in sorted(newest)]


def save_result(folder: Path, result: Result, data: CohortData, known: Mapping[str, Any]) -> SavedResult:
    """Replace what is in `folder`. `known` has the fields that do not come from the result.

    The index is written last, so a folder without one holds no result.
    """
    inputs, nights = known["inputs"], data.nights
    try:
        (folder / _FILE).unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        exhibits = [_save_exhibit(exhibit, folder) for exhibit in result.exhibits]
        (folder / METHODS_FILE).write_text(result.methods + "\n", encoding="utf-8")
        if result.model is not None:
            (folder / "model").mkdir()
            result.model.save(folder / "model")
            (folder / "model" / "study.json").write_text(json.dumps({"study": inputs.study}))
    except OSError as error:
        raise InputError(folder, f"it cannot be written ({error.strerror})", "Free some space and run again") from None
    used = nights.drop(index=list(result.excluded))
    excluded = {night_label(nights, night, inputs): why for night, why in result.excluded.items()}
    simulated = known["simulated"] or bool((nights["simulated"] == 1).any())
    saved = SavedResult(
        **{**known, "simulated": simulated, "excluded": {**known["excluded"], **excluded}},
        finished=time.time(),
        nights=len(used),
        subjects=sorted(set(used["subject"])),
        other_names=sorted({data.records[night]["subject"] for night in used.index} - set(used["subject"])),
        warnings=list(result.warnings),
        methods=result.methods,
        inherited=list(result.inherited),
        kinds=sorted({recording_kind(data.records[night]) for night in used.index}),
        fingerprints=sorted({data.records[night].row.fingerprint for night in used.index}),
        held_out={fingerprint: counts.tolist() for fingerprint, counts in result.held_out.items()},
        summary=result.summary,
        metrics=_finite(result.metrics),
        exhibits=exhibits,
        variants=[replace(variant, metrics=_finite(variant.metrics)) for variant in result.variants],
        weaknesses=list(result.weaknesses),
    )
    saved.write(folder)
    return saved


def delete_result(folder: Path) -> None:
    """The index goes first, so that a kill leaves no half of a result."""
    (folder / _FILE).unlink(missing_ok=True)
    shutil.rmtree(folder)


def night_label(nights: pd.DataFrame, night: int, inputs: ResultInputs) -> str:
    record = nights.at[night, "record"]
    return f"{nights.at[night, 'cohort']}/{record}" if len(inputs.cohorts) > 1 else str(record)


def _finite(metrics: Mapping[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in metrics.items() if math.isfinite(value)}


def _save_exhibit(exhibit: Exhibit, folder: Path) -> SavedExhibit:
    content = exhibit.content
    described: dict[str, Any] = {"title": exhibit.title, "caption": exhibit.caption}
    if not isinstance(content, pd.DataFrame):
        from hypnobeat.plotting import png  # Reading results needs no matplotlib.

        with replacing(folder / (file := f"figures/{exhibit.name}.png")) as partial:
            partial.write_bytes(png(content))
        return SavedExhibit(file=file, **described)
    write_csv(content, folder / (file := f"tables/{exhibit.name}.csv"))
    more_rows = max(0, len(content) - _MAX_ROWS_SHOWN)
    described["text_columns"] = [
        str(name) for name, cells in content.items() if infer_dtype(cells.to_numpy()) == "string"
    ]
    return SavedExhibit(file=file, more_rows=more_rows, **described | table_cells(content.head(_MAX_ROWS_SHOWN)))


def read_table(folder: Path, exhibit: SavedExhibit) -> pd.DataFrame:
    """A saved table as the study gave it: record 001 stays text, and no apostrophe shields it from a spreadsheet."""
    headings = pd.read_csv(folder / exhibit.file, nrows=0).columns
    texts = [name for name in headings if _unshielded(name) in exhibit.text_columns]
    table = pd.read_csv(folder / exhibit.file, dtype=dict.fromkeys(texts, str), keep_default_na=False, na_values=[""])
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(_unshielded)
    return table.rename(columns=_unshielded)


def _unshielded(cell: object) -> object:
    """The text as it was before `spreadsheet_safe`. An apostrophe that is its own stays."""
    if isinstance(cell, str) and cell.startswith("'") and spreadsheet_safe(pd.DataFrame([cell[1:]])).iat[0, 0] == cell:
        return cell[1:]
    return cell
