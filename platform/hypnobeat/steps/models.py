"""Which model serves some nights: a registered version, or the built-in one."""

from collections.abc import Mapping, Sequence
from typing import Any

from hypnobeat.errors import HypnobeatError
from hypnobeat.models.base import load_model
from hypnobeat.models.builtin import BUILTIN_MODELS, BUILTIN_VERSION, builtin_folder, builtin_model
from hypnobeat.models.by_period import PeriodModel
from hypnobeat.results.saved import SavedResult, all_results, recording_kind
from hypnobeat.steps.dependents import LEARNT_FROM_WITHDRAWN, is_barred
from hypnobeat.store.rows import StoredRecord
from hypnobeat.tracking import registry
from hypnobeat.tracking.client import connect, has_runs
from hypnobeat.tracking.registry import CHAMPION, NoModelError, Registered
from hypnobeat.workspace import Workspace


def choose_model(
    workspace: Workspace, name: str, nights: Sequence[StoredRecord], version: str = CHAMPION
) -> tuple[Registered, str]:
    """The model, and a sentence on the choice if it is not the obvious one."""
    if version == BUILTIN_VERSION:
        return load_builtin(name), ""
    can_fall_back = version == CHAMPION and name in BUILTIN_MODELS
    if can_fall_back and not has_runs(workspace):
        return _fall_back(name, "the workspace has trained none")

    with connect(workspace) as client:
        newest = _newest_usable_version(registry.versions(client).get(name, []))
        if can_fall_back and not registry.has_champion(client, name):
            if newest is None:
                return _fall_back(name, "the workspace has none to use")
            remedy = f" To use the newest: --version {newest}"
            return _fall_back(name, "no version of the workspace has proved better", remedy)
        registered = registry.load(client, workspace, name, version)

    if is_barred(workspace, registered.run_id, registered.card):
        if not can_fall_back:
            raise barred_error(name, registered.version)
        return _fall_back(name, f"the champion may not: {LEARNT_FROM_WITHDRAWN}")
    if can_fall_back and (reason := _why_unfit(registered, nights)):
        return _fall_back(name, reason)

    notes = []
    if can_fall_back and registered.card.inherited:
        cohorts = " + ".join(registered.card.inputs.cohorts)
        notes.append(f"The champion was adapted to {cohorts}. For another lab's nights, --builtin is often better.")
    if version == CHAMPION and newest not in (None, registered.version):
        notes.append(f"Version {newest} is newer, but is not the champion. To use it: --version {newest}")
    return registered, " ".join(notes)


def _fall_back(name: str, reason: str, remedy: str = "") -> tuple[Registered, str]:
    return load_builtin(name), f"The built-in {name} model is used, since {reason}.{remedy}"


def _newest_usable_version(versions: Sequence[Mapping[str, Any]]) -> str | None:
    usable = [entry for entry in versions if entry["decision"] != LEARNT_FROM_WITHDRAWN]
    return str(usable[-1]["version"]) if usable else None


def model_for_study(workspace: Workspace, name: str, nights: Sequence[StoredRecord]) -> tuple[Registered, str]:
    """Like `choose_model`. A model that is not registered comes from its newest result, and a real one goes first."""
    if name in BUILTIN_MODELS:
        return choose_model(workspace, name, nights)
    results = [(folder, saved) for folder, saved in all_results(workspace.results) if saved.inputs.study == name]
    if not results:
        raise NoModelError(
            f"No {name} model has been trained. Train one on a scored cohort: hypnobeat study {name} COHORT"
        )
    results = [(folder, saved) for folder, saved in results if not is_barred(workspace, saved.run_id, saved)]
    if not results:
        raise barred_error(name, "newest")
    real = [(folder, saved) for folder, saved in results if not saved.simulated]
    folder, card = real[-1] if real else results[-1]
    return Registered(name, "newest", card.run_id, load_model(folder / "model"), card), ""


def barred_error(name: str, version: str) -> NoModelError:
    return NoModelError(
        f"Version {version} of '{name}' may not be used: {LEARNT_FROM_WITHDRAWN}. "
        f"Train it again: hypnobeat study {name} COHORT"
    )


def load_builtin(name: str) -> Registered:
    if name not in BUILTIN_MODELS:
        raise HypnobeatError(
            f"There is no built-in model '{name}'. The built-in ones are {' and '.join(BUILTIN_MODELS)}."
        )
    card = SavedResult.read(builtin_folder(name))
    assert card is not None
    return Registered(name, BUILTIN_VERSION, card.run_id, builtin_model(name), card)


def _why_unfit(champion: Registered, nights: Sequence[StoredRecord]) -> str:
    if champion.card.simulated and any(night["simulated"] != 1 for night in nights):
        return f"the champion, version {champion.version}, learnt from simulated nights and these are real"
    assert isinstance(champion.model, PeriodModel)
    builtin_scope = builtin_model(champion.name).scope
    for night in nights:
        if (problem := champion.model.scope.problem(night)) and not builtin_scope.problem(night):
            return f"the champion, version {champion.version}, does not serve {night.name}: {problem}"
    # An adapted model takes all that the built-in one does, but has proved itself only on its own kind of recording.
    if champion.card.inherited and (others := {recording_kind(night) for night in nights} - {*champion.card.kinds}):
        (kind,) = others
        if any(recording_kind(night) == kind and not builtin_scope.problem(night) for night in nights):
            return f"the champion, version {champion.version}, was not adapted to nights of {kind}, as some here are"
    return ""
