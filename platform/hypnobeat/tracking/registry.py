"""The model registry: versions with their cards, and the `champion` alias."""

import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hypnobeat.errors import HypnobeatError, describe
from hypnobeat.models.base import Model, load_model
from hypnobeat.models.builtin import BUILTIN_VERSION
from hypnobeat.results.saved import SavedResult
from hypnobeat.tracking.client import all_pages, is_missing
from hypnobeat.version import __version__
from hypnobeat.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities.model_registry import ModelVersion

CHAMPION = "champion"
_HEADLINE_SCORE = re.compile(r"(kappa|accuracy)(_\d)?")


class NoModelError(HypnobeatError):
    """The registry has no such model, version or alias."""


class BrokenModelError(HypnobeatError):
    """A version is registered, and its files cannot be used."""

    def __init__(self, name: str, version: str, cause: str) -> None:
        super().__init__(f"Version {version} of '{name}' cannot be loaded: {cause}. Train it again, or choose another.")
        self.version = version


@dataclass(frozen=True)
class Registered:
    name: str
    version: str
    run_id: str
    model: Model
    card: SavedResult
    """The result of the study that trained it."""

    @property
    def people(self) -> set[str]:
        """The names of those it learnt from. A built-in model gives none, since any lab may have a subject C01."""
        return set() if self.version == BUILTIN_VERSION else self.card.people


def log_model(client: "MlflowClient", run_id: str, folder: Path, saved: SavedResult) -> str:
    """Attach the model and its card to the run, and return the model's URI."""
    import mlflow

    saved.write(folder / "model")
    experiment = client.get_run(run_id).info.experiment_id
    mlflow.set_experiment(experiment_id=experiment)
    mlflow.start_run(run_id)
    try:
        return mlflow.pyfunc.log_model(
            name=saved.inputs.study,
            loader_module="hypnobeat.tracking.pyfunc",
            data_path=str(folder / "model"),
            pip_requirements=[f"hypnobeat>={__version__}"],
        ).model_uri
    finally:
        mlflow.end_run("RUNNING")


def register(client: "MlflowClient", uri: str, run_id: str, saved: SavedResult) -> str:
    """Add a version whose description and tags tell its data, settings, scores and weaknesses."""
    import mlflow

    inputs = saved.inputs
    tags = {
        "cohorts": " + ".join(inputs.cohorts),
        "nights": saved.nights,
        "subjects": len(saved.subjects),
        "data_digest": inputs.data_digest,
        "simulated": str(saved.simulated).lower(),
        "feature_settings": json.dumps([provenance["settings"] for provenance in inputs.feature_sets])[:5000],
        **{name: f"{value:.4g}" for name, value in saved.metrics.items() if _HEADLINE_SCORE.fullmatch(name)},
    }
    version = str(mlflow.register_model(uri, inputs.study, tags=tags).version)
    weaknesses = list(saved.weaknesses)
    if saved.simulated:
        weaknesses.insert(0, "It was trained on simulated nights, and is of no use on real ones.")
    description = "\n\n".join([saved.summary, "Known weaknesses:", "\n".join(f"- {text}" for text in weaknesses)])
    client.update_model_version(inputs.study, version, description[:5000])
    return version


def find_version(client: "MlflowClient", name: str, version: str = CHAMPION) -> "ModelVersion":
    """Find a version by its number or an alias."""
    from mlflow.exceptions import MlflowException

    try:
        if version.isdigit():
            return client.get_model_version(name, version)
        return client.get_model_version_by_alias(name, version)
    except MlflowException as error:
        if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            raise
    if name in {model.name for model in all_pages(client.search_registered_models)}:
        raise NoModelError(f"Model '{name}' has no version '{version}'. `hypnobeat models` lists its versions.")
    raise NoModelError(
        f"No model '{name}' is registered. Train it on a labelled cohort with `hypnobeat study`; "
        "`hypnobeat models` lists those that are."
    )


