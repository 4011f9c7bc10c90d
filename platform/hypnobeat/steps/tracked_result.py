"""The result of a study or a comparison: saved on disk first, and then logged as a run in MLflow."""

import hashlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

from hypnobeat.cluster import Cluster
from hypnobeat.console import say
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Result
from hypnobeat.results.saved import ResultInputs, SavedResult, save_result
from hypnobeat.settings import digest
from hypnobeat.steps.champion import choose_champion
from hypnobeat.tracking import registry, runs
from hypnobeat.tracking.client import connect
from hypnobeat.turns import pause
from hypnobeat.workspace import Workspace

_LOCK_POLL_S = 0.2


@dataclass(frozen=True)
class TrackedResult:
    result: SavedResult
    reused: bool
    failed: Mapping[str, str] = field(default_factory=dict)
    """Records whose features could not be computed."""


def result_folder(workspace: Workspace, inputs: ResultInputs) -> Path:
    return workspace.results / inputs.study / digest(list(inputs.cohorts), inputs.settings)


def compute_or_reuse(
    workspace: Workspace,
    cluster: Cluster,
    inputs: ResultInputs,
    title: str,
    data: CohortData,
    compute: Callable[[], Result],
    *,
    name: str,
    excluded: Mapping[str, str] | None = None,
    rests_on_simulation: bool = False,
    rests_on_subjects: Sequence[str] = (),
    registers: bool = False,
    force: bool = False,
) -> TrackedResult:
    """Compute the result, unless one with the same inputs is there. Messages call it `name`.

    `rests_on_simulation` and `rests_on_subjects` tell of the models that it uses.
    """
    folder = result_folder(workspace, inputs)
    with _locked(folder):
        saved = None if force else SavedResult.read(folder)
        reused = saved is not None and saved.inputs == inputs
        if saved is None or not reused:
            from hypnobeat.plotting import styled  # A result that is up to date needs no matplotlib.

            say(f"{name}: running on {len(data.nights)} nights")
            known = {"inputs": inputs, "title": title, "code_digest": _code_digest(), "started": time.time()}
            known |= {"simulated": rests_on_simulation, "excluded": excluded or {}, "model_subjects": rests_on_subjects}
            with styled():
                saved = save_result(folder, compute(), data, known)
        _track(workspace, cluster, saved, folder, registers)
    say(f"{name}: {'up to date' if reused else 'done'}, MLflow run {saved.run_id}")
    return TrackedResult(saved, reused)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = FileLock(folder.with_suffix(".lock"))
    while True:
        with suppress(Timeout):
            lock.acquire(timeout=0)
            break
        pause(_LOCK_POLL_S)
    try:
        yield
    finally:
        lock.release()


def _track(workspace: Workspace, cluster: Cluster, saved: SavedResult, folder: Path, registers: bool) -> None:
    with connect(workspace) as client:
        run_id = runs.find_run(client, saved)
        if run_id is None:
            run_id = runs.start_run(client, workspace, saved, folder)
            if (folder / "model").is_dir():
                uri = registry.log_model(client, run_id, folder, saved)
                if registers:
                    version = registry.register(client, uri, run_id, saved)
                    choose_champion(client, workspace, cluster, saved.inputs.study, version)
            runs.end_run(client, run_id, saved)
    if saved.run_id != run_id:
        saved.run_id = run_id
        saved.write(folder)


@cache
def _code_digest() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]
