"""What ectopic beats, planted in real nights, do to the built-in apnea detector and stager."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from rhythm.recordings import Record, night_of
from rhythm.scores import Folds, held_out
from sklearn.metrics import cohen_kappa_score

from hypnobeat.beats.rhythm import epoch_rhythm
from hypnobeat.models.builtin import builtin_model
from hypnobeat.schema import EPOCH_S, Rhythm, Values
from hypnobeat.simulator.ectopy import isolated_beats, with_ectopy
from hypnobeat.sleep.periods import SleepPeriods

# The stager's classes for the codes of `Stage`, with unscored last.
_CLASSES = np.array([0, 1, 1, 2, 3, -1])


def patterns(time: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """For each pattern, the beats that it makes ectopic."""
    beat, in_bout = np.arange(time.size), time % 1200 < 300
    in_cycle = (time % 3600 < 1200) & (time % 55 < 20)
    isolated = {
        f"isolated, {share:.0%}": isolated_beats(time.size, share, rng) for share in (0.02, 0.05, 0.1, 0.2, 0.3)
    }
    couplets = isolated_beats(time.size, 0.05, rng)
    return {
        "none": beat < 0,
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
    rr, atrial, coupling = 1000 * np.diff(time, prepend=time[0] - 1), rng.random() < 0.5, rng.uniform(0.55, 0.8)
    for name, ectopic in patterns(time, rng).items():
        planted = time[0] + np.cumsum(with_ectopy(rr, ectopic, rng, coupling=coupling, atrial=atrial)) / 1000
        night = night_of(planted)
        middles = (np.arange(night["n_epochs"]) + 0.5) * EPOCH_S
        yield name, night, (np.interp(middles, planted, time) // EPOCH_S).astype(np.int64)


def predicted(model_name: str, night: Values) -> np.ndarray:
    """A label for each epoch, with the whole night judged whatever its rhythm."""
    model = builtin_model(model_name)
    features = [feature_set.compute(night) for feature_set in model.feature_sets]
    labels = model.predict_within(SleepPeriods.whole(night["n_epochs"]), features).labels
    return labels.repeat(2 if model.per == "minute" else 1)[: night["n_epochs"]]


def planting_table(records: Sequence[Record], folds: Folds) -> pd.DataFrame:
    """False apnea in hugcdn's controls, and kappa on slpdb: in all epochs, and in those of a sinus rhythm."""
    parts = []
    for record in held_out(records, folds, "hugcdn", "slpdb"):
        is_control = record.cohort == "hugcdn" and record.name.startswith("C")
        if not is_control and record.cohort != "slpdb":
            continue
        for pattern, night, own in planted_nights(record):
            label = predicted("apnea-minutes" if is_control else "staging", night)
            truth = 0 if is_control else _CLASSES[record.night["stage"][own]]
            columns = {"label": label, "truth": truth, "kept": epoch_rhythm(night) == Rhythm.SINUS}
            parts.append(pd.DataFrame(columns | {"pattern": pattern, "is_control": is_control}))
    rows = []
    for pattern, epochs in pd.concat(parts).query("label >= 0 and truth >= 0").groupby("pattern", sort=False):
        row = {"pattern": pattern, "left out %": 100 * (1 - epochs["kept"].mean())}
        for name, own in {"all": epochs, "kept": epochs[epochs["kept"]]}.items():
            controls, scored = own[own["is_control"]], own[~own["is_control"]]
            row[f"apnea %, {name}"] = 100 * controls["label"].mean()
            row[f"kappa, {name}"] = cohen_kappa_score(scored["truth"], scored["label"]) if len(scored) else np.nan
        rows.append(row)
    return pd.DataFrame(rows)
