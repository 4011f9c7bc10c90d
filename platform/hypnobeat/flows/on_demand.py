"""`hypnobeat run` and `hypnobeat demo`: the flow, with the Prefect server and the workers that it needs."""

import os
from contextlib import ExitStack

from hypnobeat.cluster import Cluster
from hypnobeat.flows.environment import keep_files_in_workspace
from hypnobeat.flows.pipeline import Pipeline
from hypnobeat.flows.run import Run
from hypnobeat.flows.server import prefect_api
from hypnobeat.flows.summary import Summary
from hypnobeat.workspace import Workspace


def run_pipeline(pipeline: Pipeline, workspace: Workspace, workers: int | None) -> Summary:
    """`with_source` must have settled the pipeline's source.

    A server of our own takes seconds to start. So the steps begin without it, and if they find nothing to do it
    never starts.
    """
    keep_files_in_workspace(workspace)
    with Cluster(workspace, workers) as cluster, ExitStack() as started:
        run = Run(pipeline, workspace, cluster)
        if not os.environ.get("PREFECT_API_URL"):
            started.enter_context(run.head_start())
            if run.found_nothing_to_do:
                return run.summary
        api = started.enter_context(prefect_api(workspace))
        with run.stopping_if_interrupted():
            with run.turns.take():
                from hypnobeat.flows.cohort import run_as_flow

            api.wait()
            run_as_flow(run)
    return run.summary
