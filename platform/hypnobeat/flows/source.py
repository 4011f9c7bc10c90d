"""Where a pipeline's recordings come from: its folder, the folder last ingested, or a download."""

from pathlib import Path
from typing import Any

from hypnobeat.cluster import Cluster
from hypnobeat.downloads.catalog import is_source
from hypnobeat.errors import HypnobeatError
from hypnobeat.flows.pipeline import Pipeline
from hypnobeat.steps.fetch import fetch_and_ingest
from hypnobeat.steps.ingest import ingest
from hypnobeat.steps.outcome import Outcome
from hypnobeat.store.cohort import Cohort
from hypnobeat.workspace import Workspace

_GIVE_A_FOLDER = "Give its folder with --from, or as 'path' in a pipeline file."


def stored_provenance(workspace: Workspace, cohort: str) -> dict[str, Any]:
    """How the cohort was last ingested; empty if it has no records."""
    table = Cohort.named(workspace, cohort).nights()
    return table.provenance if table.rows else {}


def with_source(pipeline: Pipeline, workspace: Workspace, where: str) -> Pipeline:
    """The pipeline with a `path` that exists, or else with the `format` to download. `where` is for errors."""
    path, format = pipeline.path, pipeline.format
    if path is None:
        if stored := stored_provenance(workspace, pipeline.cohort):
            format = format or stored["format"]
            # A download is known by its folder's name alone, so that a workspace that has moved still downloads.
            was_downloaded = Path(stored["source"]).parts[-2:] == workspace.downloads(stored["format"]).parts[-2:]
            path = None if was_downloaded and is_source(format) else Path(stored["source"])
        format = format or pipeline.cohort.lower()
        if path is None and not is_source(format):
            raise HypnobeatError(
                f"{where}: '{pipeline.cohort}' is neither stored nor a cohort that can be downloaded. {_GIVE_A_FOLDER}"
            )
    if path is not None:
        if not path.exists():
            cause = f"there is no folder {path}" if pipeline.path else f"{path}, which it was read from, is gone"
            raise HypnobeatError(f"{where}: cohort '{pipeline.cohort}': {cause}. {_GIVE_A_FOLDER}")
        for key in ("records", "limit"):
            if getattr(pipeline, key):
                raise HypnobeatError(f"{where}: '{key}' is for downloads, and this cohort is read from {path}.")
    return pipeline.model_copy(update={"path": path, "format": format})


def store_recordings(pipeline: Pipeline, workspace: Workspace, cluster: Cluster) -> Outcome:
    """Ingest or download the cohort of a pipeline whose source `with_source` has settled."""
    # The cohort keeps every setting that the pipeline does not give.
    given = pipeline.ingest.model_dump(exclude_unset=True)
    if pipeline.path is not None:
        return ingest(workspace, cluster, pipeline.cohort, pipeline.path, pipeline.format, given)
    assert pipeline.format is not None
    return fetch_and_ingest(
        workspace,
        cluster,
        pipeline.cohort,
        pipeline.format,
        given,
        records=pipeline.records,
        limit=pipeline.limit,
        drop_signals=pipeline.drop_signals,
    )


def pooled(pipeline: Pipeline, name: str, workspace: Workspace) -> Pipeline:
    """How one of the pipeline's further cohorts is stored: under its own settings, from its own source."""
    values = {"cohort": name, "drop_signals": pipeline.drop_signals}
    return with_source(Pipeline.parse(values, "'pool'"), workspace, "'pool'")
