"""What ectopic beats, planted in real nights, do to the built-in apnea detector and stager."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from rhythm.recordings import Record, night_of
from rhythm.scores import Folds, held_out
from sklearn.metrics import cohen_kappa_score

from hypnobeat.beats.ectopy import ectopic_load
from hypnobeat.beats.rhythm import epoch_rhythm
from hypnobeat.models.builtin import builtin_model
from hypnobeat.schema import EPOCH_S, Rhythm, Values
from hypnobeat.simulator.ectopy import isolated_beats, with_ectopy
from hypnobeat.sleep.periods import SleepPeriods
from hypnobeat.sleep.stages import stage_classes

_LOAD_EDGES = (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, np.inf)


def patterns(time: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """For each pattern, the beats that it makes ectopic."""
    beat = np.arange(time.size)
    in_bout = time % 1200 < 300
    in_cycle = (time % 3600 < 1200) & (time % 55 < 20)
    isolated = {
        f"isolated, {share:.0%}": isolated_beats(time.size, share, rng) for share in (0.02, 0.05, 0.1, 0.2, 0.3)
    }
    couplets = isolated_beats(time.size, 0.05, rng)
    return {
        **isolated,
        "couplets, 10%": couplets | np.roll(couplets, 1),
        "bigeminy, 5 minutes in 20": in_bout & (beat % 2 == 0),
        "trigeminy, 5 minutes in 20": in_bout & (beat % 3 == 0),
        "bigeminy, 20 s in 55, for 20 minutes in 60": in_cycle & (beat % 2 == 0),
        "trigeminy, 20 s in 55, for 20 minutes in 60": in_cycle & (beat % 3 == 0),
        "runs of 8 s in 55, for 20 minutes in 60": in_cycle & (time % 55 < 8),
    }


def planted_nights(record: Record) -> Iterator[tuple[str, Values, np.ndarray]]:
    """Each pattern's night, and for each of its epochs the record's own, since an atrial beat shifts all later ones."""
    rng = np.random.default_rng(list(record.name.encode()))
    time = record.night["beat_time"]
    rr = 1000 * np.diff(time, prepend=time[0] - 1)
    atrial = rng.random() < 0.5
    coupling = rng.uniform(0.55, 0.8)
    for name, ectopic in patterns(time, rng).items():
        planted = time[0] + np.cumsum(with_ectopy(rr, ectopic, rng, coupling=coupling, atrial=atrial)) / 1000
        night = night_of(planted)
        middles = (np.arange(night["n_epochs"]) + 0.5) * EPOCH_S
        yield name, night, (np.interp(middles, planted, time) // EPOCH_S).astype(np.int64)


def predicted(model_name: str, night: Values) -> np.ndarray:
    """A label for each epoch, with the whole night judged whatever its rhythm."""
    model = builtin_model(model_name)
    features = [feature_set.compute(night) for feature_set in model.feature_sets]
    labels = model.predict_within(SleepPeriods.whole(night), features).labels
    return labels.repeat(2 if model.per == "minute" else 1)[: night["n_epochs"]]


def planted_epochs(records: Sequence[Record], folds: Folds) -> pd.DataFrame:
    """A row for each epoch and pattern: apnea labels for hugcdn's controls, and stages for slpdb."""
    parts = []
    for record in held_out(records, folds, "hugcdn", "slpdb"):
        is_control = record.cohort == "hugcdn" and record.name.startswith("C")
        if not is_control and record.cohort != "slpdb":
            continue
        model_name = "apnea-minutes" if is_control else "staging"
        unplanted = predicted(model_name, record.night)
        for pattern, night, own in planted_nights(record):
            columns = {
                "pattern": pattern,
                "is_control": is_control,
                "truth": 0 if is_control else stage_classes(record.night["stage"][own], 4).astype(np.int64),
                "label": predicted(model_name, night),
                "unplanted": unplanted[own],
                "load": ectopic_load(night),
                "kept": epoch_rhythm(night) == Rhythm.SINUS,
            }
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts).query("label >= 0 and truth >= 0 and unplanted >= 0")


def harm_by_load(epochs: pd.DataFrame) -> pd.DataFrame:
    bins = pd.cut(epochs["load"], _LOAD_EDGES, right=False)
    return pd.DataFrame([{"load": load} | _harm(own) for load, own in epochs.groupby(bins, observed=True)])


def harm_by_pattern(epochs: pd.DataFrame) -> pd.DataFrame:
    """The harm that is left in the epochs of a sinus rhythm."""
    rows = [
        {"pattern": pattern, "left out %": 100 * (1 - own["kept"].mean())} | _harm(own[own["kept"]])
        for pattern, own in epochs.groupby("pattern", sort=False)
    ]
    return pd.DataFrame(rows)


def _harm(epochs: pd.DataFrame) -> dict[str, float]:
    controls, scored = epochs[epochs["is_control"]], epochs[~epochs["is_control"]]
    row: dict[str, float] = {"epochs": len(epochs)}
    for name, column in {"planted": "label", "unplanted": "unplanted"}.items():
        row[f"apnea %, {name}"] = 100 * controls[column].mean()
        row[f"kappa, {name}"] = cohen_kappa_score(scored["truth"], scored[column]) if len(scored) else np.nan
    return row
