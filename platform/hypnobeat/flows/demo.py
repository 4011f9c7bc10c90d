"""The demo: a small simulated cohort, and settings under which each study takes seconds."""

from hypnobeat.flows.pipeline import Pipeline
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.studies.catalog import all_studies
from hypnobeat.workspace import Workspace


def simulate_demo(workspace: Workspace) -> Pipeline:
    folder = workspace.downloads("demo")
    write_folder(folder, nights=8, hours=4, ecg=True)
    settings = {study.name: dict(study.quick) for study in all_studies()}
    return Pipeline(cohort="demo", path=folder, format="folder", settings=settings)
