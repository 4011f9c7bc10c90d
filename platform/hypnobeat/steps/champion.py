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
from hypnobeat.models.builtin import BUILTIN_MODELS, BUILTIN_VERSION
from hypnobeat.models.by_period import PeriodModel
from hypnobeat.results.data import CohortData
from hypnobeat.sleep.periods import SleepPeriods
from hypnobeat.steps.dependents import LEARNT_FROM_WITHDRAWN, is_barred
from hypnobeat.steps.models import barred_error, load_builtin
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

# A contest on a large store uses an evenly spaced sample of about this many nights at most.
_MAX_NIGHTS = 200
_MIN_SUBJECTS = 4


def choose_champion(client: "MlflowClient", workspace: Workspace, cluster: Cluster, name: str, version: str) -> None:
    """Make `version` the champion if it beats the model that holds that place, or if the place is vacant."""
    challenger = registry.load(client, workspace, name, version)
    if is_barred(workspace, challenger.run_id, challenger.card):
        registry.retire(client, name, version, LEARNT_FROM_WITHDRAWN)
        say(f"Model {name}: version {version} may not be used: {LEARNT_FROM_WITHDRAWN} while it was trained.")
        return
    holder, why_vacant = _current_holder(client, workspace, challenger)
    # A simulated champion serves only simulated nights, so it need not beat the built-in model, which keeps the rest.
    if holder is None and name in BUILTIN_MODELS and not challenger.card.simulated:
        holder = load_builtin(name)

    if holder is None:
        wins, reason = True, why_vacant
    else:
        wins, reason = _contest(challenger, holder, workspace, cluster)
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
        if version == BUILTIN_VERSION:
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
    return "the built-in model" if version == BUILTIN_VERSION else f"version {version}"


def _current_holder(
    client: "MlflowClient", workspace: Workspace, challenger: Registered
) -> tuple[Registered | None, str]:
    """The registered champion that the challenger must beat, or else None and the reason why the place is vacant.

    A champion that cannot be loaded, or that learnt from someone who has withdrawn, loses its alias here.
    """
    name = challenger.name
    why_vacant = "it is the first version" if challenger.version == "1" else "no other version is the champion"
    try:
        holder = registry.load(client, workspace, name)
    except registry.NoModelError:
        return None, why_vacant
    except registry.BrokenModelError as error:
        why_vacant = f"version {error.version} can no longer be loaded"
        say(f"Model {name}: {why_vacant}, and is the champion no more.")
        registry.remove_champion(client, name)
        return None, why_vacant
    if is_barred(workspace, holder.run_id, holder.card):
        registry.retire(client, name, holder.version, LEARNT_FROM_WITHDRAWN)
        return None, why_vacant
    if holder.card.simulated and not challenger.card.simulated:
        return None, f"version {holder.version} was trained on simulated nights"
    return holder, ""


def _contest(challenger: Registered, holder: Registered, workspace: Workspace, cluster: Cluster) -> tuple[bool, str]:
    """Whether the challenger wins, and the reason.

    Over the nights that are new to both models, its kappa must be higher by more than chance. In no single cohort
    may it be lower by more than chance.
    """
    if challenger.card.simulated and not holder.card.simulated:
        return False, f"version {challenger.version} was trained on simulated nights"
    holder_title = _title(holder.version)
    nights = _nights_new_to_both(workspace, cluster, challenger, holder)
    if nights["family"].nunique() >= _MIN_SUBJECTS:
        nights, confusions = _score_both(challenger, holder, nights, cluster)
    # Scoring drops the nights that the models decline, so the subjects are counted again.
    subjects = nights["family"].nunique()
    if subjects < _MIN_SUBJECTS:
        held_out = f"{subjects} stored, labelled subjects are new to {holder_title} and held out from this one"
        return False, f"{held_out}, and {_MIN_SUBJECTS} are needed to tell them apart"

    challenger_counts, holder_counts = confusions.sum(axis=0)
    gain = kappa_gain(confusions, nights["family"])
    evidence = (
        f"its kappa is {scores.kappa(challenger_counts):.3f} against {scores.kappa(holder_counts):.3f} for "
        f"{holder_title}, a difference of {gain.text('+.3f')}, "
        f"on {len(nights)} nights of {subjects} subjects that both were blind to"
    )
    is_better = gain.low > 0
    if not is_better:
        return False, f"{evidence}, so it is not better by more than chance"
    for cohort, of_cohort in nights.groupby("cohort"):
        if of_cohort["family"].nunique() < _MIN_SUBJECTS:
            continue
        gain_in_cohort = kappa_gain(confusions[of_cohort.index], of_cohort["family"])
        if gain_in_cohort.high < 0:
            return False, f"{evidence}, but it is worse on {cohort}, by {gain_in_cohort.text('+.3f')}"
    return True, evidence


