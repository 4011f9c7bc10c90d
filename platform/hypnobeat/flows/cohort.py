"""The Prefect flow from a cohort's source to its report. Import it inside `prefect_api`, or in a Prefect worker."""

from functools import partial
from pathlib import Path

from prefect import Task, allow_failure, flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture, wait
from prefect.states import Completed, Failed, State
from prefect.task_runners import ThreadPoolTaskRunner

from hypnobeat.cluster import Cluster
from hypnobeat.console import say
from hypnobeat.errors import HypnobeatError, describe, without_credentials
from hypnobeat.flows.environment import end_with_parent, keep_files_in_workspace
from hypnobeat.flows.pipeline import read_pipeline
from hypnobeat.flows.plan import Step
from hypnobeat.flows.run import Run
from hypnobeat.flows.source import with_source
from hypnobeat.flows.summary import Summary
from hypnobeat.tracking.prefect_history import artifact_key
from hypnobeat.workspace import Workspace, path_name

# The seconds before each new attempt of a step that could not reach the store, MLflow or Dask's scheduler.
RETRY_DELAYS_S = [2.0, 10.0]
# A few steps are enough to keep the workers busy, and each holds its data in this process.
_STEPS_AT_ONCE = 4

# The store knows what is up to date, so Prefect need not keep or cache any result.
_flow = partial(flow, name="hypnobeat", persist_result=False)


@_flow()
def run_file(file: str, workspace: str | None = None, workers: int | None = None) -> State:
    """Bring a cohort up to date, as its pipeline file says. The file is read anew for each run."""
    end_with_parent()
    located = Workspace.locate(workspace)
    keep_files_in_workspace(located)
    try:
        pipeline = with_source(read_pipeline(Path(file)), located, file)
    except Exception as error:
        summary = Summary(Path(file).stem, errors={"pipeline file": without_credentials(describe(error))})
        say(f"Error in pipeline file: {summary.errors['pipeline file']}")
    else:
        with Cluster(located, workers) as cluster:
            run = Run(pipeline, located, cluster)
            _run_tasks(run)
        summary = run.summary
    say(f"Run of {file}: {summary.headline}")
    return _publish(summary, located)


def run_as_flow(run: Run) -> None:
    """The same flow, on demand."""

    def on_demand() -> State:
        _run_tasks(run)
        return _publish(run.summary, run.workspace)

    state = _flow(on_demand, flow_run_name=path_name(run.summary.cohort))(return_state=True)
    if not state.is_completed() and not run.summary.errors:
        raise HypnobeatError(f"The flow did not finish: {without_credentials(state.message or state.name or '')}")


def _run_tasks(run: Run) -> None:
    run.take_over()
    at_once = 1 if run.cluster.in_process else _STEPS_AT_ONCE
    runner: ThreadPoolTaskRunner[State] = ThreadPoolTaskRunner(at_once)
    with runner, run.stopping_if_interrupted():
        for step in run.storing:
            wait([runner.submit(_task(run, step), {})])
            if step.name in run.summary.errors:
                return
        with run.turns.take():
            steps = run.analysing
        futures: dict[Step, PrefectFuture[State]] = {}
        for step in steps:
            before = [allow_failure(futures[other]) for other in step.after]
            futures[step] = runner.submit(_task(run, step), {}, wait_for=before)  # type: ignore[arg-type]
        wait(list(futures.values()))


def _task(run: Run, step: Step) -> Task[[], State]:
    def may_succeed_later(*_: object) -> bool:
        if run.has_ended(step):
            return False
        say(f"The cause may pass, so {step.name} is tried again.")
        return True

    @task(
        name=step.name.split()[0],
        task_run_name=lambda: step.name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS_S),
        retry_delay_seconds=RETRY_DELAYS_S,
        retry_condition_fn=may_succeed_later,
    )
    def attempt() -> State:
        if run.attempt(step):
            return Completed()
        # Only our own wording of an error reaches Prefect, without credentials.
        return Failed(message=run.summary.errors[step.name])

    return attempt


def _publish(summary: Summary, workspace: Workspace) -> State:
    key = artifact_key(summary.cohort)
    create_markdown_artifact(summary.markdown(workspace), key=key, description=summary.headline)
    if summary.errors:
        return Failed(message=summary.headline)
    # A night that cannot be read fails on every run, which should not make each look like an outage.
    return Completed(name="SomeRecordsFailed" if summary.failed_records else "Completed", message=summary.headline)
