"""Deciding whether a new version of a model becomes its champion. The built-in models are the first champions."""

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hypnobeat.cluster import Cluster
from hypnobeat.console import say
from hypnobeat.evaluation import scores
from hypnobeat.evaluation.gain import kappa_gain
from hypnobeat.models.base import Model
from hypnobeat.models.builtin import BUILTIN
from hypnobeat.models.by_period import PeriodModel
from hypnobeat.results.data import CohortData
from hypnobeat.sleep.periods import SleepPeriods
from hypnobeat.steps.dependents import LEARNT_FROM_WITHDRAWN, is_barred
from hypnobeat.steps.models import BUILT_IN, barred_error, load_builtin
from hypnobeat.store.cohort import Cohort, cohort_names
from hypnobeat.store.copies import originals
from hypnobeat.store.files import StoreError
from hypnobeat.store.rows import StoredRecord
from hypnobeat.tracking import registry
from hypnobeat.tracking.client import connect
from hypnobeat.tracking.registry import Registered
from hypnobeat.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

_MAX_NIGHTS = 200
_MIN_SUBJECTS = 4


def choose_champion(client: "MlflowClient", workspace: Workspace, cluster: Cluster, name: str, version: str) -> None:
    """Give the alias to `version` if nothing else serves its nights, or if it beats what does."""
    challenger = registry.load(client, workspace, name, version)
    if is_barred(workspace, challenger.run_id, challenger.card):
        registry.retire(client, name, version, LEARNT_FROM_WITHDRAWN)
        say(f"Model {name}: version {version} may not be used: {LEARNT_FROM_WITHDRAWN} while it was trained.")
        return
    holder: Registered | None = None
    vacancy = "it is the first version" if version == "1" else "no other version is the champion"
    try:
        holder = registry.load(client, workspace, name)
    except registry.NoModelError:
        pass
    except registry.BrokenModelError as error:
        vacancy = f"version {error.version} can no longer be loaded"
        say(f"Model {name}: {vacancy}, and is the champion no more.")
        registry.remove_champion(client, name)
    if holder and is_barred(workspace, holder.run_id, holder.card):
        registry.retire(client, name, holder.version, LEARNT_FROM_WITHDRAWN)
        holder = None
    if holder and holder.card.simulated and not challenger.card.simulated:
        vacancy = f"version {holder.version} was trained on simulated nights"
        holder = None
    # A simulated champion serves simulated nights alone, so it takes nothing from the built-in model.
    if holder is None and name in BUILTIN and not challenger.card.simulated:
        holder = load_builtin(name)

    wins, reason = _contest(challenger, holder, workspace, cluster) if holder else (True, vacancy)
    if wins:
        registry.promote(client, name, version, reason)
        say(f"Model {name}: version {version} is the champion: {reason}.")
    else:
        registry.record_decision(client, name, version, reason)
        say(
            f"Model {name}: version {version} is not the champion: {reason}. To use it anyway, give `predict` "
            f"--version {version}, or run: hypnobeat promote {name} {version}"
        )


def promote_by_hand(workspace: Workspace, name: str, version: str) -> None:
    with connect(workspace) as client:
        if version == BUILT_IN:
            load_builtin(name)
            registry.remove_champion(client, name)
        else:
            chosen = registry.load(client, workspace, name, version)
            version = chosen.version
            if is_barred(workspace, chosen.run_id, chosen.card):
                raise barred_error(name, version)
            registry.promote(client, name, version, "promoted by hand")
    say(f"Model {name}: {_title(version)} is the champion.")


def _title(version: str) -> str:
    return "the built-in model" if version == BUILT_IN else f"version {version}"