def _score_both(
    challenger: Registered, holder: Registered, nights: pd.DataFrame, cluster: Cluster
) -> tuple[pd.DataFrame, np.ndarray]:
    """The nights that could be scored, renumbered from 0, and for each the challenger's and the holder's confusions."""
    work = [(night, challenger.card.held_out.get(night.row.fingerprint)) for night in nights["stored"]]
    confusions = np.array(cluster.map_all(partial(_confusions, challenger.model, holder.model), work, "Comparing"))
    is_scored = confusions.any(axis=(1, 2, 3))
    return nights[is_scored].reset_index(drop=True), confusions[is_scored]


def _nights_new_to_both(
    workspace: Workspace, cluster: Cluster, challenger: Registered, holder: Registered
) -> pd.DataFrame:
    """The labelled nights on which the two can be compared fairly, with their `cohort`, `family` and `stored` record.

    The holder never learnt from these people. The challenger did not either, or it has scores for their nights from
    cross-validation. So a cohort that grows can get a new champion, although each version learns from all of it.
    """
    data = CohortData.load(_readable_cohorts(workspace), (), cluster)
    nights = data.nights[["cohort", "subject"]].assign(
        family=data.people(challenger.card.inputs.same_names).family,
        fingerprint=[night.row.fingerprint for night in data.records],
        stored=pd.Series(list(data.records), dtype=object),
    )
    has_held_out_score = nights["fingerprint"].isin(list(challenger.card.held_out))
    is_new_to_challenger = ~_is_learnt_by(challenger, nights) | has_held_out_score
    is_new_to_holder = ~_is_learnt_by(holder, nights)
    # An adapted model also knows the nights of the built-in model that it started from.
    inherited = [*challenger.card.inherited, *holder.card.inherited]
    is_inherited = _with_relatives(nights["fingerprint"].isin(inherited), nights)
    is_original = nights.index == originals(data.records)
    # Simulated models are compared on simulated nights, and the others on real ones.
    is_of_same_kind = (data.nights["simulated"] == 1) == holder.card.simulated
    is_fair = is_new_to_challenger & is_new_to_holder & ~is_inherited & is_original & is_of_same_kind

    labelled = [night for night in nights.index[is_fair] if (holder.model.truth(data.records[night]) >= 0).any()]
    step = 1 + len(labelled) // (_MAX_NIGHTS + 1)
    return nights.loc[labelled[::step]]


def _readable_cohorts(workspace: Workspace) -> list[Cohort]:
    """A snapshot of each stored cohort that can be read and has nights."""
    cohorts = []
    for name in cohort_names(workspace):
        with suppress(StoreError):
            cohort = Cohort.named(workspace, name).snapshot()
            if cohort.nights().records():
                cohorts.append(cohort)
    return cohorts


def _is_learnt_by(version: Registered, nights: pd.DataFrame) -> pd.Series:
    """Marks the nights of the families that the version was trained on."""
    is_known = nights["fingerprint"].isin(version.card.fingerprints) | nights["subject"].isin(version.people)
    return _with_relatives(is_known, nights)


def _with_relatives(is_marked: pd.Series, nights: pd.DataFrame) -> pd.Series:
    """Marks all nights of every family that has a marked night."""
    return nights["family"].isin(nights["family"][is_marked])


def _confusions(
    challenger: Model, holder: Model, work: tuple[StoredRecord, list[list[int]] | None]
) -> list[np.ndarray]:
    """The challenger's and the holder's confusion matrices for one night. Both are empty if it cannot be scored.

    `work` is the night and, if the challenger learnt from it, its matrix from cross-validation. Features are computed
    without being stored, since another process may be writing to the night's cohort.
    """
    night, held_out_counts = work
    truth = holder.truth(night)
    classes = len(holder.classes)
    if held_out_counts:
        holder_counts = scores.confusion(truth, _labels_of_whole_recording(holder, night), classes)
        challenger_counts = np.array(held_out_counts)
        if not holder_counts.any():
            challenger_counts = np.zeros_like(challenger_counts)
        return [challenger_counts, holder_counts]
    challenger_labels = challenger.predict_night(night).labels
    holder_labels = holder.predict_night(night).labels
    # Both are scored on the same rows, so that neither gains by declining the hard ones.
    truth = np.where((challenger_labels >= 0) & (holder_labels >= 0), truth, -1)
    return [scores.confusion(truth, challenger_labels, classes), scores.confusion(truth, holder_labels, classes)]


def _labels_of_whole_recording(model: Model, night: StoredRecord) -> np.ndarray:
    """The model's labels without its search for sleep periods.

    Cross-validation scores whole recordings, so a model that is compared with such a score must label them whole too.
    """
    if not isinstance(model, PeriodModel) or model.scope.problem(night):
        return model.predict_night(night).labels
    whole = SleepPeriods.whole(night)
    return model.judge_period(night, whole.periods[0], whole.heart)[0]