def versions(client: "MlflowClient") -> dict[str, list[dict[str, Any]]]:
    """By model, what `hypnobeat models` shows of each version that Hypnobeat registered."""
    models = all_pages(client.search_registered_models)
    champions = {model.name: str(model.aliases.get(CHAMPION)) for model in models}
    listed: dict[str, list[dict[str, Any]]] = {}
    for entry in sorted(all_pages(client.search_model_versions), key=_name_and_number):
        if "data_digest" not in entry.tags:
            continue
        scores = {key: float(entry.tags[key]) for key in sorted(entry.tags) if _HEADLINE_SCORE.fullmatch(key)}
        listed.setdefault(entry.name, []).append(
            {
                "version": int(entry.version),
                "champion": champions.get(entry.name) == str(entry.version),
                "decision": entry.tags.get("champion_decision", ""),
                "cohorts": entry.tags["cohorts"],
                "simulated": entry.tags["simulated"] == "true",
                "scores": scores,
            }
        )
    return listed


def _name_and_number(entry: "ModelVersion") -> tuple[str, int]:
    return entry.name, int(entry.version)


def load(client: "MlflowClient", workspace: Workspace, name: str, version: str = CHAMPION) -> Registered:
    found = find_version(client, name, version)
    with _downloaded(workspace, found) as (folder, card):
        model = load_model(folder)
    # The first release did not mark a model as simulated when only a model that it used was.
    used_runs = (client.get_run(run) for run in card.inputs.models.values() if not run.startswith(BUILTIN_VERSION))
    card.simulated = card.simulated or any(run.data.tags.get("simulated") == "true" for run in used_runs)
    return Registered(name, str(found.version), found.run_id or "", model, card)


def cards(client: "MlflowClient", workspace: Workspace) -> list[tuple["ModelVersion", SavedResult | None]]:
    """Every version, with its card if that can be read."""
    listed = []
    for found in sorted(all_pages(client.search_model_versions), key=_name_and_number):
        card = None
        with suppress(BrokenModelError), _downloaded(workspace, found) as files:
            _, card = files
        listed.append((found, card))
    return listed


@contextmanager
def _downloaded(workspace: Workspace, found: "ModelVersion") -> Iterator[tuple[Path, SavedResult]]:
    """A temporary folder with the version's files, and its card. A failure in the block means that it is broken."""
    import mlflow

    workspace.scratch.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=workspace.scratch) as scratch:
        try:
            folder = Path(mlflow.artifacts.download_artifacts(found.source, dst_path=scratch)) / "data" / "model"
        except Exception:
            if not is_missing(found.source or "", "data"):
                raise
            raise BrokenModelError(found.name, str(found.version), "its files are missing") from None
        card = SavedResult.read(folder)
        if card is None:
            raise BrokenModelError(found.name, str(found.version), "it has no card, so it is no whole Hypnobeat model")
        try:
            yield folder, card
        except Exception as error:
            raise BrokenModelError(found.name, str(found.version), describe(error)[:200].rstrip(".")) from None


def promote(client: "MlflowClient", name: str, version: str, reason: str) -> None:
    client.set_registered_model_alias(name, CHAMPION, version)
    record_decision(client, name, version, reason)


def has_champion(client: "MlflowClient", name: str) -> bool:
    models = all_pages(client.search_registered_models)
    return any(model.name == name and CHAMPION in model.aliases for model in models)


def remove_champion(client: "MlflowClient", name: str) -> None:
    if has_champion(client, name):
        client.delete_registered_model_alias(name, CHAMPION)


def retire(client: "MlflowClient", name: str, version: str, reason: str) -> None:
    """Take all aliases from a version, so that no program that loads one gets it."""
    for alias in client.get_model_version(name, version).aliases:
        client.delete_registered_model_alias(name, alias)
    record_decision(client, name, version, reason)


def record_decision(client: "MlflowClient", name: str, version: str, reason: str) -> None:
    client.set_model_version_tag(name, version, "champion_decision", reason)