def _contest(challenger: Registered, holder: Registered, workspace: Workspace, cluster: Cluster) -> tuple[bool, str]:
    """It wins if it is better over all nights that are new to both, and worse in no cohort, beyond chance."""
    if challenger.card.simulated and not holder.card.simulated:
        return False, f"version {challenger.version} was trained on simulated nights"
    nights, theirs = _nights_new_to_both(workspace, cluster, challenger, holder), _title(holder.version)
    if nights["family"].nunique() >= _MIN_SUBJECTS:
        work = [(night, challenger.card.held_out.get(night.row.fingerprint)) for night in nights["stored"]]
        pairs = np.array(cluster.map_all(partial(_confusions, challenger.model, holder.model), work, "Comparing"))
        is_judged = pairs.any(axis=(1, 2, 3))
        nights, pairs = nights[is_judged].reset_index(drop=True), pairs[is_judged]
    if (subjects := nights["family"].nunique()) < _MIN_SUBJECTS:
        held_out = f"{subjects} stored, labelled subjects are new to {theirs} and held out from this one"
        return False, f"{held_out}, and {_MIN_SUBJECTS} are needed to tell them apart"

    new, old = (scores.kappa(counts) for counts in pairs.sum(axis=0))
    gain = kappa_gain(pairs, nights["family"])
    evidence = (
        f"its kappa is {new:.3f} against {old:.3f} for {theirs}, a difference of {gain.text('+.3f')}, "
        f"on {len(nights)} nights of {subjects} subjects that both were blind to"
    )
    if not gain.low > 0:
        return False, f"{evidence}, so it is not better by more than chance"
    for cohort, own in nights.groupby("cohort"):
        if (
            own["family"].nunique() >= _MIN_SUBJECTS
            and (change := kappa_gain(pairs[own.index], own["family"])).high < 0
        ):
            return False, f"{evidence}, but it is worse on {cohort}, by {change.text('+.3f')}"
    return True, evidence


def _nights_new_to_both(
    workspace: Workspace, cluster: Cluster, challenger: Registered, holder: Registered
) -> pd.DataFrame:
    """Labelled nights of people that the holder never saw: their `cohort`, `family` and `stored` record.

    The challenger never saw them either, or has held-out scores for them. So a cohort that grows can get a new
    champion, though each version learns from all of it.
    """
    cohorts = []
    for name in cohort_names(workspace):
        with suppress(StoreError):
            cohort = Cohort.named(workspace, name).snapshot()
            if cohort.nights().records():
                cohorts.append(cohort)
    data = CohortData.load(cohorts, (), cluster)
    nights = data.nights[["cohort", "subject"]].assign(
        family=data.people(challenger.card.inputs.same_names).family,
        fingerprint=[night.row.fingerprint for night in data.records],
        stored=pd.Series(list(data.records), dtype=object),
    )

    def kin_of(is_known: pd.Series) -> pd.Series:
        return nights["family"].isin(nights["family"][is_known])

    def learnt_by(version: Registered) -> pd.Series:
        # Anyone's subjects may be called C01, so a built-in model knows its own nights by their intervals alone.
        names = set() if version.version == BUILT_IN else version.card.people
        return kin_of(nights["fingerprint"].isin(version.card.fingerprints) | nights["subject"].isin(names))

    is_fair = ~learnt_by(challenger) | nights["fingerprint"].isin(list(challenger.card.held_out))
    is_fair &= ~learnt_by(holder)
    is_fair &= ~kin_of(nights["fingerprint"].isin([*challenger.card.inherited, *holder.card.inherited]))
    is_fair &= (nights.index == originals(data.records)) & ((data.nights["simulated"] == 1) == holder.card.simulated)
    labelled = [night for night in nights.index[is_fair] if (holder.model.truth(data.records[night]) >= 0).any()]
    return nights.loc[labelled[:: 1 + len(labelled) // (_MAX_NIGHTS + 1)]]


def _confusions(
    challenger: Model, holder: Model, work: tuple[StoredRecord, list[list[int]] | None]
) -> list[np.ndarray]:
    """Features are computed and not stored, since the night's cohort may have another writer."""
    night, held_out = work
    truth, classes = holder.truth(night), len(holder.classes)
    if held_out:
        counts = scores.confusion(truth, _labels_as_in_a_study(holder, night), classes)
        return [np.array(held_out) * counts.any(), counts]
    labels = [model.predict_night(night).labels for model in (challenger, holder)]
    # Both are scored on the same rows, so that neither gains by declining the hard ones.
    truth = np.where(np.min(labels, axis=0) >= 0, truth, -1)
    return [scores.confusion(truth, predicted, classes) for predicted in labels]


def _labels_as_in_a_study(model: Model, night: StoredRecord) -> np.ndarray:
    """Held-out scores are of whole recordings, so the search for sleep must not count for or against their rival."""
    if not isinstance(model, PeriodModel) or model.scope.problem(night):
        return model.predict_night(night).labels
    whole = SleepPeriods.whole(night)
    return model.judge_period(night, whole.periods[0], whole.heart)[0]
